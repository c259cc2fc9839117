"""Train a soft sensor on a table, or predict with a saved one."""

import argparse
from typing import Any

import numpy as np

from qcore.apps import sensor
from qcore.apps.sensor._estimator import SCHEMES
from qcore.cli import _output
from qcore.tables import Table, read_table

_BASELINE_LABELS = {
    "mean": "mean of the training rows",
    "linear": "straight line",
    "previous": "previous measurement",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="{train,predict}")
    _add_train(actions.add_parser("train", help="train on a table, and test on a fifth of it"))
    predict = actions.add_parser("predict", help="apply a saved sensor to a table")
    predict.add_argument("model", metavar="MODEL", help="a file from `qcore sensor train --out`")
    predict.add_argument("data", metavar="DATA", help="a table with the same inputs, oldest first")
    _output.add_common_arguments(predict, default_method=None)


def _add_train(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="a table with one row a time, oldest first")
    add = parser.add_argument_group("columns (names, or numbers counted from 1)").add_argument
    add("--target", required=True, metavar="COLUMN", help="what to predict")
    add("--inputs", action="append", metavar="A,B", help="default: all other columns of numbers")
    add("--ignore", action="append", default=[], metavar="A,B", help="columns to leave out")
    add(
        "--lags",
        action="append",
        default=[],
        metavar="N",
        help="add N earlier rows of every input; or COLUMN=N for one input (may be repeated)",
    )
    add("--target-lags", type=int, default=0, metavar="N", help="add N earlier targets")

    add = parser.add_argument_group("preprocessing").add_argument
    add("--drop-outliers", action="store_true", help="the 3-sigma rule, on the training rows")
    add("--smooth", action="store_true", help="seven-point smoothing of the inputs")
    add("--no-scale", action="store_true", help="do not standardise the columns")

    add = parser.add_argument_group("training").add_argument
    add(
        "--scheme",
        type=str.lower,
        choices=SCHEMES,
        default="auto",
        help="auto: a linear path and early stopping; a: swarm; b: swarm and gradient steps in "
        "turn; c: gradient descent, then swarm; bp: gradient descent",
    )
    add("--hidden", type=int, default=25, metavar="N", help="hidden units (default: 25)")
    add("--iterations", type=int, metavar="N", help="default: the scheme's own")
    add(
        "--split",
        type=str.lower,
        choices=("last", "interleaved"),
        default="last",
        help="test on the last 20 %% of the rows (default), or on every fifth",
    )
    add(
        "--within",
        type=float,
        default=1.0,
        metavar="ERROR",
        help="count the test errors of at most this size (default: 1)",
    )
    _output.add_common_arguments(parser, out_help="save the trained sensor, as JSON")


def run(arguments: argparse.Namespace) -> int:
    return _train(arguments) if arguments.action == "train" else _predict(arguments)


def _train(arguments: argparse.Namespace) -> int:
    _output.check_outputs(arguments, arguments.data)
    if not arguments.within >= 0:
        raise ValueError(f"--within must be 0 or more, not {arguments.within:g}")
    expect = [arguments.target, *",".join(arguments.inputs or ()).split(",")]
    table = read_table(
        arguments.data, expect=list(filter(None, expect)), format=_output.table_format(arguments)
    )
    settings = sensor.SoftSensor(
        arguments.hidden,
        scheme=arguments.scheme,
        lags=_parse_lags(arguments.lags),
        target_lags=arguments.target_lags,
        drop_outliers=arguments.drop_outliers,
        smooth=arguments.smooth,
        scale=not arguments.no_scale,
        iterations=arguments.iterations,
        method=arguments.method,
        random_state=arguments.seed,
    )
    training = sensor.train(
        table,
        arguments.target,
        settings,
        inputs=arguments.inputs and _split_names(arguments.inputs, table),
        ignore=_split_names(arguments.ignore, table),
        split=arguments.split,
    )
    if arguments.out:
        training.sensor.save(arguments.out)
    if arguments.plot:
        _plot_training(arguments.plot, training)
    if arguments.json:
        _output.print_json(_training_report(training, arguments))
    else:
        _print_training(training, table, arguments)
    return 0


def _split_names(flags: list[str], table: Table) -> list[str]:
    """Commas separate names, unless the whole flag is one column's name."""
    return [
        name.strip()
        for flag in flags
        for name in ([flag] if flag in table else flag.split(","))
        if name.strip()
    ]


def _parse_lags(flags: list[str]) -> int | dict[str, int]:
    lags = {}
    for flag in flags:
        for part in flag.split(",") if flag.count("=") > 1 else [flag]:
            column, _, count = part.rpartition("=")
            if not count.strip().isdecimal():
                raise ValueError(f"--lags {flag}: write a count, such as 3, or COLUMN=3")
            lags[column.strip()] = int(count)
    if "" in lags and len(lags) > 1:
        raise ValueError("give --lags either one count for every input, or COLUMN=N for each")
    return lags.get("", lags or 0)


