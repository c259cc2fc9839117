"""SciPy's special functions that are plain arithmetic on others, and so have exact derivatives."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qcore.expressions.derivatives.forward import cleaned
from qcore.expressions.derivatives.partials import add, sin, special, times, trigamma
from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import (
    ONE,
    ZERO,
    Node,
    NotTraceableError,
    axis,
    fresh_label,
    number,
    pair,
    symbol,
)
from qcore.expressions.graph.operations import BERNOULLI
from qcore.expressions.graph.scalars import all_of, apply, cast, equal, is_nan, where
from qcore.expressions.library.real_numbers import REAL, exp, log, log1p, sqrt
from qcore.expressions.library.ufuncs import SPECIAL_FUNCTIONS
from qcore.expressions.tracer.context import MOST_PASSES, current
from qcore.expressions.tracer.registry import Operand, defines
from qcore.expressions.tracer.values import elementwise, node_of

INF, NAN = math.inf, math.nan
STIRLING = 10.0  # from here on, his series is exact to rounding
_LORENTZIAN = 0.005  # of |x + i gamma|: under this sigma, four terms of a series are exact
absolute, expm1 = (functools.partial(apply, op) for op in ("abs", "expm1"))
gammaln = functools.partial(special, "gammaln")
_seam = functools.partial(apply, "detach")  # a test on it joins forms of one smooth function


def iterated(starts: Node, step: Callable[..., Sequence[Node]], *firsts: Node) -> list[Node]:
    """What a loop ends with, or NaN if it never ends.

    `step` takes the count from 1 and the values. It returns whether to go on, and the next values.
    """
    index = axis(fresh_label(), MOST_PASSES)
    going, *values = (symbol(fresh_label(), first.dtype) for first in (starts, *firsts))
    nexts = step(cast(index, "f") + 1.0, *values)
    carried = zip((going, *values), (starts, *firsts), nexts, strict=True)
    whole = arrays.loop(index, carried, may_end=True)
    is_cut, *lasts = (arrays.final(whole, own.attr) for own in (going, *values))
    return [where(is_cut, NAN, last) for last in lasts]


def rule_of(slope: Callable[..., Node]) -> arrays.Rule:
    """From the partial derivative by an input, given its place, the result and the inputs."""

    def tangent(f: Node, inputs: Sequence[Node], changes: Sequence[Node | None]) -> Node:
        moving = [(k, change) for k, change in enumerate(changes) if change is not None]
        terms = (cleaned(times(slope(k, f, *inputs), change)) for k, change in moving)
        return functools.reduce(add, terms, ZERO)

    def cotangents(f: Node, inputs: Sequence[Node], pull: Node) -> list[Node]:
        return [times(slope(k, f, *inputs), pull) for k in range(len(inputs))]

    return arrays.Rule(tangent, cotangents)


def _polynomial(x: Node, coefficients: Sequence[float]) -> Node:
    total = number(coefficients[-1], "f")
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _scaled(x: Node, factor: Node) -> Node:
    """x times a factor, and 0 at x = 0 whatever that is. A finite one is kept, as the slope."""
    return x * where(equal(x, 0.0) & ~(absolute(factor) < INF), 0.0, factor)


def xlogy(x: Node, y: Node) -> Node:
    return where(equal(x, 0.0) & is_nan(y), y, _scaled(x, log(y)))


def xlog1py(x: Node, y: Node) -> Node:
    return where(equal(x, 0.0) & is_nan(y), y, _scaled(x, log1p(y)))


def _size(x: Node) -> Node:
    """|x|, with the slope of one side at 0, for a function that is smooth there."""
    return where(_seam(x) < 0.0, -x, x)


def _expit(x: Node) -> Node:
    small = exp(-_size(x))
    return where(_seam(x) < 0.0, small, 1.0) / (1.0 + small)


def _logit(p: Node) -> Node:
    return where(p < 0.25, log(p / (1.0 - p)), log1p((p + p - 1.0) / (1.0 - p)))


def _log_ndtr(x: Node) -> Node:
    half, fall = 0.5 * special("erfcx", _size(x) * math.sqrt(0.5)), 0.5 * x * x
    return where(_seam(x) < 0.0, log(half) - fall, log1p(-half * exp(-fall)))


def _divergence(x: Node, y: Node, rest: Node) -> Node:
    logarithm = where((x < y + y) & (y < x + x), log1p((x - y) / y), log(x / y))
    is_outside = (x < 0.0) | (y < 0.0) | ((x > 0.0) & equal(y, 0.0))
    return where(is_nan(x) | is_nan(y), NAN, where(is_outside, INF, _scaled(x, logarithm) + rest))


def _huber(delta: Node, r: Node) -> Node:
    loss = where(absolute(r) <= delta, 0.5 * r * r, delta * (absolute(r) - 0.5 * delta))
    return where(delta < 0.0, INF, loss)


def _pseudo_huber(delta: Node, r: Node) -> Node:
    loss = r * (r / (1.0 + apply("hypot", ONE, r / delta)))
    return where(
        delta < 0.0, INF, where(equal(delta, 0.0), 0.0, where(absolute(r) >= INF, INF, loss))
    )


def _growth(rate: Node, time: Node) -> Node:
    """expm1(rate time) / rate. Near zero a series, whose derivatives do not cancel."""
    z = _scaled(rate, time)
    series = _polynomial(z, [1 / math.factorial(k + 1) for k in range(11)])
    return where(absolute(z) < 0.1, time * series, expm1(z) / rate)


def time_to_grow(rate: Node, growth: Node) -> Node:
    """The inverse of that."""
    z = _scaled(rate, growth)
    series = _polynomial(-z, [1 / (k + 1) for k in range(12)])
    return where(absolute(z) < 0.03, growth * series, log1p(z) / rate)


def _powm1(x: Node, y: Node) -> Node:
    z = y * log(x)
    return where(absolute(z) < 1.0, expm1(z), apply("**", x, y) - 1.0)


def stirling_series(x: Node) -> Node:
    """What his formula lacks of gammaln(x)."""
    inverse = 1.0 / x
    terms = [b / ((2 * k + 2) * (2 * k + 1)) for k, b in enumerate(BERNOULLI)]
    return inverse * _polynomial(inverse * inverse, terms)


def _log_rising(a: Node, m: Node) -> Node:
    """gammaln(a + m) - gammaln(a), which would cancel for a large a."""
    rest = stirling_series(a + m) - stirling_series(a)
    far = (a - 0.5) * log1p(m / a) + m * (log(a + m) - 1.0) + rest
    return where((a > STIRLING) & (a + m > STIRLING), far, gammaln(a + m) - gammaln(a))


def betaln(a: Node, b: Node) -> Node:
    small, large = where(a < b, a, b), where(a < b, b, a)
    return gammaln(small) - _log_rising(large, small)


def _poch(a: Node, m: Node) -> Node:
    """SciPy's own, unless m is known: only then is it sure whether poles of gamma may cancel."""
    if m.op != "const" or not 0 <= m.attr <= STIRLING:
        return special("poch", a, m)
    if m.attr % 1 == 0:
        return functools.reduce(times, (a + k for k in range(int(m.attr))), ONE)
    first, second = (where(x < 0.0, sin(math.pi * x), 1.0) for x in (a, a + m))
    return where(first * second < 0.0, -1.0, 1.0) * exp(_log_rising(a, m))


