"""`noisy=True`: runs on averaged values, a response surface, and fresh values for the result.

A run's end meets the best point so far in a *race* of fresh values. The winner's real variables
then go to the response surface.
"""

import dataclasses
from collections.abc import Callable

from qcore.compiling.arrays import copy
from qcore.compiling.flags import compiled, inlined
from qcore.methods.general.cma_run import default_size
from qcore.methods.mixed import annealing, evolution, trend
from qcore.methods.noisy import averaging, estimates, judging, runs, surface
from qcore.methods.noisy.state import (
    ANNEALING,
    EVOLUTION,
    LAST,
    NAMED,
    NONE,
    RACE,
    RUN,
    SURFACE,
    State,
    race_size,
)
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    tell_method,
)

_MOST_FOR_SURFACE = 60  # real variables: its steps cost their cube
_FIRST_CYCLE = 4000  # evaluations for each variable. A larger budget is spent in growing cycles
_IMPLIED_REPEATS = 4  # a budget that generations imply is made so many times larger
_RUNS_SHARE, _MIXED_RUNS_SHARE = 0.45, 0.75  # of a cycle; the surface has the rest
_SHORTEST_RUN = 40  # generations


def plan(shape: Shape, plan_named: Callable[[Shape], Plan] | None) -> Plan:
    reals = shape.variables - shape.integers
    if plan_named is not None:
        searcher, inner = NAMED, plan_named(dataclasses.replace(shape, noisy=False))
    elif shape.orders:
        searcher, inner = ANNEALING, annealing.plan(shape)
    else:
        searcher, inner = EVOLUTION, evolution.plan(shape, runs.LARGEST_POPULATION)
    is_free = not (shape.constraints or shape.has_repair)
    has_surface = searcher != NAMED and is_free and 0 < reals <= _MOST_FOR_SURFACE
    parts = [averaging.plan(inner, shape), *([surface.plan(shape)] if has_surface else [])]
    has_trend = (
        has_surface and not shape.integers and trend.count_terms(shape)[0] <= trend.MOST_TERMS
    )
    state = State.blueprint(
        averaged=parts[0].state,
        surface=parts[1].state if has_surface else None,
        trend=trend.lay_out_trend(shape) if has_trend else None,
        has_trend=has_trend,
        judge=judging.lay_out_judge(shape),
        searcher=searcher,
        has_surface=has_surface,
        small=default_size(shape.variables) + 4,
        best_x=shape.variables,
        centroid=shape.variables,
    )
    return make_plan(
        state,
        Hooks(start, ask, tell),
        capacity=max(part.capacity for part in parts),
        evaluations=inner.evaluations and _IMPLIED_REPEATS * inner.evaluations,
    )


def start(state: State, search: Search) -> None:
    now = search.evaluations
    state.deadline = search.max_evals - estimates.last_size(search.max_evals - now)
    state.cycle_began = state.cycle_ends = now
    state.runs, state.estimate, state.next_glance = 0, NONE, now + 1
    state.has_best, state.is_surface_set, state.owes_trend = now > 0, False, False
    copy(state.best_x, search.best_x)
    trend.clear(state.trend)
    for j in range(state.trend.centre.size):
        state.trend.unit[j] = 0.5 * (search.high[j] - search.low[j])
        state.trend.centre[j] = search.low[j] + state.trend.unit[j]
    _begin_cycle(state, search)


def ask(state: State, search: Search) -> int:
    while True:
        is_searching = state.stage == RUN or state.stage == SURFACE
        if is_searching and state.estimate == NONE and search.evaluations >= state.next_glance:
            estimates.begin_glance(state, search)
        if state.estimate != NONE or not is_searching:
            count = judging.propose(state.judge, search)
        elif state.stage == SURFACE:
            count = ask_method(state.surface, search)
        else:
            count = ask_method(state.averaged, search)
            count *= search.evaluations + count <= state.run_ends
        if count or state.stage == LAST:
            return count
        if state.estimate != NONE:
            state.estimate = NONE
        elif state.stage == RUN:
            _begin_race(state, search)
        else:
            _go_on(state, search)


def tell(state: State, search: Search) -> None:
    judge = state.judge
    if state.estimate == NONE and state.stage == SURFACE:
        tell_method(state.surface, search)
    elif state.estimate == NONE and state.stage == RUN:
        tell_method(state.averaged, search)
        if state.averaged.made == state.averaged.wanted:
            runs.steer_run(state, search)
    else:
        judging.hear(judge, search)
        is_done = judge.made == judge.wanted or search.evaluations == search.max_evals
        if is_done and state.stage != RACE:
            estimates.report(state, search)


@compiled
def _begin_cycle(state: State, search: Search) -> None:
    now, n, reals = search.evaluations, search.low.size, state.surface.centre.size
    wanted = max(_FIRST_CYCLE * n, 3 * min(state.cycle_ends - state.cycle_began, 2**58))
    is_last = state.deadline - now < 2 * wanted or state.searcher == NAMED
    state.cycle_began, state.cycle_ends = now, state.deadline if is_last else now + wanted
    state.runs_end = state.cycle_ends
    # A surface needs some rounds to learn its shape. Other variables are settled by the runs.
    if state.has_surface and state.cycle_ends - now > 120 * (reals + 1):
        state.runs_end = now + int(
            (_RUNS_SHARE if reals == n else _MIXED_RUNS_SHARE) * (state.cycle_ends - now)
        )
    runs.begin_run(state, search)


@inlined
def _begin_race(state: State, search: Search) -> None:
    judge, count = state.judge, 2 + state.has_best
    has_run = state.averaged.best_rank != WORST_RANK
    runs.centre_of_run(state, judge.points[0])
    if state.searcher == NAMED and not has_run:
        copy(judge.points[0], state.averaged.shown.x[0])
    copy(judge.points[1], state.averaged.best_x if has_run else judge.points[0])
    copy(judge.points[2], state.best_x)
    each = min(race_size(state), (state.deadline - search.evaluations) // count)
    judging.begin(judge, count, max(each, 0))
    state.stage, state.runs = RACE, state.runs + 1


@inlined
def _go_on(state: State, search: Search) -> None:
    """After a race or the surface."""
    judge, now, has_raced = state.judge, search.evaluations, state.stage == RACE
    if not has_raced:
        copy(state.best_x, state.surface.x)
    elif judge.made or not state.has_best:
        winner = judging.winner(judge, search) if judge.made else 0
        copy(state.best_x, judge.points[winner])
        state.has_best = True
        if state.has_surface and (winner < 2 or not state.is_surface_set):
            runs.set_surface(state, search, winner == 0)
    shortest, is_ours = _SHORTEST_RUN * state.small, state.searcher != NAMED
    has_room = state.runs_end - now > shortest + (state.runs_end - state.cycle_began) // 3
    if has_raced and is_ours and (has_room or state.owes_trend):
        runs.begin_run(state, search)
    elif has_raced and state.is_surface_set and now < state.cycle_ends:
        state.stage, state.surface.until = SURFACE, state.cycle_ends
    elif is_ours and state.deadline - now > shortest + now // 4:
        _begin_cycle(state, search)
    else:
        left = search.max_evals - now
        copy(judge.points[0], state.best_x)
        judging.begin(
            judge, 1, left if is_ours or left < now // 4 else min(estimates.last_size(now), left)
        )
        state.stage = LAST