def _training_report(training: sensor.Training, arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        "test_rmse": training.test_rmse,
        "test_max_error": training.test_max_error,
        "test_errors_within": training.errors_within(arguments.within),
        "within": arguments.within,
        "baselines": training.baselines,
        "target": training.target,
        "inputs": training.inputs,
        "scheme": training.sensor.scheme_,
        "split": arguments.split,
        "unused": training.unused,
        "train_rows": training.sensor.n_rows_,
        "test_rows": training.tested.sum(),
        "seed": training.sensor.seed_,
    }


def _print_training(training: sensor.Training, table: Table, arguments: argparse.Namespace) -> None:
    trained, say = training.sensor, _output.print_text
    say(f"Target: {training.target}\nInputs: {', '.join(training.inputs)}")
    if unused := [
        name for name in table.columns if name not in (training.target, *training.inputs)
    ]:
        say(f"Not used: {', '.join(unused)}")
    tested = int(training.tested.sum())
    skipped = len(table) - trained.n_rows_ - tested
    which = "the last fifth" if arguments.split == "last" else "every fifth"
    left_out = f", {skipped} left out (gaps, lags or outliers)" if skipped else ""
    say(f"Rows: {trained.n_rows_} to train, {tested} to test ({which}){left_out}\n")
    labels = [_BASELINE_LABELS[name] for name in training.baselines]
    _output.print_table(
        {
            "predictor": [f"soft sensor (scheme {trained.scheme_})", *labels],
            "test RMSE": [f"{x:.4g}" for x in (training.test_rmse, *training.baselines.values())],
        }
    )
    say(f"\nLargest test error: {training.test_max_error:.4g}. Seed: {trained.seed_}.")
    close = training.errors_within(arguments.within)
    say(f"Test errors within {arguments.within:g}: {close} of {tested}.")
    best = min(training.baselines, key=training.baselines.__getitem__)
    if trained.n_iter_ == 0:
        say("The hidden layer did not help on held-out rows, so this sensor is linear.")
    if training.test_rmse > 1.05 * training.baselines[best]:
        say(f"The {_BASELINE_LABELS[best]} does better here; try other inputs, or lags.")
    say(
        f"Saved to {arguments.out}." if arguments.out else "Not saved: give --out MODEL to keep it."
    )


def _plot_training(path: str, training: sensor.Training) -> None:
    rows = np.flatnonzero(training.tested)
    measured, predicted = training.measured[rows], training.predicted[rows]
    with _output.figure(path, 1, 2, size=(11, 4), width_ratios=(2.4, 1)) as (drawing, axes):
        series, parity = axes[0]
        _draw_series(series, rows + 1, measured, predicted, training.target)
        series.set_xlabel("test row")
        parity.scatter(measured, predicted, s=6, color="tab:orange", alpha=0.6, linewidths=0)
        parity.axline((measured[0], measured[0]), slope=1, color="0.3", linewidth=0.8)
        parity.set(xlabel="measured", ylabel="predicted")
        beside = ", ".join(f"{name} {rmse:.3g}" for name, rmse in training.baselines.items())
        drawing.suptitle(f"Test RMSE {training.test_rmse:.3g} (baselines: {beside})")


def _draw_series(axes: Any, rows: Any, measured: Any, predicted: Any, target: str) -> None:
    if not np.isnan(measured).all():
        axes.plot(rows, measured, ".", color="0.25", markersize=3, label="measured")
    axes.plot(rows, predicted, color="tab:orange", linewidth=1.1, label="predicted")
    axes.set(xlabel="row", ylabel=f"column {target}" if target.isdecimal() else target)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderpad=0)


def _predict(arguments: argparse.Namespace) -> int:
    _output.check_outputs(arguments, arguments.model, arguments.data)
    trained = sensor.SoftSensor.load(arguments.model)
    inputs = list(getattr(trained, "feature_names_in_", ()))
    table = read_table(arguments.data, expect=inputs, format=_output.table_format(arguments))
    result = sensor.predict(trained, table)
    rows = np.arange(1, len(table) + 1)
    columns: dict[str, Any] = {"row": rows}
    # The first column of text is usually the time, which the results are no use without.
    for label in table.columns:
        if not table.is_numeric(label) and label not in (result.target, "predicted", "measured"):
            if any(texts := table.texts(label, missing="")):
                columns[label] = texts
            break
    columns["predicted"] = result.predicted
    if not np.isnan(result.measured).all():
        columns["measured"] = result.measured
    report = {"target": result.target, "predictions": result.predicted}

    gaps = int(np.isnan(result.predicted).sum())
    if gaps == len(table):
        raise table.error(None, "no row has every input, and the earlier targets that it needs")
    if arguments.out:
        _output.write_result(arguments.out, columns, report)
    if arguments.plot:
        with _output.figure(arguments.plot, size=(10, 4)) as (_, axes):
            _draw_series(axes[0, 0], rows, result.measured, result.predicted, result.target)
    if arguments.json:
        _output.print_json(report)
        return 0
    if arguments.out:
        _output.print_text(f"Wrote {len(table)} rows to {arguments.out}.")
    else:
        _output.print_table(columns)
    if gaps:
        _output.print_text(f"Rows with no prediction, for lack of an input or a lag: {gaps}.")
    return 0
