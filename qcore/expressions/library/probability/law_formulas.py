"""Formulas of single laws that SciPy has in compiled code, or in a form that cannot be traced."""

import math
from typing import Any

import numpy as np
import scipy

from qcore.expressions.derivatives.partials import special
from qcore.expressions.graph.nodes import Node
from qcore.expressions.graph.scalars import apply, where
from qcore.expressions.library.probability import laws
from qcore.expressions.library.probability.special import (
    betaln,
    gammaln,
    on_reals,
    time_to_grow,
    xlog1py,
    xlogy,
)
from qcore.expressions.library.real_numbers import exp, log, log1p, sqrt
from qcore.expressions.library.ufuncs import SPECIAL_FUNCTIONS
from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.registry import Operand, defines


def _log_choose(n: Node, k: Node) -> Node:
    return -log1p(n) - betaln(n - k + 1.0, k + 1.0)


def _beta_pdf(x: Node, a: Node, b: Node) -> Node:
    return exp(xlogy(a - 1.0, x) + xlog1py(b - 1.0, -x) - betaln(a, b))


def _hypergeom_pmf(k: Node, good: Node, drawn: Node, total: Node) -> Node:
    ways = _log_choose(good, k) + _log_choose(total - good, drawn - k)
    return exp(ways - _log_choose(total, drawn))


def _ncx2_pdf(x: Node, df: Node, nc: Node) -> Node:
    order, gap = 0.5 * df - 1.0, sqrt(x) - sqrt(nc)
    front = exp(xlogy(0.5 * order, x / nc) - 0.5 * gap * gap)
    central = exp(xlogy(order, 0.5 * x) - 0.5 * (x + nc) - gammaln(0.5 * df))
    return 0.5 * where(x * nc > 0.0, front * special("ive", order, sqrt(x * nc)), central)


def _ncf_pdf(x: Node, m: Node, n: Node, nc: Node) -> Node:
    """The central law, times a series that Kummer's transformation keeps from overflowing."""
    share, rest = m * x / (m * x + n), n / (m * x + n)
    central = _beta_pdf(share, 0.5 * m, 0.5 * n) * rest * rest * (m / n)
    return central * exp(-0.5 * nc * rest) * special("hyp1f1", -0.5 * n, 0.5 * m, -0.5 * nc * share)


def _cauchy_ppf(p: Node, loc: Node, scale: Node) -> Node:
    return loc - scale / apply("tan", math.pi * where(p > 0.5, p - 1.0, p))


SPECIAL_FUNCTIONS.update(
    _beta_pdf=_beta_pdf,
    _beta_ppf=lambda p, a, b: SPECIAL_FUNCTIONS["betaincinv"](a, b, p),
    _binom_pmf=lambda k, n, p: exp(_log_choose(n, k) + xlogy(k, p) + xlog1py(n - k, -p)),
    _nbinom_pmf=lambda k, n, p: exp(n * log(p) + xlog1py(k, -p) - betaln(n, k + 1.0)) / (n + k),
    _hypergeom_pmf=_hypergeom_pmf,
    _ncx2_pdf=_ncx2_pdf,
    _ncf_pdf=_ncf_pdf,
    _nbinom_mean=lambda n, p: n * (1.0 - p) / p,
    _nbinom_variance=lambda n, p: n * (1.0 - p) / (p * p),
    _nbinom_skewness=lambda n, p: (2.0 - p) / sqrt(n * (1.0 - p)),
    _nbinom_kurtosis_excess=lambda n, p: (6.0 + p * p / (1.0 - p)) / n,
    _cauchy_ppf=_cauchy_ppf,
    _cauchy_isf=lambda p, loc, scale: _cauchy_ppf(p, loc, -scale),
)


@defines("scipy.stats._continuous_distns._log_gauss_mass")
def _log_gauss_mass(a: Operand, b: Operand) -> Any:
    """Between a and b, mirrored so as to lie mostly on the left."""
    is_right, functions = a > 0, scipy.special
    a, b = laws.where(is_right, -b, a), laws.where(is_right, -a, b)
    upper = call(functions.log_ndtr, b)
    left = upper + np.log(-np.expm1(call(functions.log_ndtr, a) - upper))
    return laws.where(b <= 0, left, np.log1p(-call(functions.ndtr, a) - call(functions.ndtr, -b)))


def _log_share(whole: Any, own: Any, rest: Any) -> Any:
    """Of a part of the normal law's mass, given the ends of each."""
    own, rest = (_log_gauss_mass(*ends) - _log_gauss_mass(*whole) for ends in (own, rest))
    return laws.where(own > -0.1, np.log1p(-np.exp(rest)), own)


def _skewnorm_cdf(law: Any, x: Any, a: Any) -> Any:
    """By Owen's T. In the light tail that cancels, so the rest of its integral is taken instead."""
    x, a = laws.array_of(x), laws.array_of(a)
    body = call(scipy.special.ndtr, x) - 2 * call(scipy.special.owens_t, x, a)
    nodes, weights = np.polynomial.laguerre.laggauss(20)
    squares = (a * a)[..., None] + (2 / (x * x))[..., None] * nodes
    integral = np.sum(weights / (np.sqrt(squares) * (1 + squares)), axis=-1)
    tail = np.exp(-0.5 * x * x * (1 + a * a)) / (np.pi * x * x) * integral
    return laws.where((a > 0) & (a * x < -3), tail, body)


def _hazard(x: Any, c: Any) -> Any:
    """log1p(c x) / c. SciPy's special case loses the slope at c = 0, where a fit often starts."""
    return laws.array_of(on_reals(time_to_grow, c, x))


def _genextreme_logpdf(law: Any, x: Any, c: Any) -> Any:
    hazard = _hazard(x, -c)
    at_end = laws.where((c - 1 == 0) & (x > 0), 0.0, -np.inf)
    return laws.where(np.isinf(hazard), at_end, (c - 1) * hazard - np.exp(-hazard))


def _genpareto_logpdf(law: Any, x: Any, c: Any) -> Any:
    hazard = _hazard(x, c)
    return laws.where(np.isinf(hazard) & (c + 1 == 0), 0.0, -(c + 1) * hazard)


laws.LAW_METHODS |= {
    "genextreme_gen._logpdf": _genextreme_logpdf,
    "genextreme_gen._loglogcdf": lambda law, x, c: -_hazard(x, -c),
    "genextreme_gen._ppf": lambda law, q, c: scipy.special.boxcox(-1 / np.log(q), -c),
    "genextreme_gen._isf": lambda law, q, c: scipy.special.boxcox(-1 / np.log1p(-q), -c),
    "genpareto_gen._logpdf": _genpareto_logpdf,
    "genpareto_gen._logsf": lambda law, x, c: -_hazard(x, c),
    "truncnorm_gen._logcdf": lambda law, x, a, b: _log_share((a, b), (a, x), (x, b)),
    "truncnorm_gen._logsf": lambda law, x, a, b: _log_share((a, b), (x, b), (a, x)),
    "skewnorm_gen._cdf": _skewnorm_cdf,
    "erlang_gen._argcheck": lambda law, a: a > 0,  # without its warning
    "powerlaw_gen._support_mask": lambda law, x, a: (x >= 0) & (x <= 1) & ((x > 0) | (a >= 1)),
}
