"""Equality constraints for methods that know only ranks, and would never hit them by chance.

Each point that the method proposes is moved onto the equalities, and the method is told of the
moved point as if `repair` had changed it. Linear equalities cost no evaluations. Others take
Newton steps, one point at a time, on a Jacobian that is differenced when it stops working and
otherwise kept up by Broyden's (1965) update.
"""

import math

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.methods.general.descent.algebra import largest
from qcore.methods.general.descent.projection import (
    Tangent,
    anchor_at,
    find_equalities,
    lay_out_tangent,
    predicted_miss,
    project,
    snap,
)
from qcore.methods.general.descent.slopes import FORWARD_SPACING, typical_size
from qcore.methods.protocol import (
    Hooks,
    MethodState,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    start_method,
    tell_method,
)
from qcore.methods.shown import lay_out_shown, show_problem

# What the next step evaluates.
_ANCHOR, _WHOLE_STEP, _PROPOSAL, _PROBES, _TRIAL = range(5)

_AIM = 1e-3  # as a share of the user's tolerance
_MOST_TRIALS = 12  # for one point
_MOST_JACOBIANS = 2


class State(MethodState):
    inner: MethodState
    shown: Search  # what the inner method sees
    own_budget: int  # in the inner method's points, if its generations imply one; else 0
    tangent: Tangent

    phase: int
    has_step: bool  # `shown` holds points that have not all been evaluated
    point: int  # the one being moved
    trial: Vector
    length: float
    trials: int
    jacobians: int
    probed: int  # variables so far
    has_jacobian: bool
    is_fresh: bool  # the Jacobian was differenced at the anchor
    is_trusted: bool  # the tangent foresaw the last proposal, so the next is moved untried
    foreseen: float  # the proposal's miss on the tangent


def onto_equalities(plan: Plan, shape: Shape) -> Plan:
    size, capacity = shape.variables, plan.capacity
    evaluations, own_budget = plan.evaluations, 0
    if evaluations is not None:
        own_budget = min(evaluations, 2**62) if shape.max_evals is None else 0
        if shape.linear < shape.constraints:
            evaluations *= 1 + _MOST_TRIALS + _MOST_JACOBIANS * size
        evaluations += 1
    state = State.blueprint(
        inner=plan.state,
        shown=lay_out_shown(shape, capacity),
        own_budget=own_budget,
        tangent=lay_out_tangent(shape),
        trial=size,
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity, evaluations=evaluations)


def start(state: State, search: Search) -> None:
    shown = state.shown
    show_problem(shown, search)
    shown.evaluations, shown.max_evals = 0, state.own_budget
    find_equalities(state.tangent, search)
    state.phase = _ANCHOR
    state.has_step = state.has_jacobian = state.is_trusted = False
    _show(state, search)
    start_method(state.inner, shown)
    _hear(state, search)


def ask(state: State, search: Search) -> int:
    shown, tangent = state.shown, state.tangent
    if not state.has_step:
        if 0 < state.own_budget <= shown.evaluations:
            return 0
        _show(state, search)
        shown.count = ask_method(state.inner, shown)
        _hear(state, search)
        if shown.count == 0:
            return 0
        state.has_step, state.point = True, 0
    if state.phase == _PROBES:
        return _ask_probes(state, search)
    if state.phase == _WHOLE_STEP:
        for i in range(shown.count):
            copy(search.x[i], shown.x[i])
            project(tangent, search, search.x[i], tangent.linear)
        return shown.count
    x = search.x[0]
    copy(x, state.trial if state.phase == _TRIAL else shown.x[state.point])
    snap(x, search)
    if state.phase == _PROPOSAL:
        project(tangent, search, x, tangent.linear)
        state.foreseen = 0.0
        for k in range(tangent.linear, tangent.count):
            state.foreseen = max(state.foreseen, abs(predicted_miss(tangent, k, x)))
        if state.is_trusted:
            project(tangent, search, x, tangent.count)
    return 1


def tell(state: State, search: Search) -> None:
    shown, tangent = state.shown, state.tangent
    if state.phase == _ANCHOR:  # it shows what pinned variables add to the linear equalities
        anchor_at(tangent, search, 0)
        state.phase = _WHOLE_STEP if tangent.linear == tangent.count else _PROPOSAL
        return
    if state.phase == _WHOLE_STEP:
        for i in range(shown.count):
            _keep(shown, i, search, i)
        anchor_at(tangent, search, 0)
    else:
        if not _move_further(state, search):
            state.phase = _PROPOSAL
            state.point += 1
        if state.point < shown.count:
            return
    state.has_step = False
    shown.evaluations += shown.count
    _show(state, search)
    tell_method(state.inner, shown)
    _hear(state, search)


@compiled
def _show(state: State, search: Search) -> None:
    shown = state.shown
    copy(shown.best_x, search.best_x)
    shown.best_rank, shown.best_value = search.best_rank, search.best_value
    shown.best_violation = search.best_violation
    shown.generation, shown.draws = search.generation, search.draws
    if state.own_budget == 0:
        shown.evaluations, shown.max_evals = search.evaluations, search.max_evals


@inlined
def _hear(state: State, search: Search) -> None:
    search.generation, search.draws = state.shown.generation, state.shown.draws


