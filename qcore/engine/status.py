"""Why a run ended, and what to do about it."""

import enum
from collections.abc import Sequence

from qcore.methods.evidence import NONE, PLACES, describe_evidence


class Status(enum.IntEnum):
    """Why a run ended. Whether its point is usable is `success`."""

    NOT_STARTED = 0
    RUNNING = 1
    TARGET_REACHED = 2
    CONVERGED = 3
    MAX_GENERATIONS = 4
    MAX_EVALS = 5
    MAX_TIME = 6
    CALLBACK = 7
    INTERRUPTED = 8
    INFEASIBLE = 9
    NOT_FINITE = 10
    UNBOUNDED = 11
    RAISED = 12


_MESSAGES = {
    Status.NOT_STARTED: "The batch has not reached this row; allow it more time.",
    Status.RUNNING: "The run is still going.",
    Status.TARGET_REACHED: "The target was reached.",
    Status.CONVERGED: "The search converged. To search on regardless, give max_evals.",
    Status.MAX_GENERATIONS: "All generations were run; raise options['generations'] to go on.",
    Status.MAX_EVALS: "The evaluations were used up; raise max_evals to search longer.",
    Status.MAX_TIME: "The time was used up; raise max_time to search longer.",
    Status.CALLBACK: "The callback ended the run.",
    Status.INTERRUPTED: "The run was interrupted; checkpoint= makes one resumable.",
    Status.INFEASIBLE: (
        "No point met the constraints; x is the least violating one, by maxcv. Check that they "
        "can all hold within the bounds, or raise max_evals or constraint_tol."
    ),
    Status.NOT_FINITE: (
        "The objective was NaN or infinite at every feasible point tried. Check it, narrow the "
        "bounds, or give a point where it is finite as x0."
    ),
    Status.UNBOUNDED: (
        "The objective is infinitely good at x. Narrow the bounds, or return NaN there."
    ),
    Status.RAISED: "The objective raised an exception; call minimize on this row to see it.",
}


def describe(status: int, success: bool, evidence: Sequence[int] = (NONE,) * PLACES) -> str:
    message, reason = _MESSAGES[Status(status)], describe_evidence(evidence)
    if reason and status == Status.CONVERGED:
        message = f"The search converged. {reason}"
    elif reason and Status.CONVERGED < status < Status.INFEASIBLE:
        message = f"{reason} {message}"
    if success or not Status.CONVERGED <= status <= Status.INTERRUPTED:
        return message
    if status <= Status.MAX_EVALS:  # the point is finite and feasible, or the status would say so
        return f"The target was not reached. {message}"
    return f"No finite, feasible point that meets any target was found yet. {message}"
