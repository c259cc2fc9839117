"""NumPy's elementwise functions of real numbers, integers and truth values, on single nodes."""

import functools
import math
from collections.abc import Callable
from typing import Any

from qcore.expressions.graph.integers import is_nonnegative
from qcore.expressions.graph.nodes import FALSE, TRUE, Node, number
from qcore.expressions.graph.operations import FUNCTIONS, OPERATORS
from qcore.expressions.graph.scalars import apply, cast, equal, is_nan, where

_HIGHEST_WHOLE_POWER = 32
exp, log, log1p, sqrt, floor = (
    functools.partial(apply, op) for op in "exp log log1p sqrt floor".split()
)


def whole_power(
    base: Node, exponent: int, multiply: Callable[[Node, Node], Node] = Node.__mul__
) -> Node:
    if exponent <= 1:
        return base if exponent else number(1, base.dtype)
    half = whole_power(base, exponent // 2, multiply)
    return multiply(multiply(half, half), base) if exponent % 2 else multiply(half, half)


def _power(base: Node, exponent: Node) -> Node:
    known = exponent.attr if exponent.op == "const" else math.nan
    if base.dtype == "i":
        if known >= 0:
            return whole_power(base, int(known))
        result = number(1)
        for bit in range(6):  # any higher power of 2 or more would overflow
            result = where(equal((exponent // 2**bit) % 2, 1), result * base, result)
            base = base * base
        return result
    if abs(known) <= _HIGHEST_WHOLE_POWER and known % 1 == 0:
        return whole_power(base, int(known)) if known >= 0 else 1.0 / whole_power(base, -int(known))
    if known in (0.5, -0.5, 1.5):
        return sqrt(base) if known == 0.5 else 1.0 / sqrt(base) if known < 0 else base * sqrt(base)
    return apply("**", base, exponent)


def _remainder(a: Node, b: Node) -> Node:
    if a.dtype == "i":
        return a % b
    rest = apply("fmod", a, b)
    is_past = ~equal(rest, 0.0) & ~equal(rest < 0.0, b < 0.0)
    return where(is_past, rest + b, rest)


def _floor_divide(a: Node, b: Node) -> Node:
    if a.dtype == "i":
        return a // b
    rest = apply("fmod", a, b)
    whole = apply("rint", (a - rest) / b) - cast(~equal(rest, _remainder(a, b)), "f")
    return where(equal(b, 0.0), apply("detach", a / b), whole)


def _fmod(a: Node, b: Node) -> Node:
    return apply("sign", a) * (abs(a) % abs(b)) if a.dtype == "i" else apply("fmod", a, b)


def logaddexp(a: Node, b: Node) -> Node:
    """With no `abs`, whose corner would spoil the second derivative where the two are equal."""
    larger, smaller = where(a > b, a, b), where(a > b, b, a)
    gap = where(equal(abs(larger), math.inf) & ~is_nan(smaller), 0.0, smaller - larger)
    return larger + log1p(exp(gap))


def _rounding(function: Callable[[Node], Node]) -> Callable[[Node], Node]:
    return lambda a: function(a) if a.dtype == "f" else a


def _on_floats(function: Callable[[Node], Node], otherwise: Node) -> Callable[[Node], Node]:
    return lambda a: function(a) if a.dtype == "f" else otherwise


def _logical(op: str) -> Callable[..., Node]:
    return lambda *operands: apply(op, *(cast(operand, "b") for operand in operands))


def _direct(op: str) -> Callable[..., Node]:
    return functools.partial(apply, op)


def _scaled(factor: float) -> Callable[[Node], Node]:
    return lambda a: a * factor


REAL: dict[str, Callable[..., Any]] = {
    **{ufunc.__name__: _direct(op) for op, ufunc in (OPERATORS | FUNCTIONS).items()},
    **{f"arc{name}": _direct(f"a{name}") for name in ("sinh", "cosh", "tanh")},
    **{op: _direct(op) for op in ("copysign", "hypot")},
    **{f"bitwise_{op}": _direct(op) for op in ("and", "or", "xor")},
    **{f"logical_{op}": _logical(op) for op in ("and", "or", "xor", "not")},
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("deg2rad", "radians"), _scaled(math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), _scaled(180 / math.pi)),
    **dict.fromkeys(("power", "float_power"), _power),
    "absolute": lambda a: a if a.dtype == "b" or (a.dtype == "i" and is_nonnegative(a)) else abs(a),
    "fabs": abs,
    "invert": _direct("not"),
    "left_shift": _direct("<<"),
    "right_shift": _direct(">>"),
    "square": lambda a: a * a,
    "reciprocal": lambda a: cast(1.0 / cast(a, "f"), a.dtype),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "fmod": _fmod,
    "rint": _rounding(_direct("rint")),
    "floor": _rounding(floor),
    "ceil": _rounding(lambda a: -floor(-a)),
    "trunc": _rounding(lambda a: apply("copysign", floor(abs(a)), apply("detach", a))),
    "cbrt": _direct("special.cbrt"),
    "exp2": lambda a: apply("**", 2.0, a),
    "ldexp": lambda a, n: a * apply("**", 2.0, cast(n, "f")),
    "logaddexp": logaddexp,
    "logaddexp2": lambda a, b: logaddexp(a * math.log(2), b * math.log(2)) / math.log(2),
    "fmin": lambda a, b: where((a <= b) | is_nan(b), a, b),
    "fmax": lambda a, b: where((a >= b) | is_nan(b), a, b),
    "heaviside": lambda a, at_zero: where(equal(a, 0.0), at_zero, 0.5 + 0.5 * apply("sign", a)),
    "less": Node.__lt__,
    "less_equal": Node.__le__,
    "greater": Node.__gt__,
    "greater_equal": Node.__ge__,
    "equal": equal,
    "not_equal": lambda a, b: ~equal(a, b),
    "signbit": lambda a: apply("bits", a) < 0,
    "isnan": _on_floats(is_nan, FALSE),
    "isinf": _on_floats(lambda a: abs(a) >= math.inf, FALSE),
    "isfinite": _on_floats(lambda a: abs(a) < math.inf, TRUE),
}
