"""Ask and tell, for objectives that the user evaluates."""

import ast
import contextlib
import dataclasses
import math
import os
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from types import SimpleNamespace
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qcore.compiling.deferred import compile_now
from qcore.engine.evaluation.failed_points import POINT_ERRORS
from qcore.engine.evaluation.from_python import measure_constraints, read_values, repair_point
from qcore.engine.lanes.layout import Layout, lay_out
from qcore.engine.outcome import Outcome
from qcore.engine.problem import names
from qcore.engine.problem.definition import read_problem, read_settings
from qcore.engine.problem.keywords import (
    DEFAULTS,
    OptimizerKeywords,
    read_keywords,
    spell_out_keywords,
)
from qcore.engine.problem.objectives import objective_table
from qcore.engine.problem.space import bounds_described
from qcore.engine.running.lane_pool import LanePool
from qcore.engine.saving import file_format, identity, resuming
from qcore.engine.status import Status
from qcore.fronts.result import fronts_of
from qcore.methods import find_method

_KIND = "Optimizer"


def _as_text(described: list[list[Any]]) -> str | None:
    """None unless the text gives the same values back."""
    with contextlib.suppress(ValueError, SyntaxError):
        if ast.literal_eval(text := repr(described)) == described:
            return text
    return None


def _saved_bounds(path: Path, saved: file_format.Stored) -> Any:
    if (text := saved.header.get("variables", "[]")) is None:
        raise file_format.CheckpointError(
            f"{path} has a Choice of objects, which a file cannot hold; pass bounds= to load"
        )
    if described := ast.literal_eval(text):
        return bounds_described(described)
    return np.stack([saved.problem["low"][0], saved.problem["high"][0]], axis=1)


