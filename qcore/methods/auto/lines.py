"""A global search along every variable at once, for an objective that is a sum over them.

Each variable keeps all that was seen along its line, which stays true while the others move. Its
next trial is the bottom of a promising parabola, or else halves the interval where a new best
would need the least curvature (Baudiš and Pošík 2015). The run ends as soon as gains fail to add
up, which for most other objectives is after its first step. A run that is to be evidence ends by
checking the sum round its answer, since a branch may couple the variables only there.
"""

import math

import numpy as np

from qcore.compiling.arrays import BoolVector, IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._instructions import bits_of
from qcore.kernels._random import uniform
from qcore.methods.part import BLOCK, Part
from qcore.methods.protocol import Hooks, Plan, Search, Shape, make_plan, next_key

_LEAST_SAMPLES, _MOST_SAMPLES = 80, 256  # on one line
_HALVING_PERIOD = 8  # so that parabolas which keep promising cannot take every trial
_MISMATCH = 1e-3  # the share of the gains by which their sum may be off
_ROUNDING = 1e-14
_CHECKS = 24  # each meets a wall across two variables, beside the answer, about one time in four


class State(Part):
    # `origin` moves to the best place on every line. Heights are measured from there.
    place: Matrix  # sorted
    height: Matrix
    root: Matrix  # of each height, with a margin that keeps it off zero
    margin: Vector
    is_settled: BoolVector  # no parabola on the line is promising
    samples: IntVector
    allowed: IntVector  # the samples after which a line is left alone

    tried: IntVector  # the variable of each trial of this step
    trials: int
    next_variable: int
    value: float  # of `origin`: measured, less the gains since
    gains: float
    relief: float  # the first step's changes, as a measure of the objective's rounding

    # The last step moves every variable at once, to places whose heights are known.
    rises: Vector  # the sum of those heights, for each of its points
    is_checking: bool


def plan(shape: Shape) -> Plan:
    n, lines = shape.variables, (shape.variables, _MOST_SAMPLES)
    state = State.blueprint(
        origin=n,
        place=lines,
        height=lines,
        root=lines,
        margin=n,
        is_settled=n,
        samples=n,
        allowed=n,
        tried=BLOCK,
        rises=_CHECKS * (shape.open_ended and n > 1),
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=max(min(n, BLOCK) + 2, _CHECKS))


def start(state: State, search: Search) -> None:
    for j in range(state.origin.size):
        state.origin[j] = state.place[j, 0] = _allowed_place(search, j, state.origin[j])
        state.height[j, 0], state.margin[j], state.is_settled[j] = 0.0, 0.0, False
    fill(state.samples, 1)
    fill(state.allowed, _LEAST_SAMPLES)
    state.next_variable, state.is_checking = 0, False
    state.relief, state.gains, state.gave_up = -1.0, 0.0, False


def ask(state: State, search: Search) -> int:
    if state.gave_up or state.is_checking:
        return 0
    n, key, count = state.origin.size, next_key(search), 0
    for _ in range(n):
        j = state.next_variable
        state.next_variable = j + 1 if j + 1 < n else 0
        search.generation += j == 0
        if state.samples[j] >= state.allowed[j]:
            continue
        place = _next_place(state, search, j, uniform(key, j))
        if place != place:
            state.allowed[j] = 0
            continue
        copy(search.x[count], state.origin)
        search.x[count, j], state.tried[count] = place, j
        count += 1
        if count == BLOCK:
            break
    state.trials = count
    if state.relief < 0.0 or state.gains > 0.0:
        copy(search.x[count], state.origin)
        count += 1
    if state.relief < 0.0:  # all the trials together, to see whether their changes add up
        copy(search.x[count], state.origin)
        for i in range(state.trials):
            search.x[count, state.tried[i]] = search.x[i, state.tried[i]]
        count += 1
    return count if count else _ask_checks(state, search, key)


def tell(state: State, search: Search) -> None:
    if state.is_checking:
        for i in range(state.rises.size):
            rise = state.rises[i]
            state.gave_up |= not _adds_up(state, search.value[i], state.value + rise, rise)
        return
    trials, expected, changes = state.trials, state.value, state.gains
    if search.count > trials:
        state.value = search.value[trials]
    found = state.value
    if state.relief < 0.0:
        expected, found = state.value, search.value[trials + 1]
        for i in range(trials):
            expected += search.value[i] - state.value
            changes += abs(search.value[i] - state.value)
        state.relief = changes
    state.gave_up = not _adds_up(state, found, expected, changes)
    state.gains = 0.0
    for i in range(trials):
        height = search.value[i] - state.value
        if not abs(height) < math.inf:
            state.gave_up = True
        _insert(state, state.tried[i], search.x[i, state.tried[i]], height)
    state.value -= state.gains


@inlined
def _adds_up(state: State, found: float, expected: float, changes: float) -> bool:
    rounding = _ROUNDING * (BLOCK * abs(found) + 1e3 * state.relief)
    return abs(found - expected) < _MISMATCH * changes + rounding


