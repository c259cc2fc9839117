"""Forward mode: the derivatives of many results in a few directions."""

import functools
from collections.abc import Iterator, Mapping, Sequence

from qcore.expressions.derivatives.partials import FLAT, TAME, add, partial, times
from qcore.expressions.graph.arrays import final, full, loop, rebuild, reduce
from qcore.expressions.graph.nodes import ONE, ZERO, Node, carries, fresh_label, in_order, symbol
from qcore.expressions.graph.scalars import apply, cast, equal, where

Tangents = dict[int, Node]  # by direction; one that is left out is zero


def zero_like(node: Node) -> Node:
    return full(node.shape, ZERO)


def operands_with_slopes(node: Node) -> Sequence[Node]:
    """Those through which a derivative may pass."""
    if node.dtype != "f" or node.op in FLAT:
        return ()
    parts = node.args[1:] if node.op == "ruled" else node.args[: 2 if node.op == "power" else None]
    return [part for part in parts if part.dtype == "f"]


def activity(nodes: Sequence[Node], seeds: Mapping[Node, int]) -> dict[Node, int]:
    """For each of these ordered nodes, a bit for each direction in which it may change."""
    masks: dict[Node, int] = dict.fromkeys(nodes, 0)
    by_label: dict[int, int] = {}  # of what loops carry
    is_settled = False
    while not is_settled:
        is_settled = True
        for node in nodes:
            mask = seeds.get(node, 0)
            if node.op in ("symbol", "final"):
                mask |= by_label.get(node.attr, 0)
            elif node.op == "loop":
                for own, first, following in carries(node):
                    by_label[own.attr] = masks[own] | masks[first] | masks[following]
                    is_settled &= by_label[own.attr] == masks[own]
            else:
                for part in operands_with_slopes(node):
                    mask |= masks[part]
            masks[node] = mask
    return masks


def _directions(mask: int) -> Iterator[int]:
    return (k for k in range(mask.bit_length()) if mask >> k & 1)


def forward(
    roots: Sequence[Node], seeds: Mapping[Node, Tangents]
) -> tuple[list[Node], list[Tangents]]:
    """The roots again, in a form that shares its loops with their tangents; and those."""
    nodes = in_order(roots)
    masks = activity(nodes, {node: sum(1 << k for k in own) for node, own in seeds.items()})
    values: dict[Node, Node] = {}
    tangents: dict[Node, Tangents] = {}
    label_of = functools.cache(lambda label, k: fresh_label())  # of a carried symbol's tangent
    for old in nodes:
        values[old] = node = rebuild(old, [values[arg] for arg in old.args])
        if old.op == "loop":
            carried = carries(node)
            for own, *sides in carries(old):
                for k, tangent in tangents[own].items():
                    ends = (tangents[s].get(k, zero_like(values[s])) for s in sides)
                    carried.append((tangent, *ends))  # type: ignore[arg-type]
            values[old] = loop(node.args[0], carried, may_end=old.attr)
        if old in seeds or not masks[old]:
            found = dict(seeds.get(old, {}))
        elif old.op == "symbol":
            own_labels = ((k, label_of(old.attr, k)) for k in _directions(masks[old]))
            found = {k: symbol(label, "f", node.shape) for k, label in own_labels}
        elif old.op == "final":
            whole = values[old.args[0]]
            found = {k: final(whole, label_of(old.attr, k)) for k in _directions(masks[old])}
        else:
            args = [values[arg] for arg in old.args]
            parts = [tangents[arg] for arg in old.args]
            found = {k: _tangent(old, node, args, parts, k) for k in _directions(masks[old])}
        tangents[old] = {k: tangent for k, tangent in found.items() if tangent is not ZERO}
    return [values[root] for root in roots], [tangents[root] for root in roots]


def _tangent(old: Node, node: Node, args: list[Node], parts: list[Tangents], k: int) -> Node:
    op = old.op
    if op == "ruled":
        result: Node = old.attr.tangent(node, args[1:], [part.get(k) for part in parts[1:]])
        return result
    if op == "reduce" and old.attr != "+":
        share = tie_share(node, args[0], args[1:])
        return reduce("+", cleaned(times(share, parts[0].get(k, ZERO))), args[1:])
    if op in ("read", "table", "stack", "scatter", "reduce", "where"):  # these are linear
        changes = (
            part[k] if k in part else zero_like(arg) if arg.dtype == "f" else arg
            for arg, part in zip(args, parts, strict=True)
        )
        return rebuild(old, [*changes])
    if node.op != op:  # it has been simplified
        node = old
    total = ZERO
    for j, part in enumerate(parts):
        if k in part and (slope := partial(node, j)) is not ZERO:
            if op not in TAME and (op, j) != ("/", 0):
                total = add(total, cleaned(slope * part[k]))
            elif total is ZERO or slope.op == "const" or part[k] is ONE:
                total = add(total, slope * part[k])
            else:
                total = apply("fma", slope, part[k], total)
    return total


def cleaned(product: Node) -> Node:
    """Zero times an infinite slope is zero, as for sqrt(k t) at t = 0."""
    return apply("nan_to_zero", product) if product.op in ("*", "neg") else product


def tie_share(extreme: Node, term: Node, axes: Sequence[Node]) -> Node:
    """The terms that equal the least or greatest share its derivative."""
    is_it = equal(term, extreme)
    return where(is_it, 1.0 / reduce("+", cast(is_it, "f"), axes), 0.0)
