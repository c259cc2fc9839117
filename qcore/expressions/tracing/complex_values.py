"""Complex numbers, as pairs of real ones."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.tracing.tape import NotTraceableError, Tape
from qcore.expressions.tracing.ufuncs import whole_power
from qcore.expressions.tracing.values import (
    FUNCTIONS,
    REARRANGEMENTS,
    Traced,
    gathered,
    stand_ins,
    with_complex,
)

_LINEAR = {np.sum, np.mean, np.cumsum, np.diff, np.trapezoid}
# These are written in arithmetic that holds for complex numbers too.
GENERAL: set[Any] = {
    np.shape,
    np.ndim,
    np.size,
    np.real,
    np.imag,
    np.dot,
    np.vdot,
    np.polyval,
    np.append,
}


@dataclasses.dataclass(eq=False)
class Complex(Traced):
    """At least one part is a stand-in, and both have the same shape."""

    re: Any
    im: Any
    precedence = 1
    dtype = np.dtype(np.complex128)

    @property
    def tape(self) -> Tape:  # type: ignore[override]
        return next(stand_ins([self.re, self.im])).tape

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(np.shape(self.re))

    @property
    def real(self) -> Any:
        return self.re

    @property
    def imag(self) -> Any:
        return self.im

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        return from_parts(self.re[key], self.im[key])

    def operate(self, name: str, *operands: Any) -> Any:
        return _operate(name, *operands)

    def call(self, function: Any, operands: Any, keywords: Any) -> Any:
        return _call(function, operands, keywords)


def from_parts(re: Any, im: Any) -> Any:
    if not isinstance(re, Traced) and not isinstance(im, Traced):
        return re + 1j * im
    shape = np.broadcast_shapes(np.shape(re), np.shape(im))
    return Complex(*(np.broadcast_to(part, shape)[()] for part in (re, im)))


def _part(value: Any, name: str) -> Any:
    if isinstance(value, list | tuple):
        return [_part(item, name) for item in value]
    return getattr(gathered(value), name)[()]


def _is_zero(part: Any) -> bool:
    return not isinstance(part, Traced) and not np.any(part)


def _two_products(a: Any, b: Any, c: Any, d: Any, combine: Any) -> Any:
    """combine(a b, c d), without the products that are known to be zero."""
    if _is_zero(c) or _is_zero(d):
        return 0.0 if _is_zero(a) or _is_zero(b) else a * b
    return combine(0.0 if _is_zero(a) or _is_zero(b) else a * b, c * d)


def _multiply(a: Any, b: Any) -> Any:
    re = _two_products(a.real, b.real, a.imag, b.imag, np.subtract)
    return from_parts(re, _two_products(a.real, b.imag, a.imag, b.real, np.add))


def _divide(a: Any, b: Any) -> Any:
    if _is_zero(b.imag):
        return from_parts(a.real / b.real, a.imag / b.real)
    # Scaled first, since the square of the modulus overflows long before the quotient does.
    scale = 1.0 / (abs(b.real) + abs(b.imag))
    re, im = b.real * scale, b.imag * scale
    factor = scale / (re * re + im * im)
    return a * from_parts(re * factor, -im * factor)


def _exp(z: Any) -> Any:
    size = np.exp(z.real)
    return from_parts(size * np.cos(z.imag), size * np.sin(z.imag))


def _sqrt(z: Any) -> Any:
    larger = np.sqrt(0.5 * (abs(z) + abs(z.real)))
    smaller = np.where(larger > 0, abs(z.imag) / (2.0 * larger), 0.0)
    is_right = z.real >= 0
    im = np.copysign(np.where(is_right, smaller, larger), z.imag)
    return from_parts(np.where(is_right, larger, smaller), im)


def _tanh(z: Any) -> Any:
    """Kahan's (1987) form, with sech² in place of sinh² so that nothing overflows."""
    t, h = np.tan(z.imag), np.tanh(z.real)
    decay = np.exp(-2.0 * abs(z.real))
    below = 1.0 + (h * t) ** 2
    return from_parts(h * (1.0 + t * t) / below, t * (4.0 * decay / (1.0 + decay) ** 2) / below)


def _power(base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, Traced) and np.ndim(exponent) == 0 and np.isreal(exponent):
        if exponent.real % 1 == 0 and abs(exponent) <= 100:
            return whole_power(base, int(exponent.real))
        if exponent == 0.5:
            return np.sqrt(base)
    return np.where(abs(base) > 0, np.exp(exponent * np.log(base + 0j)), 0.0)


def _turned(z: Any, sense: float) -> Any:
    """z times i, or times -i."""
    return from_parts(-sense * z.imag, sense * z.real)


def _hyperbolic(z: Any, first: Any, second: Any) -> Any:
    return from_parts(first(z.real) * np.cos(z.imag), second(z.real) * np.sin(z.imag))


UFUNCS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: from_parts(a.real + b.real, a.imag + b.imag),
    "subtract": lambda a, b: from_parts(a.real - b.real, a.imag - b.imag),
    "negative": lambda z: from_parts(-z.real, -z.imag),
    "conjugate": lambda z: from_parts(z.real, -z.imag),
    "positive": lambda z: z,
    "multiply": _multiply,
    "square": lambda z: z * z,
    "divide": _divide,
    "reciprocal": lambda z: 1.0 / z,
    "power": _power,
    "absolute": lambda z: np.hypot(z.real, z.imag),
    "exp": _exp,
    "log": lambda z: from_parts(np.log(abs(z)), np.arctan2(z.imag, z.real)),
    "log10": lambda z: np.log(z) / np.log(10.0),
    "sqrt": _sqrt,
    "sinh": lambda z: _hyperbolic(z, np.sinh, np.cosh),
    "cosh": lambda z: _hyperbolic(z, np.cosh, np.sinh),
    "tanh": _tanh,
    "sin": lambda z: _turned(np.sinh(_turned(z, 1.0)), -1.0),
    "cos": lambda z: np.cosh(_turned(z, 1.0)),
    "tan": lambda z: _turned(np.tanh(_turned(z, 1.0)), -1.0),
    "matmul": lambda a, b: from_parts(
        a.real @ b.real - a.imag @ b.imag, a.real @ b.imag + a.imag @ b.real
    ),
}


def _operate(name: str, *operands: Any) -> Any:
    if name not in UFUNCS:
        raise NotTraceableError(f"it calls {name} on complex numbers")
    return UFUNCS[name](*(gathered(operand)[()] for operand in operands))


def _call(function: Any, operands: Any, keywords: Any) -> Any:
    if function in GENERAL:
        return FUNCTIONS[function](*operands, **keywords)
    if function is np.angle:
        return _angle(*operands, **keywords)
    if function is np.linalg.norm:
        return function(abs(operands[0]), *operands[1:], **keywords)
    if function is np.where:
        test, *choices = operands
        return from_parts(*(np.where(test, *_part(choices, name)) for name in ("real", "imag")))
    if function not in _LINEAR | REARRANGEMENTS:
        raise NotTraceableError(f"it calls {function.__name__} on complex numbers")
    first, *rest = operands
    parts = (function(_part(first, name), *rest, **keywords) for name in ("real", "imag"))
    return from_parts(*parts)


def _angle(z: Any, deg: bool = False) -> Any:
    angle = np.arctan2(z.imag, z.real)
    return np.degrees(angle) if deg else angle


FUNCTIONS[np.angle] = _angle
with_complex.update(operate=_operate, call=_call)
