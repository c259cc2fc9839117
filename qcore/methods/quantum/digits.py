"""Variables as strings of digits: bits for `qea`, bases of two bits for `rnaga`.

The digits spell a Gray code, so that neighbouring values differ in one digit.
"""

import numpy as np

from qcore.compiling.arrays import ByteMatrix, ByteVector, IntVector, Matrix, Vector, flat
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.kernels._instructions import bits_of, float_of
from qcore.kernels._words import WORD_BITS, packed_bases, packed_bits
from qcore.methods.protocol import Search, Shape

_WHOLE = 2.0**52  # from here up, the last bits of a float are its units


class Code(Record):
    """Variable j is `origin[j] + step[j] * level`; its first `used[j]` digits give the level."""

    used: IntVector
    origin: Vector
    step: Vector
    digits: int
    digit_bits: int
    asked: Matrix  # the last points, kept only to see what `repair` changes


def plan_code(shape: Shape, rows: int, *, digits: int, digit_bits: int) -> Blueprint[Code]:
    return Code.blueprint(
        **dict.fromkeys(("used", "origin", "step"), shape.variables),
        digits=digits,
        digit_bits=digit_bits,
        asked=(rows, shape.variables) if shape.has_repair else None,
    )


@compiled
def start_code(code: Code, search: Search) -> None:
    """An integer uses only the digits that it needs, and each level is the middle of its cell."""
    for j in range(code.used.size):
        width, used = search.high[j] - search.low[j], code.digits
        if search.integer[j]:
            while used > 1 and 1 << code.digit_bits * (used - 1) >= width:
                used -= 1
        levels = 1 << code.digit_bits * used
        code.used[j] = used
        code.step[j] = width / (levels if search.integer[j] else levels - 1)
        code.origin[j] = search.low[j] + (0.5 * code.step[j] if search.integer[j] else 0.0)


@compiled
def decode(code: Code, strings: ByteMatrix, i: int, x: Vector) -> None:
    """Write the point of string `i`."""
    onward, origin, step = flat(strings[i:]), code.origin, code.step
    if code.digits * code.digit_bits == 1:
        for j in range(x.size):
            x[j] = origin[j] + step[j] * onward[j]
        return
    # `x` holds the Gray codes between the two loops, so that the second one vectorises.
    if code.digit_bits == 1:
        _read_codes(code, onward, 1, x)
    else:
        _read_codes(code, onward, 2, x)
    for j in range(x.size):
        level = float_of(_from_gray(bits_of(x[j])) | bits_of(_WHOLE)) - _WHOLE
        x[j] = origin[j] + step[j] * level


@inlined
def _read_codes(code: Code, onward: ByteVector, digit_bits: int, out: Vector) -> None:
    """A word at a time, which may reach into the next string, but not past the last."""
    in_word, digits, used = WORD_BITS // digit_bits, code.digits, code.used
    for j in range(out.size):
        start, bits = j * digits, used[j] * digit_bits
        if bits <= WORD_BITS and start + in_word <= onward.size:
            word = packed_bits(onward, start) if digit_bits == 1 else packed_bases(onward, start)
            gray = word >> WORD_BITS - bits
        else:
            gray = 0
            for digit in onward[start : start + used[j]]:
                gray = gray << digit_bits | digit
        out[j] = float_of(gray)


@inlined
def _from_gray(level: int) -> int:
    unsigned = np.uint64(level)  # vector units cannot shift signed words
    for power in range(6):
        unsigned ^= unsigned >> np.uint64(1 << power)
    return np.int64(unsigned)  # type: ignore[return-value]


@compiled
def encode_changes(code: Code, x: Matrix, asked: Matrix, strings: ByteMatrix) -> None:
    """Write the genes of `x` that are not as asked, or were never asked, into their strings."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            if i >= asked.shape[0] or x[i, j] != asked[i, j]:
                top = (1 << code.digit_bits * code.used[j]) - 1
                place = (x[i, j] - code.origin[j]) / code.step[j] + 0.5
                level = int(min(place, top)) if place > 0.0 else 0
                gray = level ^ level >> 1
                for k in range(code.used[j] - 1, -1, -1):
                    strings[i, j * code.digits + k] = gray & (1 << code.digit_bits) - 1
                    gray >>= code.digit_bits
