"""The best minimum so far, and whether to believe that it is the global one.

A wrong minimum nearly always shows: its residuals have a pattern, it explains little, or a part of
the model is out of work. The more it shows, the more often it must be found again.
"""

import math

from qcore.compiling.arrays import BoolVector, Matrix, Vector, copy
from qcore.compiling.deferred import on_demand
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Record
from qcore.kernels._vectors import LANES, dot
from qcore.methods.general.box_quadratic import invert
from qcore.methods.general.least_squares.curve import (
    LINEAR,
    POISSON,
    Curve,
    rounding_cost,
    standardise_counts,
)
from qcore.methods.general.least_squares.descent import Descent, resolution
from qcore.methods.protocol import Search

EXACT, PLAIN, CLEAN, ODD, UNPROVEN, POOR, LOST = range(7)

LAGS = 4
# Box and Pierce's statistic is about chi-square with LAGS degrees of freedom: 92 % and 99.9 %.
_SOME_PATTERN, _CLEAR_PATTERN = 8.3, 18.5
_FEWEST_TO_JUDGE = 12  # degrees of freedom
_CLEAR_TERM = 5.0**2  # a linear term within so many standard errors of zero may be fitting noise
_SOME_UNEXPLAINED, _MUCH_UNEXPLAINED = 0.05, 0.1  # shares of the curve's variation
_SPIKY = 2.5  # excess kurtosis, in its standard errors
# Of a variance by the other parameters. With more, parts of the model overlap, and could share out
# the curve in another way.
_PLAIN_INFLATION = 15.0
_LONE_INFLATION = 300.0  # where there is only one such part
_FAINT = 14.0  # a height within so many standard errors of zero

# By doubt: the finds that confirm a minimum; the fewest and the most rounds for each nonlinear
# parameter; and what share of the fewest will do while no descent has ended anywhere else.
_PROOF = (
    (0.0, 0.0, 0.0, 0.0),
    (1.0, 0.2, 0.5, 1.0),
    (1.0, 0.4, 1.0, 1.0),
    (3.0, 1.25, 3.5, 0.4),
    (5.0, 2.4, 10.0, 0.42),
    (10.0, 5.0, 30.0, 0.3),
    (14.0, 16.0, 56.0, 0.7),
)


class Evidence(Record):
    x: Vector
    cost: float
    doubt: int
    faintest: float  # of the heights, in its standard errors
    is_height: BoolVector  # linear, and of a term that other parameters shape: no mere baseline
    sensitivity: Vector  # how much each parameter changes the residuals across its box

    finds: int  # descents from fresh samples that ended here
    rounds: int  # since it was first found
    others: int  # descents that ended elsewhere, from the beginning

    series: Vector  # scratch: the residuals of the points that are present, then zeros
    inverse: Matrix  # scratch; it is empty for a model that may have kinks, and minima between them


@inlined
def _pattern(evidence: Evidence, residuals: Vector, length: int) -> tuple[float, float]:
    series, count = evidence.series, 0
    for i in range(length):
        series[count] = residuals[i]
        count += residuals[i] != 0.0
    for i in range(count, length + LANES):
        series[i] = 0.0
    squares, total = dot(series, series, length), 0.0
    for lag in range(1, LAGS + 1):
        correlation = dot(series, series[lag:], length) / squares
        total += correlation * correlation
    for i in range(length):
        series[i] *= series[i] / squares
    kurtosis = count * dot(series, series, length)
    return count * total, (kurtosis - 3.0) * math.sqrt(count / 24.0)


@inlined
def _are_apart(evidence: Evidence, descent: Descent, variance: float) -> bool:
    """Whether each parameter has work that is plainly its own. It also finds `faintest`."""
    inverse, gram = evidence.inverse, descent.model.gram
    heights = 0
    for j in range(descent.x.size):
        heights += evidence.is_height[j]
    are_apart: bool = inverse.size > 0
    most = _LONE_INFLATION if heights == 1 else _PLAIN_INFLATION
    if are_apart:
        invert(descent.model, inverse)
    for j in range(inverse.shape[0]):
        are_apart &= 0.0 < inverse[j, j] * gram[j, j] < most
        if evidence.is_height[j]:
            clarity = abs(descent.x[j]) / math.sqrt(variance * abs(inverse[j, j]))
            evidence.faintest = min(evidence.faintest, clarity if clarity == clarity else 0.0)
    return are_apart


