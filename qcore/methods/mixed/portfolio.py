"""The runs of a mixed search, one after another.

The next run goes to the arm that has spent least for its share. Each ends with a local search, and
a new best point has its kicks too. The search may stop once fresh runs keep ending at the best.
"""

import math

import numpy as np

from qcore.compiling.arrays import IntVector, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import record_reader
from qcore.kernels._random import derive, uniform
from qcore.methods import evidence
from qcore.methods.general.cma_run import default_size
from qcore.methods.mixed import annealing, evolution, polishing
from qcore.methods.mixed.moves import scatter_point
from qcore.methods.mixed.run import ORDERED, Run, feasible_value
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    MethodState,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    next_key,
    start_method,
    tell_method,
)

# The arms: evolution from anywhere and from the best point, annealing, and kicks.
_WIDE, _NEAR, _ANNEAL, _KICKS = range(_ARMS := 4)
_POLISHING, _ANNEALING, _EVOLUTION = range(3)  # the parts
_LARGEST_POPULATION = 256
_REACH = 0.17  # of a fresh population, as a share of the box
_SETTLED = 3e-3  # of the box: from here a descent is quicker than a population, if it works
_AGREEMENTS, _MOST_AGREEMENTS = 3, 12  # needed to stop: one more for each run that ended worse

_evolution_at = record_reader(evolution.State)
_polishing_at = record_reader(polishing.State)


class State(MethodState):
    parts: tuple[Run, ...]
    share: Vector  # for each arm
    spent: Vector
    runs: IntVector
    small: int  # the first population
    short: int  # the first annealing's evaluations
    reserve: int  # the evaluations that are kept for a last local search

    # The run in hand.
    arm: int
    part: int
    is_fresh: bool
    began: int
    x: Vector
    rank: int
    value: float
    old_rank: int  # the best before it
    old_value: float

    open_ended: bool
    effort: float
    has_equalities: bool
    owes_kicks: bool
    first_rank: int
    has_relief: bool  # not all ranks have been equal
    typical_value: float
    likeness: float  # minima are one if their depths below that differ by this share
    agreements: int
    misses: int


def plan(shape: Shape) -> Plan:
    reals, items = shape.variables - shape.integers, sum(size for _, size in shape.orders)
    singles = shape.variables - items
    parts = [polishing.plan(shape), annealing.plan(shape)]
    share = np.zeros(_ARMS)  # tuned on benchmarks/jobs/mixed.py, where they matter little
    share[_ANNEAL] = 4.0 if items else 0.15 if reals else 0.5
    if not items:
        parts.append(evolution.plan(shape, _LARGEST_POPULATION))
        share[_WIDE], share[_NEAR] = 0.5, 0.25
    share[_KICKS] = 0.25 if reals and singles > reals else 0.0
    state = State.blueprint(
        parts=[part.state for part in parts],
        share=share,
        spent=_ARMS,
        runs=_ARMS,
        small=max(int(0.8 * default_size(shape.variables)), 6),
        short=40 * shape.variables + 2 * items * items,
        reserve=min(30 * (reals + 1) * bool(reals), (shape.max_evals or 2**62) // 3),
        x=shape.variables,
        open_ended=shape.open_ended,
        effort=shape.effort,
        has_equalities=shape.has_equalities,
        likeness=1e-5 if shape.constraints and reals else 1e-9,  # a tolerance blurs a minimum
    )
    capacity = max(part.capacity for part in parts)
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity)


def start(state: State, search: Search) -> None:
    fill(state.spent, 0.0)
    fill(state.runs, 0)
    state.agreements = state.misses = 0
    state.owes_kicks = state.has_relief = False
    state.typical_value, state.first_rank = math.nan, search.best_rank
    _begin_run(state, search)


def ask(state: State, search: Search) -> int:
    count = ask_method(state.parts[state.part], search)
    while count == 0:
        if not _continue_run(state, search):
            _end_run(state, search)
            if state.open_ended and _has_evidence(state, search):
                return 0
            _begin_run(state, search)
        count = ask_method(state.parts[state.part], search)
    return count


def tell(state: State, search: Search) -> None:
    if search.evaluations == search.count:
        state.first_rank = search.rank[0]
    for i in range(search.count):
        state.has_relief |= search.rank[i] != state.first_rank
        if not abs(state.typical_value) < math.inf:
            state.typical_value = search.value[i]
        if search.rank[i] <= state.rank:
            state.rank, state.value = search.rank[i], feasible_value(search, i)
            copy(state.x, search.x[i])
    is_flat = not state.has_relief and search.evaluations > state.short
    search.evidence[evidence.KIND] = evidence.FLAT if is_flat else evidence.NONE
    tell_method(state.parts[state.part], search)


@inlined
def _choose_arm(state: State) -> int:
    chosen, least = 0, math.inf
    for arm in range(_ARMS):
        if state.share[arm] > 0.0 and (arm != _KICKS or state.owes_kicks):
            debt = (
                -1.0
                if arm == _KICKS and not state.runs[arm]
                else state.spent[arm] / state.share[arm]
            )
            if debt < least:
                chosen, least = arm, debt
    return chosen


