"""Rewrites of a whole graph that make it quicker, and a measure of how long it takes."""

import math
from collections.abc import Sequence

from qcore.expressions.graph.arrays import free_axes, reduce, rewrite, substitute
from qcore.expressions.graph.integers import capacity, stride_in
from qcore.expressions.graph.loops import count_uses, pruned
from qcore.expressions.graph.nodes import ONE, ZERO, Node, carries, in_order, is_live, make
from qcore.expressions.graph.operations import CHEAP, SPECIAL
from qcore.expressions.graph.scalars import apply, where

_LEAVES = frozenset(("const", "input", "symbol", "axis", "final", "ruled", "loop"))
_JUMPS = frozenset(("floor", "rint", "fmod", "==", "int"))
_KINKS = _JUMPS | {"<", "<=", "min", "max", "abs", "sign"}
_COSTLY, _DIVIDING = 20, 4  # in cheap operations
_FEWEST_LOGARITHMS, _MOST_JOINED_NODES = 32, 600  # the second bounds a recursion
USUAL_PASSES = 50  # of a loop that ends on a value


def cost_of(node: Node) -> int:
    """Of its own step, in cheap operations."""
    if node.op in _LEAVES:
        return 0
    if node.op in CHEAP or node.shape or node.op == "reduce":
        return 1
    return _DIVIDING if node.op in ("/", "sqrt") else _COSTLY * (1 + node.op.startswith(SPECIAL))


def total_cost(roots: Sequence[Node]) -> float:
    """About how many cheap operations a point takes."""
    nodes = in_order(pruned(roots))
    passes: dict[Node, tuple[Node, int]] = {}
    for whole in (node for node in nodes if node.op == "loop"):
        count = capacity(whole.args[0].args[0])
        own = whole.args[0], min(count, USUAL_PASSES) if whole.attr else count
        passes |= dict.fromkeys((own[0], *(c[0] for c in carries(whole))), own)
    total = 0.0
    for node in filter(is_live, nodes):
        inside = node.free.union(*(arg.free for arg in node.args))
        loops = dict(passes[item] for item in inside if item in passes)
        loops = {item: capacity(item.args[0]) for item in inside if item.op == "axis"} | loops
        total += cost_of(node) * math.prod(loops.values())
    return total


def has_kinks(roots: Sequence[Node]) -> bool:
    """Whether a slope may jump with the variables. A test on detached numbers is no kink."""

    def is_seam(node: Node) -> bool:
        return node.op in ("<", "<=", "==") and all(
            arg.op == "detach" or not is_live(arg) for arg in node.args
        )

    nodes = in_order(roots, parts=lambda node: () if is_seam(node) else node.args)
    return any(node.op in _KINKS and is_live(node) and not is_seam(node) for node in nodes)


def has_jumps(nodes: Sequence[Node]) -> bool:
    """Whether any jumps with a computed real number, whose rounding then matters.

    Nothing rounds to zero or infinity, so a test for those does not count, nor one for NaN.
    """

    def is_computed(node: Node) -> bool:
        return node.dtype == "f" and node.op not in ("const", "symbol", "read", "float", "detach")

    def is_harmless(node: Node) -> bool:
        is_special = any(a.op == "const" and abs(a.attr) in (0, math.inf) for a in node.args)
        return node.op == "==" and (is_special or node.args[0] is node.args[1])

    return any(
        n.op in _JUMPS and any(map(is_computed, n.args)) and not is_harmless(n) for n in nodes
    )


def with_quicker_arithmetic(roots: Sequence[Node]) -> list[Node]:
    """A reciprocal and a logarithm may serve many times. The last digits change."""

    def logarithm(a: Node) -> Node:
        """Of a product whose factors each change less often than it does, theirs are added."""
        data, scale = sorted(a.args, key=is_live) if a.op == "*" else (a, a)
        if is_live(data) or not is_live(scale) or not free_axes(data, scale.free):
            return apply("log", a)
        return apply("log", abs(data)) + where(a < 0.0, math.nan, apply("log", abs(scale)))

    def rule(node: Node, args: list[Node]) -> Node | None:
        if node.op == "/" and node.free:
            a, b = args
            is_reused = bool(free_axes(a, b.free)) or (is_live(a) and not is_live(b))
            is_safe = b.op != "const" or 1e-300 < abs(b.attr) < 1e300
            return a * (ONE / b) if is_reused and is_safe else None
        if node.op == "**":
            return apply("power", *args, logarithm(args[0]))
        return logarithm(args[0]) if node.op == "log" else None

    return rewrite(roots, rule)


def fused(roots: Sequence[Node]) -> list[Node]:
    """An array that is read in one place, each element at most once, is computed there."""
    uses = count_uses(roots)

    def rule(node: Node, args: list[Node]) -> Node | None:
        array = args[0] if node.op == "read" and uses[node.args[0]] == 1 else node
        if node.op != "read" or array.op != "table" or array.attr:
            return None
        positions = args[1:]
        steps = set().union(*(position.free for position in positions)) - array.free
        is_even = all(
            item.op == "axis" and all(stride_in(p, item) is not None for p in positions)
            for item in steps
        )
        reads = math.prod(capacity(item.args[0]) for item in steps) if is_even else math.inf
        if reads > math.prod(map(capacity, array.shape)):
            return None
        return substitute(array.args[:1], dict(zip(array.args[1:], positions, strict=True)))[0]

    return rewrite(roots, rule)


def without_rules(roots: Sequence[Node]) -> list[Node]:
    """For when no more derivatives will be taken."""
    return rewrite(roots, lambda node, args: args[0] if node.op in ("ruled", "detach") else None)


def with_logarithms_joined(roots: Sequence[Node]) -> list[Node]:
    """A sum of logarithms, as every likelihood has, is the logarithm of one product."""
    uses = count_uses(roots)

    def split(term: Node, axes: Sequence[Node]) -> tuple[Node, list[tuple[Node, Node]]]:
        """The rest of it, and the weight and argument of each logarithm that nothing else needs."""
        if uses[term] > 1 or term.free.isdisjoint(axes) or not is_live(term):
            return term, []
        if term.op == "log":
            return ZERO, [(ONE, term.args[0])]
        signs = {"+": (ONE, ONE), "-": (ONE, -ONE), "neg": (-ONE,)}.get(term.op, ())
        parts = [*zip(signs, term.args, strict=False)]
        if term.op == "*":
            parts = [p for p in (term.args, term.args[::-1]) if p[0].free.isdisjoint(axes)]  # type: ignore[misc]
        rest, found = ZERO, []
        for weight, part in parts:
            other, inner = split(part, axes)
            rest = (
                rest if other is ZERO else weight * other if rest is ZERO else rest + weight * other
            )
            found += [(weight * own, argument) for own, argument in inner]
        return (rest, found) if found else (term, [])

    def rule(node: Node, args: list[Node]) -> Node | None:
        if node.op != "reduce" or node.attr != "+" or len(args) > 2 or args[0] is not node.args[0]:
            return None
        if capacity(args[1].args[0]) < _FEWEST_LOGARITHMS or len(uses) > _MOST_JOINED_NODES:
            return None
        rest, found = split(args[0], args[1:])
        total = reduce("+", rest, args[1:])
        for weight, argument in found:
            total += weight * make("reduce", (argument, args[1]), "log", "f", (), args[1:])
        return total if found else None

    return rewrite(roots, rule)
