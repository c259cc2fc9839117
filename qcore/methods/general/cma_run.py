"""One run of CMA-ES with the active update; equation numbers are those of Hansen (2016).

A Cholesky factor stands in for the eigenvectors (Krause, Arbonès and Igel 2016). The diagonal form
learns only a scale for each variable (Ros and Hansen 2008). A run may begin with the mean shape
of the earlier ones, since the basins of one objective tend to be alike.
"""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill, flat
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._random import normal_pair
from qcore.methods.general.fold import fold, unfold
from qcore.methods.part import Part
from qcore.methods.population import sort_by_rank
from qcore.methods.protocol import WORST_RANK, Hooks, Plan, Search, Shape, make_plan, next_key

_MOST_FULL_VARIABLES = 100
_LEAST_STEP = 1e-16  # as a share of the box
_MOST_STEP = 1.0
_INTEGER_STEP = 0.2  # the least deviation of an integer
_LEAST_HOPE = 0.03  # the spread of a generation's values, over their distance from the best
_PATIENCE = 35  # generations without a better median


class State(Part):
    # A sample is mean + sigma * scale * y, in units of the box, with y = z @ factor.
    mean: Vector
    sigma: float
    scale: Vector
    covariance: Matrix  # its lower triangle; empty in the diagonal form
    factor: Matrix
    memory: Matrix  # the sum of past covariances, each scaled to a mean variance of 1
    z: Matrix
    y: Matrix
    mean_z: Vector
    mean_y: Vector
    path_sigma: Vector
    path_c: Vector
    order: IntVector

    weight: Vector
    mu_eff: float
    c_sigma: float
    c_c: float
    c_1: float
    c_mu: float

    generation: int
    best_median: int
    last_gain: int
    settled: int  # generations in a row whose values were too close to matter
    ended: bool


def default_size(variables: int) -> int:
    return 4 + int(3 * math.log(variables))  # eq. 48


def plan(shape: Shape, capacity: int, diagonal: bool | None = None, reach: float = 0.2) -> Plan:
    n = shape.variables
    if diagonal is None:
        diagonal = n > _MOST_FULL_VARIABLES
    square = (0, 0) if diagonal else (n, n)
    vectors = ("origin", "mean", "scale", "mean_z", "mean_y", "path_sigma", "path_c")
    state = State.blueprint(
        reach=reach,
        covariance=square,
        factor=square,
        memory=square,
        z=(capacity + 1, n),  # normals come in pairs
        y=(capacity, n),
        order=capacity,
        weight=capacity,
        **dict.fromkeys(vectors, n),
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity)


def start(state: State, search: Search) -> None:
    if not state.remembers:
        fill(state.memory, 0.0)
    fill(state.covariance, 0.0)
    for j in range(state.mean.size):
        width = search.high[j] - search.low[j]
        state.mean[j] = unfold((state.origin[j] - search.low[j]) / width)
        state.scale[j] = 1.0
        state.path_sigma[j] = state.path_c[j] = 0.0
        if state.covariance.size:
            state.memory[j, j] += 1.0
    _add_shape(state.covariance, 1.0, state.memory)
    _factorise(state.factor, state.covariance)
    for j in range(state.memory.size):
        flat(state.memory)[j] *= 0.5  # older runs fade
    state.sigma = state.reach
    state.generation = state.last_gain = state.settled = 0
    state.best_median, state.ended, state.gave_up = WORST_RANK, False, False
    _set_rates(state)


def ask(state: State, search: Search) -> int:
    if state.ended:
        return 0
    n, key, draws = state.mean.size, next_key(search), flat(state.z)
    half = (state.size * n + 1) // 2
    front, back = draws[:half], draws[half:]
    for k in range(half):
        front[k], back[k] = normal_pair(key, k)
    for i in range(state.size):
        z, y, x = state.z[i], state.y[i], search.x[i]
        if state.factor.size:
            for j in range(n):
                y[j] = 0.0
                _add(y, z[j], state.factor[j], j + 1)
        else:
            copy(y, z)
        for j in range(n):
            share = fold(state.mean[j] + state.sigma * state.scale[j] * y[j])
            x[j] = search.low[j] + (search.high[j] - search.low[j]) * share
    return state.size


