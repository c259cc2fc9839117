"""Laying out the records of a run for one shape of problem."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from qcore.engine.memory import require_memory
from qcore.engine.problem import HISTORY_MARKS, Problem, Settings
from qcore.engine.state import Lane, Rows
from qcore.kernels._native import Blueprint
from qcore.methods import plan_method
from qcore.methods.protocol import Plan, Search, Shape

_EVALS_PER_VARIABLE = 10_000
_HISTORY_HORIZON = 10**9


@dataclasses.dataclass(frozen=True)
class Layout:
    shape: Shape
    plan: Plan | None  # None when every variable is pinned
    lane: Blueprint[Lane]
    max_evals: int
    marks: NDArray[np.int64]


def history_marks(settings: Settings) -> NDArray[np.int64]:
    """The counts of evaluations at which the best value is kept: evenly spread in logarithm."""
    if not settings.history:
        return np.empty(0, np.int64)
    # Rows whose shapes differ share the marks, so they cannot follow a method's own budget.
    most_evals = settings.max_evals or _HISTORY_HORIZON
    marks = np.minimum(
        np.geomspace(1, most_evals, HISTORY_MARKS).round().astype(np.int64), most_evals
    )
    return np.unique(marks)


def lay_out(problem: Problem, settings: Settings, shape: Shape, lanes: int = 1) -> Layout:
    """Plan the method, and refuse it if so many lanes would not fit in memory."""
    plan = plan_method(settings.method, settings.options, shape) if shape.variables else None
    if settings.max_evals is not None:
        max_evals = settings.max_evals
    elif plan is not None and plan.evaluations is not None:
        max_evals = min(plan.evaluations + shape.starts, 2**62)
    else:
        max_evals = _EVALS_PER_VARIABLE * problem.variables
    marks = history_marks(settings)
    free, capacity = shape.variables, max(plan.capacity if plan else 1, shape.starts)
    search = Search.blueprint(
        low=free,
        high=free,
        integer=free,
        starts=(shape.starts, free),
        x=(capacity, free),
        rank=capacity,
        value=capacity,
        violation=capacity,
        outputs=(capacity, shape.constraints + shape.residuals),
        lower=shape.constraints,
        upper=shape.constraints,
        linear=(shape.linear, free),
        best_x=free,
    )
    lane = Lane.blueprint(
        search=search,
        method=plan.state if plan else None,
        low=problem.variables,
        high=problem.variables,
        free=free,
        points=(capacity, problem.variables),
        best_point=problem.variables,
        history=marks.size,
    )
    require_memory(
        lanes * lane.nbytes,
        f"Method {settings.method!r} on {free:,} variables",
        "lower options['population'] or workers, or choose another method",
    )
    return Layout(shape, plan, lane, max_evals, marks)


def build_rows(piece: Problem, numbers: NDArray[np.int64], seed: int, layout: Layout) -> Rows:
    count, plan = piece.rows, layout.plan
    counts_generations = plan is not None and plan.evaluations is not None
    rows = Rows.blueprint(
        number=numbers,
        low=piece.low,
        high=piece.high,
        starts=piece.starts,
        target=piece.target,
        lower=piece.constraints.lower,
        upper=piece.constraints.upper,
        integer=piece.integer,
        linear=piece.constraints.linear,
        marks=layout.marks,
        seed=seed,
        sign=piece.sign,
        tolerance=piece.tolerance,
        max_evals=layout.max_evals,
        has_integers=piece.integer.any(),
        has_repair=piece.repair is not None,
        counts_generations=counts_generations,
        budget_is_implied=counts_generations and layout.shape.max_evals is None,
        lane_bytes=layout.lane.nbytes,
        x=(count, piece.variables),
        history=(count, layout.marks.size),
        **dict.fromkeys(("fun", "maxcv", "nfev", "nit", "status", "success"), count),
    ).build()
    for unknown in (rows.x, rows.fun, rows.maxcv, rows.history):
        unknown.fill(np.nan)
    return rows
