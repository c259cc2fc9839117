"""The derivative of each operation on numbers by each of its operands."""

import functools
import math
from collections.abc import Callable
from typing import Any

from qcore.expressions.graph.nodes import ONE, ZERO, Node, number
from qcore.expressions.graph.operations import BERNOULLI, SPECIAL
from qcore.expressions.graph.scalars import apply, cast, equal, is_nan, where

_PER_ROOT_PI = 1.0 / math.sqrt(math.pi)
# Where their results are finite, so are their operands and slopes. Any other may meet 0 * inf.
TAME = frozenset("+ - * fma neg abs sin cos copysign fmod log log1p log2 log10".split())
FLAT = frozenset("floor rint sign detach float".split())


def add(a: Node, b: Node) -> Node:
    return b if a is ZERO else a if b is ZERO else a + b


def times(a: Node, b: Node) -> Node:
    return ZERO if a is ZERO or b is ZERO else a * b


def partial(node: Node, k: int) -> Node:
    if node.op in FLAT:
        return ZERO
    rules = PARTIALS.get(node.op, ())
    if k >= len(rules) or rules[k] is None:
        return _by_differences(node, k)
    slope = rules[k](node, *node.args)
    return slope if isinstance(slope, Node) else number(slope, "f")


def _by_differences(node: Node, k: int) -> Node:
    """For a special function's order, mostly. Four points give about eleven digits."""
    before, (a, *after) = node.args[:k], node.args[k:]
    step = apply("detach", 5e-4 * apply("max", abs(a), 1e-3))
    at = {j: apply(node.op, *before, a + step * j, *after) for j in (-2, -1, 1, 2)}
    return (8.0 * (at[1] - at[-1]) - (at[2] - at[-2])) / (12.0 * step)


def special(name: str, *operands: Any) -> Node:
    return apply(SPECIAL + name, *operands)


exp, log, sqrt, sin, cos = (functools.partial(apply, op) for op in "exp log sqrt sin cos".split())


def _share(a: Node, b: Node) -> Node:
    """1 where a > b, 0 where a < b, and their mean at a corner."""
    return 0.5 * (1.0 + apply("sign", a - b))


def _by_base(f: Node, a: Node, b: Node, *log_of_a: Node) -> Node:
    """b a**(b - 1). With the logarithm at hand, a division spares the second power."""
    if not log_of_a:
        lower = b - 1.0
        return times(b, ONE if lower is ZERO else a if lower is ONE else apply("**", a, lower))
    at_zero = where(b < 1.0, math.inf, cast(equal(b, 1.0), "f"))
    return b * where(equal(a, 0.0), at_zero, f * (1.0 / a))


def _by_exponent(f: Node, a: Node, b: Node, *log_of_a: Node) -> Node:
    """The slope of 0**b is 0, and not 0 * -inf."""
    return f * (log_of_a[0] if log_of_a else log(a + (1.0 - abs(apply("sign", a)))))


def _bell(a: Node, height: float, narrowness: float) -> Node:
    return height * exp(-narrowness * (a * a))


def _over(f: Node, a: Node, order_zero: str) -> Node:
    """Of a Bessel function of order one."""
    return where(equal(a, 0.0), 0.5, special(order_zero, a) - f / a)


def _neighbours(name: str, weights: tuple[float, float]) -> Callable[..., Node]:
    """Of a Bessel function of any order, from those on either side."""
    return lambda f, v, a: (
        weights[0] * special(name, v - 1.0, a) + weights[1] * special(name, v + 1.0, a)
    )


def _wofz_slope(x: Node, y: Node) -> tuple[Node, Node]:
    """The parts of 2i / sqrt(pi) - 2 z w(z)."""
    re, im = special("wofz.real", x, y), special("wofz.imag", x, y)
    return 2.0 * (y * im - x * re), 2.0 * (_PER_ROOT_PI - (x * im + y * re))


