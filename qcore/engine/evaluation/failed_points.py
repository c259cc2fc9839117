"""Errors that fail one point, as NaN does, and leave its run to go on."""

import numpy as np

from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.methods.general.least_squares.curve import fail_outputs

POINT_ERRORS = (np.linalg.LinAlgError,)


def fail_outputs_of(piece: Problem, row: int, outputs: Floats) -> None:
    if piece.residuals:
        fail_outputs(outputs, np.asarray(piece.data[0])[row])
    else:
        outputs.fill(np.nan)