class Optimizer:
    """Ask for points, evaluate them anywhere, and tell their values.

    The arguments are those of `minimize`, and with the same seed and values so is the run.
    Given `objectives`, they are those of `pareto`, and so is the run.
    Constraint functions and `repair` are called here, with `args`.
    """

    @spell_out_keywords
    def __init__(
        self, bounds: Any, *, args: Any = (), **keywords: Unpack[OptimizerKeywords]
    ) -> None:
        """Begin a run.

        Parameters
        ----------
        bounds
            As for `minimize`.
        args
            What the constraint functions and `repair` take after `x`.

        Examples
        --------
        >>> optimizer = Optimizer([(-5, 5)], seed=1)
        >>> while not optimizer.done:
        ...     optimizer.tell((optimizer.ask()[:, 0] - 1) ** 2)
        >>> optimizer.result().x.round(3)
        array([1.])
        """
        given = read_keywords(keywords, OptimizerKeywords, "Optimizer")
        several = given["objectives"] is not None
        self._max_time, self._settings = given["max_time"], read_settings(given, several=several)
        problem = read_problem(None, bounds, given, args=args)
        problem = problem.with_given_gradients(self._settings.method)
        if several:
            problem = problem.with_objectives(given["objectives"], given)
        self._shape, self._row = next(problem.pieces(self._settings, 1))
        # The user may change their own arrays before the run ends.
        self._problem = dataclasses.replace(problem.take(self._row), target=problem.target.copy())
        self._begin(None)

    def _lay_out(self, lane: file_format.Arrays) -> Layout:
        return lay_out(self._problem, self._settings, resuming.shape_for(self._shape, lane))

    def _begin(self, saved: file_format.Stored | None) -> None:
        lane = {} if saved is None else saved.lanes.get(0, {})
        self._layout = self._lay_out(lane)
        compile_now(self._layout.lane)  # so that Ctrl-C cannot leave an `ask` half done
        self._pool = LanePool(
            resuming.piece_for(self._problem, lane),
            self._row,
            self._layout,
            seed=self._settings.seed,
            compiled=False,
            threads=1,
            batch=False,
        )
        if saved is not None:
            self._pool.resume(saved.results, saved.lanes)
        self._pool.fill()
        self._driver = self._pool.drivers[0]
        self._deadline = math.inf if self._max_time is None else monotonic() + self._max_time
        self._is_late = False
        self._told: dict[int, Any] = {}  # by row, until the step is whole
        self._advance()
        if saved is not None and saved.header["asked"]:
            self.ask()
            rows, values = (saved.problem.get(name, ()) for name in ("told_rows", "told_values"))
            self._told = dict(zip(map(int, rows), values, strict=True))

    def _advance(self) -> None:
        self._count = self._driver.next_request()
        self._asked: NDArray[np.float64] | None = None
        self._told = {}

    @property
    def done(self) -> bool:
        """Whether a stop rule has ended the run."""
        return self._count == 0 or self._is_late

    def ask(self) -> Any:
        """The next points, `(k, d)`. Until all are told, it returns the same ones.

        With named bounds they are a list of the objects that `minimize` would give the objective.

        Examples
        --------
        >>> Optimizer([(-5, 5), (0, 1)], seed=1).ask().shape[1]
        2
        """
        if self.done:
            raise RuntimeError("The run has ended: check `done` before `ask`, and read `result()`")
        if self._asked is None:
            points = self._driver.lane.points[: self._count].copy()
            if self._problem.repair is not None:
                for point in points:
                    repair_point(self._problem, 0, point, self._problem.args)
            self._asked = points
        space, points = self._problem.space, self._asked.copy()
        if not space.names:
            return points
        return [*map(names.by_name(lambda params: params, space, self._problem.integer), points)]

    def tell(self, values: ArrayLike, indices: ArrayLike | None = None) -> None:
        """Give the values of the points last asked; NaN for one that failed.

        Parameters
        ----------
        values
            A value for each point, or with several objectives a row of values.
        indices
            The rows of `ask()` that the values belong to: by default all, in order. The run goes on
            once every point is told, and is the same however they arrive.

        Examples
        --------
        >>> optimizer = Optimizer([(-5, 5)], seed=1)
        >>> points = optimizer.ask()
        >>> for row in reversed(range(len(points))):
        ...     optimizer.tell([points[row, 0] ** 2], [row])
        >>> optimizer.result().nfev == len(points)
        True
        """
        if self._asked is None:
            raise RuntimeError("There are no points waiting for values: call `ask` before `tell`")
        rows = self._read_indices(indices)
        if several := len(self._problem.objectives):
            values = objective_table(values, rows, several, "The values").copy()
        else:
            values = read_values(values, rows, "The values")
        told = self._told | dict(zip(rows, values, strict=True))
        if len(told) < self._count:
            self._told = told
            return
        lane, count = self._driver.lane, self._count
        room = lane.search.outputs[:, -several:] if several else lane.search.value
        room[:count] = [told[row] for row in range(count)]
        if self._problem.constraints.functions:
            for point, outputs, slot in zip(
                self._asked, lane.search.outputs, lane.search.slot, strict=False
            ):
                gradient = lane.gradient[slot - 1] if slot else None
                try:
                    measure_constraints(self._problem, point, outputs, self._problem.args, gradient)
                except POINT_ERRORS:
                    outputs.fill(np.nan)
        lane.points[:count] = self._asked
        lane.supplied = count
        self._advance()
        self._is_late = monotonic() >= self._deadline
        if self._count == 0:
            self._outcome().warn_of_noise()

    def _read_indices(self, indices: ArrayLike | None) -> list[int]:
        array = np.arange(self._count) if indices is None else np.atleast_1d(indices)
        is_whole = array.ndim == 1 and (array.dtype.kind in "iu" or not array.size)
        if not is_whole or ((array < 0) | (array >= self._count)).any():
            raise ValueError(
                f"indices must be whole numbers from 0 to {self._count - 1}, the rows of the last "
                f"ask(), not {indices!r:.80}"
            )
        rows: list[int] = array.tolist()
        if len(set(rows)) < len(rows):
            raise ValueError("indices names a point twice; give each point one value")
        if again := sorted(self._told.keys() & rows):
            raise ValueError(
                f"The points {again!r:.80} were told already; give the others with indices="
            )
        return rows

    def result(self) -> Any:
        """The `Result` so far, or with several objectives the `ParetoResult`, at any time.

        Examples
        --------
        >>> optimizer = Optimizer([(-5, 5)], seed=1)
        >>> optimizer.tell(optimizer.ask()[:, 0] ** 2)
        >>> optimizer.result().status.name
        'RUNNING'
        """
        table = self._outcome().close(Status.MAX_TIME if self._is_late else Status.RUNNING)
        return fronts_of(table, self._problem)[0] if self._problem.objectives else table[0]

    def _outcome(self) -> Outcome:
        outcome = Outcome(self._problem, self._layout.marks, self._settings.seed)
        outcome.put(self._row, self._pool.results())
        return outcome

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state, replacing the file atomically. It holds no functions.

        Parameters
        ----------
        path
            The file to write, which `load` reads.

        Examples
        --------
        >>> optimizer = Optimizer([(-5, 5)], seed=1)
        >>> optimizer.save("run.qcore")
        """
        problem, limits = self._problem, self._problem.constraints
        header = identity.identify(problem, self._settings, _KIND) | {
            "max_time": self._max_time,
            "asked": self._asked is not None,
            "constraint_functions": len(limits.functions),
            "variables": _as_text(problem.space.described()),
        }
        arrays = {name: getattr(problem, name) for name in ("low", "high", "starts", "target")}
        arrays |= {name: getattr(limits, name) for name in ("linear", "lower", "upper")}
        arrays["integer"] = problem.integer
        arrays["told_rows"] = np.array(list(self._told), np.int64)
        arrays["told_values"] = np.array(list(self._told.values()), np.float64)
        results, lanes = self._pool.results(), self._pool.busy_lanes() or {}
        file_format.write(Path(path), file_format.Stored(header, results, lanes, arrays))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        bounds: Any = None,
        constraints: Any = None,
        repair: Callable[..., Any] | None = None,
        args: Any = (),
    ) -> Self:
        """Go on from where `save` left a run.

        Parameters
        ----------
        path
            The file that `save` wrote.
        bounds
            Needed only if a `Choice` holds anything but numbers, strings, None and tuples.
        constraints, repair, args
            A file holds no functions, so if the run had these, pass them again.

        Examples
        --------
        >>> optimizer = Optimizer([(-5, 5)], seed=1)
        >>> points = optimizer.ask()
        >>> optimizer.save("run.qcore")
        >>> Optimizer.load("run.qcore").ask().tolist() == points.tolist()
        True
        """
        saved = file_format.read(Path(path))
        run, arrays = saved.header["run"], saved.problem
        if run["kind of run"] != _KIND:
            raise identity.refuse(Path(path), ["kind of run"])
        known = {field.name for field in dataclasses.fields(find_method(run["method"]).options)}
        given = known.intersection(saved.header.get("given options", run["options"]))
        if (
            constraints is None
            and arrays["linear"].size
            and not saved.header["constraint_functions"]
        ):
            constraints = SimpleNamespace(
                A=arrays["linear"], lb=arrays["lower"], ub=arrays["upper"]
            )
        optimizer = cls(
            _saved_bounds(Path(path), saved) if bounds is None else bounds,
            x0=arrays["starts"][0] if arrays["starts"].size else None,
            target=None if np.isnan(arrays["target"][0]) else arrays["target"][0],
            integrality=arrays["integer"],
            max_time=saved.header["max_time"],
            constraints=constraints,
            repair=repair,
            args=args,
            options={name: run["options"][name] for name in given},
            **{name: run[name] for name in ("method", "max_evals", "seed", "history", "maximize")},
            constraint_tol=run["constraint_tol"],
            effort=run.get("effort"),
            noisy=run.get("noisy", False),
            objectives=run.get("objectives"),
            points=run.get("points", DEFAULTS["points"]),
        )
        optimizer._resume(Path(path), saved)
        return optimizer

    def _resume(self, path: Path, saved: file_format.Stored) -> None:
        wanted = identity.identify(self._problem, self._settings, _KIND)
        identity.require_same_run(path, saved.header, wanted, self._problem)
        if (lane := saved.lanes.get(0)) and not (
            identity.has_same_method(saved.header, wanted)
            and resuming.fits(self._lay_out(lane).new_lane(), lane)
        ):
            # The user may be evaluating the points last asked, so their values must still count.
            points, best = lane["points"][: lane["search.count"][0]], saved.results["x"][0]
            saved.lanes[0] = resuming.restart_from(
                best if saved.results["nfev"][0] else points[0],
                points if saved.header["asked"] else None,
            )
            resuming.warn_of_restart(path)
        self._begin(saved)
