"""Turning qubits towards a string of bits, when few of them have to turn."""

import math

import numpy as np

from qcore.compiling.arrays import ByteVector, IntVector, Vector
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._blocks import BLOCK, scratch
from qcore.kernels._gates import h_epsilon, rotate
from qcore.kernels._words import WORD_BITS, differing_bits, lowest_set_bit


@compiled
def turn_towards(
    alphas: Vector,
    betas: Vector,
    bits: ByteVector,
    goal: ByteVector,
    rotation: float,
    epsilon: float,
    stops_at_axis: bool,
    turn: Vector,
) -> None:
    """Pass each qubit whose bit is not its goal's through the rotation and H-epsilon gates.

    Those qubits are gathered first, so that the gates run over them alone. `turn` is spare room.
    """
    places, alpha, beta = scratch(np.uint32), scratch(np.float64), scratch(np.float64)
    for start in range(0, bits.size, BLOCK):
        own_alpha, own_beta, own_goal = alphas[start:], betas[start:], goal[start:]
        count = _find_differences(bits[start : start + BLOCK], own_goal, places)
        for k in range(count):
            place = places[k]
            alpha[k], beta[k], turn[k] = own_alpha[place], own_beta[place], own_goal[place]
        for k in range(count):
            a, b, way = alpha[k], beta[k], turn[k] - 0.5
            room = abs(a if way > 0.0 else b) if stops_at_axis else math.inf
            # Han and Kim (2002), table I. A positive turn raises beta² in quadrants 1 and 3.
            turn[k] = math.copysign(room if room < rotation else rotation, a * b * way)
        rotate(alpha[:count], beta[:count], turn[:count])
        h_epsilon(alpha[:count], beta[:count], epsilon)
        for k in range(count):
            own_alpha[places[k]], own_beta[places[k]] = alpha[k], beta[k]


@inlined
def _find_differences(bits: ByteVector, goal: ByteVector, places: IntVector) -> int:
    count, last = 0, bits.size - WORD_BITS
    if last < 0:
        for k in range(bits.size):
            places[count] = k
            count += bits[k] != goal[k]
        return count
    for start in range(0, bits.size, WORD_BITS):
        overlap = max(start - last, 0)
        word = differing_bits(bits, goal, start - overlap) >> overlap
        # Two are taken blindly, since a test for each of so few cannot be predicted.
        for _ in range(2):
            places[count] = start + lowest_set_bit(word)
            count, word = count + (word != 0), word & word - 1
        while word:
            places[count] = start + lowest_set_bit(word)
            count, word = count + 1, word & word - 1
    return count