def trigamma(a: Node) -> Node:
    """By recurrence and the asymptotic series; reflected where a is not positive."""
    x = where(a > 0.0, a, 1.0 - a)
    inverse = 1.0 / (x + 10.0)
    series = ZERO
    for coefficient in reversed(BERNOULLI):
        series = add(series, number(coefficient)) * (inverse * inverse)
    total = inverse * (1.0 + 0.5 * inverse + series)
    for k in reversed(range(10)):
        total += 1.0 / ((x + k) * (x + k))
    wave = math.pi / sin(math.pi * a)
    return where(a > 0.0, total, wave * wave - total)


def _by_first_shape(a: Node, b: Node) -> Node:
    return special("psi", a) - special("psi", a + b)


def _root_of_gap(a: Node) -> Node:
    return sqrt((1.0 - a) * (1.0 + a))


_SPECIAL_PARTIALS: dict[str, tuple[Any, ...]] = {
    "erf": (lambda f, a: _bell(a, 2 * _PER_ROOT_PI, 1.0),),
    "erfc": (lambda f, a: _bell(a, -2 * _PER_ROOT_PI, 1.0),),
    "erfcx": (lambda f, a: (a + a) * f - 2 * _PER_ROOT_PI,),
    "erfi": (lambda f, a: _bell(a, 2 * _PER_ROOT_PI, -1.0),),
    "erfinv": (lambda f, a: _bell(f, 0.5 / _PER_ROOT_PI, -1.0),),
    "erfcinv": (lambda f, a: _bell(f, -0.5 / _PER_ROOT_PI, -1.0),),
    "dawsn": (lambda f, a: 1.0 - (a + a) * f,),
    "ndtr": (lambda f, a: _bell(a, math.sqrt(0.5) * _PER_ROOT_PI, 0.5),),
    "ndtri": (lambda f, a: _bell(f, math.sqrt(2 * math.pi), -0.5),),
    "ndtri_exp": (lambda f, a: math.sqrt(math.pi / 2) * special("erfcx", -math.sqrt(0.5) * f),),
    "gammaln": (lambda f, a: special("psi", a),),
    "gamma": (lambda f, a: f * special("psi", a),),
    "rgamma": (lambda f, a: -f * special("psi", a),),
    "gammasgn": (lambda f, a: 0.0,),
    "psi": (lambda f, a: trigamma(a),),
    "beta": (lambda f, a, b: f * _by_first_shape(a, b), lambda f, a, b: f * _by_first_shape(b, a)),
    "poch": (lambda f, a, m: -f * _by_first_shape(a, m), lambda f, a, m: f * special("psi", a + m)),
    "binom": (
        lambda f, n, k: f * (special("psi", n + 1.0) - special("psi", n - k + 1.0)),
        lambda f, n, k: f * (special("psi", n - k + 1.0) - special("psi", k + 1.0)),
    ),
    "j0": (lambda f, a: -special("j1", a),),
    "j1": (lambda f, a: _over(f, a, "j0"),),
    "y0": (lambda f, a: -special("y1", a),),
    "y1": (lambda f, a: _over(f, a, "y0"),),
    "i0": (lambda f, a: special("i1", a),),
    "i1": (lambda f, a: _over(f, a, "i0"),),
    "i0e": (lambda f, a: special("i1e", a) - apply("sign", a) * f,),
    "i1e": (lambda f, a: _over(f, a, "i0e") - apply("sign", a) * f,),
    "k0": (lambda f, a: -special("k1", a),),
    "k1": (lambda f, a: -special("k0", a) - f / a,),
    "k0e": (lambda f, a: f - special("k1e", a),),
    "k1e": (lambda f, a: f - special("k0e", a) - f / a,),
    "jv": (None, _neighbours("jv", (0.5, -0.5))),
    "yv": (None, _neighbours("yv", (0.5, -0.5))),
    "iv": (None, _neighbours("iv", (0.5, 0.5))),
    "kv": (None, _neighbours("kv", (-0.5, -0.5))),
    "ive": (None, lambda f, v, a: _neighbours("ive", (0.5, 0.5))(f, v, a) - apply("sign", a) * f),
    "kve": (None, lambda f, v, a: _neighbours("kve", (-0.5, -0.5))(f, v, a) + f),
    "exp1": (lambda f, a: -exp(-a) / a,),
    "expi": (lambda f, a: exp(a) / a,),
    "cbrt": (lambda f, a: (1 / 3) / (f * f),),
    "ellipk": (lambda f, m: (special("ellipe", m) / (1.0 - m) - f) / (m + m),),
    "ellipe": (lambda f, m: (f - special("ellipk", m)) / (m + m),),
    "owens_t": (
        lambda f, h, a: (
            _bell(h, -math.sqrt(0.5) * _PER_ROOT_PI, 0.5) * (special("ndtr", a * h) - 0.5)
        ),
        lambda f, h, a: exp(-0.5 * h * h * (1.0 + a * a)) / (2 * math.pi * (1.0 + a * a)),
    ),
    # By the equations of Cauchy and Riemann.
    "wofz.real": (lambda f, x, y: _wofz_slope(x, y)[0], lambda f, x, y: -_wofz_slope(x, y)[1]),
    "wofz.imag": (lambda f, x, y: _wofz_slope(x, y)[1], lambda f, x, y: _wofz_slope(x, y)[0]),
}

