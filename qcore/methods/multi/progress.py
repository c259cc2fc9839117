"""When a front has stopped moving."""

import math

from qcore.compiling.arrays import Matrix, Vector, copy
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint, Record
from qcore.methods.protocol import Shape

_STILL = 2e-4  # of a range: a fiftieth of the gap between 100 points along a curve
_STILL_WINDOWS = 3
# A window is at least so many evaluations for each variable, and this share of all so far.
_FOR_A_VARIABLE, _FEWEST, _SHARE = 100, 500, 0.25


class Progress(Record):
    before: Matrix  # the population's values as the window opened
    opened: int
    least_window: int
    share: float
    still_windows: int


def lay_out_progress(shape: Shape, members: int) -> Blueprint[Progress]:
    return Progress.blueprint(
        before=(members, shape.objectives),
        least_window=min(shape.effort * max(_FOR_A_VARIABLE * shape.variables, _FEWEST), 2**62),
        share=_SHARE * math.sqrt(shape.effort),
    )


@compiled
def has_settled(progress: Progress, values: Matrix, scale: Vector, told: int) -> bool:
    """Whether the population has led its former self by next to nothing, window after window."""
    if told - progress.opened < max(progress.least_window, progress.share * progress.opened):
        return False
    lead, lead_doubt = _mean_lead(values, progress.before, scale)
    lag, lag_doubt = _mean_lead(progress.before, values, scale)
    # Members also wander along the front, which gives them a lead or a lag by chance.
    is_still = progress.opened > 0 and lead - lag < _STILL + math.sqrt(lead_doubt + lag_doubt)
    progress.still_windows = progress.still_windows + 1 if is_still else 0
    copy(progress.before, values)
    progress.opened = told
    return progress.still_windows >= _STILL_WINDOWS


@compiled
def _mean_lead(points: Matrix, others: Matrix, scale: Vector) -> tuple[float, float]:
    """How far a point could fall back in every objective before another dominates it, on average.

    The mean comes with its variance. Both are NaN while either set has no usable point.
    """
    total, squares, count = 0.0, 0.0, 0
    for i in range(points.shape[0]):
        least = math.inf
        for k in range(others.shape[0]):
            most = (others[k, 0] - points[i, 0]) * scale[0]
            for j in range(1, scale.size if most < least else 0):
                most = max(most, (others[k, j] - points[i, j]) * scale[j])
            least = most if most < least else least
        if least < math.inf:
            total, squares, count = total + least, squares + least * least, count + 1
    return total / count, max(squares / count - (total / count) ** 2, 0.0) / count