@compiled
def _begin_run(state: State, search: Search) -> None:
    arm = state.arm = _choose_arm(state)
    key, runs, left = next_key(search), state.runs[arm], search.max_evals - search.evaluations
    state.part = _EVOLUTION if arm <= _NEAR else _ANNEALING if arm == _ANNEAL else _POLISHING
    part = state.parts[state.part]
    part.is_fresh = search.evaluations == 0 or (arm == _WIDE and runs > 0)
    part.reach, part.size = _REACH, state.small
    length = max(left - state.reserve, min(left, 10))
    if arm == _WIDE:
        size = min(state.small * math.pow(1.5, float(min(runs, 20))), left / 60.0)
        part.size = max(min(int(size), _LARGEST_POPULATION), state.small)
    elif arm == _NEAR:
        part.reach = _REACH * math.pow(0.05, uniform(key, 0))
    elif arm == _ANNEAL:
        wanted = state.short * math.pow(2.0, float(min(runs, 30)))
        if state.share[_WIDE] > 0.0:
            wanted = min(wanted, 0.5 * length)
            part.is_fresh |= runs % 2 == 1
        else:
            wanted = wanted if state.open_ended else wanted * math.pow(3.0, float(min(runs, 15)))
            part.is_fresh |= runs > 0 and state.open_ended
        length = length if length < 2.0 * wanted else int(wanted) + 1
    else:
        length = min(length, 10 * state.short)
    if state.effort == 0.0:
        length = min(length, state.short)
    part.until = search.evaluations + length
    copy(part.origin, search.best_x)
    if part.is_fresh:
        scatter_point(part.origin, search, derive(key, 1))
        for j in range(part.origin.size if arm == _WIDE else 0):
            if part.kinds[j] == ORDERED:  # a population needs room on both sides
                middle = 0.5 * search.low[j] + 0.5 * search.high[j]
                part.origin[j] = middle + (0.7 if runs else 0.1) * (part.origin[j] - middle)
    for j in range(part.origin.size):
        if search.integer[j] and (arm > _NEAR or not part.is_fresh):
            part.origin[j] = min(np.floor(part.origin[j] + 0.5), search.high[j] - 0.5)
    state.is_fresh, state.began = part.is_fresh, search.evaluations
    state.rank, state.value, state.old_rank = WORST_RANK, math.nan, search.best_rank
    state.old_value = search.best_value if search.best_violation <= search.tolerance else math.nan
    if state.part == _EVOLUTION:
        _evolution_at(part.address).settles_at = _SETTLED * part.reach / _REACH
    elif state.part == _POLISHING:
        _polishing_at(part.address).kicks = True
    start_method(part, search)


@compiled
def _continue_run(state: State, search: Search) -> bool:
    """A part has ended. Begin the next part of this run, if it has one."""
    polish = _polishing_at(state.parts[_POLISHING].address)
    if state.part != _POLISHING:
        copy(polish.origin, state.x)
        # Runs can agree only if each goes as far as the best did. And only a descent can meet an
        # equality, so there a population's choice of the other variables says little.
        polish.kicks = (state.open_ended and state.effort > 0.0) or state.has_equalities
        state.part, polish.reach = _POLISHING, 0.01
        polish.until = min(search.evaluations + 10 * state.short, search.max_evals)
        start_method(polish, search)
        return True
    if state.arm <= _NEAR and not polish.is_smooth:
        population = _evolution_at(state.parts[_EVOLUTION].address)
        if population.is_paused:
            state.part, population.is_paused, population.settles_at = _EVOLUTION, False, 0.0
            return True
    return False


@inlined
def _end_run(state: State, search: Search) -> None:
    depth, gap = state.typical_value - state.old_value, abs(state.value - state.old_value)
    is_same = state.rank == state.old_rank or gap <= state.likeness * abs(depth)
    if state.arm == _KICKS:
        polish = _polishing_at(state.parts[_POLISHING].address)
        state.owes_kicks = polish.fruitless_kicks < polish.place.size
    elif state.rank < state.old_rank and not is_same:
        state.owes_kicks = state.share[_KICKS] > 0.0
    if state.rank < state.old_rank and not is_same:
        state.misses += state.agreements
        state.agreements = 0
    if state.is_fresh:
        state.agreements += is_same or state.rank < state.old_rank
        state.misses += not is_same and state.rank > state.old_rank
    state.runs[state.arm] += 1
    state.spent[state.arm] += search.evaluations - state.began


@inlined
def _has_evidence(state: State, search: Search) -> bool:
    if state.effort == 0.0:
        evidence.report(search.evidence, evidence.ONE_DESCENT, 1, 1, 0)
        return True
    wanted = state.effort * min(_AGREEMENTS + state.misses, _MOST_AGREEMENTS)
    if state.agreements < wanted or not state.has_relief:
        return False
    runs = state.agreements + state.misses
    evidence.report(search.evidence, evidence.RUNS_AGREE, state.agreements, runs, state.misses)
    return True
