"""The plot of `qcore fit`: data, fitted curves with their 95 % bands, and residuals."""

from typing import Any

import numpy as np

import qcore
from qcore.cli import _output
from qcore.cli._fit_input import Job

_MOST_DRAWN = 10  # curves
_MANY_DECADES = 1e3  # over which x gets a log scale, if its points are spread that way


def draw(job: Job, fits: dict[str, qcore.FitResult], path: str, title: str) -> None:
    """With several predictors there is no one x, so the fitted value stands in for it."""
    shown = [label for label, fit in fits.items() if fit.success][:_MOST_DRAWN]
    has_one_x, is_complex = len(job.predictors) == 1, np.iscomplexobj(job.y)
    used = job.x[0, np.concatenate([job.curves[label] for label in shown])]
    is_log = has_one_x and 0 < _MANY_DECADES * used.min() < used.max() > 20 * np.median(used)
    parts: dict[str, Any] = {".": np.real, "x": np.imag} if is_complex else {".": np.real}
    with _output.figure(path, 2, size=(8, 6), sharex=True, height_ratios=(3, 1)) as (_, axes):
        top, bottom = axes[:, 0]
        marks = []
        for number, label in enumerate(shown):
            x, y, fit = job.x[:, job.curves[label]], job.y[job.curves[label]], fits[label]
            colour, grid = f"C{number}", x
            fitted = fit.predict(x[0] if has_one_x else x)
            if has_one_x:
                spaced = np.geomspace if is_log else np.linspace
                grid = np.union1d(x, spaced(x.min(), x.max(), 1000))
            curve, (low, high) = fit.predict(grid), fit.band(grid)
            for marker, part in parts.items():
                across, along = (x[0], grid) if has_one_x else (part(fitted), part(curve))
                order = np.argsort(along)
                points = top.plot(across, part(y), marker, color=colour, alpha=0.6)
                marks += points * (marker == ".")
                top.plot(along[order], part(curve)[order], color=colour)
                edges = part(low)[order], part(high)[order]
                top.fill_between(along[order], *edges, color=colour, alpha=0.2, linewidth=0)
                bottom.plot(across, part(y - fitted), marker, color=colour)
        bottom.axhline(0, color="grey", linewidth=0.8)
        response = "real (·) and imaginary (x) parts" if is_complex else job.response
        top.set(title=title[:90], ylabel=response, xscale="log" if is_log else "linear")
        bottom.set(ylabel="residual", xlabel=job.predictors[0] if has_one_x else "fitted value")
        if len(fits) > 1:
            some = f"{len(shown)} of {len(fits):,}" if len(shown) < len(fits) else None
            top.legend(marks, shown, title=some, fontsize="small")
