"""The course of a fit: rounds of sampling and descent until convinced, then a polish.

Fresh rounds sample all the nonlinear parameters. They alternate with repairs, which draw only a few
of them again and keep the rest of the best minimum: that moves a misplaced peak, say.
"""

import math

from qcore.compiling.arrays import Vector, copy, fill
from qcore.compiling.deferred import call_deferred, on_demand
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Address
from qcore.kernels._random import below, uniform
from qcore.kernels._vectors import add_multiple, dot
from qcore.methods.general.descent.probing import MOST_RESTARTS, probe_place
from qcore.methods.general.least_squares.covariance import Factorisation, by_factors, by_inverse
from qcore.methods.general.least_squares.curve import (
    FACTS,
    LINEAR,
    POINTS,
    POISSON,
    RESIDUALS,
    read_facts,
    rounding_cost,
)
from qcore.methods.general.least_squares.descent import (
    ENDED,
    FINAL,
    FINE,
    FIRST_DAMPING,
    GUESS_DAMPING,
    POLISH_DAMPING,
    PROBES,
    ROUGH,
    Descent,
    resolution,
    start_descent,
)
from qcore.methods.general.least_squares.evidence import (
    CLEAN,
    LOST,
    POOR,
    Evidence,
    is_convincing,
    is_trusted,
    record,
)
from qcore.methods.general.least_squares.projection import want
from qcore.methods.general.least_squares.quadratic import build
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

# The summary holds these, then the parameters, then their covariance. If any parameter is held, it
# holds the quadratic model in place of that: the matrix, and then the slope.
RSS, COST, FREEDOM, IS_CONVINCED, PARAMETERS = range(5)
POINT_COUNT = 1  # the place in the engine's `evidence` for the points that are present

_GREETING, _OTHER_METHOD, _SAMPLING, _DESCENDING, _PROBING, _DONE = range(6)
_FRESH_SAMPLES, _SAMPLES_A_PARAMETER, _REPAIR_SAMPLES = 8, 4, 12
_REAL_GAIN = 1e-10  # of the cost
_LITTLE_LEFT = 0.02  # of the curve's variation


class State(Summarising):
    # Parts of (state, search) that are called by address, so that a run compiles only what it uses.
    next_round_address: Address  # null if there is only one descent, from the start
    ask_samples_address: Address
    tell_samples_address: Address
    summarise_address: Address
    factorise_address: Address

    sampler: Sampler
    descent: Descent
    evidence: Evidence
    factors: Factorisation
    other: MethodState  # the global stage, if it is another method
    other_evaluations: int  # zero if it is not
    effort: float
    caution: float  # under 1 if `learn` gave the starts: then it takes their minimum, or gives up
    absolute_sigma: bool
    holds_any: bool
    step_evaluations: int  # of one step of a descent

    stage: int
    reserve: int  # the evaluations that are kept for the polish
    starts_used: int
    rounds: int
    is_fresh: bool
    is_convinced: bool
    probe: int  # as for `probe_place`
    restarts: int  # from probes that gained


