"""Variables as strings of digits: bits for `qea`, bases of two bits for `rnaga`.

The digits spell a Gray code, so that neighbouring values differ in one digit.
"""

from qcore.compiling.arrays import ByteMatrix, ByteVector, IntVector, Matrix, Vector
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.compiling.native import Blueprint, Record
from qcore.methods.protocol import Search, Shape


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


@kernel
def decode(
    strings: ByteMatrix, used: IntVector, digit_bits: int, origin: Vector, step: Vector, x: Matrix
) -> None:
    for i in prange(x.shape[0]):
        _decode_string(strings[i], used, digit_bits, origin, step, x[i])


@compiled
def _decode_string(
    string: ByteVector, used: IntVector, digit_bits: int, origin: Vector, step: Vector, x: Vector
) -> None:
    digits = string.size // x.size
    if digits * digit_bits == 1:
        for j in range(x.size):
            x[j] = origin[j] + step[j] * string[j]
        return
    for j in range(x.size):
        own, gray = string[j * digits :], 0
        for k in range(used[j]):
            gray = gray << digit_bits | own[k]
        x[j] = origin[j] + step[j] * _from_gray(gray)


@inlined
def _from_gray(level: int) -> int:
    for power in range(6):
        level ^= level >> (1 << power)
    return level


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
