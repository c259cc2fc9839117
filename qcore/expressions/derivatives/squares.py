"""Seeing a sum of squares in a graph, and its Gauss-Newton matrix."""

from collections.abc import Sequence

from qcore.expressions.derivatives.forward import forward, operands_with_slopes
from qcore.expressions.derivatives.orders import count_of, directions
from qcore.expressions.derivatives.partials import times
from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import ZERO, Node, in_order, is_live

# A sum of squares may pass through these, and is still least where it was.
_RISING = frozenset("+ - neg sqrt log log1p table read stack".split())


def squares_in(value: Node) -> list[Node]:
    """The products of a residual with a multiple of itself; none, unless the value is their sum."""
    squares: list[Node] = []
    others: list[Node] = []

    def parts(node: Node) -> Sequence[Node]:
        live = [*filter(is_live, operands_with_slopes(node))]
        if node.op == "*" and len(live) == 2:
            (squares if _unscaled(live[0]) is _unscaled(live[1]) else others).append(node)
            return ()
        is_scaling = node.op == "*" or (node.op == "/" and not is_live(node.args[1]))
        is_masking = node.op == "where" and not is_live(node.args[0])
        is_sum = node.op == "scatter" or (node.op == "reduce" and node.attr == "+")
        if not (node.op in _RISING or is_scaling or is_masking or is_sum):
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
    """The value and `also`, the gradient, and the matrix, of a sum of squares."""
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
    halves = forward(roots[:1], seeds)[1][0]
    entries = (
        times(halves.get(pairs.index((max(j, k), min(j, k))), ZERO), arrays.constant(2.0))
        for j in range(count)
        for k in range(count)
    )
    gradient = arrays.stack([tangents[0].get(j, ZERO) for j in range(count)], (count,))
    return (
        [roots[0], *roots[len(roots) - len(also) :]],
        gradient,
        arrays.stack([*entries], (count, count)),
    )
