"""Laying out the records of a run for one shape of problem."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.native import Blueprint
from qcore.engine.lanes.state import Lane, Rows
from qcore.engine.problem.definition import HISTORY_MARKS, Problem, Settings
from qcore.engine.problem.memory import require_memory
from qcore.engine.problem.space import Space
from qcore.methods import evidence, plan_method
from qcore.methods.protocol import SLOTS, Plan, Search, Shape

_EVALS_PER_VARIABLE = 10_000
_HISTORY_HORIZON = 10**9
_KEPT_LANE_BYTES = 2**20


@dataclasses.dataclass(frozen=True)
class Layout:
    shape: Shape
    plan: Plan | None  # None when every variable is pinned
    lane: Blueprint[Lane]
    max_evals: int
    marks: NDArray[np.int64]

    def new_lane(self) -> Lane:
        return self._model.clone() if self.lane.nbytes <= _KEPT_LANE_BYTES else self.lane.build()

    @functools.cached_property
    def _model(self) -> Lane:
        return self.lane.build()


def history_marks(history: bool, max_evals: int | None) -> NDArray[np.int64]:
    """The counts of evaluations at which the best value is kept: evenly spread in logarithm."""
    if not history:
        return np.empty(0, np.int64)
    # Rows whose shapes differ share the marks, so they cannot follow a method's own budget.
    last = max_evals or _HISTORY_HORIZON
    return np.unique(np.geomspace(1, last, HISTORY_MARKS).round().astype(np.int64).clip(1, last))


def lay_out(problem: Problem, settings: Settings, shape: Shape, lanes: int = 1) -> Layout:
    """Plan the method, and refuse it if so many lanes would not fit in memory."""
    layout = _lay_out(settings.method, settings.options, shape, problem.variables, settings.history)
    require_memory(
        lanes * layout.lane.nbytes,
        f"Method {settings.method!r} on {shape.variables:,} variables",
        "lower options['population'] or workers, or choose another method",
    )
    return layout


@functools.lru_cache(maxsize=16)
def _lay_out(method: str, options: Any, shape: Shape, variables: int, history: bool) -> Layout:
    plan = plan_method(method, options, shape) if shape.variables else None
    if shape.max_evals is not None:
        max_evals = shape.max_evals
    elif plan is not None and plan.evaluations is not None:
        max_evals = min(plan.evaluations + shape.starts, 2**62)
    else:
        max_evals = _EVALS_PER_VARIABLE * variables
    marks = history_marks(history, shape.max_evals)
    free, capacity = shape.variables, max(plan.capacity if plan else 1, shape.starts)
    slots, curved = SLOTS * bool(shape.exact), SLOTS * shape.has_curvature
    search = Search.blueprint(
        low=free,
        high=free,
        integer=free,
        categories=np.array(shape.categories, np.int64).reshape(-1, 2),
        orders=np.array(shape.orders, np.int64).reshape(-1, 2),
        starts=(shape.starts, free),
        x=(capacity, free),
        rank=capacity,
        value=capacity,
        violation=capacity,
        outputs=(capacity, shape.outputs),
        lower=shape.constraints,
        upper=shape.constraints,
        linear=(shape.linear, free),
        slot=capacity,
        is_exact=np.array(shape.exact, bool),
        gradient=(slots, 1 + shape.constraints, free),
        curvature=(curved, free, free),
        best_x=free,
        evidence=evidence.PLACES,
    )
    lane = Lane.blueprint(
        **_for_front(shape),
        search=search,
        method=plan.state if plan else None,
        low=variables,
        high=variables,
        free=free,
        points=(capacity, variables),
        best_point=variables,
        looked_at=variables,
        gradient=(slots, 1 + shape.constraints, variables),
        curvature=(curved, variables, variables),
        history=marks.size,
    )
    if shape.objectives and plan:
        lane.contents["archive_offset"] = lane.offset_of("archive")
    return Layout(shape, plan, lane, max_evals, marks)


def _for_front(shape: Shape) -> dict[str, Any]:
    if not shape.objectives:
        return {}
    from qcore.engine.lanes.front import reporter  # a run with one objective never loads it

    return {"best_values": np.full(shape.objectives, np.nan), "front_reporter": reporter()}


def _coding(space: Space) -> dict[str, Any]:
    if not space.is_coded.any():
        return {}
    return {
        "is_coded": True,
        "is_log": space.is_log,
        "levels": np.concatenate([v.levels for v in space.variables]),
        "level_edges": np.cumsum([0, *space.counts]),
    }


def _is_plain(piece: Problem, shape: Shape) -> bool:
    """Whether a point needs only to be clipped, and its one value to be ranked."""
    is_recoded = piece.integer.any() or piece.space.is_coded.any() or piece.repair is not None
    has_extras = shape.constraints or shape.objectives or shape.exact or piece.traced is not None
    return shape.variables == piece.variables and not (is_recoded or has_extras)


def rows_blueprint(
    piece: Problem, numbers: NDArray[np.int64], seed: int, layout: Layout
) -> Blueprint[Rows]:
    count, plan = piece.rows, layout.plan
    counts_generations = plan is not None and plan.evaluations is not None
    # A trace cannot be noisy, and a fit's objective is ours.
    is_steady = piece.residuals or (piece.traced is not None and piece.exact)
    inputs, input_edges = piece.traced.inputs(piece) if piece.traced else (0, 0)
    return Rows.blueprint(
        **_coding(piece.space),
        is_plain=_is_plain(piece, layout.shape),
        is_noisy=piece.noisy,
        looks_again=not (piece.noisy or is_steady or piece.objectives),
        noise=count,
        number=numbers,
        low=piece.low,
        high=piece.high,
        starts=piece.starts,
        target=piece.target,
        lower=piece.constraints.lower,
        upper=piece.constraints.upper,
        inputs=inputs,
        input_edges=input_edges,
        integer=piece.integer,
        linear=piece.constraints.linear,
        marks=layout.marks,
        seed=seed,
        sign=piece.sign,
        signs=piece.objectives.signs,
        points=piece.objectives.points,
        tolerance=piece.tolerance,
        max_evals=layout.max_evals,
        has_integers=piece.integer.any(),
        has_repair=piece.repair is not None,
        counts_generations=counts_generations,
        budget_is_implied=counts_generations and layout.shape.max_evals is None,
        lane_bytes=layout.lane.nbytes,
        x=np.broadcast_to(np.nan, (count, piece.variables)),
        fun=np.full(count, np.nan),
        maxcv=np.full(count, np.nan),
        history=np.broadcast_to(np.nan, (count, layout.marks.size)),
        evidence=(count, evidence.PLACES),
        summary=np.broadcast_to(np.nan, (count, piece.summary)),
        **dict.fromkeys(("nfev", "nit", "status", "success"), count),
    )