def _voigt_profile(x: Node, sigma: Node, gamma: Node) -> Node:
    per_width = math.sqrt(0.5) / sigma
    bell = special("wofz.real", x * per_width, gamma * per_width) * (per_width / math.sqrt(math.pi))
    # The derivatives of that form cancel as sigma vanishes, and a bound of zero is usual.
    per_square = 1.0 / (x * x + gamma * gamma)
    cosine, ratio = x * x * per_square, sigma * sigma * per_square  # both squared
    terms = [_polynomial(cosine, c) for c in ((-1, 4), (3, -36, 48), (-15, 360, -1200, 960))]
    series = 1.0 + ratio * (terms[0] + ratio * (terms[1] + ratio * terms[2]))
    profile = where(_seam(ratio) < _LORENTZIAN**2, series * per_square * (gamma / math.pi), bell)
    is_spike = all_of(equal(_seam(part), 0.0) for part in (x, sigma, gamma))
    return where(is_spike, INF, where(_seam(absolute(x)) >= INF, 0.0, profile))


SPECIAL_FUNCTIONS.update(
    expit=_expit,
    log_expit=lambda x: where(_seam(x) < 0.0, x, 0.0) - log1p(exp(-_size(x))),
    logit=_logit,
    log_ndtr=_log_ndtr,
    xlogy=xlogy,
    xlog1py=xlog1py,
    entr=lambda x: where(x < 0.0, -INF, -xlogy(x, x)),
    rel_entr=lambda x, y: _divergence(x, y, ZERO),
    kl_div=lambda x, y: _divergence(x, y, y - x),
    huber=_huber,
    pseudo_huber=_pseudo_huber,
    exprel=lambda x: where(x >= INF, INF, _growth(x, ONE)),
    boxcox=lambda x, power: _growth(power, log(x)),
    boxcox1p=lambda x, power: _growth(power, log1p(x)),
    inv_boxcox=lambda y, power: exp(time_to_grow(power, y)),
    inv_boxcox1p=lambda y, power: expm1(time_to_grow(power, y)),
    exp10=lambda x: apply("**", 10.0, x),
    powm1=_powm1,
    cosm1=lambda x: -2.0 * sin(0.5 * x) * sin(0.5 * x),
    loggamma=lambda x: where(x < 0.0, NAN, gammaln(x)),
    betaln=betaln,
    poch=_poch,
    voigt_profile=_voigt_profile,
    _log1mexp=lambda x: where(x < -1.0, log1p(-exp(x)), log(-expm1(x))),
)


