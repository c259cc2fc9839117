"""`qcore fit`: fit a formula to one curve of a table, or to many."""

import argparse
import collections
import itertools
import re
import warnings
from typing import Any

import numpy as np

import qcore
from qcore.cli import _output
from qcore.cli._fit_input import Job, read_job
from qcore.cli._fit_plot import draw
from qcore.methods.general.least_squares.curve import LOSSES

_MOST_PRINTED, _MOST_NAMED = 50, 10  # curves
_SPARE_CELLS = 1_000_000  # of padding, before curves of unlike lengths are fitted apart

Fits = dict[str, qcore.FitResult]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="a table with a row for each point")
    parser.add_argument("--model", required=True, help="such as 'y = a*exp(-b*t) + c'")
    parser.add_argument(
        "--bound",
        metavar="NAME=LOW:HIGH",
        action="append",
        default=[],
        help="a parameter and its range, once for each; NAME=VALUE pins it",
    )
    parser.add_argument("--by", metavar="COLUMN", help="fit a curve for each value of this column")
    parser.add_argument("--sigma", metavar="COLUMN", help="each point's standard deviation")
    parser.add_argument(
        "--absolute-sigma", action="store_true", help="do not rescale the errors by the residuals"
    )
    parser.add_argument(
        "--imag",
        metavar="COLUMN",
        help="the imaginary part of complex data; j in the model is then the imaginary unit",
    )
    parser.add_argument(
        "--loss",
        choices=LOSSES,
        default="linear",
        help="poisson is for counts, and the others but linear resist outliers",
    )
    for flag, meaning in (
        ("--ordered", "must ascend"),
        ("--shared", "are the same for all curves"),
    ):
        parser.add_argument(
            flag,
            metavar="NAME,NAME",
            action="append",
            default=[],
            help=f"parameters that {meaning}",
        )
    parser.add_argument(
        "--learn", action="store_true", help="of thousands of curves, start most from like ones"
    )
    parser.add_argument(
        "--f-scale", type=float, default=1.0, help="the residual at which a robust loss softens"
    )
    parser.add_argument(
        "--effort", type=float, default=1.0, help="raise it to search harder (default: 1)"
    )
    _output.add_common_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    _output.check_outputs(arguments, arguments.data)
    if arguments.absolute_sigma and arguments.sigma is None:
        raise ValueError("--absolute-sigma needs --sigma COLUMN")
    if arguments.shared and arguments.by is None:
        raise ValueError("--shared needs several curves; say which rows make each with --by COLUMN")
    if arguments.loss == "poisson" and (arguments.sigma or arguments.imag):
        raise ValueError("--loss poisson is for counts, which take neither --sigma nor --imag")
    job = read_job(arguments)
    try:
        fits = _fit_all(job, arguments)
    except ValueError as error:
        if not str(error).startswith(("ordered", "shared")):
            raise
        named = re.sub(r"\bp(\d+)\b", lambda found: list(job.bounds)[int(found[1])], str(error))
        raise ValueError(f"--{named}") from None
    _warn_of_doubts(job, fits)
    reports = {label: _report(job, label, fit) for label, fit in fits.items()}
    report = {"by": arguments.by, "groups": reports} if arguments.by else reports[""]
    report = {"model": arguments.model} | report
    if arguments.learn:
        report["miss_rate"] = max(fit.miss_rate or 0.0 for fit in fits.values())
    columns = _columns(job, reports, arguments.by)
    if any(fit.success for fit in fits.values()):
        if arguments.plot:
            draw(job, fits, arguments.plot, arguments.model)
        if arguments.out:
            _output.write_result(arguments.out, columns, report)
    if arguments.json:
        _output.print_json(report)
    elif arguments.by:
        _print_curves(columns, fits)
        if report.get("miss_rate"):
            _output.print_text(f"--learn left at most {report['miss_rate']:.2%} of them worse.")
    else:
        _print_curve(job, fits[""])
    return 0 if all(fit.success for fit in fits.values()) else 1


