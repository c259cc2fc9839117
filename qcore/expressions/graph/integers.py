"""Integers as sums of multiples, and what can be proven of their sizes.

This is how an index is known to lie within its array, and to step through it evenly.
"""

import math
from collections.abc import Iterable
from typing import Any

from qcore.expressions.graph.nodes import Dim, Node, NotTraceableError, in_order, make, number

Bounds = tuple[Any, Any]
_ANY: Bounds = (-math.inf, math.inf)
_DEEPEST_PROOF = 6


def terms_of(node: Node) -> tuple[dict[Node, int], int]:
    """The coefficient of each term, and the constant."""
    if node.op == "const":
        return {}, node.attr
    if node.op == "affine":
        return dict(zip(node.args, node.attr[0], strict=True)), node.attr[1]
    return {node: 1}, 0


def affine(parts: Iterable[tuple[Node, int]], constant: int = 0) -> Node:
    """The sum of these multiples."""
    terms: dict[Node, int] = {}
    for node, factor in parts:
        own, offset = terms_of(node)
        constant += factor * offset
        for term, coefficient in own.items():
            terms[term] = terms.get(term, 0) + factor * coefficient
    kept = sorted((t for t, c in terms.items() if c), key=_place)
    factors = tuple(terms[term] for term in kept)
    if not kept:
        return number(constant, "i")
    if factors == (1,) and not constant:
        return kept[0]
    if max(map(abs, (*factors, constant))) >= 2**63:
        raise NotTraceableError("it uses an integer of more than 64 bits")
    return make("affine", tuple(kept), (factors, constant), "i")


def _place(node: Node) -> tuple[int, int]:
    return node.rank, node.attr if type(node.attr) is int else 0


def stride_in(position: Node, axis: Node) -> int | None:
    """By how much it grows in a step along the axis; None if that varies."""
    terms, _ = terms_of(position)
    is_even = all(term is axis or axis not in term.free for term in terms)
    return terms.get(axis, 0) if is_even else None


def _product(a: Any, b: Any) -> Any:
    return a * b if a and b else 0


def _hull(*nodes: Node) -> Bounds:
    return min(node.bounds[0] for node in nodes), max(node.bounds[1] for node in nodes)


def _own_bounds(node: Node) -> Bounds:
    op, args = node.op, node.args
    if node.dtype != "i":
        return (0, 1) if node.dtype == "b" else _ANY
    if op == "const":
        if not node.shape:
            return node.attr, node.attr
        return (int(node.attr.min()), int(node.attr.max())) if node.attr.size else (0, 0)
    if op == "axis":
        return 0, max(args[0].bounds[1] - 1, 0)
    if op == "affine":
        ends = [sorted(c * end for end in t.bounds) for t, c in terms_of(node)[0].items()]
        return tuple(node.attr[1] + sum(side) for side in zip(*ends, strict=True))
    if op in ("min", "max"):
        return tuple(map(min if op == "min" else max, args[0].bounds, args[1].bounds))
    if op == "*":
        corners = [_product(a, b) for a in args[0].bounds for b in args[1].bounds]
        return min(corners), max(corners)
    if op == "%" and args[1].bounds[0] > 0:
        return 0, args[1].bounds[1] - 1
    if op == "//" and args[1].op == "const" and args[1].attr > 0:
        return tuple(e if math.isinf(e) else e // args[1].attr for e in args[0].bounds)
    if op == "reduce" and node.attr == "+":
        count = math.prod(axis.args[0].bounds[1] for axis in args[1:])
        low, high = args[0].bounds
        return min(_product(low, count), 0), max(_product(high, count), 0)
    if op in ("where", "stack") or (op == "scatter" and not node.attr):
        return _hull(*(args[1:] if op == "where" else args[:2] if op == "scatter" else args))
    return args[0].bounds if op in ("table", "read", "int") else _ANY


def bounds(node: Node) -> Bounds:
    """The least and the greatest value that it can have."""
    if not hasattr(node, "bounds"):

        def unknown(node: Node) -> list[Node]:
            parts = node.args if node.dtype == "i" and node.op != "final" else ()
            return [part for part in parts if not hasattr(part, "bounds")]

        for item in in_order([node], parts=unknown):
            low, high = _own_bounds(item)
            item.bounds = (low, high) if low >= -(2**63) and high < 2**63 else _half_open(low, high)
    return node.bounds


def _half_open(low: Any, high: Any) -> Bounds:
    """A finite end beyond 64 bits means that the value may have wrapped round."""
    may_wrap = any(2**63 <= abs(end) < math.inf for end in (low, high))
    return _ANY if may_wrap else (low, high)


def capacity(length: Dim) -> int:
    """The most that a length can be."""
    most = bounds(length)[1] if isinstance(length, Node) else length
    if most == math.inf:
        raise NotTraceableError("it makes an array or a loop whose length has no known limit")
    return max(int(most), 0)


def is_nonnegative(node: Node, depth: int = 0) -> bool:
    """Whether that can be proven, given that each axis is less than its length."""
    low, high = bounds(node)
    if low >= 0 or high < 0 or depth == _DEEPEST_PROOF:
        return bool(low >= 0)
    for term, factor in terms_of(node)[0].items():

        def holds(value: Node, offset: int = 0, term: Node = term, factor: int = factor) -> bool:
            changed = affine([(node, 1), (term, -factor), (value, factor)], factor * offset)
            return is_nonnegative(changed, depth + 1)

        if term.op == "axis" and factor < 0 and holds(term.args[0], -1):
            return True
        if term.op in ("min", "max"):
            needs_one = (term.op == "max") == (factor > 0)
            if (any if needs_one else all)(map(holds, term.args)):
                return True
    return False
