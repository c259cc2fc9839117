"""NumPy's and SciPy's elementwise functions, in the operations of the graph."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions import tree
from qcore.expressions.tracing.tape import NotTraceableError
from qcore.expressions.tracing.values import (
    UFUNCS,
    Array,
    Scalar,
    Traced,
    common_kind,
    converted,
    ids_of,
    kind_of,
    primitive,
)

_HIGHEST_WHOLE_POWER = 32
_KEEP_INTEGERS = ("+", "-", "*", "neg", "abs", "sign", "min", "max", "fmod")
# SciPy compiles these for real numbers, and they are called there by address.
_SPECIAL = """erf erfc erfcx erfi erfinv erfcinv dawsn ndtr log_ndtr ndtri gamma gammaln rgamma psi
    beta betaln binom gammainc gammaincc betainc j0 j1 y0 y1 jv yv i0 i1 i0e i1e iv ive k0 k1 k0e
    k1e kv kve exp1 expi exprel ellipk ellipe stdtr chdtr owens_t cbrt"""


def _direct(operation: str) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        kind = common_kind(*operands) if operation in _KEEP_INTEGERS else "f"
        return primitive("max" if operation + kind == "+b" else operation, *operands, kind=kind)

    return apply


def _compared(operation: str, a: Any, b: Any) -> Any:
    return primitive(operation, a, b, kind="b")


def _truth(value: Any) -> Any:
    return converted(value, bool)


def _not(value: Any) -> Any:
    truth = _truth(value)
    return primitive("-", 1.0, truth, kind="b")


def _on_truths(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        if common_kind(*operands) != "b":
            raise NotTraceableError("it works on the bits of integers")
        return function(*operands)

    return apply


def _is_live(value: Any) -> bool:
    return isinstance(value, Traced) and bool(np.any(ids_of(value.tape, value) & 1))


def _divide(a: Any, b: Any) -> Any:
    """Multiplying is quicker, where the reciprocal serves many times."""
    is_reused = np.size(b) < np.size(a) or (_is_live(a) and not _is_live(b))
    if isinstance(a, Traced) and not a.tape.exact and is_reused:
        if isinstance(b, Traced):
            return primitive("*", a, primitive("/", 1.0, b))
        ids_of(a.tape, b)  # refuses what is not plain
        if np.all((abs(b) > 1e-300) & (abs(b) < 1e300)):
            return primitive("*", a, 1.0 / np.asarray(b, np.float64)[()])
    return primitive("/", a, b)


def whole_power(base: Any, exponent: int) -> Any:
    if exponent < 0:
        return 1.0 / whole_power(base, -exponent)
    if exponent <= 1:
        return base.copy() if exponent else np.ones(np.shape(base))[()]
    half = base if exponent < 4 else whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def _power(base: Any, exponent: Any) -> Any:
    kind = "f" if common_kind(base, exponent) == "f" else "i"
    if not isinstance(exponent, Traced) and np.ndim(exponent) == 0:
        number = float(exponent)
        if kind == "i" and number < 0:
            raise NotTraceableError("it raises an integer to a negative power")
        if abs(number) <= _HIGHEST_WHOLE_POWER and number % 1 == 0:
            return whole_power(converted(base, int if kind == "i" else float), int(number))
        if number in (0.5, -0.5, 1.5):
            root = np.sqrt(base)
            return root if number == 0.5 else 1.0 / root if number < 0 else base * root
    tape = (base if isinstance(base, Traced) else exponent).tape
    if tape.exact or kind == "i":
        return primitive("**", base, exponent, kind=kind)
    return primitive("power", base, exponent, np.log(converted(base, float)))


def _log(value: Any) -> Any:
    """Of data over a scale, it is a difference, of which the data's part is taken once a row."""
    if isinstance(value, Array) and value.size and not value.tape.exact:
        tape = value.tape
        product, data, factor = tape.scaled.get(int(value.ids.flat[0]), ((), (), 0))
        if np.array_equal(product, value.ids):
            parts = Array(tape, np.reshape(data, value.shape), "f"), Scalar(tape, factor, "f")
            first, second = (primitive("log", primitive("abs", part)) for part in parts)
            return primitive("+", first + second, np.where(value < 0, np.nan, 0.0))
    return primitive("log", value)


