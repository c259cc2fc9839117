"""Versions of library functions that would refuse a stand-in, or never hand it to NumPy's hooks."""

import builtins
import cmath
import functools
import math
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.tracing.array_functions import piecewise
from qcore.expressions.tracing.complex_values import from_parts
from qcore.expressions.tracing.selections import Selection
from qcore.expressions.tracing.tape import NotTraceableError, Tape
from qcore.expressions.tracing.transforms import TRANSFORMS, convolve
from qcore.expressions.tracing.values import (
    UFUNCS,
    Array,
    Traced,
    converted,
    gathered,
    stand_ins,
    writable,
)

_UFUNC_OF_MATH = {"pow": "float_power", "lgamma": "gammaln", "fabs": "fabs"}
_UFUNC_OF_MATH |= {f"a{name}": f"arc{name}" for name in "sin cos tan tan2 sinh cosh tanh".split()}
_CREATING = (np.zeros, np.ones, np.empty, np.eye, np.identity)
_CREATING_LIKE = (np.zeros_like, np.ones_like, np.empty_like)
_FFT_HELPERS = ("fftfreq", "rfftfreq", "fftshift", "ifftshift", "next_fast_len")
_PURE_BUILTINS = """abs all any bool dict divmod enumerate filter iter list map next pow range
    reversed round set slice sorted str sum tuple zip ArithmeticError AssertionError Exception
    IndexError KeyError RuntimeError TypeError ValueError ZeroDivisionError"""


def _has_stand_in(operands: Any) -> bool:
    return next(stand_ins(operands), None) is not None


def _unless_plain(original: Any, traced: Callable[..., Any]) -> Callable[..., Any]:
    def call(*operands: Any, **keywords: Any) -> Any:
        chosen = traced if _has_stand_in([operands, [*keywords.values()]]) else original
        return chosen(*operands, **keywords)

    return call


def _from_math(function: Any) -> Callable[..., Any]:
    name = _UFUNC_OF_MATH.get(function.__name__, function.__name__)

    def call(*operands: Any) -> Any:
        if name == "log" and len(operands) == 2:
            return np.log(operands[0]) / np.log(operands[1])
        if name == "hypot":
            return functools.reduce(np.hypot, operands)
        if name in ("fsum", "prod"):
            return (np.sum if name == "fsum" else np.prod)(gathered(*operands))
        if function.__module__ == "cmath":
            return np.angle(*operands) if name == "phase" else getattr(np, name)(operands[0] + 0j)
        if name not in UFUNCS or name == "remainder":  # NumPy's of that name rounds otherwise
            raise NotTraceableError(f"it calls math.{name}")
        return UFUNCS[name](*operands)

    return _unless_plain(function, call)


def _converter(kind: type, traced: Callable[..., Any]) -> type:
    """A class to stand for `float`, say, which NumPy still takes as a dtype."""
    call = _unless_plain(kind, traced)
    members = {"__new__": lambda cls, *operands: call(*operands), "dtype": np.dtype(kind)}
    return type(kind.__name__, (), members | {"stands_for": kind})


def _extreme(original: Any, beats: Any) -> Callable[..., Any]:
    def call(*operands: Any, **keywords: Any) -> Any:
        items = list(operands[0]) if len(operands) == 1 else operands
        if keywords or not _has_stand_in(items):
            return original(items, **keywords)
        return functools.reduce(lambda old, new: np.where(beats(new, old), new, old), items)

    return call


def _isinstance(value: Any, kinds: Any) -> bool:
    if isinstance(value, Traced):
        value = np.zeros(value.shape, value.dtype)[()]  # type: ignore[attr-defined]
    listed: Any = kinds if isinstance(kinds, tuple) else (kinds,)
    return isinstance(value, tuple(getattr(kind, "stands_for", kind) for kind in listed))


def _as_array(value: Any, dtype: Any = None) -> Any:
    return gathered(value) if dtype is None else converted(value, dtype)


_FLOAT = _converter(float, lambda value: converted(value.item(), float))
BUILTINS = {name: getattr(builtins, name) for name in _PURE_BUILTINS.split()} | {
    "float": _FLOAT,
    "int": _converter(int, lambda value: converted(value.item(), int)),
    "complex": _converter(complex, lambda re, im=0.0: re + from_parts(0.0, im)),
    "max": _extreme(max, np.greater),
    "min": _extreme(min, np.less),
    "len": lambda value: value.size if isinstance(value, Selection) else len(value),
    "isinstance": _isinstance,
}


