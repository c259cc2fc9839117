"""The test functions, compiled. Each is evaluated at `z = rotation @ x - shift`.

The function's number, the shift and the rotation are arguments, so one build serves every problem.
An empty rotation stands for the identity.
"""

import math

import numpy as np

from qcore.compiling.arrays import Matrix, Vector
from qcore.compiling.flags import allocating, compiled, inlined

(
    SPHERE,
    TABLET,
    ACKLEY,
    GRIEWANK,
    RASTRIGIN,
    SCHWEFEL,
    MIRRORED_SCHWEFEL,
    ROSENBROCK,
    SCHAFFER,
    EXPONENTIAL,
    HIMMELBLAU,
    HEAT_EXCHANGER,
    QUADRATIC,
    BUMP,
) = range(14)

SCHWEFEL_CONSTANT = 418.9829  # as the papers round it, which lifts the minimum off zero
_SCHWEFEL_EDGE = 500.0


@inlined
def _coordinate(j: int, x: Vector, shift: Vector, rotation: Matrix) -> float:
    if rotation.size == 0:
        return float(x[j] - shift[j])
    total = 0.0
    for k in range(x.size):
        total += rotation[j, k] * x[k]
    return float(total - shift[j])


@inlined
def _schwefel_term(z: float) -> float:
    # Beyond its box the function has deeper minima, which a shift would bring into view.
    inside = min(max(z, -_SCHWEFEL_EDGE), _SCHWEFEL_EDGE)
    return SCHWEFEL_CONSTANT - inside * math.sin(math.sqrt(abs(inside))) + 1e-3 * (z - inside) ** 2


@compiled
def _unconstrained(x: Vector, kind: int, shift: Vector, rotation: Matrix) -> float:
    total, cosines, product, previous = 0.0, 0.0, 1.0, 0.0
    for j in range(x.size):
        z = _coordinate(j, x, shift, rotation)
        if kind == RASTRIGIN:
            total += z * z + (10.0 - 10.0 * math.cos(2.0 * math.pi * z))
        elif kind == ROSENBROCK:
            if j > 0:
                total += 100.0 * (z - previous * previous) ** 2 + (previous - 1.0) ** 2
            previous = z
        elif kind == SCHWEFEL:
            total += _schwefel_term(z)
        elif kind == MIRRORED_SCHWEFEL:
            total += _schwefel_term(-z)
        elif kind == EXPONENTIAL:
            total += 0.1 * (j + 1) * (math.expm1(z) - z)
        else:
            total += 1e6 * z * z if kind == TABLET and j == 0 else z * z
            if kind == ACKLEY:
                cosines += math.cos(2.0 * math.pi * z)
            elif kind == GRIEWANK:
                product *= math.cos(z / math.sqrt(j + 1.0))
    if kind == ACKLEY:
        funnel = -20.0 * math.expm1(-0.2 * math.sqrt(total / x.size))
        return funnel + (math.e - math.exp(cosines / x.size))
    if kind == GRIEWANK:
        return total / 4000.0 + (1.0 - product)
    if kind == SCHAFFER:
        return 0.5 + (math.sin(math.sqrt(total)) ** 2 - 0.5) / (1.0 + 0.001 * total) ** 2
    return total


@compiled
def _check_size(x: Vector, shift: Vector) -> None:
    if x.size != shift.size:
        raise ValueError("x must have one element for each variable of the problem")


@compiled
def box_objective(x: Vector, kind: int, shift: Vector, rotation: Matrix) -> float:
    """The value of a problem that has only bounds."""
    _check_size(x, shift)
    return _unconstrained(x, kind, shift, rotation)


@allocating
def _moved(x: Vector, shift: Vector, rotation: Matrix) -> Vector:
    _check_size(x, shift)
    z = np.empty(x.size)
    for j in range(x.size):
        z[j] = _coordinate(j, x, shift, rotation)
    return z


