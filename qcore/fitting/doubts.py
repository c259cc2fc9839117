"""Warnings of a fit that has probably not been given what its user meant."""

import numpy as np

from qcore.engine.notices import warn
from qcore.fitting.curves import Curves
from qcore.fitting.fitter import Fitter
from qcore.fitting.result import FitResult

_FAR_FROM_ZERO = 1e3  # times the span of a predictor
_NUDGE, _UPSET = 1e-4, 0.1  # shares of a parameter's box, and of the curve's size


def warn_of_distant_x(fitter: Fitter, curves: Curves, result: FitResult) -> None:
    """With clock times, a frequency has millions of minima, and a decay has long since ended.

    A model that subtracts a place of its own from x is not troubled.
    """
    if curves.predictors is None or not np.any(result.success):
        return
    first, last = (f.reduce(curves.predictors.real, axis=1) for f in (np.fmin, np.fmax))
    if not (is_far := (first < last) & (abs(first) > _FAR_FROM_ZERO * (last - first))).any():
        return
    predict, width = fitter.predictor(), np.ptp(fitter.trials, axis=0)
    with np.errstate(all="ignore"):
        is_upset = all(
            not np.abs(predict(trial + _NUDGE * width) - values).max() < _UPSET * abs(values).max()
            for trial, values in zip(fitter.trials[:3], map(predict, fitter.trials), strict=False)
        )
    is_blind = np.all(np.isinf(result.stderr).any(axis=-1), where=result.success)
    if is_upset or is_blind:
        warn(
            f"x starts at {first[is_far][0]:.10g} and spans only {(last - first)[is_far][0]:.3g}, "
            "which makes this model too touchy to fit reliably. Subtract the first x from all of "
            "them, as in x - x[0]."
        )