@compiled
def start(state: State, search: Search) -> None:
    fill(state.summary, math.nan)
    state.stage, state.starts_used, state.rounds, state.is_convinced = _GREETING, 0, 0, False
    state.restarts = 0
    evidence, each = state.evidence, state.step_evaluations
    evidence.cost, evidence.finds, evidence.rounds, evidence.others = math.inf, 0, 0, 0
    state.reserve = min(100 * each, search.max_evals // 5 + 6 * each)
    if search.outputs[0, search.outputs.shape[1] - FACTS + POINTS]:  # a start has been evaluated
        _greet(state, search)
        if state.stage == _DESCENDING and state.descent.is_exact and state.starts_used:
            tell_method(state, search)


@compiled
def ask(state: State, search: Search) -> int:
    if state.stage == _GREETING:  # the first evaluation brings the facts about the curve
        for j in range(search.low.size):
            search.x[0, j] = 0.5 * search.low[j] + 0.5 * search.high[j]
        return 1
    if state.stage == _OTHER_METHOD:
        count = min(ask_method(state.other, search), search.x.shape[0])
        if count and search.evaluations + count <= state.other_evaluations:
            return count
        call_deferred(state.next_round_address, state, search)
    if state.stage == _SAMPLING:
        return call_deferred(state.ask_samples_address, state, search)
    if state.stage == _PROBING:
        return _ask_probe(state, search)
    descent = state.descent
    return call_deferred(descent.ask_address, descent, search) if state.stage == _DESCENDING else 0


@compiled
def tell(state: State, search: Search) -> None:
    descent = state.descent
    if state.stage == _OTHER_METHOD:
        tell_method(state.other, search)
    elif state.stage == _GREETING:
        _greet(state, search)
    elif state.stage == _SAMPLING:
        call_deferred(state.tell_samples_address, state, search)
    elif state.stage == _PROBING:
        _hear_probe(state, search)
    else:
        call_deferred(descent.tell_address, descent, search)
        steps_left = (search.max_evals - search.evaluations) / state.step_evaluations
        if descent.manner == ROUGH:
            if descent.phase == ENDED or _is_short_of_budget(state, search):
                call_deferred(state.next_round_address, state, search)
        elif descent.manner == FINE and descent.cost < math.inf:
            if descent.phase == ENDED or (descent.iterations and steps_left < 5):
                _descend(state, descent.x, FINAL, POLISH_DAMPING)
        elif descent.phase == ENDED or (descent.is_exact and descent.iterations and steps_left < 1):
            may_probe = descent.is_exact and descent.cost < math.inf
            state.stage = _PROBING if may_probe and state.restarts < MOST_RESTARTS else _DONE
            state.probe = 0
            call_deferred(state.summarise_address, state, search)


@inlined
def _ask_probe(state: State, search: Search) -> int:
    """Check by values each column of the Jacobian that may be false, as `probing.py` does."""
    descent, x = state.descent, state.descent.x
    while state.probe < 2 * x.size and search.max_evals - search.evaluations > 2:
        j = state.probe // 2
        is_suspect = descent.model.gram[j, j] == 0.0 or not search.low[j] < x[j] < search.high[j]
        is_suspect |= search.starts.shape[0] > 0 and x[j] == search.starts[0, j]
        if is_suspect and not descent.is_held[j]:
            place = probe_place(search, x, state.probe)
            if place != x[j]:
                copy(search.x[0], x)
                search.x[0, j] = place
                want(search, 0, RESIDUALS)
                return 1
        state.probe += 1
    return 0


@inlined
def _hear_probe(state: State, search: Search) -> None:
    descent = state.descent
    state.probe += 1
    if search.value[0] < (1.0 - _REAL_GAIN) * descent.cost - 100.0 * rounding_cost(descent.curve):
        state.restarts += 1
        _descend(state, search.x[0], FINAL, GUESS_DAMPING)


@compiled
def _greet(state: State, search: Search) -> None:
    descent = state.descent
    read_facts(descent.curve, search.outputs[0])
    if descent.curve.points == 0:
        state.stage = _DONE
    elif state.other_evaluations:
        start_method(state.other, search)
        state.stage = _OTHER_METHOD
    elif state.next_round_address:
        call_deferred(state.next_round_address, state, search)
    else:
        state.starts_used, state.is_convinced = 1, True
        _descend(state, search.starts[0], FINAL if descent.is_exact else FINE, GUESS_DAMPING)


@inlined
def _is_short_of_budget(state: State, search: Search) -> bool:
    return search.max_evals - search.evaluations < state.reserve


@inlined
def _descend(state: State, x: Vector, manner: int, damping: float) -> None:
    start_descent(state.descent, x, manner, damping, state.evidence.cost)
    state.stage = _DESCENDING


@compiled
def ask_sampler(state: State, search: Search) -> int:
    return ask_samples(state.sampler, state.descent.projection, search, state.descent.curve)


@compiled
def tell_sampler(state: State, search: Search) -> None:
    tell_samples(state.sampler, state.descent.projection, search, state.descent.curve)
    if state.sampler.left == 0 or _is_short_of_budget(state, search):
        _descend(state, state.sampler.best_x, ROUGH, FIRST_DAMPING)


@compiled
def next_round(state: State, search: Search) -> None:
    evidence, descent, nonlinear = state.evidence, state.descent, state.sampler.nonlinear.size
    is_short = _is_short_of_budget(state, search)
    if state.stage == _DESCENDING:
        record(evidence, descent, search, state.is_fresh)
    if state.other_evaluations:
        state.is_convinced = True
    elif state.starts_used < search.starts.shape[0] and not is_short:
        _descend(state, search.starts[state.starts_used], ROUGH, GUESS_DAMPING)
        state.starts_used, state.is_fresh = state.starts_used + 1, True
        return
    elif state.caution < 1.0:
        state.is_convinced = is_trusted(evidence, state.caution)
        if not state.is_convinced:
            state.stage = _DONE
            return
    else:
        has_begun = state.starts_used + state.rounds > 0
        state.is_convinced = has_begun and is_convincing(evidence, nonlinear, state.effort)
        if not (state.is_convinced or is_short):
            if evidence.rounds == 0 and _wraps_round(state, search):
                state.is_fresh = False
                _descend(state, state.sampler.best_x, ROUGH, GUESS_DAMPING)
            else:
                _plan_samples(state, search)
            return
    has_better = search.best_value < evidence.cost - resolution(descent.curve, search.best_value)
    has_better |= evidence.cost == math.inf
    if descent.is_exact and not has_better and evidence.rounds == 0 and descent.refusals == 0:
        # The best descent is the last one, and goes on from its model.
        descent.manner, descent.phase, descent.crawls = FINAL, PROBES, 0
        descent.damping = min(descent.damping, 0.1 * GUESS_DAMPING)
        tell_method(state, search)
        return
    x = search.best_x if has_better else evidence.x
    _descend(state, x, FINAL if descent.is_exact else FINE, POLISH_DAMPING)


@inlined
def _wraps_round(state: State, search: Search) -> bool:
    """If an angle has ended on a bound, make a start with it on the other."""
    x, has_wrapped = state.sampler.best_x, False
    copy(x, state.evidence.x)
    for j in range(x.size if state.evidence.cost < math.inf else 0):
        low, high = search.low[j], search.high[j]
        is_turn = abs((high - low) / math.tau - 1.0) < 0.01 or high - low == 360.0
        if is_turn and not low < x[j] < high:
            x[j], has_wrapped = low if x[j] == high else high, True
    return has_wrapped


@inlined
def _plan_samples(state: State, search: Search) -> None:
    sampler, evidence, key = state.sampler, state.evidence, next_key(search)
    size = sampler.nonlinear.size
    has_best = evidence.cost < math.inf
    for k in range(size if state.rounds == 0 else 0):
        sampler.position[k] = uniform(key, 3 + k)
    state.is_fresh = not has_best or size < 2 or evidence.rounds % 2 == 1
    copy(sampler.anchor, evidence.x if has_best else search.best_x)
    copy(sampler.best_x, sampler.anchor)
    fill(sampler.is_drawn, state.is_fresh)
    sampler.best_cost, sampler.to_beat = math.inf, math.inf if state.is_fresh else evidence.cost
    is_calm = state.rounds == 0 or (has_best and evidence.doubt <= CLEAN)
    sampler.scaled_share = 0.15 if is_calm else 0.5
    is_loose = has_best  # even draws would seldom come near such small values
    for k in range(size):
        j = sampler.nonlinear[k]
        is_loose &= abs(evidence.x[j]) < 0.1 * (search.high[j] - search.low[j])
    sampler.scaled_share = 0.8 if is_loose else sampler.scaled_share
    sampler.depth = 1.0 if is_calm else 1.0 + 20.0 * uniform(key, 0) ** 4
    growth = min(1.0 + 0.25 * evidence.others, 6.0)  # many minima call for more samples
    if evidence.doubt < POOR and evidence.cost < _LITTLE_LEFT * state.descent.curve.variation:
        growth = min(growth, max(0.5 * size, 2.0))  # most other minima only fit noise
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


@on_demand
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


@inlined
def _sum_of_squares(descent: Descent) -> float:
    """Of counts it is unweighted, since the user gave no sigma."""
    curve, residuals = descent.curve, descent.table[0]
    if curve.loss == LINEAR:
        return descent.cost
    if descent.has_leapt:
        for j in range(descent.x.size):
            step = descent.model.step[j]
            add_multiple(residuals, residuals, step, descent.table[j + 1], curve.length)
    for i in range(curve.length if curve.loss == POISSON else 0):
        residuals[i] *= curve.data[curve.length + i] * (curve.data[i] + 1.0)
    squares: float = dot(residuals, residuals, curve.length)
    return squares


@compiled
def factorise(state: State, search: Search) -> int:
    matrix = state.summary[PARAMETERS + search.low.size :]
    return by_factors(state.factors, state.descent, matrix)


@compiled
def summarise(state: State, search: Search) -> None:
    descent, summary = state.descent, state.summary
    curve, model, size = descent.curve, descent.model, descent.x.size
    if not descent.cost < math.inf:
        return
    if descent.has_leapt:
        descent.cost -= descent.promised
    if curve.loss != LINEAR:  # as `curve_fit` weighs them; counts by the expected information
        build(model, descent.table, curve, 0.0)
    summary[RSS], summary[COST] = _sum_of_squares(descent), descent.cost
    summary[FREEDOM] = search.evidence[POINT_COUNT] = curve.points
    summary[IS_CONVINCED] = state.is_convinced
    copy(summary[PARAMETERS : PARAMETERS + size], descent.trial if descent.has_leapt else descent.x)
    matrix = summary[PARAMETERS + size : PARAMETERS + size + size * size]
    if state.holds_any:
        copy(matrix, model.gram)
        copy(summary[PARAMETERS + size + size * size :], model.slope)
        return
    is_inverted = descent.is_exact and by_inverse(descent, search, matrix)
    rank = size if is_inverted else call_deferred(state.factorise_address, state, search)
    summary[FREEDOM] -= rank
    if not state.absolute_sigma:
        variance = descent.cost / summary[FREEDOM]
        for k in range(matrix.size):
            is_known = summary[FREEDOM] > 0 and matrix[k] < math.inf
            matrix[k] = matrix[k] * variance if is_known else math.inf