@compiled
def _keep(shown: Search, slot: int, search: Search, point: int) -> None:
    for j in range(shown.low.size):
        # An integer that only was rounded keeps its fraction, which the method may rely on.
        if not (shown.integer[j] and abs(shown.x[slot, j] - search.x[point, j]) < 0.5):
            shown.x[slot, j] = search.x[point, j]
    copy(shown.outputs[slot], search.outputs[point])
    shown.rank[slot], shown.value[slot] = search.rank[point], search.value[point]
    shown.violation[slot] = search.violation[point]


@compiled
def _move_further(state: State, search: Search) -> bool:
    """Take in a step for the current point, and prepare the next; false when it is done."""
    tangent, needs_jacobian = state.tangent, False
    before = largest(tangent.miss[: tangent.count])
    if state.phase == _PROBES:
        if not _tell_probes(state, search):
            return True
        state.has_jacobian = state.is_fresh = True
        state.length = 1.0
    else:
        miss, surprise = _measure(state, search)
        if state.phase == _PROPOSAL:
            allowed = 0.01 * state.foreseen + _AIM * search.tolerance
            state.is_trusted = state.has_jacobian and surprise <= allowed
            state.trials = state.jacobians = 0
            needs_jacobian = not state.has_jacobian
        else:
            state.trials += 1
            needs_jacobian = not (miss < 0.5 * before or state.is_fresh)
            if not miss < 0.5 * before and before <= search.tolerance:
                return False
        if state.phase == _PROPOSAL or miss < before:
            if state.phase == _TRIAL:
                _update_jacobian(tangent, search)
            anchor_at(tangent, search, 0)
            _keep(state.shown, state.point, search, 0)
            state.is_fresh, state.length = False, 1.0
            if not _AIM * search.tolerance < miss < math.inf:
                return False
        else:
            state.length *= 0.25
    if state.trials >= _MOST_TRIALS:
        return False
    if not needs_jacobian and _aim(state, search):
        return True
    if state.is_fresh or state.jacobians >= _MOST_JACOBIANS:
        return False
    state.phase, state.probed = _PROBES, 0
    state.jacobians += 1
    return True


@compiled
def _measure(state: State, search: Search) -> tuple[float, float]:
    """The point's largest miss, and the tangent's largest error there."""
    tangent, miss, surprise = state.tangent, 0.0, 0.0
    for k in range(tangent.count):
        actual = search.outputs[0, tangent.rows[k]] - search.lower[tangent.rows[k]]
        error = actual - predicted_miss(tangent, k, search.x[0])
        miss = max(miss, abs(actual) if math.isfinite(actual) else math.inf)
        surprise = max(surprise, abs(error) if math.isfinite(error) else math.inf)
    return miss, surprise


@compiled
def _aim(state: State, search: Search) -> bool:
    tangent, trial, has_moved = state.tangent, state.trial, False
    copy(trial, tangent.anchor)
    project(tangent, search, trial, tangent.count)
    for j in range(trial.size):
        trial[j] -= (1.0 - state.length) * (trial[j] - tangent.anchor[j])
        has_moved |= trial[j] != tangent.anchor[j]
    state.phase = _TRIAL
    return has_moved


@compiled
def _update_jacobian(tangent: Tangent, search: Search) -> None:
    """The least change, in widths of the box, that explains the step from the anchor."""
    x, move, square = search.x[0], tangent.move, 0.0
    for j in range(x.size):
        width = search.high[j] - search.low[j]
        move[j] = (x[j] - tangent.anchor[j]) / width
        square += move[j] * move[j]
        move[j] /= width
    for k in range(tangent.linear, tangent.count):
        actual = search.outputs[0, tangent.rows[k]] - search.lower[tangent.rows[k]]
        weight = (actual - predicted_miss(tangent, k, x)) / square
        # A very short step would teach only rounding error.
        if square > 1e-18 and math.isfinite(weight):
            for j in range(x.size):
                tangent.jacobian[k, j] += weight * move[j]


@compiled
def _ask_probes(state: State, search: Search) -> int:
    anchor = state.tangent.anchor
    count = min(anchor.size - state.probed, state.shown.rank.size)
    for i in range(count):
        j = state.probed + i
        low, high = search.low[j], search.high[j]
        step = max(FORWARD_SPACING * typical_size(anchor[j], high - low), 1e-14 * abs(anchor[j]))
        step = 1.0 if search.integer[j] else min(step, 0.25 * (high - low))
        copy(search.x[i], anchor)
        search.x[i, j] += step if anchor[j] - low < high - anchor[j] else -step
    return count


@compiled
def _tell_probes(state: State, search: Search) -> bool:
    """True when they were the last."""
    tangent = state.tangent
    for i in range(search.count):
        j = state.probed + i
        for k in range(tangent.linear, tangent.count):
            miss = search.outputs[i, tangent.rows[k]] - search.lower[tangent.rows[k]]
            slope = (miss - tangent.miss[k]) / (search.x[i, j] - tangent.anchor[j])
            tangent.jacobian[k, j] = slope if math.isfinite(slope) else 0.0
    state.probed += search.count
    return state.probed == tangent.anchor.size