@compiled
def _constrained(z: Vector, kind: int) -> float:
    """Equations 4 to 7 of the edmp-RGA paper."""
    if kind == HIMMELBLAU:  # printed with - 1 for - 11
        return float((z[0] ** 2 + z[1] - 11.0) ** 2 + (z[0] + z[1] ** 2 - 7.0) ** 2)
    if kind == HEAT_EXCHANGER:
        return float(z[0] + z[1] + z[2])
    if kind == QUADRATIC:
        total = z[0] ** 2 + z[1] ** 2 + z[0] * z[1] - 14.0 * z[0] - 16.0 * z[1] + 45.0
        total += (z[2] - 10.0) ** 2 + 4.0 * (z[3] - 5.0) ** 2 + (z[4] - 3.0) ** 2
        total += 2.0 * (z[5] - 1.0) ** 2 + 5.0 * z[6] ** 2 + 7.0 * (z[7] - 11.0) ** 2
        return float(total + 2.0 * (z[8] - 10.0) ** 2 + (z[9] - 7.0) ** 2)
    fourths, product, weighted = 0.0, 1.0, 0.0
    for j in range(z.size):
        square = math.cos(z[j]) ** 2
        fourths += square * square
        product *= square
        weighted += (j + 1) * abs(z[j])  # z is negative only outside the unmoved box
    return -abs(fourths - 2.0 * product) / math.sqrt(weighted) if weighted > 0.0 else 0.0


@allocating
def constrained_objective(x: Vector, kind: int, shift: Vector, rotation: Matrix) -> float:
    """The value of a problem that has constraints."""
    return _constrained(_moved(x, shift, rotation), kind)


@compiled
def _fill_slacks(g: Vector, z: Vector, kind: int) -> None:
    if kind == HIMMELBLAU:
        g[0] = 4.84 - (z[0] - 0.05) ** 2 - (z[1] - 2.5) ** 2
        g[1] = z[0] ** 2 + (z[1] - 2.5) ** 2 - 4.84
    elif kind == HEAT_EXCHANGER:
        g[0] = 1.0 - 0.0025 * (z[3] + z[5])
        g[1] = 1.0 - 0.0025 * (z[4] + z[6] - z[3])
        g[2] = 1.0 - 0.01 * (z[7] - z[4])
        g[3] = z[0] * z[5] - 833.33252 * z[3] - 100.0 * z[0] + 83333.333
        g[4] = z[1] * z[6] - 1250.0 * z[4] - z[1] * z[3] + 1250.0 * z[3]
        g[5] = z[2] * z[7] - z[2] * z[4] + 2500.0 * z[4] - 1250000.0
    elif kind == QUADRATIC:
        a, b = z[0], z[1]
        g[0] = 105.0 - 4.0 * a - 5.0 * b + 3.0 * z[6] - 9.0 * z[7]
        g[1] = -10.0 * a + 8.0 * b + 17.0 * z[6] - 2.0 * z[7]
        g[2] = 8.0 * a - 2.0 * b - 5.0 * z[8] + 2.0 * z[9] + 12.0
        g[3] = -3.0 * (a - 2.0) ** 2 - 4.0 * (b - 3.0) ** 2 - 2.0 * z[2] ** 2 + 7.0 * z[3] + 120.0
        g[4] = -5.0 * a**2 - 8.0 * b - (z[2] - 6.0) ** 2 + 2.0 * z[3] + 40.0
        # Printed without the last 6.
        g[5] = -(a**2) - 2.0 * (b - 2.0) ** 2 + 2.0 * a * b - 14.0 * z[4] + 6.0 * z[5]
        g[6] = -0.5 * (a - 8.0) ** 2 - 2.0 * (b - 4.0) ** 2 - 3.0 * z[4] ** 2 + z[5] + 30.0
        g[7] = 3.0 * a - 6.0 * b - 12.0 * (z[8] - 8.0) ** 2 + 7.0 * z[9]
    else:
        product, total = 1.0, 0.0
        for j in range(z.size):
            product *= z[j]
            total += z[j]
        g[0] = product - 0.75
        g[1] = 7.5 * z.size - total  # printed as a product


@allocating
def slacks(x: Vector, kind: int, shift: Vector, rotation: Matrix) -> Vector:
    """The constraints' values; none is negative at a feasible point."""
    g = np.empty(6 if kind == HEAT_EXCHANGER else 8 if kind == QUADRATIC else 2)
    _fill_slacks(g, _moved(x, shift, rotation), kind)
    return g
