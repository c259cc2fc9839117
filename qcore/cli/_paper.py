"""`qcore bench --paper NAME`: a paper's tables beside ours."""

import argparse
import dataclasses
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from qcore.bench.papers.distillation import distillation
from qcore.bench.papers.estimation import estimation
from qcore.bench.papers.exhibit import Exhibit, Figure
from qcore.bench.papers.published import Paper, find_paper
from qcore.bench.papers.rerun import Outcome, Row, cases_of, mutation_curves, rerun
from qcore.cli import _output

_FIGURES = ("published", "ours", "median", "moved", "moved_median")
_LEGEND = (
    "'ours' and 'moved' are the row's statistic, with the optimum as printed and moved off the "
    "centre; medians are of the final values. Reproduced means at most twice a published mean or "
    "number of generations, and within 1 % of any other figure or better. Successes are in %, "
    "and our seconds are of one run on one core."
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

    exhibits = _further_tables(name, runs, seed)

    rows = [
        dataclasses.asdict(row) | outcome.others for outcome in outcomes for row in outcome.rows
    ]
    report: dict[str, Any] = {"paper": name, "citation": paper.citation, "runs": runs, "seed": seed}
    report |= {"rows": rows, "notes": paper.notes}
    report["tables"] = {
        exhibit.name: {"subject": exhibit.subject, "rows": exhibit.rows, "notes": exhibit.notes}
        for exhibit in exhibits
    }
    if curves:
        report["mutation_probability"] = curves
    if arguments.json:
        _output.print_json(report)
    else:
        _print(paper, f"{paper.citation}: {runs} runs, seed {seed}", _columns(rows), curves)
        for exhibit in exhibits:
            title = f"\n{exhibit.name.capitalize()}: {exhibit.subject}"
            _output.print_table(_with_headers(_columns(exhibit.rows)), title)
            _print_notes(exhibit.notes)
    if arguments.out:
        _output.write_result(arguments.out, _columns(rows), report)
    if arguments.plot:
        figures = [figure for exhibit in exhibits for figure in exhibit.figures]
        _plot(arguments.plot, paper, outcomes, curves, figures)
    return 0


def _further_tables(name: str, runs: int, seed: int) -> list[Exhibit]:
    if name == "ircqea":
        return estimation(runs, seed)
    if name == "iqga":
        from qcore.cli._paper_plants.juice import juice

        return distillation(seed) + juice(seed)
    if name == "rnaga":
        from qcore.cli._paper_plants.gasoline import gasoline

        return gasoline(seed)
    return []


def _columns(rows: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: [row[name] for row in rows] for name in rows[0]}


def _with_headers(columns: dict[str, Any]) -> dict[str, Any]:
    return {name.replace("_", " "): column for name, column in columns.items()}


def _print_notes(notes: Sequence[str]) -> None:
    if notes:
        _output.print_text("\n" + "\n".join(textwrap.fill(note, 100) for note in notes))


def _figure_text(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.6g}" if 1 <= abs(value) < 1e6 else f"{value:.3g}"


def _print(paper: Paper, title: str, columns: dict[str, Any], curves: dict[str, Any]) -> None:
    judged = [field.name for field in dataclasses.fields(Row)]
    shown = {
        name: column if name in judged and name not in _FIGURES else [*map(_figure_text, column)]
        for name, column in columns.items()
    }
    _output.print_table(_with_headers({name: shown.pop(name) for name in judged}), title)
    if shown:
        others = {name: columns[name] for name in ("problem", "method")} | shown
        _output.print_table(_with_headers(others), "\nThe table's other columns")
    notes = [_LEGEND, *paper.notes]
    notes += [
        f"Mutation probability on f1 in {when}: mean {p.mean():.3f}, from {p.min():.3f} to "
        f"{p.max():.3f} over the positions. The paper's mean is about {published}."
        for (when, p), published in zip(curves.items(), (0.045, 0.06), strict=False)
    ]
    _print_notes(notes)


def _plot(
    path: str, paper: Paper, outcomes: list[Outcome], curves: dict[str, Any], figures: list[Figure]
) -> None:
    each = len(paper.entrants)
    panels = len(outcomes) // each + bool(curves) + len(figures)
    across = 2 if panels == 4 else min(3 + (panels > 6), panels)
    down = math.ceil(panels / across)
    with _output.figure(path, down, across, size=(4.2 * across, 3.4 * down + 0.8)) as (fig, grid):
        axes = list(grid.flat)
        for index, outcome in enumerate(outcomes):
            _draw_runs(axes[index // each], outcome, f"C{index % each}")
        if curves:
            _draw_mutation(axes[panels - 1], curves)
        for axis, figure in zip(axes[panels - len(figures) :], figures, strict=False):
            _draw_figure(axis, figure)
        for spare in axes[panels:]:
            spare.remove()
        fig.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=min(each, 6)
        )
        moved = "; dashed: optimum moved" if outcomes[0].moved else ""
        fig.suptitle(f"{paper.citation}\nlines: median run{moved}; stars: published")


def _draw_runs(axis: Any, outcome: Outcome, colour: str) -> None:
    if outcome.as_printed is None:
        return
    row, minimum = outcome.rows[0], outcome.case.minimum
    is_profit = row.statistic == "profit"

    is_gap = bool(outcome.case.arguments.get("constraints"))

    def height(value: Any) -> Any:
        if not is_gap:
            return np.maximum(value, _FLOOR)
        return np.maximum(value - minimum, 1e-6 * abs(minimum))

    for runs, style, label in (outcome.as_printed, "-", row.method), (outcome.moved, "--", None):
        if runs is not None:
            axis.plot(runs.curve[:, 0], height(runs.curve[:, 1]), style, color=colour, label=label)
    axis.plot(row.evaluations, height(row.published), "*", color=colour, markersize=11)
    label = "profit" if is_profit else "best value" + " - optimum" * is_gap
    axis.set(title=row.problem, xlabel="evaluations", ylabel=label, xscale="log")
    axis.set_yscale("linear" if is_profit else "log")


def _draw_figure(axis: Any, figure: Figure) -> None:
    for label, curve in figure.curves.items():
        axis.plot(curve[:, 0], np.maximum(curve[:, 1], _FLOOR), label=label)
    axis.set(title=figure.title, xlabel=figure.across, ylabel=figure.up, yscale="log")
    axis.legend(fontsize="small")


def _draw_mutation(axis: Any, curves: dict[str, Any]) -> None:
    for index, (when, probability) in enumerate(curves.items()):
        positions = np.arange(1, probability.size + 1)
        axis.plot(positions, probability, ".-", color=f"C{3 + index}", label=when)
    axis.set(title="mutation on f1 (crescent)", xlabel="position", ylabel="probability")
    axis.set_ylim(0, 0.22)
    axis.legend(loc="upper center", ncols=2, fontsize="small")
