"""Drawing a front."""

from typing import Any

import numpy as np

from qcore.engine.problem.checks import Floats
from qcore.fronts.weighing import shortfalls

_MARK = {"color": "C3", "zorder": 3, "label": "compromise"}


def plot_front(
    fun: Floats, names: tuple[str, ...], maximize: tuple[bool, ...], marked: int | None, ax: Any
) -> Any:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("plot needs Matplotlib: pip install 'qcore-opt[plot]'") from error
        figure = pyplot.figure(layout="constrained")
        ax = figure.add_subplot(projection="3d" if len(names) == 3 else None)
    if len(names) > 3:
        _parallel_coordinates(ax, fun, names, maximize, marked)
    else:
        labels = [f"{n} ({'max' if up else 'min'})" for n, up in zip(names, maximize, strict=True)]
        _scatter(ax, fun, labels, marked)
    if marked is not None:
        ax.legend(loc="center right" if len(names) > 3 else "best")
    if not len(fun):
        ax.set_title("No feasible point")
    return ax


def _scatter(ax: Any, fun: Floats, labels: list[str], marked: int | None) -> None:
    """On flat axes, a third objective is the colour."""
    axes = 3 if ax.name == "3d" and len(labels) == 3 else 2
    if len(labels) > axes:
        dots = ax.scatter(*fun.T[:axes], c=fun[:, 2], s=14)
        ax.figure.colorbar(dots, ax=ax, label=labels[2])
    else:
        ax.scatter(*fun.T, s=14)
    if marked is not None:
        ax.scatter(*fun[marked, :axes], s=160, marker="*", **_MARK)
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels[:axes], strict=False)))


def _parallel_coordinates(
    ax: Any, fun: Floats, names: tuple[str, ...], maximize: tuple[bool, ...], marked: int | None
) -> None:
    """A line for each point, across an axis for each objective, whose best value is at the top."""
    places, short = np.arange(len(names)), shortfalls(fun, maximize)
    ax.set_xticks(places, names)
    ax.set_yticks([0, 1], ["best", "worst"])
    ax.set(xlim=(-0.5, len(names) - 0.5), ylim=(1.1, -0.1))
    ax.grid(axis="x", color="0.3")
    if not len(fun):
        return
    ax.plot(places, short.T, color="C0", alpha=0.35, linewidth=0.8)
    if marked is not None:
        ax.plot(places, short[marked], linewidth=2.5, **_MARK)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for j in places:
        for height, row in ((-0.05, short[:, j].argmin()), (1.05, short[:, j].argmax())):
            ax.text(j, height, f"{fun[row, j]:.3g}", ha="center", va="center", bbox=box)
