"""The runs of a noisy search: how each begins, how much it averages, and what it hands on."""

import math

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import record_reader
from qcore.methods.general.fold import unfold
from qcore.methods.mixed import annealing, evolution, trend
from qcore.methods.mixed.guessing import deviation
from qcore.methods.mixed.moves import scatter_point
from qcore.methods.mixed.run import ORDERED, Run
from qcore.methods.noisy import averaging, judging
from qcore.methods.noisy.state import ANNEALING, EVOLUTION, NAMED, RUN, State, race_size
from qcore.methods.population import least
from qcore.methods.protocol import Search, next_key, start_method

LARGEST_POPULATION = 256
_GENERATIONS = 12  # for each variable: a population is as large as leaves it so many
_SMALL_RUN_SHARE = 0.18  # of all the runs' evaluations: for the first, and for that from the trend
# Deviations of a population, as shares of the box.
_WIDE = 0.08  # its values show the trend under any ripples
_TREND_REACH = 0.03  # it stays in the basin that the trend points to
_SETTLED = 0.01  # it has chosen a basin, where the surface is quicker
_DROWNED, _PATIENCE = 1.5, 8  # a signal below this is mostly noise; so many in a row end a run

_evolution_at = record_reader(evolution.State)
_annealing_at = record_reader(annealing.State)
_run_at = record_reader(Run)


@compiled
def begin_run(state: State, search: Search) -> None:
    run = _run_at(state.averaged.inner.address)
    state.stage, state.drowned, state.samples, state.averaged.repeats = RUN, 0, 0, 1
    state.run_ends = state.runs_end - judging.MOST_POINTS * race_size(state)
    # Where a surface follows, it averages better than repeats do.
    state.may_repeat = (
        state.runs_end == state.cycle_ends or state.surface.centre.size < search.low.size
    )
    if state.searcher != NAMED:
        run.is_fresh = not state.has_best or (state.runs > 0 and state.searcher == EVOLUTION)
        run.reach = 0.2 if run.is_fresh else 0.1
        copy(run.origin, state.best_x)
        if run.is_fresh:
            scatter_point(run.origin, search, next_key(search))
        if state.searcher == EVOLUTION:
            _size_population(state, search, _evolution_at(run.address))
        run.until = state.run_ends
    start_method(state.averaged, search)


@inlined
def _size_population(state: State, search: Search, run: evolution.State) -> None:
    """A small one is quick to a first answer. A large one sees through noise and ripples."""
    left, n = state.run_ends - search.evaluations, search.low.size
    for j in range(n if run.is_fresh else 0):
        if run.kinds[j] == ORDERED:  # it needs room on both sides
            middle = 0.5 * search.low[j] + 0.5 * search.high[j]
            run.origin[j] = middle + 0.3 * (run.origin[j] - middle)
    run.size = max(min(left // (_GENERATIONS * (n + 1)), LARGEST_POPULATION), state.small)
    if state.owes_trend:
        trend.find_least(state.trend, search, run.origin, 1e-3, 1.0)
        run.size, run.reach, state.owes_trend = 2 * state.small, _TREND_REACH, False
    elif run.size > 2 * state.small and state.runs == 0:
        run.size, state.may_repeat = state.small, False
        state.run_ends = search.evaluations + int(_SMALL_RUN_SHARE * left)
    elif run.size > 2 * state.small and state.has_trend and not state.may_repeat:
        state.owes_trend = True
        state.run_ends -= int(_SMALL_RUN_SHARE * (state.runs_end - state.cycle_began))
    run.is_tireless, run.settles_at = True, 0.0 if state.may_repeat else _SETTLED


@compiled
def steer_run(state: State, search: Search) -> None:
    """After a step. Once noise drowns the differences, average more, or end the run."""
    averaged, shown = state.averaged, state.averaged.shown
    most = max((state.run_ends - search.evaluations) // (8 * max(shown.count, 4)), averaged.repeats)
    if state.searcher == ANNEALING:  # the noise must not be hotter than the annealing
        heat = (
            0.5 * averaging.noise_of(averaged) / _annealing_at(averaged.inner.address).temperature
        )
        affordable = (state.run_ends - state.cycle_began) // (100 * search.low.size)
        averaged.repeats = 1 + int(min(heat * heat if heat > 0.0 else 0.0, min(most, affordable)))
        return
    if state.searcher == NAMED:
        best, kept = shown.x[least(shown.rank, shown.count)], 0.8 * (averaged.samples > 1)
        for j in range(best.size):
            state.centroid[j] = kept * state.centroid[j] + (1.0 - kept) * best[j]
    elif state.has_trend and _evolution_at(averaged.inner.address).widest > _WIDE:
        for i in range(shown.count):
            if math.isfinite(shown.value[i]):
                trend.add(state.trend, search, shown.x[i], shown.value[i], 1.0)
    if averaged.samples == state.samples:
        return
    state.samples = averaged.samples
    state.drowned = state.drowned + 1 if averaged.signal < _DROWNED else 0
    if state.may_repeat and state.drowned > 1:
        averaged.repeats, state.drowned = min(averaged.repeats * 4 // 3 + 1, most), 0
    elif averaged.signal > 3.0 * _DROWNED:
        averaged.repeats = max(averaged.repeats * 3 // 4, 1)
    elif state.drowned > _PATIENCE:
        state.run_ends = search.evaluations


@compiled
def centre_of_run(state: State, x: Vector) -> None:
    inner = state.averaged.inner.address
    if state.searcher == EVOLUTION:
        copy(x, _evolution_at(inner).centre)
    elif state.searcher == ANNEALING:
        copy(x, _annealing_at(inner).x)
    else:
        copy(x, state.centroid)


@compiled
def set_surface(state: State, search: Search, is_centre: bool) -> None:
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
    if state.searcher == EVOLUTION:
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
                    local.axes[k, k] = math.sqrt(reals) * deviation(cma, own)
                k += 1
    state.is_surface_set = True
    start_method(local, search)