def _remainder(a: Any, b: Any) -> Any:
    rest = np.fmod(a, b)
    return np.where((rest != 0) & ((rest < 0) != (b < 0)), rest + b, rest)


def _floor_divide(a: Any, b: Any) -> Any:
    return primitive("rint", (a - _remainder(a, b)) / b, kind=common_kind(a, b))


def _logaddexp(a: Any, b: Any) -> Any:
    larger = np.maximum(a, b)
    return larger + np.log1p(np.exp(np.where(abs(larger) < np.inf, -abs(a - b), 0.0)))


def _arcsinh(a: Any) -> Any:
    size = abs(a)
    return np.copysign(np.log1p(size + size * (size / (1.0 + np.sqrt(1.0 + size * size)))), a)


def _unless_zero(x: Any, product: Any) -> Any:
    return np.where(abs(x) <= 0, 0.0, product)


def _huber(delta: Any, r: Any) -> Any:
    return np.where(abs(r) <= delta, 0.5 * r * r, delta * (abs(r) - 0.5 * delta))


UFUNCS.update({ufunc.__name__: _direct(name) for name, ufunc in tree.UFUNCS.items()})
UFUNCS.update({name: _direct(tree.SPECIAL + name) for name in _SPECIAL.split()})
UFUNCS.update({name: _direct(name) for name in ("floor", "rint", "fmod", "copysign")})
UFUNCS.update(
    divide=_divide,
    log=_log,
    power=_power,
    float_power=lambda a, b: _power(a * 1.0, b),
    square=lambda a: a * a,
    reciprocal=lambda a: 1.0 / a if kind_of(a) == "f" else converted(1.0 / a, int),
    positive=np.copy,
    conjugate=np.copy,
    fabs=lambda a: abs(a * 1.0),
    ceil=lambda a: -np.floor(-a),
    trunc=lambda a: np.copysign(np.floor(abs(a)), a),
    remainder=_remainder,
    floor_divide=_floor_divide,
    hypot=lambda a, b: np.sqrt(a * a + b * b),
    exp2=lambda a: 2.0**a,
    exp10=lambda a: 10.0**a,
    logaddexp=_logaddexp,
    arcsinh=_arcsinh,
    arccosh=lambda a: np.log1p((a - 1.0) + np.sqrt((a - 1.0) * (a + 1.0))),
    arctanh=lambda a: 0.5 * np.log1p(2.0 * a / (1.0 - a)),
    fmin=lambda a, b: np.where((a <= b) | np.isnan(b), a, b),
    fmax=lambda a, b: np.where((a >= b) | np.isnan(b), a, b),
    heaviside=lambda a, at_zero: np.where(abs(a) <= 0, at_zero, 0.5 + 0.5 * np.sign(a)),
    less=functools.partial(_compared, "<"),
    less_equal=functools.partial(_compared, "<="),
    equal=functools.partial(_compared, "=="),
    greater=lambda a, b: _compared("<", b, a),
    greater_equal=lambda a, b: _compared("<=", b, a),
    not_equal=lambda a, b: _not(_compared("==", a, b)),
    isnan=lambda a: _not(a <= a),
    isinf=lambda a: abs(a) >= np.inf,
    isfinite=lambda a: abs(a) < np.inf,
    logical_not=_not,
    logical_and=lambda a, b: _truth(a) * _truth(b),
    logical_or=lambda a, b: _truth(a) + _truth(b),
    logical_xor=lambda a, b: _truth(a) != _truth(b),
    invert=_on_truths(_not),
    bitwise_and=_on_truths(np.logical_and),
    bitwise_or=_on_truths(np.logical_or),
    bitwise_xor=_on_truths(np.logical_xor),
    expit=lambda a: 1.0 / (1.0 + np.exp(-a)),
    log_expit=lambda a: -_logaddexp(0.0, -a),
    logit=lambda a: np.log(a / (1.0 - a)),
    xlogy=lambda x, y: _unless_zero(x, x * np.log(y)),
    xlog1py=lambda x, y: _unless_zero(x, x * np.log1p(y)),
    huber=_huber,
)
UFUNCS.update(dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)))
UFUNCS.update(dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)))
