"""Newton's method on a response surface, where noise hides the differences between near points.

Each step evaluates a centre, and pairs of opposite points along random orthogonal directions, at a
whole and at half a radius. The pairs' differences give the slope and their sums the curvature. The
radius stays as wide as the objective is symmetric, since that is what lifts the slope out of the
noise. Where the two radii disagree, their steps are extrapolated to a radius of zero (Fabian 1967).
"""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._random import normal
from qcore.methods.general.descent.algebra import add_scaled, dot
from qcore.methods.general.fold import fold
from qcore.methods.protocol import Hooks, MethodState, Plan, Search, Shape, make_plan, next_key

_OUTER, _INNER = range(2)
_WIDEST = 0.45  # the most that the points move one variable, as a share of the box
_LEAST_LIFT = 1.0  # of the outer points over the centre, in deviations of the noise
_SIGNIFICANT = 2.5  # a square that is so many times what noise would give
_GROWTH = 1.4  # of a round, after one whose step was only noise


class State(MethodState):
    # For the owner to set before `start`. The variables are `fold`ed shares of the box.
    x: Vector  # a whole point, of which the real variables follow the centre
    places: IntVector  # those of the real variables
    centre: Vector
    axes: Matrix  # a row for each; the radius is their length
    until: int  # the count of evaluations by which its last round must end

    # A round is some steps round one centre, in units of the axes.
    frame: Matrix
    steps: int
    wanted: int
    offset: float  # the round's first value, which is taken from all
    middle: Vector  # the sum of the centre's values, and of their squares
    slope: Matrix  # for each radius: the sum of half differences times directions
    odd_squares: Vector
    even: Vector  # the sum of the pairs' means
    even_squares: float
    bend: Matrix  # the sum of the outer means times the directions' outer products

    noise: float  # the variance of one value
    freedom: float
    doubt: float  # the variance of the centre along each axis
    last_centre: Vector
    last_value: float  # there, with all that noise may have added
    move: Vector
    spare: Matrix


def step_size(reals: int) -> int:
    return 4 * reals + 2 + reals // 2


def plan(shape: Shape) -> Plan:
    n = shape.variables - shape.integers
    state = State.blueprint(
        x=shape.variables,
        **dict.fromkeys(("places", "centre", "last_centre", "move"), n),
        **dict.fromkeys(("axes", "frame", "bend", "spare"), (n, n)),
        **dict.fromkeys(("middle", "odd_squares", "even"), 2),
        slope=(2, n),
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=step_size(n))


def start(state: State, search: Search) -> None:
    state.wanted, state.steps = 2 + 4 // state.centre.size, 0
    state.doubt = state.last_value = math.inf
    state.noise = state.freedom = 0.0
    copy(state.last_centre, state.centre)
    _resize(state, 1.0)
    _place(state, search, state.x, 0.0)