def on_reals(function: Callable[..., Node], *operands: Any) -> Any:
    return elementwise(lambda *own: function(*(cast(x, "f") for x in own)), *operands)


def _euler_maclaurin(s: Node, q: Node) -> Node:
    """The sum of (q + k)**-s over k = 0, 1, ..."""

    def step(k: Node, total: Node, at: Node) -> tuple[Node, ...]:
        return (k < STIRLING) | (at < STIRLING), total + REAL["power"](at, -s), at + 1.0

    total, at = iterated(q > -INF, step, ZERO, q)
    tail, factor = at / (s - 1.0) + 0.5, s / at
    for k, b in enumerate(BERNOULLI):
        tail += factor * (b / math.factorial(2 * k + 2))
        factor *= (s + (2 * k + 1)) * (s + (2 * k + 2)) / (at * at)
    return total + _scaled(REAL["power"](at, -s), tail)


def _hurwitz(s: Node, q: Node) -> Node:
    return where(s < 1.0, NAN, where(equal(q, 0.0), INF, _euler_maclaurin(s, q)))


def _riemann(s: Node) -> Node:
    is_reflected = s < -0.5
    mirror = 2.0 * sin(0.5 * math.pi * s) * exp(gammaln(1.0 - s) + (s - 1.0) * math.log(math.tau))
    return where(is_reflected, mirror, 1.0) * _euler_maclaurin(where(is_reflected, 1.0 - s, s), ONE)


@defines("scipy.special.zeta")
def _zeta(x: Operand, q: Operand = None) -> Any:
    return on_reals(_riemann, x) if q is None else on_reals(_hurwitz, x, q)


@defines("scipy.special.polygamma")
def _polygamma(n: Operand, x: Operand) -> Any:
    def of_one(n: Node, x: Node) -> Node:
        higher = -apply("**", -ONE, n) * special("gamma", n + 1.0) * _hurwitz(n + 1.0, x)
        return where(equal(n, 0.0), special("psi", x), where(equal(n, 1.0), trigamma(x), higher))

    return on_reals(of_one, n, x)


@defines("scipy.special.comb")
def _comb(N: Operand, k: Operand, *, repetition: bool = False) -> Any:
    def of_one(n: Node, k: Node) -> Node:
        return where((k <= n) & (k >= 0.0), special("binom", n, k), 0.0)

    if repetition:
        return np.where((k == 0) & (N >= 0), 1.0, on_reals(of_one, N + k - 1, k))
    return on_reals(of_one, N, k)


@defines("scipy.special.factorial")
def _factorial(n: Operand) -> Any:
    return on_reals(lambda n: where(n < 0.0, 0.0, special("gamma", n + 1.0)), n)


@defines("scipy.special.multigammaln")
def _multigammaln(a: Operand, d: int) -> Any:
    current().fail(node_of(np.any(a <= 0.5 * (d - 1))), ValueError)
    terms = (on_reals(gammaln, a - 0.5 * j) for j in range(int(d)))
    return sum(terms, 0.25 * d * (d - 1) * math.log(math.pi))


_LAMBERT = rule_of(lambda k, w, z: exp(-w) / (1.0 + w))


def _lambert(is_principal: bool, z: Node) -> Node:
    """Halley's method, from the series at the branch point or from logarithms."""
    square = where(z < -1 / math.e, NAN, apply("max", 2.0 * (math.e * z + 1.0), 0.0))
    p, far = (sqrt(square), log1p(z)) if is_principal else (-sqrt(square), log(-z))
    guess = far * (1.0 - log1p(far) / (2.0 + far)) if is_principal else far - log(-far)
    w = start = where(z < -0.25, _polynomial(p, (-1, 1, -1 / 3, 11 / 72)), guess)
    for _ in range(4):
        gap = w - z * exp(-w)
        w -= gap / (w + 1.0 - (w + 2.0) * gap / (2.0 * w + 2.0))
    w = where(absolute(p) < 1e-4, start, where((absolute(far) >= INF) & (z >= 0.0), far, w))
    return pair(arrays.ruled(_LAMBERT, w, z), where(is_nan(w), NAN, 0.0))


@defines("scipy.special.lambertw")
def _lambertw(z: Operand, k: int = 0, tol: float = 1e-8) -> Any:
    """NaN where it is not real."""
    if z.kind == "c" or k not in (0, -1):
        raise NotTraceableError("it takes a branch of lambertw that is not real")
    return on_reals(functools.partial(_lambert, k == 0), z)
