"""Measurements and series, matched to a model's variables."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qcore.apps.reconcile._files.assays import lacks_rest
from qcore.apps.reconcile._files.flowsheet import joined_groups
from qcore.apps.reconcile._files.model import Model
from qcore.apps.reconcile._files.units import unit_doubts, working_units
from qcore.apps.reconcile._solver import Accuracy, CorrelatedGroup
from qcore.compiling.arrays import Matrix, Vector
from qcore.tables import Table, TableSource, did_you_mean, loose, match_name, read_table
from qcore.tables.frames import plain_values
from qcore.tables.problems import quote, warn_at
from qcore.tables.table import unit_in, without_unit
from qcore.tables.units import SAME, Conversion, conversion, is_per_cent

MeasurementSource = TableSource | Mapping[str, Sequence[float | str]]

COLUMNS = ("name", "value", "sigma")
_LARGEST = 1e100
_TIME_COLUMNS = {"t", "time", "timestamp", "date", "datetime", "day", "hour", "minute", "row"}
_UNIT_COLUMN = re.compile(r"(?:eng(?:ineering|\.)?|value)?units?(?:ofmeasure(?:ment)?)?|uom|单位")
_PER_CENT = r"(?:%|percent|pct)(?:of(?:the)?(?:reading|value)|rdg|rel(?:ative|\.)?)?"
_RELATIVE = re.compile(rf"(?:rel(?:ative|\.)?)?(?:in|±)?{_PER_CENT}")
_SIGMA_IN_PER_CENT = re.compile(rf"(?:rel(?:ative|\.)?)?sigma,?{_RELATIVE.pattern}|%sigma")
# A per cent of a reading of 0 would be a perfect meter, and then a dead one could not be found.
_SHARE_AT_ZERO = 1e-3


@dataclass
class Meter:
    """Its numbers are in `unit`, but for a `sigma` that `is_relative`: that is a share of 1."""

    row: int
    unit: str
    value: float
    sigma: float
    is_relative: bool


@dataclass
class Remarks:
    """What a result says about its files."""

    units: dict[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # to rule out before a meter is blamed


class Readings(NamedTuple):
    values: Matrix  # (row, variable), in the working units; NaN where there is no reading
    accuracy: Accuracy
    labels: dict[str, list[str]]
    remarks: Remarks


def read_readings(
    model: Model, source: MeasurementSource, drop: Iterable[str], series: TableSource | None = None
) -> Readings:
    """The one row of the measurements, or every row of a series. The model may gain a component."""
    table = read_table(_as_columns(source), expect=COLUMNS)
    remarks = Remarks()
    meters = _read_meters(model, table, remarks, need_values=series is None)
    model.warn_of_strays(meters)
    dropped = {_dropped(name, meters) for name in ([drop] if isinstance(drop, str) else drop)}
    labels: dict[str, list[str]] = {}
    if series is None:
        columns = {name: np.array([meter.value]) for name, meter in meters.items()}
        rows = 1
    else:
        log = read_table(series, expect=list(meters))
        labels, columns = _read_series(model, meters, dropped, log)
        rows = len(log)
    columns = {name: column for name, column in columns.items() if name not in dropped}
    changes = _conversions(model, meters, table, remarks)
    values, accuracy = _arrange(model, meters, columns, changes, rows)
    typical = _medians(values)
    is_partial, doubts = lacks_rest(model, typical, accuracy.of(typical))
    remarks.doubts += doubts
    if is_partial:
        named, total = ", ".join(model.components), model.total
        remarks.notes.append(
            f"The assays of {named} do not add up to {total:g}, so the unmeasured component "
            f"{model.add_rest()!r} stands for the rest of each stream."
        )
        values, accuracy = _arrange(model, meters, columns, changes, rows)
    remarks.unused += model.unused
    return Readings(values, accuracy, labels, remarks)


def _read_meters(
    model: Model, table: Table, remarks: Remarks, *, need_values: bool
) -> dict[str, Meter]:
    marked = (name for name in table.columns if _SIGMA_IN_PER_CENT.fullmatch(loose(name)))
    sigma_column = "sigma" if "sigma" in table else next(marked, "sigma")
    has_values = need_values or "value" in table
    used = ["name", *["value"] * has_values, sigma_column]
    table.require(*used)
    values, value_unit = np.full(len(table), np.nan), ""
    if has_values:
        table = table.without_status_words(["value"], any_word=False)
        values, value_unit = table.numbers("value", missing=math.nan), table.unit("value")
    sigmas, is_marked = table.percentages(sigma_column)
    if has_values:
        # A sheet that shows both numbers in per cent holds both as plain fractions.
        is_plain = is_marked & table.percentages("value")[1]
        sigmas, is_marked = np.where(is_plain, sigmas / 100, sigmas), is_marked & ~is_plain
    sigma_unit = table.unit(sigma_column) if sigma_column == "sigma" else "%"
    units = [""] * len(table)
    for column in [name for name in table.columns if _UNIT_COLUMN.fullmatch(loose(name))][:1]:
        texts = table.texts(column, missing="")
        # In a plant a unit may also be the vessel that a meter is on.
        if not any(text in model.units for text in texts):
            units = [text.strip("-") for text in texts]
            used.append(column)
    remarks.unused += table.unused(used)
    is_share = bool(_RELATIVE.fullmatch(loose(sigma_unit)))
    is_share &= not (is_per_cent(sigma_unit) and is_per_cent(value_unit))

    meters: dict[str, Meter] = {}
    for row, written in enumerate(table.texts("name")):
        if (name := _variable(written, model.bounds)) is None:
            hint = did_you_mean(written, model.bounds)
            hint = " It is a constant." if written in model.known.constants else hint
            raise table.error(row, f"{quote(written)} is no variable of {model.source}.{hint}")
        if name in meters:
            advice = f'give a second meter its own name, and add the equation "{name}_b = {name}"'
            raise table.error(row, f"{quote(name)} is measured twice; {advice}")
        _check_numbers(table, row, name, values[row], sigmas[row])
        unit = units[row] or _unit_beside(written, name) or value_unit
        meter = Meter(row, unit, values[row], sigmas[row], is_share or bool(is_marked[row]))
        if meter.is_relative:
            meter.sigma /= 100
        elif sigma_unit and unit:
            meter.sigma *= _conversion(
                table, row, f"the sigma of {name!r}", sigma_unit, unit
            ).factor
        meters[name] = meter
    if need_values and np.isnan(values).all():
        raise table.error(None, "no variable has a value")
    if count := sum(meter.is_relative for meter in meters.values()):
        which = "Every sigma is" if count == len(meters) else f"{count} of the sigmas are"
        remarks.notes.append(f"{which} taken as a per cent of the meter's reading.")
    return meters


def _check_numbers(table: Table, row: int, name: str, value: float, sigma: float) -> None:
    if sigma <= 0:
        advice = "; to hold a value exactly, give it equal bounds" * bool(sigma == 0)
        cause = f"the sigma of {quote(name)} is {sigma:g}, and must be above 0"
        raise table.error(row, cause + advice)
    if sigma < 1 / _LARGEST or max(sigma, abs(value)) > _LARGEST:
        cause = f"the numbers of {quote(name)} are too extreme to square; use another unit"
        raise table.error(row, cause)
    if math.isnan(sigma) and not math.isnan(value):
        raise table.error(row, f"{quote(name)} has a value but no sigma; give one")


def _unit_beside(written: str, name: str) -> str:
    return "" if loose(written) == loose(name) else unit_in(written)


def _conversion(table: Table, row: int | None, what: str, source: str, target: str) -> Conversion:
    if (found := conversion(source, target)) is None:
        cause = f"{what} is in {quote(source)}, which cannot be converted to {quote(target)}"
        cause += "; give it in that unit"
        raise table.header_error(cause) if row is None else table.error(row, cause)
    return found


def _read_series(
    model: Model, meters: Mapping[str, Meter], dropped: Collection[str], table: Table
) -> tuple[dict[str, list[str]], dict[str, Vector]]:
    """The columns of labels, and each meter's column in that meter's unit."""
    metered = [name for name, meter in meters.items() if not math.isnan(meter.sigma)]
    labels, found = {}, {}
    for column in table.columns if table.has_header else ():
        name = _variable(column, model.bounds)
        if name is None and _is_label(table, column):
            labels[column] = table.texts(column, missing="")
        elif name is None:
            hint = did_you_mean(column, model.bounds)
            raise table.header_error(
                f"the column {quote(column)} is no variable of the model.{hint}"
            )
        elif name in found:
            raise table.header_error(f"two columns could each be {quote(name)}; rename one")
        elif name not in meters or math.isnan(meters[name].sigma):
            raise table.header_error(f"{quote(name)} has no sigma; list it among the measurements")
        elif name not in dropped:
            found[name] = column
    for name in metered:
        if name not in found and name not in dropped:
            advice = "add it, or drop that meter (--drop)"
            raise table.header_error(f"the column {quote(name)} is missing; {advice}")
    table, columns = table.without_status_words(found.values()), {}
    for name, column in found.items():
        meter, unit = meters[name], "" if unit_in(name) else table.unit(column)
        meter.unit = meter.unit or unit
        change = _conversion(table, None, f"column {column!r}", unit or meter.unit, meter.unit)
        columns[name] = change.factor * table.numbers(column, missing=math.nan) + change.offset
    return labels, columns


def _conversions(
    model: Model, meters: Mapping[str, Meter], table: Table, remarks: Remarks
) -> dict[str, Conversion]:
    """For each meter that is not in the unit of its variable."""
    written = {name: meter.unit for name, meter in meters.items() if meter.unit}
    remarks.units, changes = working_units(model, written), {}
    converted: dict[tuple[str, str], list[str]] = {}
    for name, unit in written.items():
        wanted = remarks.units[name]
        change = _conversion(table, meters[name].row, quote(name), unit, wanted)
        if change == SAME:
            continue
        if name in model.bounded and not model.declared_units and wanted in written.values():
            cause = f"the bounds of {quote(name)} could be in {unit} or in {wanted}"
            raise model.error(name, f"{cause}; give its unit in [units]", after="bounds")
        changes[name] = change
        converted.setdefault((unit, wanted), []).append(name)
    for (unit, wanted), group in converted.items():
        listed = ", ".join(group[:8]) + f" and {len(group) - 8} more" * (len(group) > 8)
        remarks.notes.append(f"Converted from {unit} to {wanted}: {listed}.")
    for doubt in unit_doubts(model, remarks.units):
        warn_at(model.source, None, doubt)
        remarks.doubts.append(doubt)
    return changes


def _arrange(
    model: Model,
    meters: Mapping[str, Meter],
    columns: Mapping[str, Vector],
    changes: Mapping[str, Conversion],
    rows: int,
) -> tuple[Matrix, Accuracy]:
    values = np.full((rows, len(model.bounds)), np.nan)
    sigma, (share, zero) = np.full(len(model.bounds), np.nan), np.zeros((2, len(model.bounds)))
    nominal = sigma.copy()
    for j, name in enumerate(model.bounds):
        if meter := meters.get(name):
            factor, zero[j] = changes.get(name, SAME)
            values[:, j] = factor * columns.get(name, np.nan) + zero[j]
            sigma[j], nominal[j] = factor * meter.sigma, factor * abs(meter.value)
            share[j] = meter.sigma if meter.is_relative and meter.sigma > 0 else 0.0
    if share.any():
        # A meter's usual size is its listed value, or else its own readings, or else the others'.
        sizes = np.where(values == zero, np.nan, abs(values - zero))
        usual = np.where(nominal > 0, nominal, _medians(sizes))
        others = np.median(usual[usual > 0]) if (usual > 0).any() else 1.0
        sigma = np.where(
            share > 0, _SHARE_AT_ZERO * share * np.nan_to_num(usual, nan=others), sigma
        )
    return values, Accuracy(sigma, share, zero)


def _medians(values: Matrix) -> Vector:
    """Of each column's numbers, or NaN if it has none."""
    last = np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)
    return np.asarray(np.sort(values, axis=0)[last // 2, np.arange(last.size)])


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
    if not isinstance(source, Mapping):
        return source
    keys = [loose(str(key)) for key in source]
    if "name" in keys and any("sigma" in key for key in keys):
        return source
    return [_as_row(name, given) for name, given in source.items()]


def _as_row(name: str, given: Any) -> dict[str, Any]:
    labels = [loose(str(key)) for key in given.keys()] if hasattr(given, "keys") else []  # noqa: SIM118
    if {"value", "sigma"} <= set(labels):
        return {"name": name, **given}
    is_listed = not labels or not isinstance(given, Mapping)
    entries = plain_values(given) if is_listed and np.ndim(np.asarray(given, object)) == 1 else ()
    if not (len(entries) == 2 or (len(entries) == 3 and isinstance(entries[2], str))):
        wanted = "(value, sigma), or (value, sigma, unit)"
        raise ValueError(f"the measurement of {name!r} must be {wanted}, not {given!r}")
    return dict(zip((*COLUMNS, "unit"), (name, *entries), strict=False))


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