@compiled
def _ask_checks(state: State, search: Search, key: int) -> int:
    """The first points are near the answer, and the last anywhere on the lines."""
    n, state.is_checking = state.origin.size, True
    for i in range(state.rises.size):
        state.rises[i] = 0.0
        for j in range(n):
            count, own = state.samples[j], 0
            for k in range(count):
                own += state.place[j, k] < state.origin[j]
            draw = (2.0 * uniform(key, n * (i + 1) + j) - 1.0) * (i + 1) / state.rises.size
            if draw > 0.0:
                k = own + math.ceil(draw * (count - 1 - own))
            else:
                k = own - math.ceil(-draw * own)
            search.x[i, j] = state.place[j, k]
            state.rises[i] += state.height[j, k]
    return state.rises.size


@inlined
def _allowed_place(search: Search, j: int, place: float) -> float:
    if search.integer[j]:
        return float(np.floor(min(max(place + 0.5, search.low[j] + 0.5), search.high[j] - 0.5)))
    return place


@inlined
def _insert(state: State, j: int, new_place: float, new_height: float) -> None:
    place, height, count = state.place[j], state.height[j], state.samples[j]
    k, root = 0, state.root[j]
    for i in range(count):
        k += place[i] <= new_place
    copy(place[k + 1 : count + 1], place[k:])
    copy(height[k + 1 : count + 1], height[k:])
    copy(root[k + 1 : count + 1], root[k:])
    place[k], height[k], root[k] = new_place, new_height, math.sqrt(new_height + state.margin[j])
    state.samples[j] = count + 1
    for i in range(max(k - 2, 1), min(k + 3, count)):  # the parabolas that the sample is on
        state.is_settled[j] &= not (height[i] <= height[i - 1] and height[i] <= height[i + 1])
    if new_height < 0.0:
        state.margin[j], state.is_settled[j] = 0.0, False
        for i in range(count + 1):
            height[i] -= new_height
        if -new_height > 1e-9 * state.relief:
            state.allowed[j] = min(2 * count + _LEAST_SAMPLES, _MOST_SAMPLES)
        state.origin[j] = new_place
        state.gains -= new_height


@compiled
def _next_place(state: State, search: Search, j: int, chance: float) -> float:
    """NaN when the line has no place left to try."""
    count = state.samples[j]
    place, height = state.place[j], state.height[j]
    gap = 1.0 if search.integer[j] else 0.0
    low, high = search.low[j] + 0.5 * gap, search.high[j] - 0.5 * gap
    if count == 1:
        far = low if place[0] - low > high - place[0] else high
        chosen = _allowed_place(search, j, place[0] + (0.3 + 0.4 * chance) * (far - place[0]))
        return far if chosen == place[0] else chosen
    if place[0] > low:
        return float(low)
    if place[count - 1] < high:
        return float(high)

    root = state.root[j]
    if state.margin[j] == 0.0:  # the heights have changed
        total = 0.0
        for k in range(count):
            total += height[k]
        state.margin[j] = 1e-8 * total / count + 1e-300
        for k in range(count):
            root[k] = math.sqrt(height[k] + state.margin[j])
    if not state.is_settled[j] and count % _HALVING_PERIOD:
        chosen, deepest = math.nan, -1e-16 * (abs(state.value) + 100.0 * count * state.margin[j])
        for k in range(1, count - 1):
            if (height[k] <= height[k - 1]) & (height[k] <= height[k + 1]):
                bottom, depth = _parabola(place, height, k, count)
                bottom = _allowed_place(search, j, bottom)
                if depth < deepest and place[k - 1] < bottom < place[k + 1] and bottom != place[k]:
                    chosen, deepest = bottom, depth
        if chosen == chosen:
            return chosen
        state.is_settled[j] = True

    # The bits of positive floats sort as integers do, so this vectorises, with the place in them.
    best, left, right, low_root, high_root = 0, place, place[1:], root, root[1:]
    for k in range(count - 1):
        width = right[k] - left[k]
        ease = width / (low_root[k] + high_root[k]) if width > gap else 0.0
        best = max(best, bits_of(ease) & -_MOST_SAMPLES | k)
    k = best % _MOST_SAMPLES
    chosen = left[k] + (right[k] - left[k]) * (0.4 + 0.2 * chance)
    return _allowed_place(search, j, chosen) if best >= _MOST_SAMPLES else math.nan


@inlined
def _parabola(place: Vector, height: Vector, k: int, count: int) -> tuple[float, float]:
    """The bottom of the parabola through sample k and the two nearest to it."""
    if k + 2 < count and place[k + 2] - place[k] < 0.2 * (place[k] - place[k - 1]):
        k += 1
    elif k >= 2 and place[k] - place[k - 2] < 0.2 * (place[k + 1] - place[k]):
        k -= 1
    before, after = place[k] - place[k - 1], place[k + 1] - place[k]
    falling, rising = (height[k] - height[k - 1]) / before, (height[k + 1] - height[k]) / after
    curvature = (rising - falling) / (before + after)
    slope = falling + curvature * before
    move = -0.5 * slope / curvature
    return place[k] + move, height[k] + 0.5 * slope * move
