"""From the flags of `qcore fit` and its table to a model and curves."""

import argparse
import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.cli import _output
from qcore.engine.problem.checks import Floats
from qcore.expressions import formulas
from qcore.expressions.graph.nodes import Node
from qcore.spelling import did_you_mean
from qcore.tables import Table, read_table

_IMAGINARY_UNIT = "j"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Job:
    """`x`, `y` and `sigma` have a column for each row of the table, with NaN for a gap."""

    model: Callable[..., Any]
    response: str
    predictors: list[str]
    bounds: dict[str, tuple[float, float]]
    x: Floats  # (predictors, rows)
    y: NDArray[Any]  # real or complex
    sigma: Floats
    curves: dict[str, NDArray[np.intp]]  # the complete rows of each, in the order of x
    # By the model's own names for its parameters.
    ordered: list[list[str]]
    shared: list[str]


def read_job(arguments: argparse.Namespace) -> Job:
    try:
        left, right = formulas.parse_equation(arguments.model)
    except formulas.FormulaError as error:
        raise ValueError(f"--model: {error}") from None
    parts, unit = [left], ""
    if arguments.imag is not None:
        parts, unit = [left, _parse_imaginary(arguments.imag, right)], _IMAGINARY_UNIT
    measured = formulas.names(*parts)
    used = tuple(name for name in formulas.names(right) if name != unit)
    bounds = _read_bounds(arguments.bound, used)
    if not measured or not bounds.keys().isdisjoint(measured):
        raise ValueError("--model: put the measured column on the left, as in 'y = a*x + b'")
    predictors = [name for name in used if name not in bounds]
    if not predictors:
        raise ValueError("--model: its right side must use a column, which takes no --bound")
    wanted = [*measured, *predictors, *filter(None, (arguments.sigma, arguments.by))]
    table = read_table(arguments.data, expect=wanted, format=_output.table_format(arguments))
    _check_predictors(table, predictors)
    x = np.array([table.numbers(name, missing=math.nan) for name in predictors])
    y = _read_response(table, left)
    if unit:
        y = y + 1j * _read_response(table, parts[1])
    elif arguments.loss == "poisson" and (negative := np.flatnonzero(y < 0)).size:
        cause = f"{formulas.to_text(left)} is {y[negative[0]]:g}, and --loss poisson needs counts"
        raise table.error(int(negative[0]), cause)
    is_complete = ~(np.isnan(y) | np.isnan(x).any(axis=0))
    if not is_complete.any():
        raise table.error(None, f"no row has a number in each of {', '.join(wanted)}")
    return Job(
        model=formulas.to_model(right, predictors, list(bounds), unit),
        response=formulas.to_text(left).replace("`", ""),
        predictors=predictors,
        bounds=bounds,
        x=x,
        y=y,
        sigma=_read_sigma(table, arguments.sigma, is_complete),
        curves=_group(table, arguments.by, x[0], is_complete),
        ordered=[_read_names(text, bounds, "--ordered") for text in arguments.ordered],
        shared=[
            name for text in arguments.shared for name in _read_names(text, bounds, "--shared")
        ],
    )


def _parse_imaginary(text: str, model: Node) -> Node:
    if _IMAGINARY_UNIT not in formulas.names(model):
        raise ValueError("--imag needs a complex --model, in which j is the imaginary unit")
    try:
        return formulas.parse(text)
    except formulas.FormulaError as error:
        raise ValueError(f"--imag: {error}") from None


def _read_names(text: str, parameters: Iterable[str], flag: str) -> list[str]:
    own = {name: f"p{index}" for index, name in enumerate(parameters)}
    names = [name.strip(" `") for name in text.split(",")]
    for name in names:
        if name not in own:
            hint = did_you_mean(name, own)
            raise ValueError(f"{flag} {text}: no parameter {name!r} has a --bound.{hint}")
    return [own[name] for name in names]


def _read_bounds(texts: Iterable[str], used: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    bounds = {}
    for text in texts:
        name, _, span = (part.strip(" `") for part in text.rpartition("="))
        try:
            low, high = map(float, span.split(":") if ":" in span else (span, span))
        except ValueError:
            low = high = math.nan
        if not name or not (math.isfinite(low) and math.isfinite(high)):
            raise ValueError(f"--bound takes NAME=LOW:HIGH in finite numbers, not {text!r}")
        if low > high:
            raise ValueError(f"--bound {text}: give the lower end first")
        if name not in used:
            hint = did_you_mean(name, used)
            raise ValueError(f"--bound {text}: the model's right side has no {name!r}.{hint}")
        if name in bounds:
            raise ValueError(f"--bound is given twice for {name!r}; keep one")
        bounds[name] = low, high
    if not bounds:
        raise ValueError("give each parameter of the model a range, as in --bound a=0:10")
    return bounds


def _check_predictors(table: Table, predictors: list[str]) -> None:
    taken: dict[str, str] = {}
    for name in predictors:
        advice = f"If {name!r} is a parameter, give --bound {name}=LOW:HIGH."
        try:
            table.require(name)
        except ValueError as error:
            raise ValueError(f"{error} {advice}") from None
        column = str(table.find(name))
        if taken.setdefault(column, name) != name:
            cause = f"{taken[column]!r} and {name!r} both match the column {column!r}"
            raise table.header_error(f"{cause}; give the one that is a parameter a --bound")


def _read_response(table: Table, left: Node) -> Floats:
    columns = {name: table.numbers(name, missing=math.nan) for name in formulas.names(left)}
    y = np.array(formulas.evaluate(left, columns), np.float64)
    has_gap = np.isnan(list(columns.values())).any(axis=0)
    if (undefined := np.flatnonzero(~np.isfinite(y) & ~has_gap)).size:
        cause = f"{formulas.to_text(left)} has no finite value here; empty the cell to leave it out"
        raise table.error(int(undefined[0]), cause)
    return np.where(has_gap, np.nan, y)


def _read_sigma(table: Table, column: str | None, is_complete: NDArray[np.bool_]) -> Floats:
    if column is None:
        return np.ones(len(table))
    sigma = table.numbers(column, missing=math.nan)
    if (bad := np.flatnonzero(~(sigma > 0) & is_complete)).size:
        found = "empty" if math.isnan(sigma[bad[0]]) else f"{sigma[bad[0]]:g}"
        raise table.error(int(bad[0]), f"the sigma in {column!r} is {found}; it must be above zero")
    return sigma


def _group(
    table: Table, column: str | None, x: Floats, is_complete: NDArray[np.bool_]
) -> dict[str, NDArray[np.intp]]:
    labels = [""] * len(table) if column is None else table.texts(column)
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    curve = np.array([numbers[label] for label in labels])
    order = np.lexsort((x, curve))
    order = order[is_complete[order]]
    ends = np.cumsum(np.bincount(curve[order], minlength=len(numbers)))
    return dict(zip(numbers, np.split(order, ends[:-1]), strict=True))
