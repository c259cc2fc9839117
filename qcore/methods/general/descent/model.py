"""The quadratic programs that SQP solves: one to make progress, one to become feasible."""

import math

from qcore.compiling.arrays import Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.methods.general.descent.algebra import add_scaled, dot, factorise, largest
from qcore.methods.general.descent.quadratic import Program
from qcore.methods.general.descent.slopes import Slopes
from qcore.methods.protocol import Search

_SLOPE_ERROR = 1e-6  # relative, of a differenced constraint
_ROUNDING = 1e-14
CLOSE_ENOUGH = 1e-3  # the share of the user's tolerance that is aimed for


@inlined
def excess(search: Search, i: int, level: float) -> float:
    """How far constraint i is above its upper limit, or negative below its lower one."""
    return float(level - min(max(level, search.lower[i]), search.upper[i]))


@compiled
def linearise(program: Program, unit: Vector, slopes: Slopes, search: Search) -> None:
    """Set the normals, each divided by its `unit` so that no constraint's scale matters."""
    size = slopes.width.size
    for j in range(size):
        program.lower[j], program.upper[j] = slopes.room_down[j], slopes.room_up[j]
        program.doubt[j] = _ROUNDING
    for i in range(unit.size):
        steepest = largest(slopes.jacobian[1 + i])
        unit[i] = steepest if steepest > 0.0 else 1.0
        for j in range(size):
            program.normals[i, j] = slopes.jacobian[1 + i, j] / unit[i]
        noise, tolerance = slopes.noise[1 + i] / unit[i], search.tolerance / unit[i]
        program.slack[size + i] = min(CLOSE_ENOUGH * tolerance, max(noise, _ROUNDING))
        program.pardon[size + i] = max(tolerance, 4.0 * noise)
        program.doubt[size + i] = _ROUNDING if i < search.linear.shape[0] else _SLOPE_ERROR


@compiled
def set_limits(
    program: Program, unit: Vector, levels: Vector, slopes: Slopes, search: Search
) -> None:
    """Require `levels + A p` to lie within the constraints' limits."""
    size = slopes.width.size
    for i in range(unit.size):
        lower, upper = search.lower[i], search.upper[i]
        # Aim inside an inequality whose rounding error alone would break it.
        margin = max(2.0 * slopes.noise[1 + i] - CLOSE_ENOUGH * search.tolerance, 0.0)
        margin = min(margin, 0.25 * (upper - lower))
        program.lower[size + i] = (lower + margin - levels[i]) / unit[i]
        program.upper[size + i] = (upper - margin - levels[i]) / unit[i]


@compiled
def model_lagrangian(program: Program, hessian: Matrix, gradient: Vector) -> bool:
    copy(program.gradient, gradient)
    copy(program.factor, hessian)
    for j in range(gradient.size):
        # This much curvature bounds the unconstrained step, and so the rounding error.
        program.factor[j, j] += 1e-13 * hessian[j, j] + 1e-8 * abs(gradient[j])
    return factorise(program.factor)


@compiled
def model_violation(
    program: Program, weights: Vector, unit: Vector, slopes: Slopes, search: Search, damping: float
) -> bool:
    """Levenberg-Marquardt on the sum of (weight * excess)² / 2, whose weights it sets."""
    matrix, size = program.factor, slopes.width.size
    fill(matrix, 0.0)
    fill(program.gradient, 0.0)
    for i in range(unit.size):
        miss, normal = excess(search, i, slopes.centre[1 + i]), program.normals[i]
        # A constraint that seems more than a box away must not drown out the others.
        weights[i] = 1.0 / max(unit[i], abs(miss))
        if miss != 0.0 or search.lower[i] == search.upper[i]:
            share = weights[i] * unit[i]
            add_scaled(program.gradient, share * weights[i] * miss, normal)
            for j in range(size):
                add_scaled(matrix[j][: j + 1], share * share * normal[j], normal)
    steepest = largest(program.gradient)
    for j in range(size):
        matrix[j, j] += 1e-12 * matrix[j, j] + damping * steepest
    return factorise(matrix)


@compiled
def update_hessian(
    hessian: Matrix, step: Vector, change: Vector, image: Vector, least_scale: float
) -> None:
    """BFGS, damped to stay positive definite (Powell 1978). `change` and `image` are spoilt.

    BFGS is slow to unlearn curvature, so where it expected too much the whole matrix is first
    scaled down, by `least_scale` at most (Al-Baali 1998).
    """
    size = step.size
    for j in range(size):
        image[j] = dot(hessian[j], step)
    expected, seen = dot(step, image), dot(step, change)
    if not (0.0 < expected < math.inf and math.isfinite(seen)):
        return
    scale = min(max(seen / expected, least_scale), 1.0)
    if seen < 0.2 * scale * expected:
        share = 0.8 * scale * expected / (scale * expected - seen)
        for j in range(size):
            change[j] = share * change[j] + (1.0 - share) * scale * image[j]
        seen = 0.2 * scale * expected
    learnt, unlearnt = 1.0 / seen, scale / expected
    for j in range(size):
        row, gained, lost = hessian[j], learnt * change[j], unlearnt * image[j]
        for k in range(size):
            row[k] = scale * row[k] + gained * change[k] - lost * image[k]
