"""The Gauss-Newton model of the cost."""

from qcore.compiling.arrays import Matrix, Vector
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint
from qcore.kernels._vectors import dot
from qcore.methods.general.box_quadratic import BoxQuadratic, box_quadratic_fields
from qcore.methods.general.least_squares.curve import LINEAR, Curve, robust_weights


class Quadratic(BoxQuadratic):
    pull: Vector
    weight: Vector
    weighted: Vector


def plan_quadratic(size: int, length: int) -> Blueprint[Quadratic]:
    scratch = dict.fromkeys(("pull", "weight", "weighted"), length)
    return Quadratic.blueprint(**box_quadratic_fields(size), **scratch)


@compiled
def build(model: Quadratic, columns: Matrix, residuals: Vector, curve: Curve, share: float) -> None:
    """`share` is as for `robust_weights`; if it is negative, the loss is taken to be linear."""
    length, is_robust = curve.length, curve.loss != LINEAR and share >= 0.0
    if is_robust:
        robust_weights(curve, residuals, share, model.pull, model.weight)
    pull = model.pull if is_robust else residuals
    for j in range(model.step.size):
        column = columns[j]
        model.slope[j] = dot(column, pull, length)
        if is_robust:
            for i in range(length):
                model.weighted[i] = column[i] * model.weight[i]
            column = model.weighted
        for k in range(j + 1):
            model.gram[j, k] = model.gram[k, j] = dot(column, columns[k], length)
