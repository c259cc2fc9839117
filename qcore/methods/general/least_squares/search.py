"""The course of a fit: rounds of sampling and descent until convinced, then a polish.

Fresh rounds sample all the nonlinear parameters. They alternate with repairs, which draw only a few
of them again and keep the rest of the best minimum: that moves a misplaced peak, say.
"""

import math

from qcore.compiling.arrays import Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._random import below, uniform
from qcore.kernels._vectors import dot
from qcore.methods.general.least_squares.covariance import Factorisation, find_covariance
from qcore.methods.general.least_squares.curve import LINEAR, Curve, read_facts, robust_weights
from qcore.methods.general.least_squares.descent import (
    ENDED,
    FINAL,
    FINE,
    ROUGH,
    Descent,
    ask_descent,
    resolution,
    start_descent,
    tell_descent,
)
from qcore.methods.general.least_squares.evidence import (
    CLEAN,
    LOST,
    Evidence,
    is_convincing,
    record,
)
from qcore.methods.general.least_squares.sampling import Sampler, ask_samples, tell_samples
from qcore.methods.protocol import (
    MethodState,
    Search,
    ask_method,
    next_key,
    start_method,
    tell_method,
)
from qcore.methods.summary import Summarising

# The summary holds these, then the parameters, then their covariance.
RSS, COST, FREEDOM, IS_CONVINCED, PARAMETERS = range(5)

_GREETING, _OTHER_METHOD, _SAMPLING, _DESCENDING, _DONE = range(5)
_FRESH_SAMPLES, _SAMPLES_A_PARAMETER, _REPAIR_SAMPLES = 8, 4, 12


class State(Summarising):
    curve: Curve
    sampler: Sampler
    descent: Descent
    evidence: Evidence
    factors: Factorisation
    other: MethodState  # the global stage, if it is another method
    other_evaluations: int  # zero if it is not
    effort: float
    absolute_sigma: bool

    stage: int
    starts_used: int
    rounds: int
    is_fresh: bool
    is_convinced: bool


@compiled
def start(state: State, search: Search) -> None:
    fill(state.summary, math.nan)
    state.stage, state.starts_used, state.rounds, state.is_convinced = _GREETING, 0, 0, False
    evidence, key = state.evidence, next_key(search)
    evidence.cost, evidence.finds, evidence.rounds, evidence.others = math.inf, 0, 0, 0
    for k in range(state.sampler.position.size):
        state.sampler.position[k] = uniform(key, k)


@compiled
def ask(state: State, search: Search) -> int:
    if state.stage == _GREETING:  # any evaluation brings the facts about the curve
        for j in range(search.low.size):
            search.x[0, j] = 0.5 * search.low[j] + 0.5 * search.high[j]
        return 1
    if state.stage == _OTHER_METHOD:
        count = min(ask_method(state.other, search), search.x.shape[0])
        if count and search.evaluations + count <= state.other_evaluations:
            return count
        _next_round(state, search)
    if state.stage == _SAMPLING:
        return ask_samples(state.sampler, state.descent.projection, search, state.curve)
    return ask_descent(state.descent, search, state.curve) if state.stage == _DESCENDING else 0


@compiled
def tell(state: State, search: Search) -> None:
    sampler, descent, curve = state.sampler, state.descent, state.curve
    if state.stage == _OTHER_METHOD:
        tell_method(state.other, search)
    elif state.stage == _GREETING:
        read_facts(curve, search.outputs[0])
        if curve.points == 0:
            state.stage = _DONE
        elif state.other_evaluations:
            start_method(state.other, search)
            state.stage = _OTHER_METHOD
        else:
            _next_round(state, search)
    elif state.stage == _SAMPLING:
        tell_samples(sampler, descent.projection, search, curve)
        if sampler.left == 0 or _is_short_of_budget(search):
            _descend(state, sampler.best_x, ROUGH)
    else:
        tell_descent(descent, search, curve)
        if descent.manner == ROUGH:
            if descent.phase == ENDED or _is_short_of_budget(search):
                record(state.evidence, descent, search, curve, state.is_fresh)
                _next_round(state, search)
        elif descent.phase == ENDED:
            if descent.manner == FINE and descent.cost < math.inf:
                _descend(state, descent.x, FINAL)
            else:
                _summarise(state)
        elif descent.manner == FINE and descent.iterations and _steps_left(search) < 5:
            _descend(state, descent.x, FINAL)


@inlined
def _steps_left(search: Search) -> int:
    return (search.max_evals - search.evaluations) // (search.low.size + 2)