# For each operation with the result f, one rule for each of its operands.
PARTIALS: dict[str, tuple[Any, ...]] = {
    "+": (lambda f, a, b: 1.0, lambda f, a, b: 1.0),
    "-": (lambda f, a, b: 1.0, lambda f, a, b: -1.0),
    "*": (lambda f, a, b: b, lambda f, a, b: a),
    "fma": (lambda f, a, b, c: b, lambda f, a, b, c: a, lambda f, a, b, c: 1.0),
    "/": (lambda f, a, b: 1.0 / b, lambda f, a, b: -(f * (1.0 / b))),
    "**": (_by_base, _by_exponent),
    "power": (_by_base, _by_exponent, lambda *operands: 0.0),
    "neg": (lambda f, a: -1.0,),
    "exp": (lambda f, a: f,),
    "expm1": (lambda f, a: exp(a),),
    "log": (lambda f, a: 1.0 / a,),
    "log1p": (lambda f, a: 1.0 / (1.0 + a),),
    "log2": (lambda f, a: (1 / math.log(2)) / a,),
    "log10": (lambda f, a: (1 / math.log(10)) / a,),
    "sqrt": (lambda f, a: 0.5 / f,),
    "hypot": (lambda f, a, b: a * (1.0 / f), lambda f, a, b: b * (1.0 / f)),
    "abs": (lambda f, a: apply("sign", a),),
    "sin": (lambda f, a: cos(a),),
    "cos": (lambda f, a: -sin(a),),
    "tan": (lambda f, a: 1.0 + f * f,),
    "asin": (lambda f, a: 1.0 / _root_of_gap(a),),
    "acos": (lambda f, a: -1.0 / _root_of_gap(a),),
    "atan": (lambda f, a: 1.0 / (1.0 + a * a),),
    "atan2": (lambda f, a, b: b / (a * a + b * b), lambda f, a, b: -a / (a * a + b * b)),
    "sinh": (lambda f, a: apply("cosh", a),),
    "cosh": (lambda f, a: apply("sinh", a),),
    "tanh": (lambda f, a: 1.0 - f * f,),
    "asinh": (lambda f, a: 1.0 / apply("hypot", a, 1.0),),
    "acosh": (lambda f, a: 1.0 / (sqrt(a - 1.0) * sqrt(a + 1.0)),),
    "atanh": (lambda f, a: 1.0 / ((1.0 - a) * (1.0 + a)),),
    "min": (lambda f, a, b: _share(b, a), lambda f, a, b: _share(a, b)),
    "max": (lambda f, a, b: _share(a, b), lambda f, a, b: _share(b, a)),
    "copysign": (lambda f, a, b: apply("copysign", 1.0, a * b), lambda f, a, b: 0.0),
    "fmod": (lambda f, a, b: 1.0, lambda f, a, b: apply("rint", (f - a) / b)),
    "nan_to_zero": (lambda f, a: cast(~is_nan(a), "f"),),
    **{SPECIAL + name: rules for name, rules in _SPECIAL_PARTIALS.items()},
}
