"""Measurements and series, matched to a model's variables."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from qcore.apps.reconcile._flowsheet import joined_groups
from qcore.apps.reconcile._model import Model
from qcore.apps.reconcile._solver import CorrelatedGroup
from qcore.compiling.arrays import Matrix, Vector
from qcore.spelling import loose
from qcore.tables import Table, TableSource, did_you_mean, match_name, read_table
from qcore.tables.problems import quote
from qcore.tables.table import without_unit

MeasurementSource = TableSource | Mapping[str, tuple[float, float]]

COLUMNS = ("name", "value", "sigma")
_LARGEST = 1e100
_TIME_COLUMNS = {"t", "time", "timestamp", "date", "datetime", "day", "hour", "minute", "row"}


class Meters(NamedTuple):
    """One entry a variable of the model; NaN where it has no reading, or no meter."""

    readings: Vector
    sigma: Vector
    dropped: frozenset[str]


class Series(NamedTuple):
    labels: dict[str, list[str]]
    readings: Matrix


def read_meters(
    model: Model, source: MeasurementSource, drop: Iterable[str], *, need_values: bool = True
) -> Meters:
    table = read_table(_as_columns(source), expect=COLUMNS)
    has_values = need_values or "value" in table
    table.require(*(column for column in COLUMNS if has_values or column != "value"))
    values = table.numbers("value", missing=math.nan) if has_values else np.full(len(table), np.nan)
    sigmas = table.numbers("sigma", missing=math.nan)
    index = {name: j for j, name in enumerate(model.bounds)}
    readings, sigma = np.full((2, len(index)), np.nan)
    listed: set[str] = set()
    for row, written in enumerate(table.texts("name")):
        if (name := _variable(written, index)) is None:
            hint = did_you_mean(written, index)
            raise table.error(row, f"{quote(written)} is no variable of {model.source}.{hint}")
        if name in listed:
            advice = f'give a second meter its own name, and add the equation "{name}_b = {name}"'
            raise table.error(row, f"{quote(name)} is measured twice; {advice}")
        if sigmas[row] <= 0:
            advice = "; to hold a value exactly, give it equal bounds" * bool(sigmas[row] == 0)
            cause = f"the sigma of {quote(name)} is {sigmas[row]:g}, and must be above 0"
            raise table.error(row, cause + advice)
        if sigmas[row] < 1 / _LARGEST or max(sigmas[row], abs(values[row])) > _LARGEST:
            cause = f"the numbers of {quote(name)} are too extreme to square; use another unit"
            raise table.error(row, cause)
        if math.isnan(sigmas[row]) and not math.isnan(values[row]):
            raise table.error(row, f"{quote(name)} has a value but no sigma; give one")
        listed.add(name)
        readings[index[name]], sigma[index[name]] = values[row], sigmas[row]
    if need_values and np.isnan(readings).all():
        raise table.error(None, "no variable has a value")
    model.warn_of_strays(listed)
    dropped = frozenset(
        _dropped(name, listed) for name in ([drop] if isinstance(drop, str) else drop)
    )
    readings[[index[name] for name in dropped]] = np.nan
    return Meters(readings, sigma, dropped)


def read_series(model: Model, meters: Meters, source: TableSource) -> Series:
    index = {name: j for j, name in enumerate(model.bounds)}
    metered = [name for name, j in index.items() if np.isfinite(meters.sigma[j])]
    table = read_table(source, expect=metered)
    readings = np.full((len(table), len(index)), np.nan)
    labels, found = {}, set()
    for column in table.columns if table.has_header else ():
        name = _variable(column, index)
        if name is None and _is_label(table, column):
            labels[column] = table.texts(column, missing="")
        elif name is None:
            hint = did_you_mean(column, index)
            raise table.header_error(
                f"the column {quote(column)} is no variable of the model.{hint}"
            )
        elif name in found:
            raise table.header_error(f"two columns could each be {quote(name)}; rename one")
        elif np.isnan(meters.sigma[index[name]]):
            raise table.header_error(f"{quote(name)} has no sigma; list it among the measurements")
        elif name not in meters.dropped:
            found.add(name)
            readings[:, index[name]] = table.numbers(column, missing=math.nan)
    for name in metered:
        if name not in found and name not in meters.dropped:
            advice = "add it, or drop that meter (--drop)"
            raise table.header_error(f"the column {quote(name)} is missing; {advice}")
    return Series(labels, readings)


def correlated_groups(model: Model, sigma: Vector) -> list[CorrelatedGroup]:
    """The inverse correlation matrix of each group of meters that correlations join."""
    index = {name: j for j, name in enumerate(model.bounds)}
    for pair in model.correlations:
        for name in pair:
            if np.isnan(sigma[index[name]]):
                cause = f"{quote(name)} has a correlation but is not among the measurements"
                raise model.error(name, cause, after="correlation")
    groups = []
    for members in joined_groups(model.correlations):
        upper = np.array([[model.correlations.get((a, b), 0) for b in members] for a in members])
        matrix = upper + upper.T + np.eye(len(members))
        if np.linalg.eigvalsh(matrix)[0] < 1e-10:
            cause = f"the correlations among {', '.join(members[:8])} contradict each other"
            raise model.error(members[0], f"{cause}; make them weaker", after="correlation")
        groups.append(CorrelatedGroup(np.array([index[m] for m in members]), np.linalg.inv(matrix)))
    return groups


def _as_columns(source: MeasurementSource) -> TableSource:
    if not isinstance(source, Mapping) or {"name", "sigma"} <= {loose(str(key)) for key in source}:
        return source
    for name, pair in source.items():
        if np.shape(pair) != (2,):
            raise ValueError(f"the measurement of {name!r} must be (value, sigma), not {pair!r}")
    return [dict(zip(COLUMNS, (name, *pair), strict=True)) for name, pair in source.items()]


def _variable(written: str, known: Collection[str]) -> str | None:
    if written in known:
        return written
    return match_name(written, known) or match_name(without_unit(written), known)


def _dropped(name: str, listed: Collection[str]) -> str:
    if (found := match_name(name, listed)) is None:
        raise ValueError(f"cannot drop {name!r}: it is not measured.{did_you_mean(name, listed)}")
    return found


def _is_label(table: Table, column: str) -> bool:
    if column == table.columns[0] or loose(without_unit(column)) in _TIME_COLUMNS:
        return True
    return not table.is_numeric(column)