def _logsumexp(a: Any, axis: Any = None, b: Any = 1.0, keepdims: bool = False) -> Any:
    a = gathered(a)
    top = np.max(a, axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    total = np.log(np.sum(b * np.exp(a - top), axis, keepdims=True)) + top
    return total if keepdims else np.squeeze(total, axis)


def _softmax(a: Any, axis: Any = None) -> Any:
    return np.exp(a - _logsumexp(a, axis, keepdims=True))


def _signal_convolve(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    return convolve(in1, in2, mode, like_first=True)


def _normal_distribution(norm: Any) -> Any:
    def of_score(name: str, function: Callable[[Any, Any], Any]) -> Any:
        def call(x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
            scale = np.where(gathered(scale) > 0, scale, np.nan)[()]
            return function((gathered(x) - loc) / scale, scale)

        return _unless_plain(getattr(norm, name), call)

    root = math.sqrt(2 * math.pi)
    special = sys.modules["scipy.special"]
    functions: dict[str, Callable[[Any, Any], Any]] = {
        "pdf": lambda z, scale: np.exp(-0.5 * z**2) / (root * scale),
        "logpdf": lambda z, scale: -0.5 * z**2 - np.log(root * scale),
        "cdf": lambda z, scale: special.ndtr(z),
        "sf": lambda z, scale: special.ndtr(-z),
        "logcdf": lambda z, scale: special.log_ndtr(z),
        "logsf": lambda z, scale: special.log_ndtr(-z),
    }
    methods = {name: of_score(name, function) for name, function in functions.items()}
    return types.SimpleNamespace(**methods, ppf=norm.ppf)


def _numpy_function(function: Any, tape: Tape) -> Callable[..., Any]:
    def call(*operands: Any, **keywords: Any) -> Any:
        if function in (np.array, np.asarray, np.asanyarray, np.ascontiguousarray):
            if not _has_stand_in(operands):
                result = function(*operands, **keywords)
                return writable(tape, result) if function is np.array else result
            array = _as_array(*operands, **keywords)
            return array.copy() if function is np.array else array
        if function is np.full:
            return _full(tape, *operands, **keywords)
        if function is np.piecewise and isinstance(operands[0], np.ndarray):
            return piecewise(*operands, **keywords)
        if operands and isinstance(operands[0], list) and _has_stand_in(operands[0]):
            is_joined = "stack" in function.__name__ or function in (np.concatenate, np.select)
            first = [*map(gathered, operands[0])] if is_joined else gathered(operands[0])
            operands = (first, *operands[1:])
        result = function(*operands, **keywords)
        return writable(tape, result) if function in _CREATING + _CREATING_LIKE else result

    return call


def _full(tape: Tape, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    if not isinstance(fill_value, Traced):
        return writable(tape, np.full(shape, fill_value, dtype))
    return np.broadcast_to(_as_array(fill_value, dtype), shape).copy()


def _numpy_ufunc(ufunc: np.ufunc) -> Any:
    """NumPy does not look inside a list for stand-ins."""

    def call(*operands: Any, **keywords: Any) -> Any:
        if isinstance(operands[0], list):
            operands = (gathered(operands[0]), *operands[1:])
        return ufunc(*operands, **keywords)

    vars(call).update(reduce=ufunc.reduce, accumulate=ufunc.accumulate, outer=ufunc.outer)
    return call


class _Joiner:
    """`np.r_`."""

    def __getitem__(self, items: Any) -> Any:
        if not _has_stand_in(items):
            return np.r_[items]
        return np.concatenate([np.atleast_1d(gathered(item)) for item in items])


def replacement(value: Any, tape: Tape) -> Any:
    """What a traced function gets in place of this part of a library; None if it may not use it."""
    module, name = getattr(value, "__module__", None) or "", getattr(value, "__name__", "")
    if isinstance(value, np.ufunc):
        return _numpy_ufunc(value)
    if value is getattr(math, name, None) or value is getattr(cmath, name, None):
        return _from_math(value)
    if module == "qcore.math":
        return _unless_plain(value, getattr(np, name))
    if value is np.float64:
        return _FLOAT
    if value is np.r_:
        return _Joiner()
    if module in ("numpy", "numpy.linalg", "numpy.lib.stride_tricks", "numpy.fft"):
        if name.startswith(("save", "load", "genfrom", "fromfile", "seterr", "memmap")):
            return None
        return value if isinstance(value, type) else _numpy_function(value, tape)
    if module.startswith("scipy.special"):
        own = {"logsumexp": _logsumexp, "softmax": _softmax}.get(name)
        return value if own is None else _unless_plain(value, own)
    if module.startswith("scipy.signal") and name in ("convolve", "fftconvolve", "oaconvolve"):
        return _unless_plain(value, _signal_convolve)
    if module.startswith("scipy.fft.") and name in (*TRANSFORMS, *_FFT_HELPERS):
        return _unless_plain(value, getattr(np.fft, name, value))
    if value is getattr(sys.modules.get("scipy.stats"), "norm", None):
        return _normal_distribution(value)
    if module.startswith("numba") and name == "prange":
        return range
    return value if module in ("_operator", "itertools", "_functools") else None


def read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view


def frozen(value: Any) -> Any:
    if isinstance(value, Array):
        value.ids = read_only(value.ids)
    return value
