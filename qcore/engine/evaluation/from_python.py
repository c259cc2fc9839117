"""Evaluating a step's points from Python: one by one, or as a block.

A supplier evaluates from `lane.supplied` towards `count`, at least one point, and may stop at the
deadline. It moves `lane.supplied` only past whole evaluations, so the run can always be resumed.
"""

from collections.abc import Callable, Sequence
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from qcore.compiling.arrays import IntVector
from qcore.compiling.record import WORD, fields_of
from qcore.engine.evaluation.failed_points import POINT_ERRORS, fail_outputs_of
from qcore.engine.lanes.state import Lane
from qcore.engine.problem.checks import Floats, read_value, real_array
from qcore.engine.problem.constraints import constraint_values, read_jacobian
from qcore.engine.problem.definition import Problem
from qcore.engine.problem.labels import places_of
from qcore.engine.problem.objectives import objective_values, vectorized_table

Supplier = Callable[[int, float], None]
ErrorHandler = Callable[[Exception], None]  # it hears why a point failed

_SUPPLIED = fields_of(Lane)["supplied"].slot
_ROW = fields_of(Lane)["row"].slot


def repair_point(piece: Problem, row: int, point: Floats, arguments: tuple[Any, ...]) -> None:
    if piece.repair is None:
        return
    repaired = point.copy()
    piece.repair(repaired, *arguments)
    rounded = np.where(piece.integer, np.floor(repaired + 0.5), repaired)
    box = row if len(piece.low) > 1 else 0
    point[:] = np.fmin(np.fmax(rounded, piece.low[box]), piece.high[box])
    piece.space.settle_choices(point)


def measure_constraints(
    piece: Problem, point: Floats, outputs: Floats, arguments: Any, gradient: Floats | None
) -> None:
    """Fill in their values, and in `gradient` the rows of those that have a `jac`."""
    first = len(piece.constraints.linear)
    for function in piece.constraints.functions:
        own, size = arguments if function.own_args is None else function.own_args, function.size
        outputs[first : first + size] = constraint_values(function.fun(point.copy(), *own), size)
        if gradient is not None and function.jac is not None:
            slopes = read_jacobian(function.jac(point.copy(), *own), size, point.size)
            gradient[1 + first : 1 + first + size] = slopes
        first += size


def read_values(returned: Any, points: Sequence[int], source: str) -> Floats:
    """The values of the points with these numbers."""
    count = len(points)
    if returned is None or (
        isinstance(returned, list | tuple) and any(v is None for v in returned)
    ):
        raise ValueError(f"{source} must be numbers, not None; use NaN for a point that failed")
    values = real_array(returned, source, "[0.5, 1.0]")
    if values.size != count or values.shape not in ((count,), (count, 1), ()):
        raise ValueError(
            f"{source} must have the shape ({count},), one for each point, not {values.shape}. "
            "For several objectives use qcore.pareto, or give an Optimizer objectives=."
        )
    ordered: Floats = values.reshape(count)[places_of(returned, points, source)]
    return ordered


class Block(NamedTuple):
    """Some points, and the room for all that is found at them, as in `Search`."""

    points: Floats
    slots: IntVector
    values: Floats
    outputs: Floats
    gradient: Floats
    curvature: Floats

    @classmethod
    def of(cls, lane: Lane, rows: slice) -> "Block":
        search = lane.search
        own = (array[rows] for array in (lane.points, search.slot, search.value, search.outputs))
        return cls._make((*own, lane.gradient, lane.curvature))

    def part(self, rows: slice) -> "Block":
        return Block._make((*(array[rows] for array in self[:4]), self.gradient, self.curvature))

    def copy(self) -> "Block":
        return Block._make(map(np.array, self))


def _value_and_gradient(returned: Any) -> tuple[Any, Any]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise ValueError(f"With jac=True, fun must return (value, gradient), not {returned!r:.80}")
    return returned[0], returned[1]


