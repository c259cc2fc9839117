"""The pictures of `qcore reconcile --plot`."""

from collections import Counter

import numpy as np

from qcore.apps.reconcile import ReconciledSeries, Reconciliation
from qcore.cli._output import figure

_MOST_METERS = 40
_CALM, _ALARM = "tab:blue", "tab:red"


def draw_adjustments(result: Reconciliation, path: str) -> None:
    """Each meter's adjustment in its own sigmas, with the uncertainty that is left."""
    sigma = result.measured_sigma
    moves = {
        name: (result.values[name] - value) / sigma[name] for name, value in result.measured.items()
    }
    shown = set(
        sorted(moves, key=lambda name: (name not in result.suspects, -abs(moves[name])))[
            :_MOST_METERS
        ]
    )
    names = [name for name in moves if name in shown]
    with figure(path, size=(8, 1.8 + 0.2 * len(names))) as (_, grid):
        axes = grid[0, 0]
        axes.axvspan(-2, 2, color="0.93", label="within 2 sigmas of the reading")
        axes.axvline(0, color="0.5", linewidth=0.8)
        for is_suspect, colour, label in (
            (False, _CALM, "reconciled ± sigma"),
            (True, _ALARM, "suspect"),
        ):
            if chosen := [name for name in names if (name in result.suspects) == is_suspect]:
                axes.errorbar(
                    [moves[name] for name in chosen],
                    [names.index(name) for name in chosen],
                    xerr=[result.sigma[name] / sigma[name] for name in chosen],
                    fmt="o",
                    markersize=4,
                    color=colour,
                    label=label,
                )
        axes.set_yticks(range(len(names)), names, fontsize=8)
        axes.set_ylim(len(names) - 0.5, -0.5)
        part = f" (the {len(names)} largest of {len(moves)})" * (len(names) < len(moves))
        axes.set_xlabel(f"adjustment, in sigmas of the meter{part}")
        test = result.global_test
        outcome = "passed" if test.passed else "failed"
        axes.set_title(f"Objective {result.objective:.5g}, limit {test.limit:.4g}: test {outcome}")
        axes.figure.legend(loc="outside lower center", ncols=3, frameon=False)


def draw_series(result: ReconciledSeries, path: str) -> None:
    """The test in each row, and the meter most often suspect, or else the first."""
    counts = Counter(name for row in result.suspects for name in row)
    meter = counts.most_common(1)[0][0] if counts else next(iter(result.measured or result.values))
    rows, dot = np.arange(1, len(result) + 1), 4 if len(result) < 500 else 1.5
    is_suspect = np.array([meter in names for names in result.suspects])
    with figure(path, rows=2, size=(9, 6), sharex=True) as (_, grid):
        top, bottom = grid[:, 0]
        for chosen, colour, label in (
            (result.passed, _CALM, "passed"),
            (~result.passed, _ALARM, "failed"),
        ):
            top.plot(rows[chosen], result.objective[chosen], ".", ms=dot, color=colour, label=label)
        top.step(rows, result.limit, where="mid", color="0.3", linewidth=1, label="limit")
        top.set_yscale("symlog", linthresh=1)
        top.set_ylim(bottom=0)
        top.set_ylabel("objective")
        reading = result.measured.get(meter, np.full(len(result), np.nan))
        bottom.plot(
            rows[~is_suspect], reading[~is_suspect], ".", ms=dot, color="0.5", label="measured"
        )
        bottom.plot(
            rows[is_suspect], reading[is_suspect], ".", ms=dot, color=_ALARM, label="suspect"
        )
        bottom.plot(rows, result.values[meter], color=_CALM, linewidth=1, label="reconciled")
        bottom.set_ylabel(meter)
        bottom.set_xlabel("row")
        if result.labels:
            title, labels = next(iter(result.labels.items()))
            ticks = np.unique(np.linspace(0, len(result) - 1, 5).round().astype(int))
            bottom.set_xticks(ticks + 1, [labels[tick] for tick in ticks])
            bottom.set_xlabel(title)
        for axes in (top, bottom):
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=2)