@inlined
def _judge(evidence: Evidence, descent: Descent, search: Search, curve: Curve) -> int:
    cost, freedom = descent.cost, curve.points - descent.x.size
    evidence.faintest = math.inf
    if cost <= 1e4 * rounding_cost(curve):
        return EXACT
    variance, is_bound, is_odd, is_idle = cost / max(freedom, 1), False, False, False
    for j in range(descent.x.size):
        x, norm = descent.x[j], math.sqrt(descent.model.gram[j, j])
        evidence.sensitivity[j] = norm * (search.high[j] - search.low[j])
        is_bound |= x == search.low[j] or x == search.high[j]
        is_odd |= descent.is_linear[j] and (x * norm) ** 2 < _CLEAR_TERM * variance
        is_idle |= evidence.sensitivity[j] ** 2 < variance
    pull = descent.table[0] if curve.loss == LINEAR else descent.model.weighted[0]
    left = standardise_counts(curve, descent.table[0], pull) if curve.loss == POISSON else cost
    pattern, spikes = _pattern(evidence, pull, curve.length)
    are_apart = _are_apart(evidence, descent, variance)
    unexplained = left / curve.variation
    has_pattern = pattern > _CLEAR_PATTERN
    if is_idle and not has_pattern and unexplained <= _SOME_UNEXPLAINED:
        return UNPROVEN  # the curve has no more to explain
    if is_idle or unexplained > 0.5:
        return LOST if is_idle or has_pattern else POOR
    if has_pattern:
        return LOST if unexplained > _MUCH_UNEXPLAINED else POOR
    is_judged = freedom >= _FEWEST_TO_JUDGE and curve.is_ordered
    # A faint term is often a patch on the flank of another, which does the work of two.
    is_faint = are_apart and evidence.faintest < _FAINT
    if are_apart and is_judged and not (is_faint or is_bound) and unexplained <= _SOME_UNEXPLAINED:
        return PLAIN
    signs = (
        int(is_odd or is_bound or is_faint) + int(pattern > _SOME_PATTERN) + int(spikes > _SPIKY)
    )
    signs += unexplained > _SOME_UNEXPLAINED
    signs += not is_judged
    return CLEAN + min(signs, 3)


@compiled
def record(evidence: Evidence, descent: Descent, search: Search, is_fresh: bool) -> None:
    """Take note of a descent that has ended."""
    curve = descent.curve
    margin = resolution(curve, min(descent.cost, evidence.cost))
    evidence.rounds += 1
    if descent.meets_rival:
        evidence.finds += is_fresh
    elif descent.cost < evidence.cost - margin:
        evidence.others += evidence.cost < math.inf
        evidence.cost, evidence.finds, evidence.rounds = descent.cost, int(is_fresh), 0
        evidence.doubt = _judge(evidence, descent, search, curve)
        copy(evidence.x, descent.x)
        copy(descent.rival_residuals, descent.table[0])
    elif descent.cost <= evidence.cost + margin < math.inf:
        evidence.finds += is_fresh  # the first of equal minima stays: it may be the user's start
    else:
        evidence.others += 1


@compiled
def is_convincing(evidence: Evidence, nonlinear: int, effort: float) -> bool:
    if evidence.cost == math.inf:
        return evidence.rounds >= effort * 50
    if evidence.doubt <= (PLAIN if effort <= 1.0 else EXACT) or nonlinear == 0:
        return True
    finds, least, most, unrivalled_share = _PROOF[evidence.doubt]
    least, most = least * (nonlinear + 1), most * (nonlinear + 1)
    if evidence.others == 0:
        least *= unrivalled_share
    is_confirmed = evidence.finds >= effort * finds and evidence.rounds >= effort * least
    return bool(is_confirmed or evidence.rounds >= effort * most)


@on_demand
def is_trusted(evidence: Evidence, caution: float) -> bool:
    """Whether to take the minimum that `learn`'s starts led to. With no caution, any will do."""
    most_doubt = LOST if caution == 0.0 else UNPROVEN if caution < 0.5 else CLEAN
    is_clear = evidence.doubt <= most_doubt and evidence.faintest >= 2.0 * caution * _FAINT
    return bool(evidence.cost < math.inf and is_clear)
