"""When a run is saved, and whether a saved one is this run."""

import dataclasses
import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from qcore.engine.evaluation.by_numba import own_arguments
from qcore.engine.notices import warn
from qcore.engine.problem.checks import blocks
from qcore.engine.problem.definition import Problem, Settings
from qcore.engine.running.outcome import Outcome
from qcore.engine.saving import file_format
from qcore.engine.saving.file_format import Arrays, CheckpointError, Stored

INTERVAL = 2.0  # seconds
_RUN_TO_SAVE_RATIO = 150  # a large state is saved less often, to keep the cost under 2 %


def _chunks(value: Any, depth: int = 0) -> Iterator[bytes]:
    """The data in a value. Of an object that holds no plain data, only the class's name."""
    if hasattr(value, "to_numpy"):
        value = np.asarray(value)
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        value = value.tolist()
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield from (value[block].tobytes() for block in blocks(len(value), value[:1].size))
    elif value is None or isinstance(value, int | float | complex | str | bytes):
        yield repr(value).encode() + b","
    elif isinstance(value, tuple | list | Mapping) and depth < 32:
        yield b"("
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _chunks(item, depth + 1)
        yield b")"
    else:
        yield type(value).__name__.encode()


def _digest(*values: Any) -> str:
    digest = hashlib.sha256()
    for chunk in _chunks(values):
        digest.update(chunk)
    return digest.hexdigest()


def identify(problem: Problem, settings: Settings, kind: str) -> dict[str, Any]:
    """All that decides a run's result, but the functions' code, by the names a user knows."""
    limits = problem.constraints
    options = dataclasses.asdict(settings.options)
    return {
        "kind of run": kind,
        "bounds": _digest(problem.low, problem.high),
        "integrality": _digest(problem.integer),
        "data": _digest(problem.rows, problem.residuals, problem.data),
        "args": _digest(problem.args, own_arguments(problem)),
        "x0": _digest(problem.starts),
        "target": _digest(problem.target),
        "constraints": _digest(limits.linear, limits.lower, limits.upper),
        "constraint_tol": problem.tolerance,
        "repair": problem.repair is not None,
        "maximize": problem.sign < 0,
        "method": settings.method,
        "options": {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()},
        "max_evals": settings.max_evals,
        "stop rules": settings.open_ended,
        "history": settings.history,
        "seed": settings.seed,
    }


def require_same_run(path: Path, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    if different := [name for name, value in wanted.items() if saved.get(name) != value]:
        raise CheckpointError(
            f"{path} is from a run that differs in: {', '.join(different)}. It was left as it is: "
            "pass what that run had, or name another file to start afresh."
        )


class Checkpoint:
    """A run's file. `settings` are the run's, with the saved seed if the user gave none."""

    def __init__(self, path: Any, problem: Problem, settings: Settings, kind: str) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}")
        self.path = Path(path).absolute()
        self.saved = file_format.read(self.path) if self.path.exists() else None
        if self.saved is not None and not settings.seed_was_given:
            settings = dataclasses.replace(settings, seed=self.saved.header["run"]["seed"])
        self.settings = settings
        self._run = identify(problem, settings, kind)
        if self.saved is None:  # now, so that a bad path is found before any work is done
            file_format.write(self.path, Stored({"run": self._run}, {}, {}, {}))
        else:
            require_same_run(self.path, self.saved.header["run"], self._run)
        self._due = monotonic() + INTERVAL
        self._has_warned = False

    def restore(self, outcome: Outcome) -> dict[int, Arrays]:
        """Fill in the saved results, and return the lanes that were running."""
        saved, self.saved = self.saved, None
        if saved is None or not saved.results:
            return {}
        outcome.put(slice(len(saved.results["status"])), saved.results)
        return saved.lanes

    @property
    def is_due(self) -> bool:
        return monotonic() >= self._due

    def save(self, outcome: Outcome, lanes: dict[int, Arrays]) -> None:
        began = monotonic()
        started = outcome.columns["status"][::-1] != 0
        results = outcome.take(slice(len(started) - int(started.argmax()) if started.any() else 0))
        try:
            file_format.write(self.path, Stored({"run": self._run}, results, lanes, {}))
        except OSError as error:
            if not self._has_warned:
                message = f"Could not write {self.path}, so it keeps its last good state: {error}"
                warn(message)
            self._has_warned = True
        ended = monotonic()
        self._due = ended + max(INTERVAL, _RUN_TO_SAVE_RATIO * (ended - began))
