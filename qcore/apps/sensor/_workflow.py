"""Training, testing and predicting on a table, with baselines beside every score."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from qcore.apps._summary import summary
from qcore.apps.sensor._estimator import MIN_ROWS, SoftSensor
from qcore.apps.sensor._features import Recipe, Scaling, delay, is_complete
from qcore.apps.sensor._model import Names
from qcore.compiling.arrays import BoolVector, Matrix, Vector
from qcore.tables import Table, TableSource, read_table
from qcore.tables.problems import warn_at

Column = str | int

_CLOCK = re.compile(r"(date|time|date.?time|time.?stamp)\s*(\(.*\))?$", re.IGNORECASE)


@dataclass(frozen=True)
class Training:
    """A trained sensor and its test.

    Attributes
    ----------
    sensor, target, inputs
        The trained `SoftSensor`, the column that it predicts, and the columns that it reads.
    test_rmse, test_max_error
        The root-mean-square error and the largest error, on the test rows.
    baselines
        The test RMSE of simple rivals: the "mean", a "linear" fit and, with target lags, the
        "previous" measurement.
    measured, predicted, tested
        For each row of the table: its target, its prediction, and whether it was a test row.
    unused
        The columns that played no part.
    """

    sensor: SoftSensor
    target: str
    inputs: tuple[str, ...]
    test_rmse: float
    test_max_error: float
    baselines: dict[str, float]
    measured: NDArray[np.float64]
    predicted: NDArray[np.float64]
    tested: NDArray[np.bool_]
    unused: tuple[str, ...] = ()

    def errors_within(self, tolerance: float = 1.0) -> int:
        """How many test errors are at most `tolerance`, which Lv, Chen and Yu (2008) set to 1."""
        return int((np.abs(self.predicted - self.measured)[self.tested] <= tolerance).sum())

    def __repr__(self) -> str:
        fields = {
            "inputs": ", ".join(self.inputs),
            "test_rmse": f"{self.test_rmse:.4g}, on {self.tested.sum():,} rows",
            "test_max_error": f"{self.test_max_error:.4g}",
            "baselines": ", ".join(f"{name} {rmse:.4g}" for name, rmse in self.baselines.items()),
            "unused": ", ".join(self.unused),
        }
        return summary(f"A soft sensor for {self.target}", fields)


@dataclass(frozen=True)
class Prediction:
    """The `predicted` and the `measured` values of the column `target`, for each row of a table.

    `measured` is NaN where the table has no target.
    """

    target: str
    predicted: NDArray[np.float64]
    measured: NDArray[np.float64]

    def __repr__(self) -> str:
        columns = {"predicted": self.predicted, "measured": self.measured}
        return summary(
            f"A prediction of {self.target} for {len(self.predicted):,} rows",
            {name: np.array2string(c, precision=6, threshold=10) for name, c in columns.items()},
        )


def train(
    data: TableSource,
    target: Column,
    sensor: SoftSensor | None = None,
    *,
    inputs: Sequence[Column] | None = None,
    ignore: Sequence[Column] = (),
    split: Literal["last", "interleaved"] = "last",
) -> Training:
    """Train a copy of `sensor` on four fifths of a table's rows, and test it on the others.

    Parameters
    ----------
    data
        A table in time order: a file, a data frame, a dict of columns or a list of dicts.
    target
        The column to predict. A column is a name, or a number counted from 1.
    sensor
        A `SoftSensor` with the settings to use; by default, `SoftSensor()`.
    inputs, ignore
        The columns to predict from; by default, all other columns of numbers but those in
        `ignore`.
    split
        The rows to test on: the "last" ones, or "interleaved" for every fifth.

    Examples
    --------
    >>> log = {"flow": [i % 7 for i in range(30)], "purity": [2 * (i % 7) for i in range(30)]}
    >>> training = train(log, "purity", SoftSensor(hidden=2, random_state=1))
    >>> training.inputs, training.test_rmse < 0.1
    (('flow',), True)
    """
    if split not in ("last", "interleaved"):
        raise ValueError(f"split must be last or interleaved, not {split!r}")
    table = read_table(data, expect=[str(column) for column in (target, *(inputs or ()))])
    _check_time_order(table)
    target = _resolve(table, target)
    chosen = _choose_inputs(table, target, inputs, ignore)
    unused = table.unused([target, *chosen])
    table = table.without_status_words([target, *chosen])
    readings = _read_columns(table, chosen)
    measured = _read_columns(table, [target])[:, 0]

    sensor = SoftSensor(**(sensor or SoftSensor()).get_params())
    sensor.validation = "forward" if split == "last" else "interleaved"
    if isinstance(sensor.lags, Mapping):
        sensor.lags = {
            _resolve(table, key) if isinstance(key, str) else key: rows
            for key, rows in sensor.lags.items()
        }
    held = _test_rows(measured, split)
    recipe = replace(sensor._recipe(len(chosen), chosen), smooth=False)
    features = recipe.build(readings, measured)
    usable = is_complete(features) & ~np.isnan(measured)
    usable[: recipe.warm_up] = False
    tested, fitted = usable & held, usable & ~held
    if fitted.sum() < MIN_ROWS or not tested.any():
        raise table.error(
            None,
            f"{fitted.sum()} training rows and {tested.sum()} test rows have the target, every "
            f"input and every lag, and at least {MIN_ROWS} and 1 are needed; give more rows, or "
            "use fewer inputs or lags",
        )

    sensor._fit(readings, measured, np.where(held, 0.0, 1.0), Names(chosen, target, table.columns))
    predicted = sensor.predict(readings, measured)
    return Training(
        sensor=sensor,
        target=target,
        inputs=chosen,
        test_rmse=_rmse(predicted[tested], measured[tested]),
        test_max_error=float(np.abs(predicted - measured)[tested].max()),
        baselines={
            name: _rmse(guess[tested], measured[tested])
            for name, guess in _baselines(recipe, features, measured, fitted).items()
        },
        measured=measured,
        predicted=predicted,
        tested=tested,
        unused=unused,
    )


def predict(sensor: SoftSensor | str | os.PathLike[str], data: TableSource) -> Prediction:
    """Apply a sensor, or a saved one, to a table whose columns are found by their names.

    Parameters
    ----------
    sensor
        A trained `SoftSensor`, or the path of a saved one.
    data
        A table, as for `train`. It needs the target only if the sensor has `target_lags`.

    Examples
    --------
    >>> log = {"flow": [i % 7 for i in range(30)], "purity": [2 * (i % 7) for i in range(30)]}
    >>> sensor = train(log, "purity", SoftSensor(hidden=2, random_state=1)).sensor
    >>> predict(sensor, {"flow": [1, 4]}).predicted.round(1)
    array([2., 8.])
    """
    if not isinstance(sensor, SoftSensor):
        sensor = SoftSensor.load(sensor)
    model = sensor._trained()
    table = read_table(data, expect=model.names.inputs)
    if model.recipe.warm_up or model.recipe.smooth:
        _check_time_order(table)
    inputs, target = _locate(table, model.names, sensor.n_features_in_)
    table = table.without_status_words([*inputs, *([] if target is None else [target])])
    if target is not None:
        measured = table.numbers(target, missing=np.nan)
    elif lags := model.recipe.target_lags:
        raise table.header_error(
            f"the column {model.names.target or 'of the target'!r} is missing, and this sensor has "
            f"earlier targets among its inputs; give at least the first {lags} of them",
        )
    else:
        measured = np.full(len(table), np.nan)
    predicted = sensor.predict(_read_columns(table, inputs), measured)
    return Prediction(model.names.target or "target", predicted, measured)


def _check_time_order(table: Table) -> None:
    """Many historians export the newest row first, which would turn each lag into a lead."""
    for name in table.columns[:3]:
        if table.columns.count(name) > 1 or table.is_numeric(name):
            continue
        try:
            times = [datetime.fromisoformat(text) for text in table.texts(name)]
            backwards = times[-1] < times[0] and times == sorted(times, reverse=True)
        except (ValueError, TypeError):
            continue
        if backwards:
            raise table.error(0, f"the times in {name!r} run backwards; sort the oldest row first")
        return


def _resolve(table: Table, column: Column) -> str:
    name = str(column)
    if name not in table and name.isdecimal() and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    table.require(name)
    return table.find(name) or name


def _choose_inputs(
    table: Table, target: str, inputs: Sequence[Column] | None, ignore: Sequence[Column]
) -> tuple[str, ...]:
    if isinstance(inputs, str) or isinstance(ignore, str):
        raise TypeError("inputs and ignore are lists of columns, such as ['T1']")
    ignored = {_resolve(table, column) for column in ignore}
    if inputs is None:
        # Beside named columns, one with no name is the index that pandas and R write.
        ignored |= {target, *(table.unnamed if table.has_header else ())}
        others = [name for name in table.columns if name not in ignored]
        chosen = [name for name in others if table.is_numeric(name) and not _is_clock(table, name)]
        for name in (name for name in others if not table.is_numeric(name)):
            if table.has_units(name):
                why = "its cells hold a unit; take the unit out"
            elif (row := table.first_non_number(name)) is not None:
                why = f"most of its cells, such as {table.texts(name, missing='')[row]!r}, are "
                why += "not numbers; correct them, or ignore the column"
            else:
                continue
            warn_at(table.source, None, f"column {name!r} is not used, since {why}")
    else:
        named = dict.fromkeys(_resolve(table, column) for column in inputs)
        if target in named:
            raise ValueError(f"the target {target!r} cannot be an input; use target lags instead")
        chosen = [name for name in named if name not in ignored]
    if not chosen:
        raise table.error(None, f"there is no column of numbers to predict {target!r} from")
    return tuple(chosen)


def _is_clock(table: Table, name: str) -> bool:
    """A spreadsheet may save dates as numbers, and a forecast would only extrapolate them."""
    return bool(_CLOCK.match(name) and (np.diff(table.numbers(name, missing=np.nan)) > 0).all())


def _read_columns(table: Table, names: Sequence[str]) -> Matrix:
    columns = [table.numbers(name, missing=np.nan) for name in names]
    for name, column in zip(names, columns, strict=True):
        if np.isnan(column).all():
            raise table.header_error(f"column {name!r} has no numbers at all; leave it out")
    return np.column_stack(columns)


def _test_rows(measured: Vector, split: str) -> BoolVector:
    """A fifth of the rows that have a target: a laboratory may have sampled only a few."""
    rows = np.flatnonzero(~np.isnan(measured))
    held = np.full(len(measured), False)
    if split == "last":
        held[rows[len(rows) * 4 // 5] :] = True
    else:
        held[rows[4::5]] = True
    return held


def _baselines(
    recipe: Recipe, features: Matrix, measured: Vector, fitted: BoolVector
) -> dict[str, Vector]:
    """What simpler rules predict. They get no preprocessing, so they also show whether it pays."""
    mean = measured[fitted].mean()
    scaled = Scaling.of(features[fitted]).apply(features)
    slopes = np.linalg.lstsq(scaled[fitted], measured[fitted] - mean, rcond=1e-10)[0]
    guesses = {"mean": np.full(len(measured), mean), "linear": mean + scaled @ slopes}
    if recipe.target_lags:
        guesses["previous"] = delay(measured, 1, np.nan)
    return guesses


def _rmse(predicted: Vector, measured: Vector) -> float:
    return float(np.hypot.reduce(np.abs(predicted - measured)) / np.sqrt(len(measured)))


def _locate(table: Table, names: Names, count: int) -> tuple[Sequence[str], str | None]:
    """The table's columns for the sensor's inputs, and for its target if that is there."""
    if table.has_header and names.inputs:
        return names.inputs, table.find(names.target) if names.target else None
    # With no names to go by, the columns must be laid out as they were in training.
    inputs = names.inputs or tuple(f"input {number}" for number in range(count))
    whole = names.table or (*inputs, names.target)
    for layout in (whole, [name for name in whole if name != names.target], inputs):
        if len(layout) == len(table.columns):
            place = dict(zip(layout, table.columns, strict=True))
            return [place[name] for name in inputs], place.get(names.target)
    raise table.header_error(
        f"the columns can only be matched by their places, and there are {len(table.columns)}; "
        f"give the {len(whole)} of the training table, or just the {count} inputs",
    )
