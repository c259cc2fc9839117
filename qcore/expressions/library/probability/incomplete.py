"""The incomplete gamma and beta functions, what SciPy derives from them, and their inverses.

Each is computed as a *tail*: the integral from 0 where that is the smaller part, and otherwise that
integral less 1. So both complements keep their digits, and share one loop.
"""

import functools
import math
import weakref
from collections.abc import Callable
from typing import Any

from qcore.expressions.derivatives.forward import forward
from qcore.expressions.derivatives.partials import special
from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import ONE, ZERO, Node, fresh_label, is_live, symbol
from qcore.expressions.graph.scalars import apply, cast, clip, equal, where
from qcore.expressions.library.probability.special import (
    INF,
    NAN,
    STIRLING,
    absolute,
    betaln,
    gammaln,
    iterated,
    rule_of,
    stirling_series,
    xlogy,
)
from qcore.expressions.library.real_numbers import exp, floor, log, log1p, sqrt
from qcore.expressions.library.ufuncs import SPECIAL_FUNCTIONS

Formula = Callable[..., Node]
_ROUNDING = 2.0**-53
_NORMAL_DEGREES = 1e25  # with so many, Student's law is the normal one to rounding
# Each loop has labels of its own, so equal ones would not be one node.
_tails: "weakref.WeakValueDictionary[Any, Node]" = weakref.WeakValueDictionary()


def _log_peak(a: Node) -> Node:
    """Of a**a exp(-a) / gamma(a)."""
    far = 0.5 * (log(a) - math.log(math.tau)) - stirling_series(a)
    return where(a > STIRLING, far, a * (log(a) - 1.0) - gammaln(a))


def _deviance(a: Node, x: Node) -> Node:
    """How far a log(x) - x lies under its peak. For a large a this cancels least (Loader 2000)."""
    ratio = x / a
    return a * (ratio - 1.0 - log(ratio))


def _steed(starts: Node, first: Node, terms: Callable[[Node], tuple[Node, ...]]) -> Node:
    """1 / (first + a1 / (b1 + a2 / ...)), as the sum of the steps between its convergents.

    `terms` gives a and b; a number that stands for |a| but is never 0, since the derivatives go on
    where a whole shape cuts the fraction short; and a number r, to sum r**k / (first b1 ... bk).
    """

    def step(k: Node, total: Node, change: Node, bound: Node, ratio: Node) -> tuple[Node, ...]:
        a, b, size, r = terms(k)
        following = 1.0 / (b + a * ratio)
        change *= (r - a * ratio) * following
        bound *= absolute((r + size * ratio) * following)
        return bound > _ROUNDING * total, total + change, change, bound, following

    return iterated(starts, step, *[1.0 / first] * 4)[0]


def _is_gamma_lower(a: Node, x: Node) -> Node:
    """The series is the quicker one somewhat past the mean."""
    return x < a + 1.0 + 2.0 * apply("min", a, 1.0)


def _gamma_tail(a: Node, x: Node) -> Node:
    """By the power series, or by Legendre's continued fraction."""
    is_lower, front = _is_gamma_lower(a, x), exp(_log_peak(a) - _deviance(a, x))
    upper, r = cast(~is_lower, "f"), where(is_lower, x, 0.0)
    first = where(is_lower, a, x - a + 1.0)

    def terms(k: Node) -> tuple[Node, ...]:
        return upper * k * (a - k), first + (1.0 + upper) * k, upper * k * _not_zero(a - k), r

    tail = where(is_lower, front, -front) * _steed(front > 0.0, first, terms)
    is_edge = ((a > 0.0) & (equal(x, 0.0) | (x >= INF))) | ((x > 0.0) & (a >= INF))
    tail = where(equal(a, 0.0) & (x > 0.0), cast(is_lower, "f"), where(is_edge, 0.0, tail))
    return where((a < 0.0) | (x < 0.0), NAN, tail)


def _not_zero(gap: Node) -> Node:
    return apply("max", ONE, absolute(gap))


def _is_beta_lower(a: Node, b: Node, x: Node, y: Node) -> Node:
    return x * (b + 1.0) < y * (a + 1.0)


