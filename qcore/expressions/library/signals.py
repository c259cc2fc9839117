"""Convolution, recursive filters and the Fourier transform."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.graph.arrays import read
from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.library.creation import dims_of, from_positions
from qcore.expressions.library.products import contract
from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.registry import Operand, define, defines
from qcore.expressions.tracer.values import as_array, has_stand_in, node_of

_FFT_PAYS = 40  # from so many products for each of the n log2 n steps of a transform
_LARGEST_DIRECT, _LARGEST_PRIME = 16, 100  # transforms that are one product with a matrix


def _trimmed(kernel: Any) -> tuple[int, Any]:
    """A known kernel without the ends that rounding would hide, and how many left its start."""
    values = kernel.known
    if values is None or not 0 < np.abs(values).max() < np.inf:
        return 0, kernel
    kept = np.flatnonzero(np.abs(values) > 2.0**-60 * np.abs(values).max())
    return int(kept[0]), kernel[kept[0] : kept[-1] + 1]


def _convolution(a: Any, b: Any, first: Any, count: Any) -> Any:
    """So many of its values from this one on."""
    if not isinstance(b.dims[0], int) and isinstance(a.dims[0], int):
        a, b = b, a
    if not has_stand_in([a.shape, b.shape]):
        b, a = sorted((a, b), key=lambda v: (len(_trimmed(v)[1]), v.known is None))
        size = 2 ** math.ceil(math.log2(len(a) + len(b) - 1))
        if (
            count * len(_trimmed(b)[1]) > _FFT_PAYS * size * math.log2(size)
            and a.kind == b.kind == "f"
        ):
            spectrum = call(np.fft.rfft, a, size) * call(np.fft.rfft, b, size)
            return call(np.fft.irfft, spectrum, size)[first : first + count]
    margin, (skipped, kernel) = b.shape[0] - 1, _trimmed(b)
    padded = call(np.zeros, a.shape[0] + 2 * margin, a.dtype)
    padded[margin : margin + a.shape[0]] = a
    windows = _windows(padded, first + margin - skipped, count, kernel.shape[0])
    return contract([windows, kernel], ["ik", "k"], "i")


def _windows(padded: Any, start: Any, count: Any, taps: Any) -> Any:
    """Element (i, k) is padded[start + i - k]."""
    whole, offset = node_of(padded), node_of(start)
    return from_positions(lambda i, k: read(whole, offset + i - k), dims_of((count, taps)), padded)


@defines()
def convolve(a: Operand, v: Operand, mode: str, like_first: bool) -> Any:
    """SciPy's "same" is as long as the first operand, and NumPy's as the longer."""
    if a.ndim != 1 or v.ndim != 1:
        raise NotTraceableError("it convolves what is not a vector")
    lengths = a.shape[0], v.shape[0]
    shorter, longer, whole = call(min, lengths), call(max, lengths), sum(lengths) - 1
    same = lengths[0] if like_first else longer
    spans = {
        "full": (0, whole),
        "same": ((whole - same) // 2, same),
        "valid": (shorter - 1, longer - shorter + 1),
    }
    return _convolution(a, v, *spans[mode])


@defines("numpy.correlate")
def _correlate(a: Operand, v: Operand, mode: str = "valid") -> Any:
    if not has_stand_in([a.shape, v.shape]) and len(a) < len(v):
        return np.conj(_correlate(v, a, mode))[::-1]
    return convolve(a, np.conj(v)[::-1], mode, False)


define("numpy.convolve", lambda a, v, mode="full": convolve(a, v, mode, False))
define("numpy.polymul", lambda a1, a2: convolve(a1, a2, "full", False))
define(
    "scipy.signal.convolve fftconvolve oaconvolve",
    lambda in1, in2, mode="full", method="auto": convolve(in1, in2, mode, True),
)
define(
    "scipy.signal.correlate",
    lambda in1, in2, mode="full", method="auto": convolve(
        in1, np.conj(as_array(in2))[::-1], mode, True
    ),
)


@defines(interpreted=True)
def _filtered(b: Any, a: Any, x: Any, state: Any) -> Any:
    """The transposed direct form II, along the first axis."""
    y = np.zeros(x.shape, state.dtype)
    for t in range(len(x)):
        y[t] = value = b[0] * x[t] + state[0]
        state = np.concatenate([state[1:], np.zeros_like(state[:1])]) + b[1:] * x[t] - a[1:] * value
    return y, state


@defines("scipy.signal.lfilter")
def _lfilter(b: Operand, a: Operand, x: Operand, axis: int = -1, zi: Operand = None) -> Any:
    b, a, lines = np.atleast_1d(b), np.atleast_1d(a), np.moveaxis(x, axis, 0)
    if len(a) == 1 and x.ndim == 1 and zi is None:
        return _convolution(x, b / a[0], 0, x.shape[0])
    size = max(len(a), len(b), 2)
    b, a = (
        as_array(call(np.pad, c / a[0], (0, size - len(c))))[(..., *[None] * (x.ndim - 1))]
        for c in (b, a)
    )
    state = call(np.zeros, (size - 1, *lines.shape[1:]), call(np.result_type, a, b, x))
    y, state = _filtered(b, a, lines, state if zi is None else state + np.moveaxis(zi, axis, 0))
    return (
        np.moveaxis(y, 0, axis)
        if zi is None
        else (np.moveaxis(y, 0, axis), np.moveaxis(state, 0, axis))
    )


@defines("scipy.signal.lfilter_zi")
def _lfilter_zi(b: Operand, a: Operand) -> Any:
    size = max(len(a), len(b))
    b, a = (call(np.pad, c / a[0], (0, size - len(c))) for c in (b, a))
    return np.cumsum((b - np.sum(b) / np.sum(a) * a)[:0:-1])[::-1]


@defines("scipy.signal.sosfilt")
def _sosfilt(sos: Operand, x: Any, axis: int = -1) -> Any:
    return functools.reduce(lambda y, section: _lfilter(section[:3], section[3:], y, axis), sos, x)


def _turns(rows: int, columns: int, size: int) -> Any:
    return np.exp(-2j * np.pi * (np.outer(np.arange(rows), np.arange(columns)) % size) / size)


def _transform(x: Any, size: int, count: int) -> Any:
    """Its first `count` values along the first axis, with `x` cut or padded to this size.

    Cooley and Tukey's (1965) splitting makes it products with matrices, which omit the padding.
    """
    x, rest = x[:size], x.shape[1:]
    others, spread = [*range(len(rest))], (..., *[None] * len(rest))
    fitting = [k for k in range(2, min(size, _LARGEST_DIRECT + 1)) if size % k == 0]
    if size <= _LARGEST_DIRECT or (size <= _LARGEST_PRIME and not fitting):
        return contract([_turns(count, len(x), size), x], ["kj", ["j", *others]], ["k", *others])
    if not fitting:  # then it is a convolution (Bluestein 1970)
        chirp = np.exp(-1j * np.pi * (np.arange(size) ** 2 % (2 * size)) / size)
        longer = 2 ** math.ceil(math.log2(2 * size))
        kernel = np.fft.fft(np.r_[chirp[:0:-1], chirp].conj(), longer)
        product = _transform(x * chirp[: len(x)][spread], longer, longer) * kernel[spread]
        whole = np.conj(_transform(np.conj(product), longer, size - 1 + count))
        return whole[size - 1 :] * (chirp[:count] / longer)[spread]
    radix = min(fitting, key=lambda k: abs(math.log(k * k / size)))
    stride = size // radix
    rows = _sized(x, math.ceil(len(x) / stride) * stride).reshape(-1, stride, *rest)
    parts = _transform(rows, radix, radix) * _turns(radix, stride, size)[spread]
    columns = _transform(np.swapaxes(parts, 0, 1), stride, math.ceil(count / radix))
    return columns.reshape(-1, *rest)[:count]


def _sized(x: Any, size: int) -> Any:
    return x[:size] if size <= len(x) else np.pad(x, [(0, size - len(x))] + [(0, 0)] * (x.ndim - 1))


def _fourier(name: str) -> Callable[..., Any]:
    is_inverse, is_real = name.startswith("i"), "r" in name

    def apply(a: Any, n: int | None = None, axis: int = -1, norm: str | None = None) -> Any:
        x = np.moveaxis(as_array(a), axis, 0)
        size = int(n or (2 * len(x) - 2 if is_inverse and is_real else len(x)))
        half = size // 2 + 1
        scale = 1.0 / size ** {"ortho": 0.5, "forward": not is_inverse}.get(norm or "", is_inverse)
        if is_inverse and is_real:  # each frequency stands for its mirror image too
            weights = np.where(2 * np.arange(min(len(x), half)) % size, 2.0, 1.0) * scale
            mirrored = np.conj(x[:half]) * weights[(..., *[None] * (x.ndim - 1))]
            result = _transform(mirrored, size, size).real
        elif is_inverse:
            result = np.conj(_transform(np.conj(x), size, size)) * scale
        else:
            result = _transform(x, size, half if is_real else size) * scale
        return np.copy(np.moveaxis(result, 0, axis))

    return apply


for _name in ("fft", "ifft", "rfft", "irfft"):
    define(f"numpy.fft.{_name} scipy.fft.{_name}", _fourier(_name))
for _name in ("fft", "ifft"):
    define(
        f"numpy.fft.{_name}2 scipy.fft.{_name}2",
        lambda a, name=_name: _fourier(name)(_fourier(name)(a), axis=-2),
    )
