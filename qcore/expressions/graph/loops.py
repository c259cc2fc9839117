"""Rewrites of loops: taking out what needs no order, and dropping what nothing uses."""

import itertools
from collections import Counter
from collections.abc import Sequence

from qcore.expressions.graph.arrays import (
    axes_for,
    final,
    loop,
    rebuild,
    reduce,
    scatter,
    shape_of,
    substitute,
)
from qcore.expressions.graph.integers import terms_of
from qcore.expressions.graph.nodes import Node, bound_by, carries, in_order, number
from qcore.expressions.graph.scalars import where

Carried = Sequence[tuple[Node, Node, Node]]  # symbols, with their first values and their next
_MOST_TERMS = 200


def finals(index: Node, carried: Carried, *, may_end: bool = False) -> list[Node]:
    """What each symbol ends as. Sums and writes that need no earlier pass leave the loop."""
    if not carried:
        return []
    whole, symbols = loop(index, carried, may_end=may_end), {c[0] for c in carried}
    results = []
    for own, first, following in carried:
        unordered = _writes if own.shape else _reduction
        found = None if may_end else unordered(index, symbols, own, first, following)
        results.append(final(whole, own.attr) if found is None else found)
    return results


def _increment(own: Node, value: Node, op: str, depth: int = 0) -> Node | None:
    """The term that `op` joins to `own` to give the value."""
    if value is own and op == "+":
        return number(0, own.dtype)
    if own not in value.free or depth > _MOST_TERMS:
        return None
    if value.op == "affine":
        return value - own if op == "+" else None
    if value.op == "where" and op == "+":
        sides = [_increment(own, side, op, depth + 1) for side in value.args[1:]]
        return None if None in sides else where(value.args[0], *sides)
    if {"-": "+", "or": "max", "and": "min"}.get(value.op, value.op) != op:
        return None
    a, b = value.args if value.op == "-" or own in value.args[0].free else value.args[::-1]
    if a is own:
        return -b if value.op == "-" else b
    earlier = _increment(own, a, op, depth + 1)
    return None if earlier is None else rebuild(value, (earlier, b))


def _reduction(
    index: Node, symbols: set[Node], own: Node, first: Node, following: Node
) -> Node | None:
    for op in ("min", "max") if own.dtype == "b" else ("+", "min", "max"):
        term = _increment(own, following, op)
        if term is not None and symbols.isdisjoint(term.free):
            (term,), (usual,) = _on_usual_axis(index, [term])
            total = reduce(op, term, [usual])
            return first + total if op == "+" else rebuild(following, (first, total))
    return None


def _on_usual_axis(index: Node, nodes: list[Node]) -> tuple[list[Node], tuple[Node, ...]]:
    """So that it may share a machine loop with array code of the same length."""
    usual = axes_for(shape_of([index]))
    if any(usual[0] in node.free for node in nodes):
        return nodes, (index,)
    return substitute(nodes, {index: usual[0]}), usual


def _writes(
    index: Node, symbols: set[Node], own: Node, first: Node, following: Node
) -> Node | None:
    writes = []
    while following.op == "scatter":
        writes.append(following)
        following = following.args[0]
    if following is not own or any(symbols & arg.free for w in writes for arg in w.args[1:]):
        return None
    if not all(_commute(a, b, index) for a, b in itertools.combinations(writes, 2)):
        return None
    for write in reversed(writes):
        parts, axes = list(write.args[1 : 2 + len(own.shape)]), (index, *bound_by(write))
        if len(axes) == 1:
            parts, axes = _on_usual_axis(index, parts)
        first = scatter(first, parts[0], parts[1:], axes, adds=write.attr)
    return first


def _commute(a: Node, b: Node, index: Node) -> bool:
    """Whether all passes of one write may come before all of the other."""
    for p, q in zip(a.args[2 : 2 + len(a.shape)], b.args[2:], strict=False):
        (terms, offset), (other_terms, other_offset) = terms_of(p), terms_of(q)
        if terms == other_terms and terms.keys() <= {index}:
            step, gap = terms.get(index, 0), offset - other_offset
            # Either they never meet, or they do so only within one pass.
            if (gap % step or not gap) if step else gap:
                return True
    return bool(a.attr and b.attr)


def pruned(roots: Sequence[Node]) -> list[Node]:
    """Without the symbols that no root needs."""
    wanted: dict[Node, set[int]] = {}

    def parts(node: Node) -> Sequence[Node]:
        if node.op != "final":
            return node.args
        whole = node.args[0]
        by_symbol = {c[0]: c for c in carries(whole)}
        labels = wanted.setdefault(whole, set())
        waiting = [own for own in by_symbol if own.attr == node.attr] + [whole.args[1]] * whole.attr
        found = [whole.args[0]]
        while waiting:
            if (own := waiting.pop()).attr not in labels:
                labels.add(own.attr)
                found += by_symbol[own]
                waiting += [other for other in by_symbol if other in by_symbol[own][2].free]
        return found

    in_order(roots, parts=parts)
    done: dict[Node, Node] = {}

    def kept(node: Node) -> Sequence[Node]:
        if node.op != "loop":
            return node.args
        used = [c for c in carries(node) if c[0].attr in wanted[node]]
        return [node.args[0], *itertools.chain(*zip(*used, strict=True))]

    for node in in_order(roots, parts=kept) if wanted else ():
        done[node] = rebuild(node, [done[arg] for arg in kept(node)])
    return [done.get(root, root) for root in roots]


def with_loops_replaced(roots: Sequence[Node], longer: dict[Node, Node]) -> list[Node]:
    """Where a loop was given more symbols, that one loop serves the users of both."""
    done: dict[Node, Node] = {}
    for node in in_order(roots, parts=lambda node: longer.get(node, node).args) if longer else ():
        own = longer.get(node, node)
        done[node] = rebuild(own, [done[arg] for arg in own.args])
    return [done.get(root, root) for root in roots]


def count_uses(roots: Sequence[Node]) -> Counter[Node]:
    uses = Counter(roots)
    for node in in_order(roots):
        uses.update(node.args)
    return uses