def _beta_tail(a: Node, b: Node, x: Node, y: Node) -> Node:
    """By the continued fraction of DiDonato and Morris (1992). y is 1 - x, with its own digits."""
    is_lower, n = _is_beta_lower(a, b, x, y), a + b
    peak = _log_peak(a) + _log_peak(b) - _log_peak(n)
    front = exp(peak - _deviance(a, n * x) - _deviance(b, n * y))
    is_valid = (a > 0.0) & (b > 0.0) & (x >= 0.0) & (y >= 0.0)
    is_edge = equal(x, 0.0) | equal(y, 0.0)
    a, b, x, y = (where(is_lower, *sides) for sides in ((a, b), (b, a), (x, y), (y, x)))
    gap = a * y - b * x + 1.0

    def terms(k: Node) -> tuple[Node, ...]:
        share = x / (a + (2.0 * k - 1.0))
        common = (a + (k - 1.0)) * share * (n + (k - 1.0)) * share * k
        below = k + k * (b - k) * share + (a + k) * (gap + k * (1.0 + y)) / (a + (2.0 * k + 1.0))
        return common * (b - k), below, common * _not_zero(b - k), ZERO

    fraction = _steed(is_valid & (front > 0.0), a * gap / (a + 1.0), terms)
    return where(is_valid, where(is_edge, 0.0, where(is_lower, front, -front) * fraction), NAN)


def _student_tail(df: Node, t: Node) -> Node:
    a, b = 0.5 * apply("min", df, _NORMAL_DEGREES), 0.5 * ONE
    x, y = _shares(a + a, t * t)
    both = _beta_tail(a, b, x, y) + cast(~_is_beta_lower(a, b, x, y), "f")
    return where(t < 0.0, 0.5, -0.5) * both


def _shares(u: Node, v: Node) -> tuple[Node, Node]:
    """Of each in their sum."""
    return where(u >= INF, 1.0, u / (u + v)), where(v >= INF, 1.0, v / (u + v))


def _gamma_density(a: Node, x: Node) -> Node:
    return exp(xlogy(a - 1.0, x) - x - gammaln(a))


def _beta_density(a: Node, b: Node, x: Node, y: Node) -> Node:
    return exp(xlogy(a - 1.0, x) + xlogy(b - 1.0, y) - betaln(a, b))


def _student_density(df: Node, t: Node) -> Node:
    df = apply("min", df, _NORMAL_DEGREES)
    return exp(-0.5 * (df + 1.0) * log1p(t * t / df) - betaln(0.5 * df, 0.5 * ONE)) / sqrt(df)


def _partial(formula: Formula, k: int, *operands: Node) -> Node:
    """By operand k, with the others held."""
    own = [symbol(fresh_label()) for _ in operands]
    slope = forward([formula(*own)], {own[k]: {0: ONE}})[1][0][0]
    return arrays.substitute([slope], dict(zip(own, operands, strict=True)))[0]


def _gamma_slope(k: int, f: Node, a: Node, x: Node) -> Node:
    return _gamma_density(a, x) if k else _partial(_gamma_tail, k, a, x)


def _student_slope(k: int, f: Node, df: Node, t: Node) -> Node:
    return _student_density(df, t) if k else _partial(_student_tail, k, df, t)


def _beta_slope(k: int, f: Node, a: Node, b: Node, x: Node, y: Node) -> Node:
    """Of x and y, the change of the smaller has more digits."""
    if k < 2:
        return _partial(_beta_tail, k, a, b, x, y)
    density = _beta_density(a, b, x, y)
    return where(x < y, density, 0.0) if k == 2 else where(x < y, 0.0, -density)


_RULES: dict[Formula, arrays.Rule] = {
    _gamma_tail: rule_of(_gamma_slope),
    _beta_tail: rule_of(_beta_slope),
    _student_tail: rule_of(_student_slope),
}


