"""Gradients, Jacobians and second derivatives, each by whichever mode is the quicker."""

import contextlib
from collections.abc import Sequence

import numpy as np

from qcore.expressions.derivatives.forward import Tangents, forward, zero_like
from qcore.expressions.derivatives.reverse import NotReversibleError, reverse
from qcore.expressions.graph import arrays
from qcore.expressions.graph.arrays import along, axes_for, read
from qcore.expressions.graph.integers import capacity
from qcore.expressions.graph.nodes import (
    ONE,
    Node,
    axis,
    fresh_label,
    in_order,
    is_live,
)
from qcore.expressions.graph.passes import total_cost
from qcore.expressions.graph.scalars import cast, equal

MOST_DIRECTIONS = arrays.SMALL  # that are written out side by side; more take a loop
_MOST_OUTPUTS = 8  # the same for the results that are each taken back
_SUFFICIENT_GAIN = 0.9  # reverse mode goes through memory more than its count of operations says


def count_of(variables: Sequence[Node]) -> int:
    """They are single numbers, or else one array."""
    return sum(capacity(node.shape[0]) if node.shape else 1 for node in variables)


def directions(variables: Sequence[Node], which: Sequence[int]) -> dict[Node, Tangents]:
    """The seeds for derivatives by these variables."""
    if not variables[0].shape:
        return {variables[j]: {j: ONE} for j in which}
    return {variables[0]: {j: arrays.constant(np.eye(1, count_of(variables), j)[0]) for j in which}}


def jacobian(
    values: Node, variables: Sequence[Node], also: Sequence[Node] = ()
) -> tuple[list[Node], Node]:
    """Of a vector. Return it and `also` so as to share the matrix's loops, and the matrix."""
    count, outputs = count_of(variables), capacity(values.shape[0])
    found = []
    is_plain = not any(
        node.op in ("loop", "ruled") and is_live(node) for node in in_order([values])
    )
    if outputs <= count or count > MOST_DIRECTIONS:
        with contextlib.suppress(NotReversibleError):
            found.append(by_rows(values, variables, also))
    if not found or (count <= MOST_DIRECTIONS and not (is_plain and count > 3 * outputs)):
        found.append(by_columns(values, variables, also))
    costs = [total_cost([*roots, matrix]) for roots, matrix in found] if found[1:] else [0.0, 1.0]
    return found[0] if costs[0] < _SUFFICIENT_GAIN * costs[1] else found[-1]


def _as_vector(gradient: Sequence[Node]) -> Node:
    return gradient[0] if gradient[0].shape else arrays.stack(gradient, (len(gradient),))


def by_rows(
    values: Node, variables: Sequence[Node], also: Sequence[Node] = ()
) -> tuple[list[Node], Node]:
    outputs = capacity(values.shape[0])
    if outputs > _MOST_OUTPUTS:
        index = axis(fresh_label(), outputs)
        roots, gradient = reverse(
            read(values, index), variables, [values, *also], frozenset([index])
        )
        return roots[1:], _lines(index, _as_vector(gradient))
    roots, rows = [values, *also], list[Node]()
    for k in range(outputs):
        found, gradient = reverse(arrays.elements(roots[0])[k], variables, [*roots, *rows])
        roots, rows = found[1 : 1 + len(roots)], [*found[1 + len(roots) :], _as_vector(gradient)]
    return roots, arrays.stacked(rows)


def _lines(index: Node, line: Node) -> Node:
    """The matrix that has this vector for each step of the axis."""
    axes = axes_for(line.shape)
    return arrays.table(read(line, *along(axes)), [index, *axes])


def by_columns(
    values: Node, variables: Sequence[Node], also: Sequence[Node] = ()
) -> tuple[list[Node], Node]:
    count = count_of(variables)
    if count <= MOST_DIRECTIONS:
        roots, (tangents, *_) = forward([values, *also], directions(variables, range(count)))
        columns = arrays.stacked([tangents.get(j, zero_like(values)) for j in range(count)])
    else:
        index = axis(fresh_label(), count)
        unit = arrays.tabulate((count,), lambda j: cast(equal(j, index), "f"))
        seeds = (
            {variables[0]: {0: unit}}
            if variables[0].shape
            else {x: {0: e} for x, e in zip(variables, arrays.elements(unit), strict=True)}
        )
        roots, tangents = [values, *also], forward([values], seeds)[1][0]
        columns = _lines(index, tangents.get(0, zero_like(values)))
    return roots, arrays.tabulate(columns.shape[::-1], lambda i, j: read(columns, j, i), [columns])


def hessian(value: Node, variables: Sequence[Node]) -> tuple[Node, Node, Node]:
    """The value, its gradient and its matrix of second derivatives."""
    (values,), first = jacobian(arrays.stack([value], (1,)), variables)
    gradient = arrays.tabulate(first.shape[1:], lambda j: read(first, arrays.ORIGIN, j), [first])
    (gradient, values), second = by_columns(gradient, variables, [values])
    return read(values, arrays.ORIGIN), gradient, second
