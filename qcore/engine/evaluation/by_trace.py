"""A problem's objective and constraints as one graph, with their derivatives."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qcore.engine.evaluation.traced import Traced, raise_for
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.engine.problem.tables import Ragged
from qcore.expressions.codegen.machine import Function
from qcore.expressions.codegen.statements import OUTCOME
from qcore.expressions.derivatives.orders import jacobian
from qcore.expressions.derivatives.squares import gauss_newton, squares_in
from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import Node, NotTraceableError
from qcore.expressions.programs import Graph, Program
from qcore.expressions.recording import (
    Lengths,
    Recording,
    can_stand_in_for,
    real_vector,
)

_SAMPLES = 8  # values alone are mostly wanted of many points, and derivatives of a few descents
# A Gauss-Newton matrix has a sum for each pair of variables, so it pays only for a few.
_MOST_CURVED_VARIABLES, _MOST_CURVED_NODES = 12, 30_000


@dataclasses.dataclass
class TracedProblem(Traced):
    """The graph's roots are the outcome, each function's values, and any given Jacobians."""

    standing: int  # how many of the leading arguments have stand-ins, if they are NumPy data
    exact: bool
    gradients: bool
    # For each ragged table: the first table with the same lengths, and what those may be.
    ragged: dict[int, tuple[int, Lengths]]
    sizes: tuple[int, ...] = ()  # of each function that has a gradient, and then of any objectives
    is_stated: tuple[bool, ...] = ()
    has_curvature: bool = False

    def tables(self, piece: Problem) -> list[Any]:
        tables: list[Any] = []
        for k, table in enumerate(piece.data):
            if isinstance(table, Ragged) and self.ragged[k][0] == k:
                tables.append(np.diff(table.edges).astype(float))
            tables.append(table)
        return tables

    def _stand_ins(self, recording: Recording, piece: Problem) -> list[Any]:
        arguments, lengths = [], {}
        for k, value in enumerate(piece.arguments(0)):
            if k in self.ragged and self.ragged[k][0] == k:
                lengths[k] = recording.length(self.ragged[k][1])
            if k < len(piece.data):
                value = recording.own(
                    value, lengths[self.ragged[k][0]] if k in self.ragged else None
                )
            elif k < self.standing and can_stand_in_for(value):
                value = recording.common(value)
            arguments.append(value)
        return arguments

    def _record(self, piece: Problem) -> Graph:
        recording, count, functions = (
            Recording(piece.variables),
            piece.variables,
            piece.constraints.functions,
        )

        def follow(function: Any, own: Any, size: int, part: int | None = None) -> Node:
            returned = recording.follow(
                function, recording.x(), *(arguments if own is None else own)
            )
            values = real_vector(returned if part is None else returned[part])
            if values.shape != (size,):
                raise NotTraceableError(f"it returns {values.shape[0]} values in place of {size}")
            return values

        with recording.running():
            arguments = self._stand_ins(recording, piece)
            values = [
                follow(
                    piece.fun, None, len(piece.objectives) or 1, 0 if piece.jac is True else None
                )
            ]
            values += [follow(c.fun, c.own_args, c.size) for c in functions]
            stated: list[Node | None] = [None] * len(values)
            if self.gradients:
                if piece.jac is not None:
                    stated[0] = (
                        follow(piece.fun, None, count, 1)
                        if piece.jac is True
                        else follow(piece.jac, None, count)
                    )
                stated[1:] = [
                    follow(c.jac, c.own_args, c.size * count) if c.jac else None for c in functions
                ]
        if piece.objectives:  # they follow the constraints in `outputs`
            values = [arrays.stack(arrays.elements(values[0])[:1], (1,)), *values[1:], values[0]]
            stated.append(None)
        outcome = recording.outcome()
        self.sizes = tuple(int(arrays.size_of(own.shape)) for own in values)
        self.is_stated = tuple(own is not None for own in stated)
        roots = [
            outcome,
            *map(recording.unless_failed, values),
            *(s for s in stated if s is not None),
        ]
        graph = Graph(recording, roots, exact=self.exact)
        if self.gradients and self.is_stated == (False,) and not piece.constraints.lower.shape[1]:
            is_small = count <= _MOST_CURVED_VARIABLES and graph.size * count <= _MOST_CURVED_NODES
            self.has_curvature = is_small and bool(squares_in(arrays.elements(graph.roots[1])[0]))
        return graph

    def _compile(self, graph: Graph) -> Program:
        wanted = self.is_stated, self.gradients, self.has_curvature
        return graph.program(functools.partial(_plan, *wanted), __name__, wanted)

    def _fields(self, piece: Problem) -> dict[str, Any]:
        values, linear = sum(self.sizes), len(piece.constraints.linear)
        slopes = values * self.gradients
        out = values + piece.variables * (slopes + piece.variables * self.has_curvature)
        return {"values": values, "slopes": slopes, "linear": linear, "out": out}

    def measure(self, piece: Problem, point: Floats, outputs: Floats, slack: float) -> float:
        (found,), (outcome,) = self._call(piece, "evaluate", [point], sum(self.sizes), slack)
        raise_for(outcome)
        outputs[len(piece.constraints.linear) :] = found[1:]
        return float(found[0])

    def _slopes(self, piece: Problem, point: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        count, is_derived = sum(self.sizes), ~np.repeat(self.is_stated, self.sizes) & self.gradients
        slopes = np.zeros((count, point.size))
        if is_derived.any():
            found = self._call(piece, "differentiate", [point], self._fields(piece)["out"])[0][0]
            slopes = found[count : count + slopes.size].reshape(slopes.shape)
        return slopes[is_derived], lambda x: self._call(piece, "evaluate", x, count)[0][
            :, is_derived
        ]


def _side_by_side(outcome: Node, values: Sequence[Node]) -> Function:
    places = np.cumsum([0, *(arrays.size_of(value.shape) for value in values)], dtype=int).tolist()
    return Function(
        [(outcome, OUTCOME, 0), *((v, k, 0) for v, k in zip(values, places, strict=False))]
    )


def _plan(
    is_stated: Sequence[bool],
    gradients: bool,
    has_curvature: bool,
    roots: list[Node],
    variables: Sequence[Node],
) -> dict[str, Function]:
    count = len(is_stated)
    functions = {
        "evaluate": _side_by_side(roots[0], roots[1 : 1 + count])._replace(points=_SAMPLES)
    }
    if has_curvature:
        (value, outcome), *slopes = gauss_newton(arrays.elements(roots[1])[0], variables, roots[:1])
        functions["differentiate"] = _side_by_side(outcome, [value, *slopes])
    elif gradients:
        given, roots = iter(roots[1 + count :]), roots[: 1 + count]
        for k, has_own in enumerate(is_stated):
            if has_own:
                roots.append(next(given))
            else:
                (_, *roots), matrix = jacobian(roots[1 + k], variables, roots)
                roots.append(matrix)
        functions["differentiate"] = _side_by_side(roots[0], roots[1:])
    return functions


def _ragged_tables(problem: Problem) -> dict[int, tuple[int, Lengths]]:
    tables = {k: table.edges for k, table in enumerate(problem.data) if isinstance(table, Ragged)}
    return {
        k: (next(j for j in tables if np.array_equal(tables[j], edges)), Lengths.of(np.diff(edges)))
        for k, edges in tables.items()
    }


def with_trace(problem: Problem, *, gradients: bool) -> Problem:
    """The problem, traced; or `NotTraceableError`, which says why not.

    Arguments get stand-ins as far as the functions allow. Trying the most first, whether they are
    rows or `args`, gives `minimize` the same code as the batch whose row it replays.
    """
    piece = problem.take(np.zeros(1, np.int64))
    if problem.repair is not None or problem.vectorized:
        raise NotTraceableError("it has a repair, or is vectorized")
    if not all(
        can_stand_in_for(table.values if isinstance(table, Ragged) else table)
        for table in piece.data
    ):
        raise NotTraceableError("its data are not a plain table of numbers")
    places = [k for k, value in enumerate(piece.arguments(0)) if can_stand_in_for(value)]
    counts = [k + 1 for k in reversed(places) if k + 1 >= len(piece.data)] or [0]
    counts += [0] * (not piece.data and counts != [0])
    exact = not gradients or bool(problem.integer.any())
    for standing in counts:
        traced = TracedProblem(standing, exact, gradients, _ragged_tables(problem))
        try:
            traced.built(piece)
        except NotTraceableError:
            if standing == counts[-1]:
                raise
        else:
            break
    slopes = (True,) * (1 + problem.constraints.lower.shape[1]) if gradients else ()
    return dataclasses.replace(
        problem, traced=traced, exact=slopes, has_curvature=traced.has_curvature
    )
