"""A formula is a graph of single numbers, whose symbols are its names. It stays as written."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from qcore.expressions.derivatives.forward import forward
from qcore.expressions.graph.nodes import ONE, ZERO, Node, in_order, symbol
from qcore.expressions.graph.operations import FUNCTIONS, OPERATORS
from qcore.expressions.graph.scalars import folded

T = TypeVar("T")
UFUNCS = OPERATORS | FUNCTIONS  # everything that a formula can do


def fold(
    roots: Iterable[Node], leaf: Callable[[Node], T], combine: Callable[[Node, list[T]], T]
) -> list[T]:
    """Reduce each from its leaves, left to right, visiting a shared node once."""
    roots, results = list(roots), dict[Node, T]()
    for node in in_order(roots):
        results[node] = combine(node, [results[a] for a in node.args]) if node.args else leaf(node)
    return [results[root] for root in roots]


def names(*formulas: Node) -> tuple[str, ...]:
    """Their variables, in order of first appearance."""
    return tuple(node.attr for node in in_order(formulas) if node.op == "symbol")


def substitute(formula: Node, replacements: Mapping[str, Node]) -> Node:
    """The formula with some of its variables replaced."""

    def replace(leaf: Node) -> Node:
        return replacements.get(leaf.attr, leaf) if leaf.op == "symbol" else leaf

    return fold([formula], replace, lambda node, parts: folded(node.op, *parts))[0]


def derivative(formula: Node, name: str) -> Node:
    """By one variable, as a formula. At a corner it is the mean of the two slopes."""

    def as_formula(node: Node, parts: list[Node]) -> Node:
        if node.op == "fma":
            return parts[0] * parts[1] + parts[2]
        return parts[0] if node.op == "nan_to_zero" else folded(node.op, *parts)

    slope = forward([formula], {symbol(name): {0: ONE}})[1][0].get(0, ZERO)
    return fold([slope], lambda leaf: leaf, as_formula)[0]
