"""A category as a register of qubits, with one basis state and one amplitude for each value.

It is Han and Kim's (2002) qubit with more than two states. Observing it gives a value with the
square of that value's amplitude as its chance. A rotation turns the amplitudes, which keep unit
length, towards the values that did well. No value is nearer to one than to another.
"""

import math

from qcore.compiling.arrays import Vector
from qcore.compiling.flags import compiled


@compiled
def observe(amplitudes: Vector, chance: float) -> int:
    """The value on which the register collapses, for a `chance` that is uniform on [0, 1)."""
    for value in range(amplitudes.size - 1):
        chance -= amplitudes[value] * amplitudes[value]
        if chance < 0.0:
            return value
    return amplitudes.size - 1


@compiled
def rotate(amplitudes: Vector, pull: Vector, widest: float, floor: float) -> None:
    """Turn the register so that each value's chance grows by about its `pull`, which sum to 0.

    The angle is at most `widest`. Then, as in the H-epsilon gate (Han and Kim 2004), each chance is
    held at about `floor` or more, so that no value is lost for good. `pull` is overwritten.
    """
    length = 0.0
    for value in range(amplitudes.size):
        pull[value] = max(0.5 * pull[value] / amplitudes[value], -amplitudes[value])
        length += pull[value] * pull[value]
    angle = min(math.sqrt(length), widest)
    cosine, sine = math.cos(angle), math.sin(angle) / math.sqrt(length + 1e-300)
    least, total = math.sqrt(floor), 0.0
    for value in range(amplitudes.size):
        amplitudes[value] = max(cosine * amplitudes[value] + sine * pull[value], least)
        total += amplitudes[value] * amplitudes[value]
    for value in range(amplitudes.size):
        amplitudes[value] /= math.sqrt(total)
