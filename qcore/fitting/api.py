"""`fit`: it checks the arguments and hands over."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qcore.engine.notices import warn
from qcore.engine.problem import checks
from qcore.engine.problem.definition import Settings, read_settings
from qcore.engine.problem.keywords import Given, Jit, Seed, read_keywords
from qcore.engine.running.run import read_controls
from qcore.fitting.curves import read_curves, require_counts
from qcore.fitting.fitter import Request
from qcore.fitting.job import Job
from qcore.fitting.ordering import read_chains
from qcore.fitting.parameters import Parameters, read_parameters
from qcore.fitting.result import FitResult
from qcore.methods import LEAST_SQUARES
from qcore.methods.general.least_squares.curve import LOSSES
from qcore.spelling import nearest_name


def fit(
    model: Callable[..., Any],
    x: Any,
    y: ArrayLike | Sequence[ArrayLike],
    bounds: Any = None,
    *,
    sigma: ArrayLike | Sequence[ArrayLike] | None = None,
    absolute_sigma: bool = False,
    p0: ArrayLike | Mapping[str, ArrayLike] | FitResult | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    x_per_curve: bool = False,
    ordered: Sequence[str] | Sequence[Sequence[str]] | None = None,
    shared: Sequence[str] | None = None,
    effort: float = 1.0,
    learn: bool = False,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    max_evals: float | None = None,
    max_time: float | None = None,
    seed: Seed = None,
    callback: Callable[[FitResult], Any] | None = None,
    jit: Jit = None,
    workers: Any = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> FitResult:
    """Fit `model(x, *params)` to each curve of `y`, with no starting guess.

    Parameters
    ----------
    model
        Written with NumPy, as for `scipy.optimize.curve_fit`.
    x
        `(n,)`, or `(k, n)` for k predictors, or `(2, h, w)` for images.
    y
        `(n,)` or `(..., n)`, or `(..., h, w)` for images: real or complex. NaN is a missing point.
        Curves of different lengths are a list of arrays, and then so is `x`.
    bounds
        A `(low, high)` pair for each parameter, as a list or as a dict by name; `(..., p, 2)` for
        each curve; or `curve_fit`'s `(lows, highs)`. `low == high` pins a parameter. Only with `p0`
        may bounds be infinite, or left out.
    sigma, absolute_sigma
        The standard deviation of each point, in any shape that broadcasts to `y`. Unless it is
        absolute, the covariance is scaled by the variance of the residuals.
    p0
        A start that is tried first: `(p,)`, `(..., p)`, a dict by name, or an earlier result.
    loss, f_scale
        "linear" for least squares, or "poisson" for counts. "soft_l1", "huber", "cauchy" and
        "arctan" resist outliers, and soften at a residual of `f_scale`.
    x_per_curve
        Each curve has its own x, which then has the leading shape of `y`.
    ordered
        Names of parameters that must ascend, as in `("fast", "slow")`, or a list of such tuples.
    shared
        Names of parameters that have one value for all the curves.
    effort
        Scales the evidence that the search wants before it stops. With 0 it makes one descent.
    learn
        Search a sample of the curves in full, and start the rest from the answers of like ones.
        The result's `miss_rate` bounds the share of curves that this left worse.
    method, options
        A name from `qcore.METHODS` and its options, to replace the global stage.
    max_evals, max_time
        Caps: on the evaluations for each curve, and on the seconds for the whole call.
    seed, callback, jit, workers, progress, checkpoint
        As for `minimize_batch`.

    Examples
    --------
    >>> import numpy as np, qcore
    >>> t = np.linspace(0, 4, 50)
    >>> curves = np.array([[2.0], [5.0]]) * np.exp(-0.7 * t)
    >>> fits = qcore.fit(lambda t, a, k: a * np.exp(-k * t), t, curves, {"a": (0, 9), "k": (0, 3)})
    >>> fits.params.round(6)
    array([[2. , 0.7],
           [5. , 0.7]])
    """
    given = read_keywords(
        {
            "learn": learn,
            "method": method,
            "options": options,
            "max_evals": max_evals,
            "max_time": max_time,
            "seed": seed,
            "callback": callback,
            "jit": jit,
            "workers": workers,
            "progress": progress,
            "checkpoint": checkpoint,
        }
    )
    controls, settings = read_controls(given, batch=True), _read_method(given)
    if not math.isfinite(effort := checks.read_amount(effort, "effort")):
        raise ValueError("effort must be finite; 10 is already very thorough")
    _check_loss(loss, f_scale)
    curves = read_curves(x, y, sigma, x_per_curve)
    if loss == "poisson":
        require_counts(curves, sigma)
    parameters = read_parameters(model, bounds, p0, curves.shape)
    asked = Request(
        loss=loss,
        f_scale=float(f_scale),
        absolute_sigma=bool(absolute_sigma) or loss == "poisson",
        effort=effort,
        settings=settings,
        controls=controls,
        chains=read_chains(ordered, parameters),
    )
    return Job(model, curves, parameters, asked, _read_shared(shared, parameters, asked)).solve()


def _read_method(given: Given) -> Settings:
    method, options = given["method"], given["options"]
    if str(method).lower() in ("lm", "trf", "dogbox", LEAST_SQUARES):
        raise ValueError(
            f"method={method!r} is not needed: every fit ends with bounded Levenberg-Marquardt, "
            "and method only replaces the global stage. Leave it out."
        )
    if str(method).lower() == "auto" and options:
        raise ValueError("options belong to another method; the default search has only effort=")
    return read_settings(given | {"max_time": None})  # a cap on time does not lengthen a search


def _check_loss(loss: str, f_scale: float) -> None:
    if loss not in LOSSES:
        raise ValueError(f"There is no loss {loss!r}. {nearest_name(loss, LOSSES)}")
    if not 1e-150 < checks.read_amount(f_scale, "f_scale") < 1e150:
        raise ValueError(
            f"f_scale must be about the size of a good point's residual, not {f_scale}"
        )
    if loss == "poisson" and f_scale != 1:
        warn("f_scale is not used: it belongs to the robust losses, and not to loss='poisson'.")


def _read_shared(shared: Any, parameters: Parameters, asked: Request) -> list[int]:
    """Those that are not pinned."""
    places = sorted(parameters.places(() if shared is None else shared, "shared"))
    if not places or len(parameters.low) == 0:
        return []
    low, high = parameters.low, parameters.high
    is_free = low < high
    if np.ptp([low[:, places], high[:, places]], axis=1).any() or (is_free != is_free[0]).any():
        raise ValueError(
            "With shared, all curves must give a shared parameter the same bounds, and pin the "
            "same parameters"
        )
    if asked.controls.checkpoint is not None:
        raise ValueError(
            "A fit with shared parameters has no checkpoint; to go on from where max_time stopped "
            "it, pass its result as p0"
        )
    return [j for j in places if is_free[0, j]]
