"""Running a paper's table again, as printed and with each optimum moved."""

import dataclasses
import math
import os
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qcore import problems
from qcore.api import minimize_batch
from qcore.bench.papers.knapsack import SIZES, read_knapsack
from qcore.bench.papers.other_columns import OTHER_COLUMNS
from qcore.bench.papers.published import Entrant, Paper, Statistic, find_paper
from qcore.optimizer import Optimizer

SHIFT = 1  # the seed that moves the optima
_CLOSE = 0.01  # the papers' own measure of success
_NEAR = 1e-3  # and that of Gao and Gu, which is absolute
_FACTOR = 2.0  # how much worse than a published mean still counts as the same


class Case(NamedTuple):
    """One problem of a table."""

    title: str
    arguments: dict[str, Any]
    moved: dict[str, Any] | None
    minimum: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class Row:
    """One figure. A median is that of the runs' final values, and NaN stands for none."""

    problem: str
    method: str
    statistic: Statistic
    published: float
    ours: float = math.nan
    median: float = math.nan
    moved: float = math.nan
    moved_median: float = math.nan
    evaluations: int | None = None
    verdict: str


class Runs(NamedTuple):
    """All the runs of one method on one problem."""

    figures: dict[str, float]
    median: float
    evaluations: int
    curve: NDArray[np.float64]  # rows of evaluations and the median best value


class Outcome(NamedTuple):
    """One method on one problem."""

    case: Case
    rows: list[Row]
    others: dict[str, float]  # the paper's other columns, each beside ours
    as_printed: Runs | None
    moved: Runs | None


def cases_of(name: str, data: str | os.PathLike[str] | None = None) -> list[Case]:
    if name == "qea":
        return [Case(f"knapsack {n}", read_knapsack(data, n), None, math.nan) for n in SIZES]
    pairs = zip(problems.of_paper(name), problems.of_paper(name, shift=SHIFT), strict=True)
    return [Case(f"{p.name} {p.dimension}", p.arguments, q.arguments, p.minimum) for p, q in pairs]


def rerun(name: str, cases: list[Case], runs: int, seed: int) -> Iterator[Outcome]:
    """Each method on each problem, in the order of the table."""
    paper = find_paper(name)
    for index, case in enumerate(cases):
        for entrant in paper.entrants:
            options = {
                **entrant.options,
                "generations": (entrant.generations or paper.generations)[index],
            }
            keywords = {"method": entrant.method, "options": options, "runs": runs, "seed": seed}
            printed, moved = (
                _run(arguments | keywords, paper, entrant, case.minimum)
                if arguments and entrant.method
                else None
                for arguments in (case.arguments, case.moved)
            )
            judged = moved if entrant.judged_when_moved else printed
            rows = [
                _row(case, entrant, statistic, index, printed, moved, judged)
                for statistic in entrant.published
            ]
            published = OTHER_COLUMNS.get(name, {}).get(entrant.label.partition(":")[0], {})
            others = {}
            for column in paper.columns:
                theirs = published[column][index] if column in published else None
                others[f"published_{column}"] = math.nan if theirs is None else float(theirs)
                others[column] = printed.figures[column] if printed else math.nan
                if column == "iterations":
                    others["successes"] = printed.figures["successes"] if printed else math.nan
                    for key in ("iterations", "successes"):
                        others[f"moved_{key}"] = moved.figures[key] if moved else math.nan
            yield Outcome(case, rows, others, printed, moved)


def _run(keywords: dict[str, Any], paper: Paper, entrant: Entrant, minimum: float) -> Runs:
    if "seconds" in paper.columns:  # compiling is not to be timed
        minimize_batch(**keywords, max_evals=1, progress=False)
    began = time.process_time()
    result = minimize_batch(**keywords, history=True, progress=False)
    seconds = (time.process_time() - began) / keywords["runs"]
    sign = -1.0 if "profit" in entrant.published else 1.0
    values = np.where(result.success, result.fun, np.inf)
    figures = {
        "mean": float(values.mean()),
        "profit": -float(values.mean()),
        "best": float(values.min()),
        "worst": float(values.max()),
        "deviation": float(values.std(ddof=1))
        if values.size > 1 and result.success.all()
        else math.nan,
        "seconds": seconds,
    }
    if "successes" in entrant.published or "iterations" in paper.columns:
        goal = minimum + (_NEAR if "iterations" in paper.columns else _CLOSE * abs(minimum))
        stopped = minimize_batch(**keywords, target=goal, progress=False)
        needed = stopped.nit[stopped.success] + 1  # the generation that reaches it has not ended
        figures["successes"] = 100.0 * float(stopped.success.mean())
        figures["generations"] = figures["iterations"] = (
            float(needed.mean()) if needed.size else math.nan
        )
    history = np.asarray(result.history)
    curve = np.median(np.where(np.isnan(history), np.inf, history), axis=0) * (1.0, sign)
    return Runs(figures, sign * float(np.median(values)), int(result.nfev.max()), curve)


def _row(
    case: Case,
    entrant: Entrant,
    statistic: Statistic,
    index: int,
    printed: Runs | None,
    moved: Runs | None,
    judged: Runs | None,
) -> Row:
    published = entrant.published[statistic][index]
    successes = entrant.published["successes"][index] if statistic == "generations" else None
    row = Row(
        problem=case.title,
        method=entrant.label,
        statistic=statistic,
        published=math.nan if published is None else float(published),
        verdict="quoted only",
    )
    if printed is None:
        return row
    judged = judged or printed
    has_the_successes = judged.figures.get("successes", 0.0) >= (successes or 0.0)
    has_median = statistic not in ("successes", "generations")
    return dataclasses.replace(
        row,
        ours=printed.figures[statistic],
        median=printed.median if has_median else math.nan,
        moved=moved.figures[statistic] if moved else math.nan,
        moved_median=moved.median if moved and has_median else math.nan,
        evaluations=printed.evaluations,
        verdict=verdict(statistic, row.published, judged, has_the_successes),
    )


def verdict(statistic: Statistic, published: float, runs: Runs, has_the_successes: bool) -> str:
    """Whether the runs are as good as the published figure, give or take a stated margin."""
    ours = runs.figures[statistic]
    if math.isnan(published):
        return "not in the paper"
    if statistic in ("profit", "successes"):
        reached = ours >= (1.0 - _CLOSE) * published
    elif statistic == "best":
        reached = ours <= published + _CLOSE * abs(published)
    elif statistic == "generations":
        reached = ours <= _FACTOR * published and has_the_successes
    else:
        reached = ours <= _FACTOR * published
        if not reached and runs.median <= _FACTOR * published:
            return "median only"
    return "reproduced" if reached else "not reproduced"


def mutation_curves(seed: int) -> dict[str, NDArray[np.float64]]:
    """edmp-RGA's probability at each position on f1, in the first and the last generation.

    These are its paper's figures 6 and 7.
    """
    problem = problems.of_paper("rnaga")[0]
    last = find_paper("rnaga").generations[0]
    search = Optimizer(
        problem.bounds,
        method="rnaga",
        options={**find_paper("rnaga").entrants[0].options, "generations": last},
        constraints=problem.constraints,
        args=problem.args,
        seed=seed,
    )
    state: Any = search._driver.lane.method
    curves = {}
    while not search.done:
        points = search.ask()
        if state.generation in (1, last):
            curves[f"generation {state.generation}"] = state.mutation.copy()
        search.tell([problem.fun(x, *problem.args) for x in points])
    return curves
