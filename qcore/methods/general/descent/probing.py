"""A descent on exact gradients, which before it ends checks by values the slopes that may be false.

At a special case, such as a branch for x == 0 or a masked logarithm, the derivative of the code is
not that of the function, and the engine makes it zero if it is not finite. Starts and bounds are
where a descent meets such points.
"""

import math

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.methods.general.descent.algebra import EPSILON
from qcore.methods.general.descent.descent import Descent
from qcore.methods.general.descent.slopes import typical_size
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    start_method,
    tell_method,
)

MOST_RESTARTS = 4
_SPACING = 1e-3  # of a variable's typical size
_DESCENDING = -1


class Probing(Descent):
    inner: Descent
    origin: Vector
    probe: int  # as for `probe_place`, or _DESCENDING
    has_gained: bool  # by one of these probes
    restarts: int


def plan_probing(shape: Shape, inner: Plan) -> Plan:
    state = Probing.blueprint(inner=inner.state, x=shape.variables, origin=shape.variables)
    return make_plan(state, Hooks(start, ask, tell), capacity=inner.capacity)


@inlined
def probe_place(search: Search, x: Vector, probe: int) -> float:
    """Probes 2j and 2j + 1 move variable j up and down. On a bound, one of them stays there."""
    j = probe // 2
    low, high = search.low[j], search.high[j]
    step = _SPACING * min(typical_size(x[j], high - low), max(abs(x[j]), 1.0))
    return float(max(x[j] - step, low) if probe % 2 else min(x[j] + step, high))


def start(state: Probing, search: Search) -> None:
    state.value, state.rank, state.promised, state.converged = math.nan, WORST_RANK, math.inf, False
    state.iterations = state.evaluations = state.restarts = 0
    _descend(state, search)
    state.violation = state.inner.violation
    copy(state.x, state.inner.x)
    copy(state.origin, state.x)


def ask(state: Probing, search: Search) -> int:
    inner = state.inner
    inner.row = state.row
    if state.probe == _DESCENDING:
        count = ask_method(inner, search)
        # Only the best end can become the answer, so the others are not worth the probes.
        is_best = state.rank <= search.best_rank and math.isfinite(state.value)
        if count or not is_best or state.restarts == MOST_RESTARTS:
            return count
        state.probe, state.has_gained = 0, False
    return _ask_probe(state, search)


def tell(state: Probing, search: Search) -> None:
    inner = state.inner
    if state.probe != _DESCENDING:
        _hear_probe(state, search)
        return
    iterations, evaluations = inner.iterations, inner.evaluations
    tell_method(inner, search)
    state.iterations += inner.iterations - iterations
    state.evaluations += inner.evaluations - evaluations
    state.value, state.violation = inner.value, inner.violation
    state.converged, state.promised = inner.converged, inner.promised
    state.rank = min(state.rank, inner.rank)
    copy(state.x, inner.x)


@compiled
def _descend(state: Probing, search: Search) -> None:
    inner = state.inner
    copy(inner.x, state.x)
    inner.first_step, inner.slot, state.probe = state.first_step, state.slot, _DESCENDING
    start_method(inner, search)


@inlined
def _is_flat(state: Probing, search: Search, j: int) -> bool:
    return bool(search.is_exact[0] and search.gradient[state.slot, 0, j] == 0.0)


@inlined
def _is_at_start_or_bound(state: Probing, search: Search, j: int) -> bool:
    x = state.x[j]
    return bool(x == state.origin[j] or not search.low[j] < x < search.high[j])


@compiled
def _ask_probe(state: Probing, search: Search) -> int:
    while state.probe < 2 * state.x.size:
        j, place = state.probe // 2, probe_place(search, state.x, state.probe)
        is_suspect = _is_flat(state, search, j) or _is_at_start_or_bound(state, search, j)
        if is_suspect and place != state.x[j] and not search.integer[j]:
            copy(search.x[state.row], state.x)
            search.x[state.row, j] = place
            return 1
        state.probe += 1
    if state.has_gained:
        state.restarts += 1
    elif state.restarts < MOST_RESTARTS and _move_together(state, search):
        state.restarts = MOST_RESTARTS
    else:
        return 0
    _descend(state, search)
    return ask_method(state.inner, search)


@inlined
def _hear_probe(state: Probing, search: Search) -> None:
    value, violation = search.value[state.row], search.violation[state.row]
    state.evaluations += 1
    # A gain that only uses up the tolerance of a constraint is none.
    gains = value < state.value - 16.0 * EPSILON * abs(state.value) and violation <= state.violation
    if state.violation > search.tolerance:
        gains = violation < state.violation and math.isfinite(value)
    if gains:
        copy(state.x, search.x[state.row])
        state.value, state.violation, state.has_gained = value, violation, True
        state.rank = min(state.rank, search.rank[state.row])
        state.probe |= 1  # the other side would only lead back
    state.probe += 1


@inlined
def _move_together(state: Probing, search: Search) -> bool:
    """Move off the special case, where the way down may need several variables at once.

    That is so under constraints, and where the whole gradient is lost, as at the tip of a cone.
    """
    x, has_moved = state.x, False
    for j in range(0 if search.lower.size else x.size):
        if not (search.integer[j] or _is_flat(state, search, j)):
            return False
    for j in range(x.size):
        is_suspect = _is_flat(state, search, j) and _is_at_start_or_bound(state, search, j)
        if is_suspect and not search.integer[j]:
            x[j], has_moved = probe_place(search, x, 2 * j + (x[j] == search.high[j])), True
    return has_moved