@inlined
def _is_short_of_budget(search: Search) -> bool:
    """A fifth of the budget, or at most 100 steps, is kept for the polish."""
    return _steps_left(search) < min(100, search.max_evals // (5 * (search.low.size + 2)) + 6)


@inlined
def _descend(state: State, x: Vector, manner: int) -> None:
    start_descent(state.descent, x, manner, state.evidence.cost)
    state.stage = _DESCENDING


@compiled
def _next_round(state: State, search: Search) -> None:
    evidence, nonlinear = state.evidence, state.sampler.nonlinear.size
    is_short = _is_short_of_budget(search)
    if state.other_evaluations:
        state.is_convinced = True
    elif state.starts_used < search.starts.shape[0] and not is_short:
        _descend(state, search.starts[state.starts_used], ROUGH)
        state.starts_used, state.is_fresh = state.starts_used + 1, True
        return
    else:
        has_begun = state.starts_used + state.rounds > 0
        state.is_convinced = has_begun and is_convincing(evidence, nonlinear, state.effort)
        if not (state.is_convinced or is_short):
            _plan_samples(state, search)
            return
    has_better = search.best_value < evidence.cost - resolution(state.curve, search.best_value)
    _descend(state, search.best_x if has_better or evidence.cost == math.inf else evidence.x, FINE)


@inlined
def _plan_samples(state: State, search: Search) -> None:
    sampler, evidence, key = state.sampler, state.evidence, next_key(search)
    size = sampler.nonlinear.size
    has_best = evidence.cost < math.inf
    state.is_fresh = not has_best or size < 2 or evidence.rounds % 2 == 1
    copy(sampler.anchor, evidence.x if has_best else search.best_x)
    copy(sampler.best_x, sampler.anchor)
    fill(sampler.is_drawn, state.is_fresh)
    sampler.best_cost, sampler.to_beat = math.inf, math.inf if state.is_fresh else evidence.cost
    is_calm = state.rounds == 0 or (has_best and evidence.doubt <= CLEAN)
    sampler.scaled_share = 0.15 if is_calm else 0.5
    sampler.depth = 1.0 if is_calm else 1.0 + 20.0 * uniform(key, 0) ** 4
    growth = min(1.0 + 0.25 * evidence.others, 6.0)  # many minima call for more samples
    if has_best and evidence.doubt == LOST:
        sampler.scaled_share, growth = max(sampler.scaled_share, 0.7), max(growth, 2.0)
    if state.is_fresh:
        samples = (_FRESH_SAMPLES + _SAMPLES_A_PARAMETER * size) * growth
        # The best of many samples tends to lie in the same wide basin, which may be the wrong one.
        if state.rounds >= 3 and uniform(key, 1) < 0.25:
            samples = 2.0
    else:
        samples = _REPAIR_SAMPLES * growth
        _choose_repair(sampler, evidence, key)
    sampler.left = int(samples) if size else 1
    state.rounds += 1
    search.generation += 1
    state.stage = _SAMPLING


@inlined
def _choose_repair(sampler: Sampler, evidence: Evidence, key: int) -> None:
    """Up to three neighbouring parameters; at first the one that does least, and its neighbour."""
    nonlinear, size, sensitivity = sampler.nonlinear, sampler.nonlinear.size, evidence.sensitivity
    first, count = below(key, 1, size), 1 + below(key, 2, min(3, size - 1))
    if evidence.rounds == 0:
        first, count = 0, min(2, size - 1)
        for k in range(size):
            if sensitivity[nonlinear[k]] < sensitivity[nonlinear[first]]:
                first = k
        if count == 2 and first > 0:
            after = sensitivity[nonlinear[first + 1]] if first + 1 < size else math.inf
            first -= sensitivity[nonlinear[first - 1]] < after
    for k in range(first, first + count):
        sampler.is_drawn[k % size] = True


@compiled
def _summarise(state: State) -> None:
    descent, curve, summary = state.descent, state.curve, state.summary
    state.stage = _DONE
    if not descent.cost < math.inf:
        return
    columns, model, size = descent.jacobian.columns, descent.model, descent.x.size
    if curve.loss != LINEAR:  # as `curve_fit` weighs them
        robust_weights(curve, descent.residuals, 0.0, model.pull, model.weight)
        for j in range(size):
            for i in range(curve.length):
                columns[j, i] *= math.sqrt(model.weight[i])
    covariance = summary[PARAMETERS + size :]
    freedom = curve.points - find_covariance(state.factors, descent.jacobian, curve, covariance)
    if not state.absolute_sigma:
        for k in range(covariance.size):
            is_known = freedom > 0 and covariance[k] < math.inf
            covariance[k] = covariance[k] * (descent.cost / freedom) if is_known else math.inf
    summary[RSS] = dot(descent.residuals, descent.residuals, curve.length)
    summary[COST], summary[FREEDOM] = descent.cost, freedom
    summary[IS_CONVINCED] = state.is_convinced
    copy(summary[PARAMETERS : PARAMETERS + size], descent.x)
