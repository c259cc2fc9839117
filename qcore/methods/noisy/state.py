"""The state of a noisy search, which `runs`, `estimates` and `portfolio` work on."""

from qcore.compiling.arrays import Vector
from qcore.compiling.flags import inlined
from qcore.methods.mixed.trend import Trend
from qcore.methods.noisy import averaging, judging, surface
from qcore.methods.protocol import MethodState

NAMED, EVOLUTION, ANNEALING = range(3)  # what makes the runs
RUN, RACE, SURFACE, LAST = range(4)  # the stages
NONE, GLANCE, CONFIRMATION = range(3)  # estimates on the way


class State(MethodState):
    averaged: averaging.State
    surface: surface.State
    judge: judging.Judge
    trend: Trend  # of the values that populations met while they were wide
    searcher: int
    has_surface: bool
    has_trend: bool
    small: int  # the first population

    stage: int
    estimate: int
    # Counts of evaluations. A cycle is some runs, and then the surface.
    next_glance: int
    deadline: int  # for all but the last estimate
    cycle_began: int
    cycle_ends: int
    runs_end: int
    run_ends: int

    runs: int
    owes_trend: bool  # a run from the trend's least point
    may_repeat: bool
    samples: int  # of the signal, in this run
    drowned: int  # the last so many
    centroid: Vector  # of a named method's recent best points

    has_best: bool
    best_x: Vector
    is_surface_set: bool


@inlined
def race_size(state: State) -> int:
    """The values of each point in a race: together under 1 % of the cycle."""
    return max(min((state.cycle_ends - state.cycle_began) // 400, 10_000), 2)
