"""What the portfolio keeps between its runs."""

from qcore.compiling.arrays import Vector
from qcore.compiling.flags import inlined
from qcore.compiling.native import record_reader
from qcore.methods.auto import survey
from qcore.methods.auto.arms import Arm
from qcore.methods.auto.minima import Minima
from qcore.methods.part import Part
from qcore.methods.protocol import MethodState

POLISH, SURVEY, LINES = range(3)  # the first arms
WIDE, LSHADE, REFINE, LONG = range(4, 0, -1)  # the last, counted from the end

_survey_at = record_reader(survey.Survey)


class State(MethodState):
    parts: tuple[Part, ...]
    arms: tuple[Arm, ...]
    minima: Minima
    leader: int  # the arm that found the best minimum
    is_on_kink: bool  # a descent stalled in the best minimum's basin
    is_kink_done: bool  # and CMA-ES has since converged there

    # The run in hand.
    arm: int
    is_fresh: bool
    began: int
    x: Vector  # its best point
    rank: int
    value: float

    # The best before it.
    old_x: Vector
    old_rank: int
    old_value: float

    open_ended: bool
    effort: float
    has_integers: bool
    has_equalities: bool
    has_relief: bool  # not all ranks have been equal
    typical_value: float  # the least at a fresh origin: the objective's own yardstick
    sums_found: int  # runs of `lines` that went to their end, at the best minimum
    fresh_runs: int
    agreements: int  # those that ended at the best minimum
    weight: int  # of the agreements
    other_minima: int


@inlined
def current_part(state: State) -> Part:
    return state.parts[state.arms[state.arm].part]


@inlined
def survey_of(state: State) -> survey.Survey:
    return _survey_at(state.parts[state.arms[SURVEY].part].address)
