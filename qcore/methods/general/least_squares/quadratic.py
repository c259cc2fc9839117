"""The Gauss-Newton model of the cost."""

from qcore.compiling.arrays import Matrix, Vector
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint
from qcore.kernels._vectors import padded
from qcore.methods.general.box_quadratic import BoxQuadratic, box_quadratic_fields
from qcore.methods.general.least_squares.curve import LINEAR, Curve, loss_weights
from qcore.methods.general.least_squares.sums import inner_products

UNWEIGHTED = -1.0  # in place of a share: the loss is taken to be linear
_STEEPEST = 1e140  # a larger derivative would overflow its square


class Quadratic(BoxQuadratic):
    products: Matrix  # of the rows of a table
    # Unless the loss is linear: each point's weight, and a table of the pulls and weighted columns.
    weight: Vector
    weighted: Matrix


def plan_quadratic(size: int, length: int, loss: int) -> Blueprint[Quadratic]:
    room = length * (loss != LINEAR)
    return Quadratic.blueprint(
        **box_quadratic_fields(size),
        products=(size + 1, padded(size + 4)),
        weight=room,
        weighted=(size + 1, room),
    )


@inlined
def _multiply(model: Quadratic, table: Matrix, is_weighted: bool) -> bool:
    """Return whether the products are finite."""
    size, products, weight, trace = model.step.size, model.products, model.weight, 0.0
    for j in range(size if is_weighted else 0):
        column, weighted = table[j + 1], model.weighted[j + 1]
        for i in range(weight.size):
            weighted[i] = column[i] * weight[i]
    inner_products(products, table, model.weighted if is_weighted else table)
    slope, gram = model.slope, model.gram
    for j in range(size):
        row = products[j + 1]
        slope[j] = row[0]
        trace += row[j + 1]
        for k in range(j + 1):
            gram[j, k] = gram[k, j] = row[k + 1]
    return trace < 1e300


@compiled
def build(model: Quadratic, table: Matrix, curve: Curve, share: float) -> None:
    """`share` is as for `loss_weights`. A derivative that is not finite becomes zero.

    That is its usual limit: the chain rule gives 0 * inf where an exponential has overflowed.
    """
    is_weighted = curve.loss != LINEAR and share != UNWEIGHTED
    if is_weighted:
        loss_weights(curve, table[0], share, model.weighted[0], model.weight)
    for _ in range(2):
        if _multiply(model, table, is_weighted):
            return
        for j in range(1, table.shape[0]):
            column = table[j]
            for i in range(column.size):
                column[i] = column[i] if abs(column[i]) < _STEEPEST else 0.0