def ask(state: State, search: Search) -> int:
    n, key, frame = state.centre.size, next_key(search), state.frame
    count = 4 * n + 2 + n // 2
    if search.evaluations + count > state.until:
        return 0
    for k in range(n):
        direction = frame[k]
        for j in range(n):
            direction[j] = normal(key, k * n + j)
        for earlier in range(k):
            add_scaled(direction, -dot(direction, frame[earlier]), frame[earlier])
        add_scaled(direction, 1.0 / math.sqrt(dot(direction, direction)) - 1.0, direction)
        fill(state.move, 0.0)
        for j in range(n):
            add_scaled(state.move, direction[j], state.axes[j])
        for side in range(4):
            _place(state, search, search.x[4 * k + side], (1 - 2 * (side % 2)) / (1 + side // 2))
    for i in range(4 * n, count):
        copy(search.x[i], state.x)
    return count


def tell(state: State, search: Search) -> None:
    n, value = state.centre.size, search.value
    if state.steps == 0:
        fill(state.middle, 0.0)
        fill(state.slope, 0.0)
        fill(state.odd_squares, 0.0)
        fill(state.even, 0.0)
        fill(state.bend, 0.0)
        state.even_squares, state.offset = 0.0, value[4 * n]
    for i in range(search.count):
        if not abs(value[i] - state.offset) < 1e150:  # keep away from where it has no value
            if not math.isfinite(value[4 * n]):
                copy(state.centre, state.last_centre)
            _end_round(state, search, 0.7)
            return
    for i in range(4 * n, search.count):
        state.middle[0] += value[i] - state.offset
        state.middle[1] += (value[i] - state.offset) ** 2
    for k in range(n):
        for radius in range(2):
            up, down = value[4 * k + 2 * radius], value[4 * k + 2 * radius + 1]
            odd, even = 0.5 * (up - down), 0.5 * (up + down) - state.offset
            add_scaled(state.slope[radius], odd, state.frame[k])
            state.odd_squares[radius] += odd * odd
            state.even[radius] += even
            if radius == _OUTER:
                state.even_squares += even * even
                for j in range(n):
                    add_scaled(state.bend[j], even * state.frame[k, j], state.frame[k])
    state.steps += 1
    is_last = search.evaluations + search.count > state.until and state.steps > 1
    if is_last or (
        state.steps >= state.wanted and search.evaluations + 2 * search.count <= state.until
    ):
        _end_round(state, search, _take_step(state, search.count - 4 * n))


@compiled
def _place(state: State, search: Search, x: Vector, length: float) -> None:
    """The centre, plus so much of `move`."""
    copy(x, state.x)
    for k in range(state.centre.size):
        j, share = state.places[k], fold(state.centre[k] + length * state.move[k])
        x[j] = search.low[j] + (search.high[j] - search.low[j]) * share


@compiled
def _resize(state: State, factor: float) -> None:
    axes, n = state.axes, state.centre.size
    for j in range(n):
        squares = 1e-300
        for k in range(n):
            squares += axes[k, j] * axes[k, j]
        own = min(max(factor, 1e-15 / math.sqrt(squares)), _WIDEST / math.sqrt(squares))
        for k in range(n):
            axes[k, j] *= own
    state.doubt /= factor * factor


@inlined
def _end_round(state: State, search: Search, factor: float) -> None:
    _resize(state, factor)
    _place(state, search, state.x, 0.0)
    state.steps = 0
    search.generation += 1


@compiled
def _take_step(state: State, repeats: int) -> float:
    """Move the centre and reshape the axes. Return the factor for the radius."""
    n, steps = state.centre.size, float(state.steps)
    looks = repeats * steps
    middle = state.middle[0] / looks
    squares = max(state.middle[1] - looks * middle * middle, 0.0)
    state.freedom = 0.5 * state.freedom + looks - 1.0
    state.noise += (squares - (looks - 1.0) * state.noise) / state.freedom
    error = math.sqrt(state.noise / looks)
    if state.offset + middle - 2.5 * error > state.last_value:  # the last step was for the worse
        copy(state.centre, state.last_centre)
        state.last_value = state.doubt = math.inf
        return 0.6
    copy(state.last_centre, state.centre)
    state.last_value = state.offset + middle + 2.5 * error

    # The lift goes as some power of the radius: 2 in a bowl, and 1 in a cone.
    measured = state.even[_OUTER] / (n * steps) - middle
    lift = max(measured, 2.0 * error, 1e-150)
    trust = 1.0 / (1.0 + (8.0 * error / lift) ** 2)
    ratio = 0.25 + trust * ((state.even[_INNER] / (n * steps) - middle) / lift - 0.25)
    inner_share = min(max(ratio, 0.125), 0.6)
    curvature = -math.log2(inner_share) * lift

    # Each radius gives a Newton step, and the scatter about its slope gives that step's variance.
    outer, inner = state.slope[_OUTER], state.slope[_INNER]
    freedom = n * (steps - 1.0)
    scatter = max(state.odd_squares[_OUTER] - dot(outer, outer) / steps, 0.0) / freedom
    inner_scatter = max(state.odd_squares[_INNER] - dot(inner, inner) / steps, 0.0) / freedom
    per_outer, per_inner = -1.0 / (steps * curvature), -0.5 / (steps * curvature * inner_share)
    outer_variance = max(scatter, 0.3 * state.noise) * steps * per_outer**2 + 1e-300
    inner_variance = max(inner_scatter, 0.3 * state.noise) * steps * per_inner**2 + 1e-300
    for j in range(n):
        outer[j] *= per_outer
        inner[j] = inner[j] * per_inner - outer[j]
    asymmetry = dot(inner, inner) / (n * (outer_variance + inner_variance))
    weight = outer_variance / (outer_variance + inner_variance)
    weight += (4.0 / 3.0 - weight) * max(1.0 - 1.5 / (asymmetry + 1e-300), 0.0)
    add_scaled(outer, weight, inner)
    variance = (1.0 - weight) ** 2 * outer_variance + weight * weight * inner_variance

    # As in a Kalman filter: a step that is only noise is averaged with those before it.
    length = math.sqrt(dot(outer, outer))
    is_noise = length * length < _SIGNIFICANT * n * (variance + min(state.doubt, variance))
    if not is_noise or state.doubt == math.inf:
        state.doubt = max(length * length / n - variance, variance)
    gain = state.doubt / (state.doubt + variance)
    state.doubt = 1.3 * gain * variance  # the slope at one centre only roughly holds at the next
    for k in range(n):
        add_scaled(state.centre, min(gain, 1.0 / (length + 1e-300)) * outer[k], state.axes[k])
    if is_noise:
        state.wanted = int(min(_GROWTH * state.wanted + 1.0, 1e15))
    _reshape(state, lift)

    misfit = scatter / (0.5 * state.noise + 1e-300)
    if measured < _LEAST_LIFT * math.sqrt(state.noise):
        return 1.3
    if gain * length > 0.5:  # it is on its way
        return 1.0
    if asymmetry > _SIGNIFICANT or misfit > 3.0 or ratio > 0.65:
        return 0.5 if misfit > 100.0 else 0.75
    return 1.25 if asymmetry < 1.3 and misfit < 1.6 else 1.0


@compiled
def _reshape(state: State, lift: float) -> None:
    """Shorten the axes along which the objective rises most, as far as that is not chance."""
    n, bend = state.centre.size, state.bend
    pairs = n * state.steps
    mean, scale, size = state.even[_OUTER] / pairs, 0.5 * n * (n + 2.0) / (pairs * lift), 1e-300
    for j in range(n):
        bend[j, j] -= mean * state.steps
        size += scale * scale * dot(bend[j], bend[j])
    chance = scale * scale * (state.even_squares - pairs * mean * mean) * (1.0 - 1.0 / n)
    rate = min(max(1.0 - chance / size, 0.1 * size / (size + chance)), 1.0 / math.sqrt(size))
    copy(state.spare, state.axes)
    for j in range(n):
        for k in range(n):
            add_scaled(state.axes[j], -0.4 * rate * scale * bend[j, k], state.spare[k])
