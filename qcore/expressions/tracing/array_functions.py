"""NumPy's functions of whole arrays: rearrangements, reductions and products."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.lib.stride_tricks import sliding_window_view

from qcore.expressions.tracing.tape import SMALL, NotTraceableError
from qcore.expressions.tracing.values import (
    FUNCTIONS,
    REARRANGEMENTS,
    REDUCTIONS,
    UFUNCS,
    Array,
    Traced,
    common_kind,
    converted,
    gathered,
    ids_of,
    kind_of,
    primitive,
    stand_ins,
    wrapped,
    writable,
)

_MOVING_ONE = """reshape ravel transpose squeeze expand_dims swapaxes moveaxis flip fliplr flipud
    roll tile repeat take delete broadcast_to atleast_1d atleast_2d diagonal copy split array_split
    hsplit vsplit"""
_JOINING = "concatenate stack hstack vstack dstack column_stack"
_RUNNING = {"add": "+", "multiply": "*", "maximum": "max", "minimum": "min"}
_RUNNING |= {"logical_or": "max", "logical_and": "min"}


def _moving(function: Any) -> Callable[..., Any]:
    def apply(value: Any, *rest: Any, **keywords: Any) -> Any:
        tape, kind = next(stand_ins(value)).tape, kind_of(gathered(value))
        moved = function(np.asarray(ids_of(tape, value)), *rest, **keywords)
        if isinstance(moved, list):
            return [wrapped(tape, part, kind) for part in moved]
        return wrapped(tape, moved, kind)

    return apply


def _joining(function: Any) -> Callable[..., Any]:
    def apply(parts: Any, *rest: Any, **keywords: Any) -> Any:
        tape, parts = next(stand_ins(parts)).tape, [gathered(part) for part in parts]
        joined = function([ids_of(tape, part) for part in parts], *rest, **keywords)
        return wrapped(tape, joined, common_kind(*parts))

    return apply


def _padding_with_zeros(function: Any) -> Callable[..., Any]:
    """For a function that fills the other places with 0, which must become the id of 0."""

    def apply(value: Any, *rest: Any, **keywords: Any) -> Any:
        mode = keywords.get("mode", rest[1] if len(rest) > 1 else "edge")
        if mode not in ("constant", "edge", "wrap", "reflect") or keywords.keys() - {"mode", "k"}:
            raise NotTraceableError(f"it calls {function.__name__} with {keywords}")
        zero = value.tape.constant(0.0)
        return wrapped(value.tape, function(value.ids - zero, *rest, **keywords) + zero, value.kind)

    return apply


def _append(a: Any, b: Any, axis: int | None = None) -> Any:
    parts = [gathered(a), gathered(b)]
    return np.concatenate([*map(np.ravel, parts)]) if axis is None else np.concatenate(parts, axis)


def _accumulate(ufunc: Any, value: Any, axis: int = 0, dtype: Any = None) -> Any:
    lines = np.moveaxis(value * 1 if ufunc is np.add else value, axis, 0)
    if len(lines) <= max(SMALL, lines[0].size) or ufunc.__name__ not in _RUNNING:
        results = [lines[0]]
        for line in lines[1:]:
            results.append(ufunc(results[-1], line))
        return np.moveaxis(gathered(results), 0, axis)
    running = functools.partial(value.tape.accumulate, _RUNNING[ufunc.__name__])
    ids = np.apply_along_axis(running, 0, lines.ids)
    return Array(value.tape, np.moveaxis(ids, 0, axis), lines.kind)


def _reduce(
    ufunc: Any, value: Any, axis: Any = 0, dtype: Any = None, keepdims: bool = False
) -> Any:
    value = gathered(value) if dtype is None else converted(value, dtype)
    if ufunc is np.add and kind_of(value) == "b":
        value = converted(value, int)
    if not value.ndim:
        return value
    axes = normalize_axis_tuple(range(value.ndim) if axis is None else axis, value.ndim)
    kept = [1 if k in axes else length for k, length in enumerate(value.shape)]
    if ufunc is np.add and value.size > SMALL and math.prod(kept) < value.size:
        result = Array(value.tape, value.tape.sum(value.ids, axes), value.kind)
    else:
        lines = np.moveaxis(value, axes, range(len(axes))).reshape(-1, math.prod(kept))
        result = _accumulate(ufunc, lines if lines.shape[1] > 1 else lines[:, 0])[-1:]
    return np.reshape(result, kept if keepdims else np.delete(value.shape, axes))[()]


def _reducing(ufunc: Any, dtype: Any = None) -> Callable[..., Any]:
    def apply(value: Any, axis: Any = None, dtype: Any = dtype, keepdims: bool = False) -> Any:
        return _reduce(ufunc, value, axis, dtype, keepdims)

    return apply


def _running(ufunc: Any) -> Callable[..., Any]:
    def apply(value: Any, axis: int | None = None) -> Any:
        return _accumulate(ufunc, np.ravel(value) if axis is None else value, axis or 0)

    return apply


def _mean(value: Any, axis: Any = None, keepdims: bool = False) -> Any:
    total = np.sum(value, axis, keepdims=keepdims)
    return total / (np.size(value) // np.size(total))


def _variance(value: Any, axis: Any = None, ddof: int = 0, keepdims: bool = False) -> Any:
    total = np.sum((value - _mean(value, axis, True)) ** 2, axis, keepdims=keepdims)
    return total / (np.size(value) // np.size(total) - ddof)


def _average(value: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(value, axis)
    if np.shape(weights) != np.shape(value):
        raise NotTraceableError("it calls average with weights of another shape")
    return np.sum(value * weights, axis) / np.sum(weights, axis)


def _without_nan(value: Any) -> Any:
    return np.where(np.isnan(value), 0.0, value)


def _matmul(a: Any, b: Any) -> Any:
    a, b = gathered(a), gathered(b)
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ValueError("the shapes of a matrix product do not match")
    if a.ndim == 1 and b.ndim == 1:
        return np.sum(a * b)
    if b.ndim > 1:
        a, b = a[..., None, :] if a.ndim > 1 else a, np.swapaxes(b, -1, -2)
        b = b[..., None, :, :] if a.ndim > 1 else b
    if a.shape[-1] > SMALL:
        return np.sum(a * b, axis=-1)
    return functools.reduce(np.add, (a[..., k] * b[..., k] for k in range(a.shape[-1])))


def _dot(a: Any, b: Any) -> Any:
    a, b = gathered(a), gathered(b)
    if b.ndim > 2:
        raise NotTraceableError("it calls dot with more than two axes")
    return a @ b if a.ndim and b.ndim else a * b


def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    letters = given.replace(",", "")
    wanted = wanted if arrow else "".join(sorted(c for c in letters if letters.count(c) == 1))
    summed = sorted(set(letters) - set(wanted))
    order, factors = [*wanted, *summed], []
    for labels, operand in zip(given.split(","), operands, strict=True):
        if "." in labels or len(set(labels)) < len(labels):
            raise NotTraceableError(f"it calls einsum with {subscripts!r}")
        turned = np.transpose(operand, [labels.index(c) for c in order if c in labels])
        factors.append(turned[tuple(slice(None) if c in labels else None for c in order)])
    return np.sum(functools.reduce(np.multiply, factors), tuple(range(len(wanted), len(order))))


def _norm(value: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and (np.ndim(value) if axis is None else np.size(axis)) != 1:
        raise NotTraceableError("it takes the norm of a matrix")
    if ord in (None, 2):
        return np.sqrt(np.sum(value * value, axis, keepdims=keepdims))
    if ord == np.inf:
        return np.max(abs(value), axis, keepdims=keepdims)
    return np.sum(abs(value) ** ord, axis, keepdims=keepdims) ** (1.0 / ord)


def _diff(value: Any, n: int = 1, axis: int = -1) -> Any:
    lines = np.moveaxis(value, axis, 0)
    for _ in range(n):
        lines = lines[1:] - lines[:-1]
    return np.moveaxis(lines, 0, axis)


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = np.moveaxis(gathered(y), axis, -1)
    if x is not None:
        dx = np.diff(x if np.ndim(x) == 1 else np.moveaxis(x, axis, -1))
    return np.sum(dx * (y[..., 1:] + y[..., :-1]), axis=-1) / 2.0


def _where(condition: Any, a: Any, b: Any) -> Any:
    truth = converted(condition, bool)
    if not isinstance(truth, Traced):
        tape = next(stand_ins([a, b])).tape
        return wrapped(tape, np.where(truth, ids_of(tape, a), ids_of(tape, b)), common_kind(a, b))
    return primitive("where", truth, a, b, kind=common_kind(a, b))


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed([*zip(conditions, choices, strict=True)]):
        default = np.where(condition, choice, default)
    return default


def piecewise(x: Any, conditions: Any, pieces: Any, *args: Any) -> Any:
    conditions = conditions if isinstance(conditions, list | tuple) else [conditions]
    values = [piece(x, *args) if callable(piece) else piece for piece in pieces]
    rest = values.pop() if len(values) > len(conditions) else 0.0
    return _select(conditions[::-1], values[::-1], rest)  # the last that holds wins


def _clip(
    value: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None
) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    value = np.copy(value) if low is None else np.maximum(value, low)
    return value if high is None else np.minimum(value, high)


def _round(value: Any, decimals: int = 0) -> Any:
    return np.rint(value * 10.0**decimals) / 10.0**decimals if decimals else np.rint(value)


def _nan_to_num(x: Any, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    most = np.finfo(float).max
    high, low = most if posinf is None else posinf, -most if neginf is None else neginf
    return _select([np.isnan(x), x > most, x < -most], [nan, high, low], x)


def _full_like(model: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    result = writable(model.tape, np.zeros(model.shape if shape is None else shape))
    dtype = model.dtype if dtype is None else dtype
    return converted(result + converted(fill_value, dtype), dtype)


def _zeros_like(model: Any, *rest: Any, **keywords: Any) -> Any:
    return _full_like(model, 0, *rest, **keywords)


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    return start + np.multiply.outer(np.arange(num), (stop - start) / max(num - endpoint, 1))


def _outer(ufunc: Any, a: Any, b: Any) -> Any:
    return ufunc(gathered(a)[(..., *[None] * np.ndim(b))], b)


def _polyval(coefficients: Any, x: Any) -> Any:
    return functools.reduce(lambda total, c: total * x + c, coefficients, 0.0 * x)


def _sinc(value: Any) -> Any:
    angle = np.pi * np.where(abs(value) <= 0, 1e-20, value)
    return np.sin(angle) / angle


UFUNCS["matmul"] = _matmul
REDUCTIONS.update(reduce=_reduce, accumulate=_accumulate, outer=_outer)
_MOVERS = {getattr(np, name): _moving(getattr(np, name)) for name in _MOVING_ONE.split()}
_MOVERS |= {getattr(np, name): _joining(getattr(np, name)) for name in _JOINING.split()}
_MOVERS |= {f: _padding_with_zeros(f) for f in (np.pad, np.diag, np.tril, np.triu)}
_MOVERS |= {f: _moving(f) for f in (sliding_window_view, np.fft.fftshift, np.fft.ifftshift)}
REARRANGEMENTS.update(_MOVERS)
FUNCTIONS.update(_MOVERS)
_OTHERS: dict[Any, Callable[..., Any]] = {
    np.shape: lambda value: value.shape,
    np.ndim: lambda value: value.ndim,
    np.size: lambda value, axis=None: value.size if axis is None else value.shape[axis],
    np.real: lambda value: value.real,
    np.imag: lambda value: value.imag,
    np.append: _append,
    np.sum: _reducing(np.add),
    np.prod: _reducing(np.multiply),
    **dict.fromkeys((np.max, np.amax), _reducing(np.maximum)),
    **dict.fromkeys((np.min, np.amin), _reducing(np.minimum)),
    np.any: _reducing(np.logical_or, bool),
    np.all: _reducing(np.logical_and, bool),
    np.cumsum: _running(np.add),
    np.cumprod: _running(np.multiply),
    np.mean: _mean,
    np.average: _average,
    np.var: _variance,
    np.std: lambda *operands, **keywords: np.sqrt(_variance(*operands, **keywords)),
    np.ptp: lambda value, axis=None: np.max(value, axis) - np.min(value, axis),
    np.count_nonzero: lambda value, axis=None: np.sum(converted(value, bool), axis),
    np.nansum: lambda value, axis=None: np.sum(_without_nan(value), axis),
    np.nanmean: lambda v, axis=None: np.nansum(v, axis) / np.sum(~np.isnan(v), axis),
    np.trace: lambda value: np.sum(np.diagonal(value)),
    np.dot: _dot,
    np.inner: lambda a, b: _dot(a, np.transpose(b)),
    np.vdot: lambda a, b: np.conj(np.ravel(a)) @ np.ravel(b),
    np.outer: lambda a, b: _outer(np.multiply, np.ravel(gathered(a)), np.ravel(gathered(b))),
    np.einsum: _einsum,
    np.linalg.norm: _norm,
    np.diff: _diff,
    np.trapezoid: _trapezoid,
    np.polyval: _polyval,
    np.linspace: _linspace,
    np.where: _where,
    np.select: _select,
    np.piecewise: piecewise,
    np.clip: _clip,
    np.sinc: _sinc,
    np.nan_to_num: _nan_to_num,
    np.round: _round,
    np.around: _round,
    np.full_like: _full_like,
    np.ones_like: lambda model, *rest, **keywords: _full_like(model, 1, *rest, **keywords),
    np.zeros_like: _zeros_like,
    np.empty_like: _zeros_like,
}
FUNCTIONS.update(_OTHERS)
