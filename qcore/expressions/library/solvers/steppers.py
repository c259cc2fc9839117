"""One step of an ordinary differential equation, with an estimate of its error.

`slope(t, y)` is the right-hand side.
"""

import math
from typing import Any

import numpy as np

from qcore.expressions.library.factorisations import solve
from qcore.expressions.library.rules import detached
from qcore.expressions.tracer.context import keep_rolled
from qcore.expressions.tracer.registry import defines

EXPLICIT_ORDER, IMPLICIT_ORDER = 5, 7  # the powers of h in their estimates of error

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_TABLEAU = np.array([
    [0, 0, 0, 0, 0, 0, 0],
    [1 / 5, 0, 0, 0, 0, 0, 0],
    [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
    [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
])  # fmt: skip
_ERRORS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_LAST_GAP = _TABLEAU[6] - _TABLEAU[5]


@defines(interpreted=True)
def dormand_prince(slope: Any, t: Any, y: Any, h: Any) -> Any:
    """The pair of orders 5 and 4 of Dormand and Prince (1980).

    It also gives the differences in slope and in state, over h, between its last two stages. Their
    ratio estimates h times the largest eigenvalue (Hairer and Wanner 1996, section IV.2).
    """
    k = np.zeros((7, len(y)))
    for i in range(7):
        keep_rolled()
        k[i] = slope(t + _NODES[i] * h, y + h * (_TABLEAU[i] @ k))
    return y + h * (_TABLEAU[6] @ k), h * (_ERRORS @ k), k[6] - k[5], _LAST_GAP @ k


def _extrapolation(counts: range) -> Any:
    """Lagrange's weights, for a step of zero, of the results of so many substeps."""
    weights = [math.prod(n / (n - m) for m in counts if m != n) for n in counts]
    return np.array([0.0] * (counts.start - 1) + weights)


_WEIGHTS = _extrapolation(range(1, IMPLICIT_ORDER + 1))
_ERROR_WEIGHTS = _WEIGHTS - _extrapolation(range(2, IMPLICIT_ORDER + 1))


@defines(interpreted=True)
def extrapolated_euler(slope: Any, jacobian: Any, t: Any, y: Any, h: Any) -> Any:
    """The linearly implicit Euler method, extrapolated (Deuflhard 1985), for stiff equations.

    It keeps its order with any matrix, so no derivative need pass through the inverses.
    """
    change, error = np.zeros(len(y)), np.zeros(len(y))
    for j in range(IMPLICIT_ORDER):
        keep_rolled()
        substep, moved = h / (j + 1), np.zeros(len(y))
        inverse = solve(detached(np.eye(len(y)) - substep * jacobian), np.eye(len(y)))
        for i in range(j + 1):
            moved = moved + inverse @ (substep * slope(t + (i + 1) * substep, y + moved))
        change, error = change + _WEIGHTS[j] * moved, error + _ERROR_WEIGHTS[j] * moved
    return y + change, error