def _integral(tail: Formula, is_lower: Node, is_complement: bool, *operands: Node) -> Node:
    if (found := _tails.get((tail, *operands))) is None:
        value = clip(tail(*operands), -ONE, ONE)
        found = _tails[tail, *operands] = arrays.ruled(_RULES[tail], value, *operands)
    return cast(is_lower, "f") - found if is_complement else found + cast(~is_lower, "f")


def _gamma(is_complement: bool, a: Node, x: Node) -> Node:
    return _integral(_gamma_tail, _is_gamma_lower(a, x), is_complement, a, x)


def _beta(is_complement: bool, a: Node, b: Node, x: Node, y: Node | None = None) -> Node:
    operands = a, b, x, 1.0 - x if y is None else y
    return _integral(_beta_tail, _is_beta_lower(*operands), is_complement, *operands)


def _binomial(is_complement: bool, k: Node, n: Node, p: Node) -> Node:
    k = floor(k)
    is_all = (k >= n) & (p >= 0.0) & (p <= 1.0)
    value = where(is_all, float(not is_complement), _beta(not is_complement, k + 1.0, n - k, p))
    return where(k > n, NAN, value)


def _poisson(is_complement: bool, k: Node, mean: Node) -> Node:
    return where(k < 0.0, NAN, _gamma(not is_complement, floor(k) + 1.0, mean))


def _negative_binomial(is_complement: bool, k: Node, n: Node, p: Node) -> Node:
    return _beta(is_complement, n, floor(k) + 1.0, p)


def _unless_fixed(name: str, formula: Formula) -> Formula:
    """What does not depend on the variables is left to SciPy, and compiles to one call."""
    return lambda *own: formula(*own) if any(map(is_live, own)) else special(name, *own)


# The names of a distribution function and its complement.
_PAIRS: dict[str, Formula] = {
    "gammainc gammaincc": _gamma,
    "betainc betaincc": _beta,
    "chdtr chdtrc": lambda side, df, x: _gamma(side, 0.5 * df, 0.5 * x),
    "gdtr gdtrc": lambda side, rate, a, x: _gamma(side, a, rate * x),
    "pdtr pdtrc": _poisson,
    "fdtr fdtrc": lambda side, m, n, x: _beta(side, 0.5 * m, 0.5 * n, *_shares(m * x, n)),
    "stdtr": lambda side, df, t: _integral(_student_tail, t < 0.0, side, df, t),
}
# SciPy has not compiled these for doubles alone. Its public ones cut n to a whole number.
_COUNTING: dict[str, Formula] = {
    "_binom_cdf _binom_sf": _binomial,
    "_nbinom_cdf _nbinom_sf": _negative_binomial,
    "bdtr bdtrc": lambda side, k, n, p: _binomial(side, k, floor(n), p),
    "nbdtr nbdtrc": lambda side, k, n, p: _negative_binomial(side, k, floor(n), p),
}
for _names, _formula in (_PAIRS | _COUNTING).items():
    for _name, _side in zip(_names.split(), (False, True), strict=False):
        _own = functools.partial(_formula, _side)
        SPECIAL_FUNCTIONS[_name] = _unless_fixed(_name, _own) if _names in _PAIRS else _own


def _inverse(name: str, function: str) -> Formula:
    """SciPy's value, with the derivatives of the implicit function."""

    def slope(k: int, x: Node, *operands: Node) -> Node:
        *shapes, _ = operands
        by_p = 1.0 / _partial(SPECIAL_FUNCTIONS[function], len(shapes), *shapes, x)
        if k == len(shapes):
            return by_p
        return -_partial(SPECIAL_FUNCTIONS[function], k, *shapes, x) * by_p

    rule = rule_of(slope)
    return _unless_fixed(name, lambda *own: arrays.ruled(rule, special(name, *own), *own))


for _name, _function in {
    "gammaincinv": "gammainc",
    "gammainccinv": "gammaincc",
    "betaincinv": "betainc",
    "betainccinv": "betaincc",
    "chdtri": "chdtrc",
    "fdtri": "fdtr",
    "stdtrit": "stdtr",
}.items():
    SPECIAL_FUNCTIONS[_name] = _inverse(_name, _function)
