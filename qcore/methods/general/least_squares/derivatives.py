"""A descent on a traced model, whose every evaluation brings the exact Jacobian."""

from qcore.compiling.arrays import Matrix, copy
from qcore.compiling.flags import compiled, inlined
from qcore.methods.general.least_squares.curve import JACOBIAN
from qcore.methods.general.least_squares.descent import (
    PROBES,
    PROJECTED_TRIAL,
    TRIAL,
    Descent,
    hear_trial,
    plan_trial,
    renew_model,
)
from qcore.methods.general.least_squares.projection import project, want
from qcore.methods.general.least_squares.sums import as_table
from qcore.methods.protocol import Search

# A trial that gains this share of what was promised has its linear parameters about right.
_FAITHFUL = 0.7
_WORTH_A_LOOK = 0.1  # of the trial's whole gain
_POOR_START = 4.0  # times the projected cost


@compiled
def ask(descent: Descent, search: Search) -> int:
    copy(search.x[0], descent.trial)
    want(search, 0, JACOBIAN)
    return 1


@inlined
def _gains_by_projection(descent: Descent, search: Search, table: Matrix) -> bool:
    """Whether solving for the linear parameters is worth measuring the trial again."""
    projection, cost = descent.projection, search.value[0]
    if descent.phase == PROJECTED_TRIAL or projection.linear.size == 0:
        return False
    if descent.iterations and descent.cost - cost > _FAITHFUL * descent.promised:
        return False
    copy(projection.x, search.x[0])
    copy(projection.table[0], table[0])
    for k in range(projection.linear.size):
        copy(projection.table[k + 1], table[projection.linear[k] + 1])
    projected = project(projection, search, descent.curve, projection.table, 1.0)
    if descent.iterations == 0:
        return bool(_POOR_START * projected < cost)
    return bool(
        projected < descent.cost and cost - projected > _WORTH_A_LOOK * (descent.cost - projected)
    )


@compiled
def tell(descent: Descent, search: Search) -> None:
    if descent.phase == PROBES:  # nothing was evaluated: an ended descent is to go further
        descent.phase = TRIAL
    else:
        _hear(descent, search)
    if descent.phase == TRIAL:
        plan_trial(descent, search)


@inlined
def _hear(descent: Descent, search: Search) -> None:
    table = as_table(search.outputs[0], descent.table.shape[0], descent.table.shape[1])
    if _gains_by_projection(descent, search, table):
        copy(descent.trial, descent.projection.x)
        descent.phase = PROJECTED_TRIAL
        return
    hear_trial(descent, search.x[0], search.value[0], table[0])
    if descent.phase == PROBES:
        copy(descent.table, table)
        renew_model(descent, search)
