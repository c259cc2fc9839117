"""`qcore bench`: compare methods on a built-in problem or a user's function."""

import argparse
import ast
import re
from pathlib import Path
from typing import Any

import numpy as np

from qcore import problems
from qcore.bench.compare import DEFAULT_METHODS, Comparison, compare
from qcore.cli import _output
from qcore.cli._user_file import blamed_on, load_file
from qcore.methods import METHODS

_RUNS = 20
_BUILT_IN_ONLY = ("shift", "no_shift", "rotate")
_NOT_WITH_PAPER = ("problem", "dimension", "bounds", "methods", "max_evals", "target")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Otherwise argparse takes a number such as -1e3 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.epilog = f"Problems: {', '.join(problems.NAMES)}. Methods: {', '.join(METHODS)}."
    add = parser.add_argument
    add("problem", nargs="?", metavar="PROBLEM", help="a built-in name, or file.py:function")
    add("--dimension", "-d", type=int, metavar="N", help="the number of variables")
    add("--bounds", type=float, nargs="+", metavar="LOW HIGH", help="one pair, or one a variable")
    add("--shift", type=int, metavar="SEED", help="of a built-in's optimum (default: 1 in a box)")
    add("--no-shift", action="store_true", default=None, help="leave the optimum where it is")
    add("--rotate", type=int, metavar="SEED", help="turn a built-in problem about its optimum")
    add(
        "--methods",
        "--method",
        nargs="+",
        metavar="NAME[:OPTION=VALUE...]",
        help=f"the methods to compare, or 'all' (default: {' '.join(DEFAULT_METHODS)})",
    )
    add("--runs", type=int, metavar="N", help=f"of each method (default: {_RUNS}, or the paper's)")
    add("--max-evals", type=float, metavar="N", help="for each run (default: 10,000 a variable)")
    add("--target", type=float, help="a run ends and succeeds here (default: a known minimum)")
    add(
        "--paper", metavar="NAME", help=f"rerun a paper's tables: {', '.join(problems.PAPERS)}, qea"
    )
    add("--data", type=Path, metavar="FOLDER", help="the knapsack files, for --paper qea")
    add("--seed", type=int, help="a whole number that makes the runs repeatable")
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--out", metavar="FILE", help="write the table to a .csv, .tsv, .xlsx or .json file")
    add("--plot", metavar="FILE.png", help="draw the convergence (needs matplotlib)")


def run(arguments: argparse.Namespace) -> int:
    for name, least in (("runs", 1), ("dimension", 1), ("max_evals", 1), ("seed", 0)):
        if (value := getattr(arguments, name)) is not None and not value >= least:
            raise ValueError(f"{_flag(name)} must be {least} or more, not {value:g}")
    if arguments.paper is not None:
        from qcore.cli import _paper

        _refuse(arguments, _NOT_WITH_PAPER + _BUILT_IN_ONLY, "--paper uses the paper's settings")
        _output.check_outputs(arguments)
        return _paper.run(arguments)
    if arguments.problem is None:
        raise ValueError(
            "Name a problem, as in 'qcore bench rastrigin -d 10' or "
            "'qcore bench model.py:cost --bounds 0 1 -d 3', or give --paper NAME"
        )
    _refuse(arguments, ("data",), "it is for --paper")
    settings = {
        "methods": _read_methods(arguments.methods),
        "runs": arguments.runs or _RUNS,
        "max_evals": arguments.max_evals,
        "target": arguments.target,
        "seed": arguments.seed,
    }
    is_file = ":" in arguments.problem or arguments.problem.endswith(".py")
    comparison, about = (_on_file if is_file else _on_built_in)(arguments, settings)
    _report(arguments, comparison, about)
    return 0 if any(comparison.table["feasible"]) else 1


def _flag(name: str) -> str:
    return "the problem" if name == "problem" else "--" + name.replace("_", "-")