def tell(state: State, search: Search) -> None:
    n = state.mean.size
    sort_by_rank(state.order, search.rank, state.size)
    fill(state.mean_z, 0.0)
    fill(state.mean_y, 0.0)
    for k in range(state.size // 2):
        _add(state.mean_z, state.weight[k], state.z[state.order[k]], n)
        _add(state.mean_y, state.weight[k], state.y[state.order[k]], n)  # eq. 41

    c_sigma, c_c, mu_eff = state.c_sigma, state.c_c, state.mu_eff
    length = 0.0
    for j in range(n):
        state.mean[j] += state.sigma * state.scale[j] * state.mean_y[j]  # eq. 42
        state.path_sigma[j] *= 1.0 - c_sigma  # eq. 43
        state.path_sigma[j] += math.sqrt(c_sigma * (2.0 - c_sigma) * mu_eff) * state.mean_z[j]
        length += state.path_sigma[j] * state.path_sigma[j]
    length = math.sqrt(length / n) / (1.0 - 1.0 / (4 * n) + 1.0 / (21 * n * n))
    state.generation += 1
    search.generation += 1
    filled = math.sqrt(1.0 - math.pow(1.0 - c_sigma, 2.0 * state.generation))
    steady = length < filled * (1.4 + 2.0 / (n + 1))  # h_sigma
    push = math.sqrt(c_c * (2.0 - c_c) * mu_eff) if steady else 0.0
    for j in range(n):
        state.path_c[j] = (1.0 - c_c) * state.path_c[j] + push * state.mean_y[j]  # eq. 45
    damping = 1.0 + c_sigma + 2.0 * max(0.0, math.sqrt((mu_eff - 1.0) / (n + 1)) - 1.0)
    state.sigma *= math.exp(min(1.0, c_sigma / damping * (length - 1.0)))  # eq. 44

    if state.factor.size:
        _adapt_covariance(state)
        _add_shape(state.memory, float(state.size), state.covariance)
        state.ended = not _factorise(state.factor, state.covariance)
    else:
        _adapt_scales(state)
    if _limit_steps(state, search) < _LEAST_STEP or _has_stalled(state, search):
        state.ended = True


@inlined
def _add(target: Vector, factor: float, source: Vector, count: int) -> None:
    for j in range(count):
        target[j] += factor * source[j]


@compiled
def _set_rates(state: State) -> None:
    n, size, weight = float(state.mean.size), state.size, state.weight
    good = bad = good_squares = bad_squares = 0.0
    for k in range(size):
        weight[k] = math.log(0.5 * (size + 1) / (k + 1))  # eq. 49
        if weight[k] > 0.0:
            good, good_squares = good + weight[k], good_squares + weight[k] * weight[k]
        else:
            bad, bad_squares = bad - weight[k], bad_squares + weight[k] * weight[k]
    mu_eff = state.mu_eff = good * good / good_squares
    haste = 1.0 if state.factor.size else (n + 2.0) / 3.0
    state.c_sigma = (mu_eff + 2.0) / (n + mu_eff + 5.0)  # eq. 55
    state.c_c = (4.0 + mu_eff / n) / (n + 4.0 + 2.0 * mu_eff / n)  # eq. 56
    c_1 = state.c_1 = haste * 2.0 / ((n + 1.3) * (n + 1.3) + mu_eff)  # eq. 57
    c_mu = haste * 2.0 * (mu_eff - 1.75 + 1.0 / mu_eff) / ((n + 2.0) * (n + 2.0) + mu_eff)
    c_mu = state.c_mu = min(1.0 - c_1, c_mu)  # eq. 58
    against = min(1.0 + c_1 / c_mu, 1.0 + 2.0 * bad * bad / bad_squares / (mu_eff + 2.0))
    against = min(against, (1.0 - c_1 - c_mu) / (n * c_mu))  # eq. 50 to 52
    for k in range(size):
        weight[k] *= 1.0 / good if weight[k] > 0.0 else against / bad  # eq. 53


@inlined
def _active_weight(state: State, k: int) -> float:
    """Equation 46."""
    if state.weight[k] >= 0.0:
        return float(state.weight[k])
    z, squares = state.z[state.order[k]], 1e-300
    for j in range(z.size):
        squares += z[j] * z[j]
    return float(state.weight[k] * z.size / squares)


@compiled
def _adapt_covariance(state: State) -> None:
    """Equation 47."""
    covariance, path, kept = state.covariance, state.path_c, 1.0 - state.c_1
    for k in range(state.size):
        kept -= state.c_mu * state.weight[k]
    for j in range(path.size):
        for i in range(j + 1):
            covariance[j, i] = kept * covariance[j, i] + state.c_1 * path[j] * path[i]
    for k in range(state.size):
        y, rate = state.y[state.order[k]], state.c_mu * _active_weight(state, k)
        for j in range(path.size):
            _add(covariance[j], rate * y[j], y, j + 1)


@compiled
def _add_shape(target: Matrix, weight: float, source: Matrix) -> None:
    trace = 0.0
    for j in range(source.shape[0]):
        trace += source[j, j]
    _add(flat(target), weight * source.shape[0] / trace, flat(source), source.size)


@compiled
def _adapt_scales(state: State) -> None:
    """The diagonal of equation 47, as a factor, which keeps the scales positive."""
    change, path, total = state.mean_z, state.path_c, 0.0
    fill(change, 0.0)
    for k in range(state.size):
        z, rate = state.z[state.order[k]], state.c_mu * _active_weight(state, k)
        total += state.c_mu * state.weight[k]
        for j in range(z.size):
            change[j] += rate * z[j] * z[j]
    for j in range(path.size):
        growth = math.exp(0.5 * (change[j] - total + state.c_1 * (path[j] * path[j] - 1.0)))
        state.scale[j] *= growth
        path[j] /= growth


@compiled
def _factorise(factor: Matrix, covariance: Matrix) -> bool:
    """Make covariance = factor.T @ factor with a lower triangle, if rounding still allows it."""
    copy(factor, covariance)
    for k in range(factor.shape[0] - 1, -1, -1):
        row = factor[k]
        if not row[k] > 1e-15 * covariance[k, k]:
            return False
        inverse = 1.0 / math.sqrt(row[k])
        for j in range(k + 1):
            row[j] *= inverse
        for j in range(k):
            _add(factor[j], -row[j], row, j + 1)
    return True


@compiled
def _limit_steps(state: State, search: Search) -> float:
    """Keep steps within the box's size, and integers moving. Return the widest step."""
    widest = 0.0
    for j in range(state.mean.size):
        unscaled = state.sigma * (math.sqrt(state.covariance[j, j]) if state.factor.size else 1.0)
        step = min(unscaled * state.scale[j], _MOST_STEP)
        if search.integer[j]:
            least = min(_INTEGER_STEP, state.mu_eff / state.mean.size)
            step = max(step, least / (search.high[j] - search.low[j]))
        if step != unscaled * state.scale[j]:
            state.scale[j] = step / unscaled
        widest = max(widest, step)
    return widest


@compiled
def _has_stalled(state: State, search: Search) -> bool:
    """Only differences of values are compared, so the objective's offset and scale drop out."""
    first, median = state.order[0], state.order[state.size // 2]
    if search.rank[median] < state.best_median:
        state.best_median, state.last_gain = search.rank[median], state.generation
    spread = search.value[median] - search.value[first]
    behind = search.value[first] - search.best_value
    hopeless = search.violation[median] <= search.tolerance and spread < _LEAST_HOPE * behind
    tied = search.rank[median] - 2 <= search.rank[first]  # neighbouring floats differ by 1 in rank
    state.settled = state.settled + 1 if hopeless or tied else 0
    slowness = state.mean.size / state.size
    idle = state.generation - state.last_gain
    return state.settled > 2.0 + 4.0 * slowness or idle > _PATIENCE * (1.0 + slowness)
