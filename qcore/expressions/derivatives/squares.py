"""Seeing a sum of squares in a graph, and its Gauss-Newton matrix."""

import math
from collections.abc import Sequence

from qcore.expressions.derivatives.forward import forward, operands_with_slopes
from qcore.expressions.derivatives.orders import count_of, directions
from qcore.expressions.derivatives.partials import times
from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import ZERO, Node, carries, in_order, is_live, number

# A sum of squares may pass through these, and is still least where it was.
_RISING = frozenset("+ - neg sqrt log log1p table read stack".split())


def squares_in(value: Node) -> list[Node]:
    """The products of a residual with a multiple of itself; none, unless the value is their sum."""
    squares: list[Node] = []
    others: list[Node] = []
    totals: set[Node] = set()

    def parts(node: Node) -> Sequence[Node]:
        if node.op == "final":  # a total that a loop keeps
            own, *sides = next(c for c in carries(node.args[0]) if c[0].attr == node.attr)
            totals.add(own)
            return [*filter(is_live, sides)]
        live = [*filter(is_live, operands_with_slopes(node))]
        if node.op == "*" and len(live) == 2:
            (squares if _unscaled(live[0]) is _unscaled(live[1]) else others).append(node)
            return ()
        is_scaling = node.op == "*" or (node.op == "/" and not is_live(node.args[1]))
        is_masking = node.op == "where" and (len(live) == 1 or not is_live(node.args[0]))
        is_sum = node.op == "scatter" or (node.op == "reduce" and node.attr == "+")
        if not (node in totals or node.op in _RISING or is_scaling or is_masking or is_sum):
            others.append(node)
            return ()
        return live

    in_order([value], parts=parts)
    return [] if others else squares


def _unscaled(node: Node) -> Node:
    while node.op == "*" and len(live := [*filter(is_live, node.args)]) == 1:
        node = live[0]
    return node


def gauss_newton(
    value: Node, variables: Sequence[Node], also: Sequence[Node] = ()
) -> tuple[list[Node], Node, Node]:
    """The value and `also`, the gradient, and the matrix's lower triangle, of a sum of squares."""
    count, squares = count_of(variables), squares_in(value)
    factors = [factor for square in squares for factor in square.args]
    roots, tangents = forward(
        [value, *squares, *factors, *also], directions(variables, range(count))
    )
    pairs = [(j, k) for j in range(count) for k in range(j + 1)]
    seeds, slopes = {}, iter(tangents[1 + len(squares) :])
    for square in roots[1 : 1 + len(squares)]:
        a, b = next(slopes), next(slopes)
        products = {n: times(a.get(j, ZERO), b.get(k, ZERO)) for n, (j, k) in enumerate(pairs)}
        seeds[square] = {n: product for n, product in products.items() if product is not ZERO}
    gradient = arrays.stack([tangents[0].get(j, ZERO) for j in range(count)], (count,))
    (gradient, *roots), (_, halves, *_) = forward(
        [gradient, roots[0], *roots[len(roots) - len(also) :]], seeds
    )
    # If a rewrite has hidden the squares, NaN tells the descent that there is no matrix.
    entries = [
        times(halves.get(n, ZERO), number(2.0)) if squares else number(math.nan)
        for n in range(len(pairs))
    ]
    return roots, gradient, arrays.stack(entries, (len(pairs),))