def _refuse(arguments: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None:
            raise ValueError(f"Leave out {_flag(name)}: {reason}")


def _read_methods(words: list[str] | None) -> list[Any]:
    methods: list[Any] = []
    for word in " ".join(words or DEFAULT_METHODS).replace(",", " ").split():
        name, *settings = word.split(":")
        options = {}
        for setting in settings:
            key, equals, text = setting.partition("=")
            if not equals:
                raise ValueError(f"--methods {word}: write options as in cpso:population=20:p=1")
            try:
                options[key] = ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
            except (ValueError, SyntaxError):
                options[key] = text
        methods += METHODS if word.lower() == "all" else [(name, options)]
    return methods


def _read_bounds(arguments: argparse.Namespace) -> tuple[Any, int | None]:
    """Pairs, or one pair for all, and the dimension if it is known."""
    if arguments.bounds is None:
        return None, arguments.dimension
    if len(arguments.bounds) % 2:
        raise ValueError("--bounds takes pairs, as in --bounds -5 5, or --bounds 0 1 10 20")
    pairs = np.reshape(arguments.bounds, (-1, 2))
    if len(pairs) == 1:
        return pairs[0], arguments.dimension
    if arguments.dimension not in (None, len(pairs)):
        raise ValueError(
            f"--bounds has {len(pairs)} pairs, but --dimension is {arguments.dimension}"
        )
    return pairs, len(pairs)


def _on_built_in(
    arguments: argparse.Namespace, settings: dict[str, Any]
) -> tuple[Comparison, dict[str, Any]]:
    _output.check_outputs(arguments)
    bounds, dimension = _read_bounds(arguments)
    shift = arguments.shift
    if arguments.no_shift:
        _refuse(arguments, ("shift",), "--no-shift says the opposite")
    elif shift is None and not problems.get(arguments.problem).constraints:
        shift = 1  # some methods are drawn to the centre of the box, where most optima lie
    problem = problems.get(
        arguments.problem, dimension, bounds=bounds, shift=shift, rotate=arguments.rotate
    )
    if settings["target"] is None:
        slack = 1e-4 * abs(problem.minimum) if problem.constraints else 1e-8
        settings["target"] = problem.minimum + slack
    about = {"problem": problem.name, "shift": shift, "rotate": arguments.rotate}
    return compare(**problem.arguments, **settings), about | {"minimum": problem.minimum}


def _on_file(
    arguments: argparse.Namespace, settings: dict[str, Any]
) -> tuple[Comparison, dict[str, Any]]:
    _refuse(arguments, _BUILT_IN_ONLY, "only built-in problems can be moved")
    path, colon, name = arguments.problem.rpartition(":")
    if not (colon and name.isidentifier()):
        raise ValueError(f"{arguments.problem}: name the function too, as in model.py:cost")
    _output.check_outputs(arguments, path)
    bounds, dimension = _read_bounds(arguments)
    fun, found = load_file(Path(path), name)
    if bounds is None:
        if (bounds := found.get("bounds")) is None:
            raise ValueError(f"Give --bounds LOW HIGH and --dimension, or set `bounds` in {path}")
        _refuse(arguments, ("dimension",), f"the bounds in {path} decide it; or give --bounds too")
    elif bounds.ndim == 1:
        if dimension is None:
            raise ValueError("Give --dimension too, or a pair of --bounds for each variable")
        bounds = np.tile(bounds, (dimension, 1))
    extras = {key: found[key] for key in ("constraints", "integrality") if key in found}
    with blamed_on(Path(path)):
        comparison = compare(fun, bounds, **extras, **settings)
    return comparison, {"problem": arguments.problem} | dict.fromkeys(extras, True)


def _report(arguments: argparse.Namespace, comparison: Comparison, about: dict[str, Any]) -> None:
    table = comparison.table
    runs, dimension = next(iter(comparison.results.values())).x.shape
    max_evals = int(arguments.max_evals or 10_000 * dimension)
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    for row, batch in zip(rows, comparison.results.values(), strict=True):
        values = np.where(comparison.feasible[row["method"]], batch.fun, np.inf)
        row |= {
            "best_x": batch.x[values.argmin()] if row["feasible"] else None,
            "values": batch.fun,
        }
    report = about | {"dimension": dimension, "runs": runs, "max_evals": max_evals}
    report |= {"seed": comparison.seed, "goal": comparison.goal, "methods": rows}

    title = f"{about['problem']}, {dimension} variable{'s' * (dimension > 1)}"
    for key in ("shift", "rotate", "constraints", "integrality"):
        if about.get(key) is not None:
            title += f", with {key}" if about[key] is True else f", {key} {about[key]}"
    if arguments.json:
        _output.print_json(report)
    else:
        cost = f"{runs} run{'s' * (runs > 1)} of up to {max_evals:,} evaluations"
        _output.print_text(f"{title}: {cost}, seed {comparison.seed}\n{comparison}")
        if any(table["feasible"]):
            _output.print_text(f"Success is a value of at most {comparison.goal:.10g}.")
        else:
            _output.print_text("No run found a feasible point with a finite value.")
    if arguments.out:
        _output.write_result(arguments.out, table, report)
    if arguments.plot:
        with _output.figure(arguments.plot) as (_, axes):
            comparison.plot(axes[0, 0], minimum=about.get("minimum")).set_title(title)
