"""`qcore reconcile`: adjust a plant's readings so that its balances hold."""

import argparse
from collections import Counter
from typing import Any

import numpy as np

from qcore.apps.reconcile import (
    GlobalTest,
    ReconciledSeries,
    Reconciliation,
    reconcile,
    reconcile_series,
)
from qcore.apps.reconcile._files.meters import COLUMNS
from qcore.cli import _output, _plant_options, _reconcile_plots
from qcore.tables import read_table

_ROWS_SHOWN = 20
_VARIABLES_SHOWN = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.toml", help="streams, equations, or both")
    parser.add_argument(
        "measurements", metavar="MEASUREMENTS.csv", help="name, value, sigma; optionally unit"
    )
    parser.add_argument(
        "--series",
        metavar="FILE",
        help="reconcile each row of this table, which has one column a meter",
    )
    parser.add_argument(
        "--drop",
        metavar="NAME",
        action="append",
        default=[],
        help="treat this meter as unmeasured; may be repeated",
    )
    parser.add_argument(
        "--confidence", type=float, default=0.95, help="of the tests (default: %(default)s)"
    )
    _plant_options.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    _output.check_outputs(arguments, arguments.model, arguments.measurements, arguments.series)
    format = _output.table_format(arguments)
    meters = read_table(arguments.measurements, expect=COLUMNS, format=format)
    settings = _plant_options.settings(arguments)
    settings |= {"drop": arguments.drop, "confidence": arguments.confidence}
    if arguments.series is None:
        return _report_one(reconcile(arguments.model, meters, **settings), arguments)
    table = read_table(arguments.series, expect=meters.texts("name"), format=format)
    return _report_series(reconcile_series(arguments.model, meters, table, **settings), arguments)


def _report_one(result: Reconciliation, arguments: argparse.Namespace) -> int:
    if result.success and arguments.plot:
        _reconcile_plots.draw_adjustments(result, arguments.plot)
    if result.success and arguments.out:
        _output.write_result(arguments.out, _variable_columns(result), result.to_dict())
    if arguments.json:
        _output.print_json(result.to_dict())
    elif result.success:
        _print_one(result, arguments.confidence)
    else:
        _output.print_text(result.message)
    return 0 if result.success else 1


def _variable_columns(result: Reconciliation) -> dict[str, list[Any]]:
    names, units = list(result.values), dict(result.units)
    measured = np.array([result.measured.get(name, np.nan) for name in names])
    notes = {
        "suspect": set(result.suspects),
        "unobservable": set(result.unobservable),
        "unchecked": set(result.nonredundant),
        "at a bound": set(result.at_bound),
    }
    return {
        "name": names,
        "measured": measured.tolist(),
        "meter_sigma": [result.measured_sigma.get(name, np.nan) for name in names],
        "value": list(result.values.values()),
        "sigma": list(result.sigma.values()),
        **({"unit": [units.get(name, "") for name in names]} if units else {}),
        "note": [", ".join(note for note in notes if name in notes[note]) for name in names],
    }


def _print_one(result: Reconciliation, confidence: float) -> None:
    columns = _variable_columns(result)
    # Three digits say all there is to say about an uncertainty.
    columns["sigma"] = [float(f"{sigma:.3g}") for sigma in columns["sigma"]]
    _output.print_table(columns)
    test = result.global_test
    lines = [
        f"\nObjective {result.objective:.6g} with {test.dof} degrees of freedom; the limit at "
        f"{100 * confidence:g} % is {test.limit:.4g}: test {_outcome(test)}."
    ]
    if result.unobservable:
        lines.append(f"The data cannot determine: {', '.join(result.unobservable)}.")
    _output.print_text("\n".join(lines))
    if steps := result.eliminations:
        suspects: dict[str, list[Any]] = {
            "meter": [step.name for step in steps],
            "measured": [step.measured for step in steps],
            "estimate": [step.estimate for step in steps],
            "objective": [round(step.objective, 4) for step in steps],
            "test": [_outcome(step.global_test) for step in steps],
        }
        if any(step.alike for step in steps):
            suspects["could equally be"] = [", ".join(step.alike) for step in steps]
        title = "\nSuspect meters, worst first; each row also leaves out the meters above it"
        _output.print_table(suspects, title)
    _output.print_text(f"\n{result.message}")


def _outcome(test: GlobalTest) -> str:
    return "passed" if test.passed else "failed"


def _report_series(result: ReconciledSeries, arguments: argparse.Namespace) -> int:
    if arguments.plot:
        _reconcile_plots.draw_series(result, arguments.plot)
    if arguments.out:
        _output.write_result(arguments.out, _series_columns(result), result.to_dict())
    if arguments.json:
        _output.print_json(result.to_dict())
    else:
        _print_series(result)
    return 0 if result.success.all() else 1


def _row_columns(result: ReconciledSeries) -> dict[str, Any]:
    outcome = np.where(result.passed, "passed", "failed")
    return {
        "objective": result.objective,
        "dof": result.dof,
        "test": np.where(result.success, outcome, "no solution").tolist(),
        "suspects": [", ".join(names) for names in result.suspects],
    }


def _joined(*groups: dict[str, Any]) -> dict[str, Any]:
    """All the columns, even if a user's variable has the name of one of ours."""
    columns: dict[str, Any] = {}
    for group in groups:
        for name, column in group.items():
            while name in columns:
                name += "_"
            columns[name] = column
    return columns


def _series_columns(result: ReconciledSeries) -> dict[str, Any]:
    sigmas = {f"{name}_sigma": column for name, column in result.sigma.items()}
    return _joined(result.labels, result.values, _row_columns(result), sigmas)


def _print_series(result: ReconciledSeries) -> None:
    names = list(result.values)
    if len(names) > _VARIABLES_SHOWN:  # flows before fractions
        names = sorted(names, key=lambda name: "." in name)[:_VARIABLES_SHOWN]
    labels = result.labels or {"row": [str(row + 1) for row in range(len(result))]}
    columns = _joined(labels, {name: result.values[name] for name in names}, _row_columns(result))
    _output.print_table({name: column[:_ROWS_SHOWN] for name, column in columns.items()})
    lines = [
        f"\n{len(result):,} rows: {result.passed.sum():,} passed the test, "
        f"{(result.success & ~result.passed).sum():,} failed it, "
        f"{(~result.success).sum():,} had no solution."
    ]
    if len(result) > _ROWS_SHOWN or len(names) < len(result.values):
        lines.append("This is a part of the result; --out FILE writes every row and variable.")
    lines += result.notes
    if result.unused:
        lines.append(f"Not used: {'; '.join(result.unused)}.")
    _output.print_text("\n".join(lines))
    if counts := Counter(name for row in result.suspects for name in row).most_common(10):
        meters, rows = zip(*counts, strict=True)
        _output.print_table({"meter": meters, "rows": rows}, "\nMost often suspect")
