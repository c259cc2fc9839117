"""One descent from a given point: quasi-Newton in a box, SQP under constraints.

Copy the point to `state.x`, call `start`, then ask and tell until `ask` returns 0.
"""

from qcore.methods.general.descent.descent import LocalSearch
from qcore.methods.protocol import Plan, Shape

__all__ = ["LocalSearch", "plan_local"]


def plan_local(shape: Shape) -> Plan:
    if shape.constraints:
        from qcore.methods.general.descent.constrained import plan_constrained

        return plan_constrained(shape)
    from qcore.methods.general.descent.bounded import plan_bounded

    return plan_bounded(shape)
