"""`noisy=True`: runs on averaged values, a response surface, and fresh values for the result.

A run's end meets the best point so far in a *race* of fresh values. Real variables then go to the
response surface. From time to time, and at the end, the point believed best is *estimated* anew,
and only such an estimate is ever reported.
"""

import dataclasses
import math
from collections.abc import Callable

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import record_reader
from qcore.methods.general.cma_run import default_size
from qcore.methods.general.fold import unfold
from qcore.methods.mixed import annealing, evolution
from qcore.methods.mixed.moves import scatter_point
from qcore.methods.mixed.run import ORDERED, Run
from qcore.methods.noisy import averaging, judging, surface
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
    recommend,
    start_method,
    tell_method,
)

_NAMED, _EVOLUTION, _ANNEALING = range(3)  # what makes the runs
_RUN, _RACE, _SURFACE, _LAST = range(4)  # the stages
_NONE, _GLANCE, _CONFIRMATION = range(3)  # estimates on the way

_LARGEST_POPULATION = 256
_MOST_FOR_SURFACE = 60  # real variables: its steps cost their cube
_FIRST_CYCLE = 4000  # evaluations for each variable. A larger budget is spent in growing cycles
_LAST_SHARE = 0.03  # of the budget, for the estimate that is returned
_GLANCE_SHARE, _GLANCE_GROWTH = 0.005, 1.25  # of the evaluations so far: together they take 2.5 %
_LEAST_EVIDENCE = 16  # values for a target
_DROWNED = 1.5  # a signal below this is mostly noise
_IMPLIED_REPEATS = 4  # a budget that generations imply is made so many times larger

_evolution_at = record_reader(evolution.State)
_annealing_at = record_reader(annealing.State)
_run_at = record_reader(Run)


class State(MethodState):
    averaged: averaging.State
    surface: surface.State
    judge: judging.Judge
    searcher: int
    has_surface: bool
    small: int  # the first population

    stage: int
    estimate: int
    next_glance: int
    deadline: int  # for all but the last estimate
    cycle_began: int
    cycle_ends: int
    runs_end: int  # within the cycle
    run_ends: int
    runs: int
    drowned: int  # samples in a row
    samples: int
    may_repeat: bool

    has_best: bool
    best_x: Vector
    is_surface_set: bool  # on the best point
    centroid: Vector  # of a named method's recent best points


