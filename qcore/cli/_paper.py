"""`qcore bench --paper NAME`: a paper's table beside ours."""

import argparse
import dataclasses
import math
import textwrap
from typing import Any

import numpy as np
from tqdm import tqdm

from qcore.bench.papers.published import Paper, find_paper
from qcore.bench.papers.rerun import Outcome, Row, cases_of, mutation_curves, rerun
from qcore.cli import _output

_HEADERS = {"moved_median": "moved median"}
_FIGURES = ("published", "ours", "median", "moved", "moved_median")
_LEGEND = (
    "'ours' and 'moved' are the row's statistic, with the optimum as printed and moved off the "
    "centre; medians are of the final values. Reproduced means at most twice a published mean or "
    "number of generations, and within 1 % of any other figure or better. Successes are in %."
)
_FLOOR = 1e-20  # of a logarithmic axis, where a run reaches the minimum exactly


def run(arguments: argparse.Namespace) -> int:
    name = arguments.paper.lower()
    paper = find_paper(name)
    runs = paper.runs if arguments.runs is None else arguments.runs
    seed = 1 if arguments.seed is None else arguments.seed
    cases = cases_of(name, arguments.data)
    total = len(cases) * len(paper.entrants)
    outcomes = list(tqdm(rerun(name, cases, runs, seed), name, total, leave=False, disable=None))
    curves = mutation_curves(seed) if name == "rnaga" else {}

    rows = [dataclasses.asdict(row) for outcome in outcomes for row in outcome.rows]
    columns = {field.name: [row[field.name] for row in rows] for field in dataclasses.fields(Row)}
    report: dict[str, Any] = {"paper": name, "citation": paper.citation, "runs": runs, "seed": seed}
    report |= {"rows": rows, "notes": paper.notes}
    if curves:
        report["mutation_probability"] = curves
    if arguments.json:
        _output.print_json(report)
    else:
        _print(paper, f"{paper.citation}: {runs} runs, seed {seed}", columns, curves)
    if arguments.out:
        _output.write_result(arguments.out, columns, report)
    if arguments.plot:
        _plot(arguments.plot, paper, outcomes, curves)
    return 0


def _figure_text(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.6g}" if 1 <= abs(value) < 1e6 else f"{value:.3g}"


def _print(paper: Paper, title: str, columns: dict[str, Any], curves: dict[str, Any]) -> None:
    shown = {
        _HEADERS.get(name, name): list(map(_figure_text, column)) if name in _FIGURES else column
        for name, column in columns.items()
    }
    _output.print_table(shown, title)
    notes = [_LEGEND, *paper.notes]
    notes += [
        f"Mutation probability on f1 in {when}: mean {p.mean():.3f}, from {p.min():.3f} to "
        f"{p.max():.3f} over the positions."
        for when, p in curves.items()
    ]
    _output.print_text("\n" + "\n".join(textwrap.fill(note, 100) for note in notes))


def _plot(path: str, paper: Paper, outcomes: list[Outcome], curves: dict[str, Any]) -> None:
    each = len(paper.entrants)
    panels = len(outcomes) // each + bool(curves)
    across = 2 if panels == 4 else min(3 + (panels > 6), panels)
    down = math.ceil(panels / across)
    with _output.figure(path, down, across, size=(4.2 * across, 3.4 * down + 0.8)) as (fig, grid):
        axes = list(grid.flat)
        for index, outcome in enumerate(outcomes):
            _draw_runs(axes[index // each], outcome, f"C{index % each}")
        if curves:
            _draw_mutation(axes[panels - 1], curves)
        for spare in axes[panels:]:
            spare.remove()
        fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=each)
        moved = "; dashed: optimum moved" if outcomes[0].moved else ""
        fig.suptitle(f"{paper.citation}\nlines: median run{moved}; stars: published")


def _draw_runs(axis: Any, outcome: Outcome, colour: str) -> None:
    if outcome.as_printed is None:
        return
    row, minimum = outcome.rows[0], outcome.case.minimum
    is_profit = row.statistic == "profit"

    def height(value: Any) -> Any:
        if is_profit or row.statistic == "mean":
            return np.maximum(value, _FLOOR)
        return np.maximum(value - minimum, 1e-6 * abs(minimum))

    for runs, style, label in (outcome.as_printed, "-", row.method), (outcome.moved, "--", None):
        if runs is not None:
            axis.plot(runs.curve[:, 0], height(runs.curve[:, 1]), style, color=colour, label=label)
    axis.plot(row.evaluations, height(row.published), "*", color=colour, markersize=11)
    label = {"profit": "profit", "mean": "best value"}.get(row.statistic, "best value - optimum")
    axis.set(title=row.problem, xlabel="evaluations", ylabel=label, xscale="log")
    axis.set_yscale("linear" if is_profit else "log")


def _draw_mutation(axis: Any, curves: dict[str, Any]) -> None:
    for index, (when, probability) in enumerate(curves.items()):
        positions = np.arange(1, probability.size + 1)
        axis.plot(positions, probability, ".-", color=f"C{3 + index}", label=when)
    axis.set(title="mutation on f1 (crescent)", xlabel="position", ylabel="probability")
    axis.set_ylim(0, 0.22)
    axis.legend(loc="upper center", ncols=2, fontsize="small")
