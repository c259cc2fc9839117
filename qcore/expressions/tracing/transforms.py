"""What signal processing and spectroscopy use: convolution, FFTs, tables and line shapes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qcore.expressions.tracing import complex_values
from qcore.expressions.tracing.complex_values import from_parts
from qcore.expressions.tracing.tape import UNUSED, NotTraceableError, Tape, radices
from qcore.expressions.tracing.values import (
    FUNCTIONS,
    UFUNCS,
    Array,
    Traced,
    common_kind,
    gathered,
    ids_of,
    primitive,
    stand_ins,
)
from qcore.expressions.tree import SPECIAL

_LONGEST = 2**14  # a routine keeps a few vectors of this length on its thread's stack
_LARGEST_RADIX = 13
_FFT_PAYS = 45  # from so many products for each of the n log2 n steps of a transform
_MOST_KNOTS = 16  # in a table that is written out as choices
_LORENTZIAN = 0.005  # of |x + i gamma|: under this sigma, four terms of a series are exact


def _tape_of(*operands: Any) -> Tape:
    return next(stand_ins(operands)).tape


def _plain(value: Any) -> Any:
    value = gathered(value)
    return np.asarray(value) if isinstance(value, Array) and value.is_known else value


def _trimmed(values: Any) -> tuple[int, Any]:
    """Known values without the ends that rounding would hide, and how many went from the start."""
    if isinstance(values, Traced) or not 0 < np.abs(values).max() < np.inf:
        return 0, values
    kept = np.flatnonzero(np.abs(values) > 2.0**-60 * np.abs(values).max())
    first = min(kept[0], max(values.size - 2, 0))
    return first, values[first : max(kept[-1] + 1, first + 2)]


def _direct(long: Any, short: Any) -> Any:
    """The full convolution of real vectors."""
    tape, count = _tape_of(long, short), len(long) + len(short) - 1
    return Array(
        tape, tape.routine("convolve", ids_of(tape, long), ids_of(tape, short), count), "f"
    )


def _full_convolution(a: Any, b: Any) -> Any:
    tape, count = _tape_of(a, b), len(a) + len(b) - 1
    if not tape.across_data or count > _LONGEST or min(len(a), len(b)) < 2:
        long, short = sorted((a, b), key=len, reverse=True)
        padded = np.pad(long, len(short) - 1)
        if isinstance(padded, Array):  # side by side, so that the windows are read in order
            padded.ids = tape.copy(padded.ids, live=bool((padded.ids & 1).any()))
        return sliding_window_view(padded, len(short)) @ short[::-1]
    (skip_a, a), (skip_b, b) = _trimmed(a), _trimmed(b)
    own = len(a) + len(b) - 1
    size = 2 ** math.ceil(math.log2(own))
    if len(a) * len(b) > _FFT_PAYS * size * math.log2(size):
        core = np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b, size), size)[:own]
        return np.pad(core, (skip_a + skip_b, count - own - skip_a - skip_b))
    # A kernel's first zeros are cheaper to multiply than to put back.
    if skip_a + skip_b <= 32:
        a, b = (np.pad(v, (skip, 0)) if skip else v for v, skip in ((a, skip_a), (b, skip_b)))
        skip_a = skip_b = 0
    core = _direct(*sorted((a, b), key=len, reverse=True))
    return np.pad(core, (skip_a + skip_b, count - len(core) - skip_a - skip_b))


def convolve(a: Any, v: Any, mode: str = "full", *, like_first: bool = False) -> Any:
    """SciPy's "same" is as long as the first operand, and NumPy's as the longer."""
    a, v = _plain(a), _plain(v)
    if a.ndim != 1 or v.ndim != 1 or "c" in (a.dtype.kind, v.dtype.kind):
        raise NotTraceableError("it convolves what is not a real vector")
    m, n = sorted((len(a), len(v)))
    same = len(a) if like_first else n
    spans = {"full": (0, n + m - 1), "same": ((n + m - 1 - same) // 2, same)}
    first, count = (spans | {"valid": (m - 1, n - m + 1)})[mode]
    wanted = _full_convolution(a, v)[first : first + count]
    return Array(wanted.tape, wanted.ids, common_kind(a, v))


def _correlate(a: Any, v: Any, mode: str = "valid") -> Any:
    if len(a) < len(v):
        return _correlate(v, a, mode)[::-1]
    return convolve(a, gathered(v)[::-1], mode)


def _transform(re: Any, im: Any, size: int) -> tuple[Any, Any]:
    """The parts of the forward transform of re + i im, cut or padded to this size."""
    tape, re, im = _tape_of(re, im), re[:size], im[:size]
    if not tape.across_data or len(re) < 2 or size > _LONGEST:
        raise NotTraceableError("it takes a Fourier transform")
    if max(radices(size)) > _LARGEST_RADIX:  # it is a convolution (Bluestein 1970)
        chirp = np.exp(-1j * np.pi * (np.arange(size) ** 2 % (2 * size)) / size)
        signal, kernel = from_parts(re, im) * chirp[: len(re)], np.r_[chirp[:0:-1], chirp].conj()
        longer = 2 ** math.ceil(math.log2(2 * size))
        spread = np.fft.ifft(np.fft.fft(signal, longer) * np.fft.fft(kernel, longer))
        result = spread[size - 1 : 2 * size - 1] * chirp
        return result.real, result.imag
    a, b = (
        ids_of(tape, part) if isinstance(part, Traced) or part.any() else np.asarray(UNUSED)
        for part in map(_plain, (re, im))
    )
    both = Array(tape, tape.routine("fourier", a, b, 2 * size), "f")
    return both[:size], both[size:]


def _fft(name: str) -> Callable[..., Any]:
    is_inverse, is_real = name.startswith("i"), "r" in name

    def apply(a: Any, n: int | None = None, axis: int = -1, norm: str | None = None) -> Any:
        if (a := gathered(a)).ndim != 1:
            raise NotTraceableError("it takes the Fourier transform of a matrix")
        size = n or (2 * len(a) - 2 if is_inverse and is_real else len(a))
        half = size // 2 + 1
        power = {"ortho": 0.5, "forward": not is_inverse}.get(norm or "", is_inverse)
        if is_inverse and is_real:  # each frequency stands for its mirror image too
            place = np.arange(min(len(a), half))
            a = a[:half] * (np.where(2 * place % size, 2.0, 1.0) / size**power)
            return _transform(a.imag, a.real, size)[1]
        a = a / size**power if power else a
        if is_inverse:  # exchanging the parts reverses the direction
            return from_parts(*_transform(a.imag, a.real, size)[::-1])
        return from_parts(*_transform(a.real, a.imag, size))[: half if is_real else size]

    return apply


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = map(_plain, (x, xp, fp))
    if not isinstance(x, Traced) and not isinstance(xp, Traced):
        place = np.interp(x, xp, np.arange(len(xp)))
        below = np.minimum(place.astype(int), len(xp) - 2)
        result = fp[below] + (place - below) * (fp[below + 1] - fp[below])
    elif len(xp) > _MOST_KNOTS and not isinstance(xp, Traced) and not isinstance(fp, Traced):
        result = _from_table(np.clip(x, xp[0], xp[-1]), xp.astype(float), fp.astype(float))
    elif len(xp) > 4 * _MOST_KNOTS:
        raise NotTraceableError("it interpolates in a long table of its own numbers")
    else:
        result = fp[0] + 0.0 * x
        for k in range(len(xp) - 1):
            share = np.minimum((x - xp[k]) / (xp[k + 1] - xp[k]), 1.0)
            result = np.where(x > xp[k], fp[k] + share * (fp[k + 1] - fp[k]), result)
    result = result if left is None else np.where(x < xp[0], left, result)
    return result if right is None else np.where(x > xp[-1], right, result)


def _from_table(x: Any, xp: Any, fp: Any) -> Any:
    steps, last = np.diff(xp), len(xp) - 2.0
    if not (steps > 0).all() or not np.isfinite(fp).all():
        raise NotTraceableError("it interpolates in a table that does not ascend, or has gaps")
    knots, heights, slopes = map(x.tape.table, (xp, fp, np.diff(fp) / steps))
    if np.ptp(steps) * len(xp) <= 1e-9 * steps[0]:
        place = (x - xp[0]) / steps.mean()
        place = primitive("whole", np.where(place < last, place, last))  # NaN takes the last
    else:
        place = np.zeros(())
        for power in reversed(range(int(last).bit_length())):
            further = np.minimum(place + 2.0**power, last)
            is_known = not isinstance(further, Traced)
            knot = xp[int(further)] if is_known else primitive("lookup", further + knots)
            place = np.where(x >= knot, further, place)
    knot, height, slope = (primitive("lookup", place + first) for first in (knots, heights, slopes))
    return height + (x - knot) * slope


def _wofz(z: Any) -> Any:
    if z.tape.exact:
        raise NotTraceableError("it calls wofz")
    return from_parts(*(primitive(name, z.real, z.imag) for name in ("wofz.re", "wofz.im")))


def _voigt_profile(x: Any, sigma: Any, gamma: Any) -> Any:
    if _tape_of(x, sigma, gamma).exact:
        return primitive(SPECIAL + "voigt_profile", x, sigma, gamma)
    per_width = math.sqrt(0.5) / gathered(sigma)[()]
    bell = primitive("wofz.re", x * per_width, gamma * per_width) * (per_width / math.sqrt(math.pi))
    # The derivatives of that form cancel as sigma vanishes, and a bound of zero is usual.
    per_square = 1.0 / (x * x + gamma * gamma)
    cosine, ratio = x * x * per_square, sigma * sigma * per_square  # both squared
    terms = 4.0 * cosine - 1.0, (48.0 * cosine - 36.0) * cosine + 3.0
    last = ((960.0 * cosine - 1200.0) * cosine + 360.0) * cosine - 15.0
    series = 1.0 + ratio * (terms[0] + ratio * (terms[1] + ratio * last))
    is_wing = primitive("seam", ratio, _LORENTZIAN**2, kind="b")
    return np.where(is_wing, series * per_square * (gamma / math.pi), bell)


TRANSFORMS = {name: _fft(name) for name in ("fft", "ifft", "rfft", "irfft")}
FUNCTIONS.update({getattr(np.fft, name): function for name, function in TRANSFORMS.items()})
FUNCTIONS.update({np.convolve: convolve, np.correlate: _correlate, np.interp: _interp})
complex_values.GENERAL.update(getattr(np.fft, name) for name in TRANSFORMS)
complex_values.UFUNCS["wofz"] = UFUNCS["wofz"] = _wofz
UFUNCS["voigt_profile"] = _voigt_profile
