"""Many seeded runs of several methods on one problem, at equal cost."""

import dataclasses
import math
import time
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.api import Seed, minimize_batch
from qcore.engine.problem.space import read_space
from qcore.engine.problem.variables import Permutation
from qcore.engine.result import BatchResult
from qcore.methods import check_options

__all__ = ["Comparison", "compare"]

DEFAULT_METHODS = ("auto", "cmaes", "lshade", "sqp", "ircqea", "cpso")

_Floats = NDArray[np.float64]
_Entrant = str | tuple[str, Mapping[str, Any]]
_AGREEMENT = 1e-6
_REFUSED = {
    "method": "give methods=[...]",
    "options": "give methods=[(name, options), ...]",
    "data": "it repeats one problem, so give that problem's data as args",
    "history": "it is always kept",
    "checkpoint": "the methods would share one file",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """How several methods did on one problem. Print it for the table.

    Attributes
    ----------
    results
        Each method's runs as a `BatchResult`, under the method's label.
    seconds
        The time that each method took for all its runs, without compiling.
    feasible
        For each method, which of its runs met the constraints.
    goal
        The value that a feasible run must reach to succeed: the target, or without one the best
        value of any run, give or take a millionth of its size or of 1.
    seed
        Pass it to `compare` to repeat the comparison.
    """

    results: dict[str, BatchResult]
    seconds: dict[str, float]
    feasible: dict[str, NDArray[np.bool_]]
    goal: float
    seed: int

    @property
    def table(self) -> dict[str, list[Any]]:
        """Columns, with a row for each method. The values are those of the feasible runs."""
        rows = [self._row(label) for label in self.results]
        return {column: [row[column] for row in rows] for column in rows[0]}

    def _row(self, label: str) -> dict[str, Any]:
        runs, feasible = self.results[label], self.feasible[label]
        values = runs.fun[feasible] if feasible.any() else np.array([math.nan])
        unit = float(np.abs(values).max()) or 1.0  # so that squares stay within range
        return {
            "method": label,
            "best": float(values.min()),
            "mean": float(np.mean(values / unit) * unit),
            "median": float(np.median(values)),
            "worst": float(values.max()),
            "deviation": float(np.std(values / unit, ddof=1) * unit)
            if values[1:].size
            else math.nan,
            "feasible": float(feasible.mean()),
            "success": float(np.mean(feasible & (runs.fun <= self.goal))),
            "evaluations": float(runs.nfev.mean()),
            "seconds": self.seconds[label],
        }

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame."""
        import pandas

        return pandas.DataFrame(self.table).set_index("method")

    def convergence(self, label: str) -> _Floats:
        """Rows of evaluations, then the quartiles of the runs' best values; inf until feasible."""
        runs = self.results[label]
        assert runs.history is not None
        marks, values = runs.history[0, :, 0], runs.history[:, :, 1]
        values = np.where(np.isnan(values), np.inf, values)
        quartiles = np.quantile(values, (0.25, 0.5, 0.75), axis=0, method="inverted_cdf")
        return np.column_stack([marks, *quartiles])

    def plot(self, axes: Any = None, *, minimum: float | None = None) -> Any:
        """Draw each method's median and quartiles above `minimum`, or above the best value found.

        Returns the matplotlib axes, which are new unless given.
        """
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(layout="constrained")[1]
        base = _least(self.results, self.feasible) if minimum is None else minimum
        curves = {label: self.convergence(label) for label in self.results}
        gaps = np.concatenate([curve[:, 1:].ravel() for curve in curves.values()]) - base
        shown = gaps[(gaps > 0) & np.isfinite(gaps)]
        # A logarithmic axis has no 0, so whatever is that low lies along its foot.
        foot = max(shown.min(), shown.max() * 1e-24) if shown.size else 1.0
        for index, (label, curve) in enumerate(curves.items()):
            low, median, high = np.maximum(curve[:, 1:] - base, foot).T
            style = "-" if index < 10 else "--"  # the colours repeat after ten
            (line,) = axes.plot(curve[:, 0], median, style, label=label)
            high = np.minimum(high, shown.max(initial=foot))
            axes.fill_between(curve[:, 0], low, high, color=line.get_color(), alpha=0.15, lw=0)
        axes.set(xscale="log", yscale="log" if shown.size else "linear", xlabel="evaluations")
        above = "the best found" if minimum is None else "the minimum"
        axes.set_ylabel(f"value above {above}: median and quartiles")
        axes.grid(alpha=0.3)
        axes.legend()
        return axes

    def __repr__(self) -> str:
        table = self.table
        if min(table["feasible"]) == 1:
            del table["feasible"]
        columns = []
        for name, values in table.items():
            cells = [name, *(_cell(name, value) for value in values)]
            align = str.ljust if name == "method" else str.rjust
            columns.append([align(cell, max(map(len, cells))) for cell in cells])
        return "\n".join("  ".join(row) for row in zip(*columns, strict=True))


def _cell(column: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    special = {"feasible": ".0%", "success": ".0%", "evaluations": ",.0f", "seconds": ".3g"}
    plain = ".7g" if abs(value) >= 0.01 and column != "deviation" else ".3g"
    return "-" if math.isnan(value) else format(value, special.get(column, plain))


def _least(results: Mapping[str, BatchResult], feasible: Mapping[str, NDArray[np.bool_]]) -> float:
    values = np.concatenate([runs.fun[feasible[label]] for label, runs in results.items()])
    return float(values.min()) if values.size else math.nan


def compare(
    fun: Any,
    bounds: Any,
    args: Any = (),
    *,
    methods: str | Iterable[_Entrant] | Mapping[str, _Entrant] | None = None,
    runs: int = 20,
    max_evals: float | None = None,
    target: float | None = None,
    seed: Seed = None,
    constraint_tol: float = 1e-6,
    **keywords: Any,
) -> Comparison:
    """Minimise `fun` `runs` times with each method, as one batch a method.

    Parameters
    ----------
    fun, bounds, args
        As for `minimize`.
    methods
        A list in which each method is a name or `(name, options)`, or a dict of them by label.
        By default they are those of `DEFAULT_METHODS` that can handle the variables.
    runs
        How many times each method is run.
    max_evals
        The evaluations that each run may use; by default, 10,000 for each variable.
    target
        A value that is good enough. A run that reaches it ends early, and counts as a success.
    seed, constraint_tol
        As for `minimize`. All the methods get the same seed.
    **keywords
        Others, such as `constraints`, `integrality` and `workers`, go to `minimize_batch`.

    Examples
    --------
    >>> found = compare(lambda x: x[0] ** 2, [(-5, 5)], methods="auto", runs=3, target=1e-6, seed=1)
    >>> found.table["success"]
    [1.0]
    """
    for name in keywords.keys() & _REFUSED.keys():
        raise TypeError(f"compare() takes no {name!r}: {_REFUSED[name]}")
    if target is not None and np.ndim(target):
        raise ValueError("target must be one number, which all runs share")
    if methods is None:
        space = read_space(bounds)
        is_unordered = (space.counts > 2).any() or any(space.of_kind(Permutation))
        methods = "auto" if is_unordered else DEFAULT_METHODS
    entrants = _read_methods(methods)
    shared: dict[str, Any] = dict(keywords, args=args, target=target, history=True)
    shared["constraint_tol"] = constraint_tol
    results, seconds = {}, {}
    with warnings.catch_warnings(record=True) as caught:
        for name, options in entrants.values():
            # A moment of each finds bad arguments early, and keeps compiling out of the times.
            if max_evals is None:
                brief = minimize_batch(fun, bounds, runs=1, method=name, max_evals=1, **shared)
                max_evals = 10_000 * brief.x.shape[1]
            quiet: dict[str, Any] = shared | {
                "max_time": 1e-9,
                "callback": None,
                "progress": False,
                "seed": seed,
            }
            seed = minimize_batch(
                fun, bounds, runs=runs, method=name, options=options, max_evals=max_evals, **quiet
            ).seed
        shared |= {"runs": runs, "max_evals": max_evals, "seed": seed}
        for label, (name, options) in entrants.items():
            began = time.perf_counter()
            results[label] = minimize_batch(fun, bounds, method=name, options=options, **shared)
            seconds[label] = time.perf_counter() - began
    for warning in {str(item.message): item for item in caught}.values():
        warnings.warn(warning.message, stacklevel=2)

    feasible = {
        label: np.isfinite(batch.fun) & (batch.maxcv <= constraint_tol)
        for label, batch in results.items()
    }
    best = _least(results, feasible)
    goal = best + _AGREEMENT * max(1.0, abs(best)) if target is None else float(target)
    return Comparison(
        results=results, seconds=seconds, feasible=feasible, goal=goal, seed=shared["seed"]
    )


def _read_methods(methods: Any) -> dict[str, tuple[str, Mapping[str, Any]]]:
    if isinstance(methods, str) or _is_pair(methods):
        methods = [methods]
    labelled = methods.items() if isinstance(methods, Mapping) else [(None, m) for m in methods]
    entrants: dict[str, tuple[str, Mapping[str, Any]]] = {}
    for label, method in labelled:
        if not (isinstance(method, str) or _is_pair(method)):
            raise TypeError(f"A method is a name or (name, options), not {method!r}")
        name, options = (method, {}) if isinstance(method, str) else method
        check_options(name, options)
        if label is None:
            label = " ".join([name.lower(), *(f"{key}={value}" for key, value in options.items())])
        if str(label) in entrants:
            raise ValueError(f"methods lists {label!r} twice")
        entrants[str(label)] = name, options
    if not entrants:
        raise ValueError("methods is empty; name some, such as methods=['auto', 'cmaes']")
    return entrants


def _is_pair(item: Any) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[1], Mapping)
