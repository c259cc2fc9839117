"""Arguments that carry more than numbers, and so may not mean the same in compiled code."""

from typing import Any

import numpy as np

from qcore.compiling.packing import for_compiled_code
from qcore.compiling.user_functions import is_compiled
from qcore.engine.problem.definition import Problem, spare_copies
from qcore.engine.problem.tables import Ragged

_SHARES_OF_THE_WAY = (0.0, 0.61, -0.83)  # from the trial point to the upper or the lower corner


def why_not_arrays(piece: Problem) -> str | None:
    """Why the arguments cannot go to compiled code as plain arrays, if they cannot."""
    tables = [table.values if isinstance(table, Ragged) else table for table in piece.data]
    shared = piece.arguments(0)
    calls = [(piece.fun, shared), (piece.repair, shared)] + [
        (c.fun, shared if c.own_args is None else c.own_args) for c in piece.constraints.functions
    ]
    for function, arguments in calls:
        if any(isinstance(item, np.ma.MaskedArray) for item in (*tables, *arguments)):
            return (
                "compiled code would ignore the mask of a masked array. To compile, pass what is "
                "not masked, such as [row.compressed() for row in data]"
            )
        labelled = [type(item).__name__ for item in arguments if hasattr(item, "to_numpy")]
        # A function that the user compiled has only ever had arrays to mean.
        is_plain = function is not None and not is_compiled(function)
        if labelled and is_plain and not _ignores_labels(function, arguments, piece):
            return (
                f"{getattr(function, '__name__', 'a function')} gives other values for a NumPy "
                f"array than for the {labelled[0]} in args. To compile, write it for arrays and "
                "pass .to_numpy()"
            )
    return None


def _ignores_labels(function: Any, arguments: tuple[Any, ...], piece: Problem) -> bool:
    def outcome(point: Any, given: tuple[Any, ...]) -> Any:
        x = point.copy()
        try:
            with np.errstate(all="ignore"):
                returned = function(x, *spare_copies(given))
            return np.asarray(x if returned is None else returned, float).ravel()  # `repair` sets x
        except Exception as error:
            return type(error)

    arrays, start = tuple(map(for_compiled_code, arguments)), piece.trial_point()
    for share in _SHARES_OF_THE_WAY:
        point = start + abs(share) * ((piece.high if share > 0 else piece.low)[0] - start)
        point = piece.space.nearest(np.where(piece.integer, np.round(point), point))
        meant, got = outcome(point, arguments), outcome(point, arrays)
        if isinstance(meant, type) or isinstance(got, type):
            if meant is not got:
                return False
        elif meant.shape != got.shape or not np.allclose(meant, got, 1e-11, 0, equal_nan=True):
            return False
    return True
