"""What a file records of its run, and whether a saved run is this one."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qcore.engine.evaluation.by_numba import own_arguments
from qcore.engine.problem.checks import blocks
from qcore.engine.problem.definition import Problem, Settings
from qcore.engine.problem.keywords import DEFAULTS
from qcore.engine.problem.tables import Ragged
from qcore.engine.saving.file_format import CheckpointError
from qcore.methods import LEAST_SQUARES, find_method

Header = dict[str, Any]

# Format 1 did not say which options the user gave. These are the ones that `fit` derived.
_DERIVED_IN_FORMAT_1 = {"linear", "precision", "other_budget"}


def _chunks(value: Any, depth: int = 0) -> Iterator[bytes]:
    """The data in a value. Of an object that holds no plain data, only the class's name."""
    if isinstance(value, Ragged):
        value = [value[row] for row in range(len(value))]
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


def _flat(options: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Plain values under dotted names, as JSON gives them back."""
    flat: dict[str, Any] = {}
    for name, value in options.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = json.loads(json.dumps(value, default=lambda v: v.tolist()))
    return flat


def identify(problem: Problem, settings: Settings, kind: str) -> Header:
    """All that decides a run's result, but the functions' code. `run` has the user's names."""
    limits = problem.constraints
    run = {
        "kind of run": kind,
        "bounds": _digest(problem.low, problem.high, *problem.space.described()),
        "noisy": problem.noisy,
        "integrality": _digest(problem.integer),
        "x0": _digest(problem.starts),
        "target": _digest(problem.target),
        "constraints": _digest(limits.linear, limits.lower, limits.upper),
        "constraint_tol": problem.tolerance,
        "repair": problem.repair is not None,
        "maximize": list(problem.objectives.maximize) or problem.sign < 0,
        "objectives": list(problem.objectives.names) or None,
        "points": problem.objectives.points or DEFAULTS["points"],
        "method": settings.method,
        "options": _flat(dataclasses.asdict(settings.options)),
        "max_evals": settings.max_evals,
        "stop rules": settings.open_ended,
        "effort": settings.effort,
        "history": settings.history,
        "learn": settings.learn,
        "seed": settings.seed,
    }
    inputs = problem.given or {
        "data": (problem.rows, problem.residuals, problem.data),
        "args": (problem.args, own_arguments(problem)),
    }
    run |= {name: _digest(*values) for name, values in inputs.items()}
    methods = filter(None, (settings.method, getattr(settings.options, "other", None)))
    return {
        "run": run,
        "given options": sorted(settings.given_options),
        "revisions": {name: find_method(name).revision for name in methods},
    }


def _has_same_revisions(saved: Header, wanted: Header) -> bool:
    revisions = saved.get("revisions", {})  # format 1 holds revision 1
    return all(revisions.get(name, 1) == now for name, now in wanted["revisions"].items())


def _changed_options(saved: Header, wanted: Header) -> set[str]:
    before, now = _flat(saved["run"]["options"]), wanted["run"]["options"]
    return {name for name in before.keys() & now.keys() if before[name] != now[name]}


def has_same_method(saved: Header, wanted: Header) -> bool:
    """Whether a saved state means what it meant. It may not if a default has changed."""
    return _has_same_revisions(saved, wanted) and not _changed_options(saved, wanted)


def refuse(path: Path, different: list[str]) -> CheckpointError:
    return CheckpointError(
        f"{path} is from a run that differs in: {', '.join(different)}. It was left as it is: "
        "pass what that run had, or name another file to start afresh."
    )


def require_same_run(path: Path, saved: Header, wanted: Header, problem: Problem) -> None:
    """Compare what both sides know, and of the options only those that a user gave."""
    before, now = saved["run"], dict(wanted["run"])
    given = {*wanted["given options"], *saved.get("given options", ())}
    if saved["format"] == 1:
        if _has_same_revisions(saved, wanted):  # so the defaults are the same too
            given |= _flat(before["options"]).keys() - _DERIVED_IN_FORMAT_1
        if now["method"] == LEAST_SQUARES:
            now["data"] = _fit_data_in_format_1(problem)
    if not given & _changed_options(saved, wanted):
        del now["options"]
    # A keyword that is newer than the file had its default. Anything else that it lacks is unknown.
    before = now | dict(DEFAULTS) | before
    if different := [name for name, value in now.items() if before[name] != value]:
        raise refuse(path, different)


def _fit_data_in_format_1(problem: Problem) -> str:
    """It counted the residuals too: the points, padded to whole vectors, and the curve's facts."""
    tables = (*problem.given["y"], *problem.given["sigma"], *problem.given["x_per_curve"])
    return _digest(problem.rows, -(-tables[0].shape[1] // 8) * 8 + 8, tables)