def evaluate_block(
    piece: Problem, row: int, block: Block, on_error: ErrorHandler | None = None
) -> Block:
    """Repair the points in place, and fill in the rest."""
    count = len(block.points)
    if count == 1 or piece.vectorized:
        proposed = block.points.copy()
        try:
            _evaluate_together(piece, row, block)
            return block
        except POINT_ERRORS as error:
            if count == 1:
                _fail(piece, row, block)
                if on_error is not None:
                    on_error(error)
                return block
        block.points[:] = proposed  # or they would be repaired twice
    size = -(-count // 2) if piece.vectorized else 1  # halving finds the few points that fail
    for first in range(0, count, size):
        evaluate_block(piece, row, block.part(slice(first, first + size)), on_error)
    return block


def _fail(piece: Problem, row: int, block: Block) -> None:
    block.values[0] = block.gradient[block.slots[block.slots > 0] - 1] = np.nan
    fail_outputs_of(piece, row, block.outputs[0])


def _evaluate_together(piece: Problem, row: int, block: Block) -> None:
    assert piece.fun is not None
    arguments, slopes = piece.arguments(row), None
    for point in block.points:
        repair_point(piece, row, point, arguments)
    if count := len(piece.objectives):
        _evaluate_objectives(piece, block.points, block.outputs[:, -count:], arguments)
        block.values[:] = block.outputs[:, -count]
    elif piece.vectorized:
        returned = piece.fun(block.points.copy(), *arguments)
        returned, all_slopes = (
            _value_and_gradient(returned) if piece.jac is True else (returned, ())
        )
        source = "What a vectorized objective returns"
        block.values[:] = read_values(returned, range(len(block.points)), source)
    for i, (point, slot) in enumerate(zip(block.points, block.slots, strict=True)):
        if not (piece.vectorized or count):
            residuals = (block.outputs[i, -piece.residuals :],) if piece.residuals else ()
            returned = piece.fun(point.copy(), *residuals, *arguments)
            value, slopes = _value_and_gradient(returned) if piece.jac is True else (returned, None)
            block.values[i] = read_value(value)
        gradient = block.gradient[slot - 1] if slot else None
        if gradient is not None and piece.jac is not None:
            if piece.jac is not True:
                slopes = piece.jac(np.array(point, ndmin=1 + piece.vectorized), *arguments)
            elif piece.vectorized:
                slopes = all_slopes[i]
            gradient[:1] = read_jacobian(slopes, 1, point.size)
        measure_constraints(piece, point, block.outputs[i], arguments, gradient)


def _evaluate_objectives(piece: Problem, points: Floats, values: Floats, arguments: Any) -> None:
    assert piece.fun is not None
    if piece.vectorized:
        values[:] = vectorized_table(piece.fun(points.copy(), *arguments), *values.shape)
        return
    for point, own in zip(points, values, strict=True):
        own[:] = objective_values(piece.fun(point.copy(), *arguments), own.size)


def in_python(piece: Problem, lane: Lane, on_error: ErrorHandler) -> Supplier:
    has_extras = piece.repair or piece.constraints.functions or piece.residuals or piece.jac
    if piece.vectorized or has_extras:
        return _in_blocks(piece, lane, on_error)
    return (_bare_for_several if piece.objectives else _bare)(piece, lane, on_error)


def _in_blocks(piece: Problem, lane: Lane, on_error: ErrorHandler) -> Supplier:
    def supply(count: int, deadline: float) -> None:
        while (first := lane.supplied) < count:
            rows = slice(first, count if piece.vectorized else first + 1)
            evaluate_block(piece, lane.row, Block.of(lane, rows), on_error)
            lane.supplied = rows.stop
            if monotonic() >= deadline:
                return

    return supply


def _bare(piece: Problem, lane: Lane, on_error: ErrorHandler) -> Supplier:
    """The common case, where the cost of this loop is all that a user sees of the engine."""
    fun: Any = piece.fun
    points, values, args, has_data = lane.points, lane.search.value.data, piece.args, piece.data
    header = lane.buffer[: WORD * (max(_SUPPLIED, _ROW) + 1)].data.cast("q")

    def supply(count: int, deadline: float) -> None:
        arguments = piece.arguments(header[_ROW]) if has_data else args
        i = header[_SUPPLIED]
        for x in points[i:count].copy():  # the objective may keep or overwrite its x
            try:
                value = fun(x, *arguments)
            except POINT_ERRORS as error:
                value = np.nan
                on_error(error)
            values[i] = value if isinstance(value, float) else read_value(value)  # type: ignore[call-overload]
            header[_SUPPLIED] = i = i + 1
            if monotonic() >= deadline:
                return

    return supply


def _bare_for_several(piece: Problem, lane: Lane, on_error: ErrorHandler) -> Supplier:
    fun: Any = piece.fun
    size = len(piece.objectives)
    values = lane.search.outputs[:, -size:]

    def supply(count: int, deadline: float) -> None:
        arguments, first = piece.arguments(lane.row), lane.supplied
        for i, x in enumerate(lane.points[first:count].copy(), first):
            try:
                found = fun(x, *arguments)
            except POINT_ERRORS as error:
                found = (np.nan,) * size
                on_error(error)
            is_plain = type(found) is tuple and all(isinstance(v, float) for v in found)
            values[i] = found if is_plain and len(found) == size else objective_values(found, size)
            lane.supplied = i + 1
            if monotonic() >= deadline:
                return

    return supply


def reusing_first_values(supply: Supplier, piece: Problem, lane: Lane) -> Supplier:
    """The call by which the objectives were counted serves as the run's first evaluation."""
    assert piece.first_values is not None
    (point, values), arguments = piece.first_values, piece.arguments(0)

    def supply_rest(count: int, deadline: float) -> None:
        if lane.search.evaluations + lane.supplied or not np.array_equal(lane.points[0], point):
            return supply(count, deadline)
        repair_point(piece, 0, lane.points[0], arguments)
        outputs = lane.search.outputs[0]
        try:
            measure_constraints(piece, lane.points[0], outputs, arguments, None)
            outputs[-values.size :] = values
        except POINT_ERRORS:
            fail_outputs_of(piece, 0, outputs)
        lane.supplied = 1

    return supply_rest
