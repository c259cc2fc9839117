"""NumPy's elementwise functions of complex numbers, on single nodes."""

import functools
import math
from collections.abc import Callable
from typing import Any

from qcore.expressions.derivatives.partials import add, times
from qcore.expressions.graph.arrays import value_of
from qcore.expressions.graph.nodes import ONE, ZERO, Node, number, pair
from qcore.expressions.graph.scalars import apply, equal, is_nan, where
from qcore.expressions.library.real_numbers import exp, log, sqrt, whole_power

sin, cos = (functools.partial(apply, op) for op in ("sin", "cos"))


def multiply(a: Node, b: Node) -> Node:
    """Of any one dtype. A part that is known to be zero takes no work."""
    if a.dtype != "c":
        return a * b
    (p, q), (r, s) = a.args, b.args
    return pair(_minus(times(p, r), times(q, s)), add(times(p, s), times(q, r)))


def _minus(a: Node, b: Node) -> Node:
    return a if b is ZERO else -b if a is ZERO else a - b


def _sum(a: Node, b: Node) -> Node:
    return pair(*map(add, a.args, b.args))


def _divide(a: Node, b: Node) -> Node:
    re, im = b.args
    if im is ZERO:
        return pair(*(part if part is ZERO else part / re for part in a.args))
    # Scaled first, since the square of the modulus overflows long before the quotient does.
    scale = apply("detach", 1.0 / (abs(re) + abs(im)))
    re, im = times(re, scale), im * scale
    factor = scale / add(times(re, re), im * im)
    return multiply(a, pair(times(re, factor), -im * factor))


def modulus(z: Node) -> Node:
    return apply("hypot", *z.args)


def _exp(z: Node) -> Node:
    size, angle = exp(z.args[0]), z.args[1]
    return pair(size * cos(angle), times(size, sin(angle)))


def _log(z: Node) -> Node:
    return pair(log(modulus(z)), apply("atan2", z.args[1], z.args[0]))


def _sqrt(z: Node) -> Node:
    """With no `abs`, whose slope on an axis would be zero."""
    re, im = z.args
    is_right, sense = re >= 0.0, apply("copysign", 1.0, apply("detach", im))
    larger = sqrt(0.5 * (modulus(z) + where(is_right, re, -re)))
    smaller = where(equal(larger, 0.0), 0.0, im / (larger + larger))
    return pair(where(is_right, larger, sense * smaller), where(is_right, smaller, sense * larger))


def _tanh(z: Node) -> Node:
    """Kahan's (1987) form, with sech² in place of sinh² so that nothing overflows."""
    re, im = z.args
    t, h, decay = apply("tan", im), apply("tanh", re), exp(-2.0 * where(re < 0.0, -re, re))
    below = 1.0 + (h * t) * (h * t)
    return pair(h * (1.0 + t * t) / below, t * (4.0 * decay / whole_power(1.0 + decay, 2)) / below)


def _power(base: Node, exponent: Node) -> Node:
    known = value_of(exponent)
    if known is not None and known.imag == 0:
        if known.real % 1 == 0 and abs(known) <= 100:
            whole = whole_power(base, abs(int(known.real)), multiply)
            return whole if known.real >= 0 else _divide(number(1, "c"), whole)
        if known == 0.5:
            return _sqrt(base)
    at_zero = where(
        _equal(exponent, number(0, "c")), 1.0, where(exponent.args[0] > 0.0, 0.0, math.nan)
    )
    return where(equal(modulus(base), 0.0), at_zero, _exp(multiply(exponent, _log(base))))


def _turned(z: Node, sense: float) -> Node:
    """z times i, or times -i."""
    return multiply(z, pair(ZERO, number(sense)))


def _hyperbolic(first: str, second: str) -> Callable[[Node], Node]:
    return lambda z: pair(
        apply(first, z.args[0]) * cos(z.args[1]), apply(second, z.args[0]) * sin(z.args[1])
    )


def _equal(a: Node, b: Node) -> Node:
    return equal(a.args[0], b.args[0]) & equal(a.args[1], b.args[1])


def _expm1(z: Node) -> Node:
    re, im = z.args
    return pair(
        apply("expm1", re) * cos(im) - 2.0 * whole_power(sin(0.5 * im), 2), exp(re) * sin(im)
    )


def _arctanh(z: Node) -> Node:
    one = pair(ONE, ZERO)
    return multiply(_log(_sum(one, z)) - _log(pair(1.0 - z.args[0], -z.args[1])), number(0.5, "c"))


def wofz(z: Node) -> Node:
    return pair(*(apply(f"special.wofz.{part}", *z.args) for part in ("real", "imag")))


def _erfc(z: Node) -> Node:
    return multiply(_exp(-multiply(z, z)), wofz(_turned(z, 1.0)))


_sinh, _cosh = _hyperbolic("sinh", "cosh"), _hyperbolic("cosh", "sinh")

COMPLEX: dict[str, Callable[..., Any]] = {
    "add": _sum,
    "subtract": lambda a, b: pair(*map(_minus, a.args, b.args)),
    "negative": Node.__neg__,
    "positive": lambda z: z,
    "conjugate": lambda z: pair(z.args[0], _minus(ZERO, z.args[1])),
    "multiply": multiply,
    "square": lambda z: multiply(z, z),
    "divide": _divide,
    "reciprocal": lambda z: _divide(number(1, "c"), z),
    **dict.fromkeys(("power", "float_power"), _power),
    "absolute": modulus,
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": lambda z: _log(_sum(number(1, "c"), z)),
    "log2": lambda z: _divide(_log(z), number(math.log(2), "c")),
    "log10": lambda z: _divide(_log(z), number(math.log(10), "c")),
    "sqrt": _sqrt,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": lambda z: _turned(_sinh(_turned(z, 1.0)), -1.0),
    "cos": lambda z: _cosh(_turned(z, 1.0)),
    "tan": lambda z: _turned(_tanh(_turned(z, 1.0)), -1.0),
    "arctanh": _arctanh,
    "arctan": lambda z: _turned(_arctanh(_turned(z, 1.0)), -1.0),
    "equal": _equal,
    "not_equal": lambda a, b: ~_equal(a, b),
    "isnan": lambda z: is_nan(z.args[0]) | is_nan(z.args[1]),
    "isinf": lambda z: (abs(z.args[0]) >= math.inf) | (abs(z.args[1]) >= math.inf),
    "isfinite": lambda z: (abs(z.args[0]) < math.inf) & (abs(z.args[1]) < math.inf),
    "wofz": wofz,
    "erfcx": lambda z: wofz(_turned(z, 1.0)),
    "erfc": _erfc,
}
