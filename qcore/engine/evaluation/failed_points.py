"""Errors that fail one point, as NaN does, and leave its run to go on."""

import numpy as np

from qcore.compiling.loop_limit import LoopLimitError
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.methods.general.least_squares.curve import fail_outputs

POINT_ERRORS = (np.linalg.LinAlgError, LoopLimitError)


class DiffersError(Exception):
    """The compiled code does not do what the user's Python does, so the run must start again."""


class RaisedInTraceError(Exception):
    """Traced code has come to where Python would raise. Python itself must say what."""


def deserves_warning(error: Exception, row_has_value: bool) -> bool:
    """A loop that qcore cut short might have ended, so the user always hears of that."""
    return isinstance(error, LoopLimitError) or not row_has_value


def describe_point_error(error: Exception, where: str) -> str:
    if isinstance(error, LoopLimitError):
        return (
            f"At some points{where} {error}, so they count as NaN. If it needs more, pass "
            "jit=False, which sets no limit."
        )
    return f"Every point{where} failed. One of them raised {error!r}"


def fail_outputs_of(piece: Problem, row: int, outputs: Floats) -> None:
    if piece.residuals:
        fail_outputs(outputs, np.asarray(piece.data[0])[row])
    else:
        outputs.fill(np.nan)
