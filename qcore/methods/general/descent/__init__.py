"""One descent from a given point: quasi-Newton in a box, SQP under constraints.

Copy the point to `state.x`, call `start`, then ask and tell until `ask` returns 0.
"""

from qcore.methods.general.descent.descent import Descent
from qcore.methods.general.descent.probing import plan_probing
from qcore.methods.protocol import Plan, Shape

__all__ = ["Descent", "plan_local"]

_MOST_DENSE = 40  # beyond this, factorising a matrix costs more than the steps that it saves


def plan_local(shape: Shape) -> Plan:
    solver = _plan_solver(shape)
    return plan_probing(shape, solver) if any(shape.exact) else solver


def _plan_solver(shape: Shape) -> Plan:
    if shape.constraints:
        from qcore.methods.general.descent.constrained import plan_constrained

        return plan_constrained(shape)
    if shape.exact and shape.variables <= _MOST_DENSE:
        from qcore.methods.general.descent.dense import plan_dense

        return plan_dense(shape)
    from qcore.methods.general.descent.bounded import plan_bounded

    return plan_bounded(shape)