def _batches(job: Job) -> list[list[str]]:
    """Curves are padded to the longest of their batch, so a very long one gets its own."""
    longest = max(rows.size for rows in job.curves.values())
    if job.shared or longest * len(job.curves) <= 4 * job.y.size + _SPARE_CELLS:
        return [list(job.curves)]
    by_length = collections.defaultdict(list)
    for label, rows in job.curves.items():
        by_length[rows.size.bit_length() // 2].append(label)
    return list(by_length.values())


def _fit_all(job: Job, arguments: argparse.Namespace) -> Fits:
    fits: Fits = {}
    for labels in _batches(job):
        places = np.full((len(labels), max(1, *(job.curves[label].size for label in labels))), -1)
        for place, label in zip(places, labels, strict=True):
            place[: job.curves[label].size] = job.curves[label]
        x = np.where(places < 0, np.nan, job.x[:, places]).transpose(1, 0, 2)
        x = x[:, 0] if len(job.predictors) == 1 else x
        is_shared = bool((x == x[0]).all())
        result = qcore.fit(
            job.model,
            x[0] if is_shared else x,
            np.where(places < 0, np.nan, job.y[places]),
            list(job.bounds.values()),
            sigma=np.where(places < 0, 1.0, job.sigma[places]) if arguments.sigma else None,
            absolute_sigma=arguments.absolute_sigma,
            loss=arguments.loss,
            f_scale=arguments.f_scale,
            x_per_curve=not is_shared,
            ordered=job.ordered,
            shared=job.shared,
            effort=arguments.effort,
            learn=arguments.learn,
            method=arguments.method,
            seed=arguments.seed or 0,  # the same file gives the same answer unless told otherwise
        )
        fits |= {label: result[row] for row, label in enumerate(labels)}
    return {label: fits[label] for label in job.curves}


def _warn_of_doubts(job: Job, fits: Fits) -> None:
    found = [fit for fit in fits.values() if fit.success]
    at_bound = np.sum([fit.at_bound for fit in found], axis=0)
    unknown = np.sum([np.isinf(fit.stderr) for fit in found], axis=0)
    doubts = [
        (at_bound, "{} ended on a bound{}; widen its --bound unless that limit is real"),
        (unknown, "the data do not determine the error of {}{}; pin a parameter, or add points"),
    ]
    for counts, message in doubts if found else ():
        for name, count in zip(job.bounds, counts, strict=True):
            share = f" in {count:,} of {len(fits):,} curves" if len(fits) > 1 else ""
            if count:
                warnings.warn(message.format(name, share), stacklevel=1)


def _report(job: Job, label: str, fit: qcore.FitResult) -> dict[str, Any]:
    return {
        "params": dict(zip(job.bounds, fit.params.tolist(), strict=True)),
        "stderr": dict(zip(job.bounds, fit.stderr.tolist(), strict=True)),
        "rss": fit.rss if fit.success else np.nan,
        "points": job.curves[label].size,
        "dof": fit.dof,
        "aic": fit.aic,
        "bic": fit.bic,
        "at_bound": list(itertools.compress(job.bounds, fit.at_bound)),
        "success": fit.success,
        "status": fit.status.name,
    }


def _columns(job: Job, reports: dict[str, Any], by: str | None) -> dict[str, list[Any]]:
    named = [] if by is None else [(by, list(reports))]
    for name in job.bounds:
        named.append((name, [report["params"][name] for report in reports.values()]))
        named.append((f"{name}_stderr", [report["stderr"][name] for report in reports.values()]))
    for key in ("rss", "points", "status", "aic", "bic"):
        named.append((key, [report[key] for report in reports.values()]))
    columns: dict[str, list[Any]] = {}
    for name, values in named:
        while name in columns:  # a parameter may be called rss
            name += "_"
        columns[name] = values
    return columns


def _print_curve(job: Job, fit: qcore.FitResult) -> None:
    if not fit.success:
        _output.print_text("No fit: the model was undefined wherever it was tried. Narrow --bound.")
        return
    _output.print_table({"parameter": job.bounds, "value": fit.params, "stderr": fit.stderr})
    points = job.curves[""].size
    gaps = f" ({job.y.size - points:,} rows with a gap left out)" * (points < job.y.size)
    _output.print_text(f"\nrss {fit.rss:.8g}, from {points:,} points{gaps}.")
    _output.print_text(
        f"AIC {fit.aic:.6g}, BIC {fit.bic:.6g}: of two models, the lower is the better."
    )


def _print_curves(columns: dict[str, list[Any]], fits: Fits) -> None:
    _output.print_table({name: values[:_MOST_PRINTED] for name, values in columns.items()})
    if len(fits) > _MOST_PRINTED:
        _output.print_text(f"... and {len(fits) - _MOST_PRINTED:,} more; --out FILE writes all.")
    failed = [label for label, fit in fits.items() if not fit.success]
    summary = f"\n{len(fits) - len(failed):,} of {len(fits):,} curves were fitted."
    if failed:
        summary += f" No points, or an undefined model: {', '.join(failed[:_MOST_NAMED])}"
        summary += ", ..." if len(failed) > _MOST_NAMED else "."
    _output.print_text(summary)