def plan(shape: Shape, plan_named: Callable[[Shape], Plan] | None) -> Plan:
    reals = shape.variables - shape.integers
    if plan_named is not None:
        searcher, inner = _NAMED, plan_named(dataclasses.replace(shape, noisy=False))
    elif shape.orders:
        searcher, inner = _ANNEALING, annealing.plan(shape)
    else:
        searcher, inner = _EVOLUTION, evolution.plan(shape, _LARGEST_POPULATION)
    is_free = not (shape.constraints or shape.has_repair)
    has_surface = searcher != _NAMED and is_free and 0 < reals <= _MOST_FOR_SURFACE
    parts = [averaging.plan(inner, shape), *([surface.plan(shape)] if has_surface else [])]
    state = State.blueprint(
        averaged=parts[0].state,
        surface=parts[1].state if has_surface else None,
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
    left = search.max_evals - search.evaluations
    state.deadline = search.max_evals - max(_last_size(left), 1)
    state.cycle_began = state.cycle_ends = search.evaluations
    state.runs, state.estimate, state.next_glance = 0, _NONE, search.evaluations + 1
    state.has_best, state.is_surface_set = search.evaluations > 0, False
    copy(state.best_x, search.best_x)
    _begin_run(state, search)


def ask(state: State, search: Search) -> int:
    while True:
        is_searching = state.stage == _RUN or state.stage == _SURFACE
        if is_searching and state.estimate == _NONE and search.evaluations >= state.next_glance:
            _begin_glance(state, search)
        if state.estimate != _NONE or not is_searching:
            count = judging.propose(state.judge, search)
        elif state.stage == _SURFACE:
            count = ask_method(state.surface, search)
        else:
            count = ask_method(state.averaged, search)
            count *= search.evaluations + count <= state.run_ends
        if count or state.stage == _LAST:
            return count
        _go_on(state, search)


def tell(state: State, search: Search) -> None:
    judge = state.judge
    if state.estimate == _NONE and state.stage == _SURFACE:
        tell_method(state.surface, search)
    elif state.estimate == _NONE and state.stage == _RUN:
        tell_method(state.averaged, search)
        if state.averaged.made == state.averaged.wanted:
            _steer_run(state, search)
    else:
        judging.hear(judge, search)
        is_done = judge.made == judge.wanted or search.evaluations == search.max_evals
        if is_done and state.stage != _RACE:
            _report(state, search)


@inlined
def _last_size(evaluations: int) -> int:
    return max(int(_LAST_SHARE * evaluations), min(_LEAST_EVIDENCE, evaluations // 6 + 1))


@inlined
def _race_size(state: State) -> int:
    """For each point."""
    return max(min((state.cycle_ends - state.cycle_began) // 400, 10_000), 2)


@compiled
def _begin_run(state: State, search: Search) -> None:
    averaged, now, n = state.averaged, search.evaluations, search.low.size
    if now >= state.cycle_ends:
        wanted = max(_FIRST_CYCLE * n, 3 * min(state.cycle_ends - state.cycle_began, 2**58))
        is_last = state.deadline - now < 2 * wanted or state.searcher == _NAMED
        state.cycle_began, state.cycle_ends = now, state.deadline if is_last else now + wanted
        # A surface needs some rounds to learn its shape. Other variables are settled by the runs.
        share, reals = 1.0, state.surface.centre.size
        if state.has_surface and state.cycle_ends - now > 30 * (4 * reals + 4):
            share = 0.5 if reals == n else 0.75
        state.runs_end = now + int(share * (state.cycle_ends - now))
    left = state.runs_end - now
    state.stage, state.drowned, state.samples, averaged.repeats = _RUN, 0, 0, 1
    state.run_ends = state.runs_end - judging.MOST_POINTS * _race_size(state)
    state.may_repeat = state.runs_end == state.cycle_ends or state.surface.centre.size < n
    if state.searcher != _NAMED:
        run = _run_at(averaged.inner.address)
        run.is_fresh = not state.has_best or (state.runs > 0 and state.searcher == _EVOLUTION)
        # A small population is quick to a first answer. A large one sees through noise and ripples.
        run.size = max(min(left // (8 * n + 5), _LARGEST_POPULATION), state.small)
        if state.runs == 0 and state.searcher == _EVOLUTION and run.size > 2 * state.small:
            run.size, state.run_ends, state.may_repeat = state.small, now + left // 4, False
        run.reach, run.until = 0.2 if run.is_fresh else 0.1, state.run_ends
        copy(run.origin, state.best_x)
        if run.is_fresh:
            scatter_point(run.origin, search, next_key(search))
        for j in range(n if run.is_fresh and state.searcher == _EVOLUTION else 0):
            if run.kinds[j] == ORDERED:
                middle = 0.5 * search.low[j] + 0.5 * search.high[j]
                run.origin[j] = middle + 0.3 * (run.origin[j] - middle)
        if state.searcher == _EVOLUTION:
            population = _evolution_at(run.address)
            population.is_tireless, population.settles_at = True, 0.0 if state.may_repeat else 2e-3
    start_method(averaged, search)


@compiled
def _steer_run(state: State, search: Search) -> None:
    """Once the noise drowns the differences, average more; or leave it to what follows."""
    averaged, shown = state.averaged, state.averaged.shown
    most = max((state.run_ends - search.evaluations) // (8 * max(shown.count, 4)), averaged.repeats)
    if state.searcher == _ANNEALING:  # the noise must not be hotter than the annealing
        heat = (
            0.5 * averaging.noise_of(averaged) / _annealing_at(averaged.inner.address).temperature
        )
        affordable = (state.run_ends - state.cycle_began) // (100 * search.low.size)
        averaged.repeats = 1 + int(min(heat * heat if heat > 0.0 else 0.0, min(most, affordable)))
        return
    if state.searcher == _NAMED:
        best = 0
        for k in range(shown.count):
            best = k if shown.rank[k] < shown.rank[best] else best
        for j in range(state.centroid.size):
            kept = 0.8 if averaged.samples > 1 else 0.0
            state.centroid[j] = kept * state.centroid[j] + (1.0 - kept) * shown.x[best, j]
    if averaged.samples == state.samples:
        return
    state.samples = averaged.samples
    state.drowned = state.drowned + 1 if averaged.signal < _DROWNED else 0
    if state.may_repeat and state.drowned > 1:
        averaged.repeats, state.drowned = min(averaged.repeats * 4 // 3 + 1, most), 0
    elif averaged.signal > 3.0 * _DROWNED:
        averaged.repeats = max(averaged.repeats * 3 // 4, 1)
    elif state.drowned > 5:
        state.run_ends = search.evaluations


@compiled
def _guess_of_run(state: State, x: Vector) -> None:
    inner = state.averaged.inner.address
    if state.searcher == _EVOLUTION:
        copy(x, _evolution_at(inner).centre)
    elif state.searcher == _ANNEALING:
        copy(x, _annealing_at(inner).x)
    else:
        copy(x, state.centroid)


@compiled
def _go_on(state: State, search: Search) -> None:
    """A stage has ended. Begin the next."""
    judge, now = state.judge, search.evaluations
    if state.estimate != _NONE:
        state.estimate = _NONE
        return
    if state.stage == _RUN:
        _guess_of_run(state, judge.points[0])
        has_run = state.averaged.best_rank != WORST_RANK
        if state.searcher == _NAMED and not has_run:
            copy(judge.points[0], state.averaged.shown.x[0])
        copy(judge.points[1], state.averaged.best_x if has_run else judge.points[0])
        copy(judge.points[2], state.best_x)
        count = 2 + state.has_best
        judging.begin(judge, count, max(min(_race_size(state), (state.deadline - now) // count), 0))
        state.stage, state.runs = _RACE, state.runs + 1
        return
    if state.stage == _SURFACE:
        copy(state.best_x, state.surface.x)
        state.cycle_ends = now
    elif judge.made or not state.has_best:
        winner = judging.winner(judge, search) if judge.made else 0
        copy(state.best_x, judge.points[winner])
        state.has_best = True
        if state.has_surface and (winner < 2 or not state.is_surface_set):
            _set_surface(state, search, winner == 0)
    room = 40 * state.small  # a shorter run would not get anywhere
    if (
        state.stage == _RACE
        and state.runs_end - now > room + (state.runs_end - state.cycle_began) // 3
        and state.searcher != _NAMED
    ):
        _begin_run(state, search)
    elif state.stage == _RACE and state.has_surface and now < state.cycle_ends:
        state.stage, state.surface.until = _SURFACE, state.cycle_ends
    elif state.deadline - now > room + now // 4 and state.searcher != _NAMED:
        state.cycle_ends = now
        _begin_run(state, search)
    else:
        copy(judge.points[0], state.best_x)
        left = search.max_evals - now
        judging.begin(
            judge,
            1,
            min(left, _last_size(now)) if state.searcher == _NAMED and left > now // 4 else left,
        )
        state.stage = _LAST


@compiled
def _set_surface(state: State, search: Search, is_centre: bool) -> None:
    """Put it on the best point, with the shape of the run that has just ended."""
    local, reals = state.surface, 0
    copy(local.x, state.best_x)
    for j in range(local.x.size):
        if not search.integer[j]:
            local.places[reals], reals = j, reals + 1
    for k in range(reals):
        j = local.places[k]
        local.centre[k] = unfold((local.x[j] - search.low[j]) / (search.high[j] - search.low[j]))
        for axis in range(reals):
            local.axes[axis, k] = 0.05 * (axis == k)
    if state.searcher == _EVOLUTION:
        population = _evolution_at(state.averaged.inner.address)
        cma, k = population.cma, 0
        for own in range(population.places.size):
            if not search.integer[population.places[own]]:
                scale = math.sqrt(reals) * cma.sigma * cma.scale[own]
                if cma.mean.size == reals and not cma.ended:
                    local.centre[k] = cma.mean[k] if is_centre else local.centre[k]
                    for axis in range(reals):
                        local.axes[axis, k] = scale * cma.factor[axis, k] * (k <= axis)
                else:
                    variance = cma.covariance[own, own] if cma.covariance.size else 1.0
                    local.axes[k, k] = scale * math.sqrt(variance)
                k += 1
    state.is_surface_set = True
    start_method(local, search)


@compiled
def _begin_glance(state: State, search: Search) -> None:
    judge, now = state.judge, search.evaluations
    state.next_glance = int(min(_GLANCE_GROWTH * now, 4e18)) + 60
    if state.stage == _SURFACE:
        copy(judge.points[0], state.surface.x)
    elif state.has_best and state.runs:
        copy(judge.points[0], state.best_x)
    elif state.searcher == _NAMED or search.lower.size:
        copy(judge.points[0], state.averaged.best_x)
        if state.averaged.best_rank == WORST_RANK:
            return
    else:
        _guess_of_run(state, judge.points[0])
    size = min(int(_GLANCE_SHARE * now) + 2, state.deadline - now)
    if size > 1:
        judging.begin(judge, 1, size)
        state.estimate = _GLANCE


@compiled
def _report(state: State, search: Search) -> None:
    """Recommend the point that was estimated. While it may meet the target, look on.

    Stopping at a good mean would bias it. So once the evidence suffices, fresh values are taken.
    """
    judge, left = state.judge, state.deadline - search.evaluations
    mean, error, seen = judge.mean[0], judging.standard_error(judge, 0), judge.seen[0]
    # Normal quantiles, widened for few values. A run looks often, so each look must be surer.
    margin = ((2.0 if state.stage == _LAST else 3.0) + 8.0 / max(seen, 1)) * error
    is_feasible, has_passed = judge.violation[0] <= search.tolerance, mean + margin <= search.target
    was_usable = search.best_violation <= search.tolerance and math.isfinite(search.best_value)
    was_usable |= search.best_violation < judge.violation[0]
    if (is_feasible and math.isfinite(mean)) or not was_usable:
        margin = (
            margin if state.stage == _LAST else 0.0 if state.estimate == _CONFIRMATION else math.inf
        )
        recommend(search, judge.points[0], mean, error, margin, judge.violation[0])
    if state.estimate == _GLANCE and is_feasible and mean <= search.target:
        if has_passed and seen >= _LEAST_EVIDENCE:
            state.estimate = _CONFIRMATION
            judging.begin(judge, 1, max(min(judge.made, left), 0))
        elif judge.made < min(_LEAST_EVIDENCE + search.evaluations // 20, left):
            judge.wanted *= 2
