"""Reverse mode: the derivatives of one result by many variables.

A node stands for an array over its free axes, and so does its cotangent. Where an operand lacks an
axis, its share is summed over it.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from qcore.expressions.derivatives.forward import (
    activity,
    cleaned,
    forward,
    operands_with_slopes,
    tie_share,
    zero_like,
)
from qcore.expressions.derivatives.partials import TAME, add, partial, times
from qcore.expressions.graph import arrays
from qcore.expressions.graph.arrays import (
    along,
    free_axes,
    in_nesting_order,
    read,
    reduce,
    scatter,
    substitute,
)
from qcore.expressions.graph.integers import affine, capacity, stride_in
from qcore.expressions.graph.loops import finals, pruned, with_loops_replaced
from qcore.expressions.graph.nodes import (
    ONE,
    ZERO,
    Node,
    axis,
    bound_by,
    carries,
    fresh_label,
    in_order,
    number,
    symbol,
)
from qcore.expressions.graph.scalars import equal, where

_LONGEST_HISTORY = 2**23  # numbers, of one quantity in a loop
_MOST_LOOP_INPUTS = 12


class NotReversibleError(Exception):
    """Going back through a loop would take too much memory, or an unknown amount."""


class _Write(NamedTuple):
    """A part of an array's cotangent."""

    value: Node
    positions: tuple[Node, ...]
    axes: list[Node]


def reverse(
    output: Node,
    variables: Sequence[Node],
    also: Sequence[Node] = (),
    scope: frozenset[Node] = frozenset(),
) -> tuple[list[Node], list[Node]]:
    """The output and `also`, in a form that shares its loops with the gradient; and that.

    There is a gradient for each step of the axes in `scope`.
    """
    longer: dict[Node, Node] = {}
    output, *also = pruned([output, *also])
    active = activity(in_order([output]), dict.fromkeys(variables, 1))
    sweep = _Sweep([(output, ONE)], active, longer, None, scope)
    roots = with_loops_replaced([output, *also, *map(sweep.cotangent, variables)], longer)
    return roots[: 1 + len(also)], roots[1 + len(also) :]


class _Sweep:
    """Back from some nodes, to the symbols and to the nodes that need only those in `outside`.

    `scope` are the axes of the loops round it, over which nothing is summed.
    """

    def __init__(
        self,
        seeds: Sequence[tuple[Node, Node]],
        active: dict[Node, int],
        longer: dict[Node, Node],
        outside: frozenset[Node] | None,
        scope: frozenset[Node],
    ) -> None:
        def is_inside(node: Node) -> bool:
            return outside is None or not node.free <= outside

        roots = [node for node, _ in seeds]
        self._active, self._longer, self._scope = active, longer, scope
        self._parts: dict[Node, list[Node]] = defaultdict(list)
        self._writes: dict[Node, list[_Write]] = defaultdict(list)
        self._of_finals: dict[Node, dict[int, Node]] = defaultdict(dict)
        self._suspect: set[Node] = set()  # cotangents in which 0 * inf may have left a NaN
        self.reached: dict[Node, None] = {}
        for node, cotangent in seeds:
            self._suspect.add(cotangent)
            self._give(node, cotangent)
        self._suspect.discard(ONE)
        for node in reversed(in_order(roots, parts=lambda n: n.args if is_inside(n) else ())):
            if node in self._of_finals and is_inside(node):
                self._through_loop(node)
            elif node in self.reached and is_inside(node) and node.op != "symbol":
                self._through(node, self.cotangent(node))
                del self.reached[node]

    def _axes(self, items: frozenset[Node]) -> list[Node]:
        return in_nesting_order(items - self._scope)

    def _clean(self, share: Node) -> Node:
        return cleaned(share) if share in self._suspect else share

    def _give(self, node: Node, share: Node, outer: frozenset[Node] | None = None) -> None:
        """`outer` are the axes over which the share stands for an array."""
        if share is ZERO or not self._active.get(node):
            return
        if outer is not None and (extra := self._axes(outer - node.free)):
            if node.shape:
                axes = _spare_axes(node, outer | self._scope)
                self._write(node, read(share, *along(axes)), along(axes), outer.union(axes))
                return
            share = self._summed(share, extra)
        self.reached[node] = None
        self._parts[node].append(share)

    def _summed(self, share: Node, axes: list[Node]) -> Node:
        """A factor that is the same in all terms stays outside, so the sum need not wait for it."""
        factors, rest, is_suspect = [], [], share in self._suspect
        waiting = [share]
        while waiting:
            part = waiting.pop()
            if part.free.isdisjoint(axes):
                factors.append(part)
            elif part.op == "neg":
                waiting += [part.args[0], number(-1.0)]
            elif part.op == "*" and any(arg.free.isdisjoint(axes) for arg in part.args):
                waiting += part.args
            else:
                rest.append(part)
        term = rest[0] if rest else ONE
        total = reduce("+", cleaned(term) if is_suspect else term, axes)
        for factor in factors:
            total = total * factor
        if is_suspect:
            self._suspect.add(total)
        return total

    def _write(
        self, array: Node, value: Node, positions: tuple[Node, ...], outer: frozenset[Node]
    ) -> None:
        if value is ZERO or not self._active.get(array):
            return
        used = array.free.union(*(position.free for position in positions))
        if unused := self._axes(outer - used):
            value = self._summed(value, unused)
        axes = self._axes((outer & used) - array.free)
        self.reached[array] = None
        self._writes[array].append(_Write(self._clean(value), positions, axes))

    def cotangent(self, node: Node, onto: Node | None = None) -> Node:
        """With `onto`, that plus it."""
        parts = [*self._parts[node]] if onto is None else [onto, *self._parts[node]]
        if not node.shape:
            if len(parts) == 1 and node.op != "symbol":
                return parts[0]
            total = ZERO
            for part in parts:
                total = add(total, self._clean(part))
            return total
        total = parts[0] if parts else zero_like(node)
        for part in parts[1:]:
            axes = _spare_axes(node, part.free | total.free)
            total = arrays.table(add(*(read(a, *along(axes)) for a in (total, part))), axes)
        # Those that cover the array go first, since they then need no memory.
        for write in sorted(self._writes[node], key=lambda w: tuple(w.axes) != w.positions):
            total = scatter(total, write.value, write.positions, write.axes, adds=True)
        return total

    def _through(self, node: Node, pull: Node) -> None:
        op, args, inner = node.op, node.args, node.free.union(bound_by(node))
        if op == "read":
            self._write(args[0], pull, args[1:], inner)
        elif op == "stack":
            for element, share in zip(args, arrays.elements(pull), strict=True):
                self._give_suspect(element, share, inner)
        elif op == "table":
            self._give_suspect(args[0], read(pull, *along(args[1:])), inner)
        elif op == "reduce":
            is_sum = node.attr == "+"
            share = pull if is_sum else pull * tie_share(node, args[0], args[1:])
            (self._give if is_sum else self._give_suspect)(args[0], share, inner)
        elif op == "scatter":
            self._through_scatter(node, pull, inner)
        elif op == "final":
            self._of_finals[args[0]][node.attr] = self._clean(pull)
        elif op == "ruled":
            self._through_rule(node, pull)
        elif op == "where":
            self._give_suspect(args[1], where(args[0], self._clean(pull), 0.0), inner)
            self._give_suspect(args[2], where(args[0], 0.0, self._clean(pull)), inner)
        else:
            for k, arg in enumerate(args):
                if self._active.get(arg) and arg in operands_with_slopes(node):
                    share = times(pull, partial(node, k))
                    if op not in TAME or pull in self._suspect:
                        self._suspect.add(share)
                    self._give(arg, share, inner)

    def _give_suspect(self, node: Node, share: Node, outer: frozenset[Node]) -> None:
        """It may be zero where the node's slopes are not finite."""
        self._suspect.add(share)
        self._give(node, share, outer)

    def _through_scatter(self, node: Node, pull: Node, inner: frozenset[Node]) -> None:
        array, value, *positions = node.args[: 2 + len(node.shape)]
        axes, share = bound_by(node), read(pull, *positions)
        if not node.attr:
            if not _is_one_to_one(positions, axes):  # only the last write to a place counts
                strides = [
                    math.prod(capacity(a.args[0]) for a in axes[k + 1 :]) for k in range(len(axes))
                ]
                turn = affine(zip(axes, strides, strict=True))
                last = scatter(
                    arrays.full(node.shape, number(0)), turn, positions, axes, adds=False
                )
                share = where(equal(read(last, *positions), turn), share, 0.0)
            pull = scatter(pull, ZERO, positions, axes, adds=False)
        self._give_suspect(value, share, inner)
        self._give(array, pull, node.free)

    def _through_rule(self, node: Node, pull: Node) -> None:
        rule, inputs = node.attr, node.args[1:]
        wanted = [k for k, arg in enumerate(inputs) if self._active.get(arg)]
        if rule.cotangents is not None:
            shares = rule.cotangents(node, inputs, self._clean(pull))
        else:  # the rule is linear in the derivatives that it is given, so transpose it
            changes = {k: symbol(fresh_label(), "f", inputs[k].shape) for k in wanted}
            linear = rule.tangent(node, inputs, [*map(changes.get, range(len(inputs)))])
            active = activity(in_order([linear]), dict.fromkeys(changes.values(), 1))
            scope = self._scope | node.free
            sweep = _Sweep([(linear, pull)], active, self._longer, node.free, scope)
            shares = {k: sweep.cotangent(change) for k, change in changes.items()}
        for k in wanted:
            self._give_suspect(inputs[k], shares[k], node.free)

    def _through_loop(self, whole: Node) -> None:
        if whole.attr:
            self._through_unknown_passes(whole)
            return
        index, pulls = whole.args[0], self._of_finals[whole]
        symbols = frozenset(bound_by(whole))
        active = [c for c in carries(whole) if self._active[c[0]]]
        backward = [symbol(fresh_label(), "f", own.shape) for own, _, _ in active]
        seeds = [(c[2], pull) for c, pull in zip(active, backward, strict=True)]
        scope = self._scope | whole.free | {index}
        body = _Sweep(seeds, self._active, self._longer, whole.free, scope)
        carried = [
            (pull, pulls.get(own.attr, zero_like(own)), body.cotangent(own))
            for (own, _, _), pull in zip(active, backward, strict=True)
        ]
        targets = [first for _, first, _ in active]
        for node in [node for node in body.reached if node not in symbols]:
            total = symbol(fresh_label(), "f", node.shape)
            carried.append((total, zero_like(node), body.cotangent(node, onto=total)))
            targets.append(node)
        nexts = self._from_history(whole, [following for _, _, following in carried])
        back = axis(fresh_label(), index.args[0])
        nexts = substitute(nexts, {index: index.args[0] - 1 - back})
        carried = [(*c[:2], following) for c, following in zip(carried, nexts, strict=True)]
        for node, share in zip(targets, finals(back, carried), strict=True):
            self._give_suspect(node, share, whole.free)

    def _from_history(self, whole: Node, roots: list[Node]) -> list[Node]:
        """What they need of each forward pass, which the loop is made to keep."""
        index, symbols = whole.args[0], frozenset(bound_by(whole)[1:])
        known = whole.free | symbols

        def is_kept(node: Node) -> bool:
            return node.op != "loop" and all(s in known or s.op == "axis" for s in node.free)

        def parts(node: Node) -> list[Node]:
            return [] if is_kept(node) else [a for a in node.args if not symbols.isdisjoint(a.free)]

        nodes = in_order((r for r in roots if not symbols.isdisjoint(r.free)), parts=parts)
        kept, carried = {}, carries(self._longer.get(whole, whole))
        for node in filter(is_kept, nodes):
            own = _spare_axes(node, node.free)
            axes = [*free_axes(node, whole.free | {index}), *own]
            shape = tuple(capacity(item.args[0]) for item in (index, *axes))
            if math.prod(shape) > _LONGEST_HISTORY or any(symbols & item.free for item in axes):
                raise NotReversibleError
            history, value = symbol(fresh_label(), node.dtype, shape), read(node, *along(own))
            written = scatter(history, value, (index, *along(axes)), axes, adds=False)
            carried.append((history, arrays.full(shape, arrays.unwritten(node.dtype)), written))
            kept[node] = history.attr, (index, *along(axes)), own
        self._longer[whole] = longer = arrays.loop(index, carried)
        done: dict[Node, Node] = {}
        for node in nodes:
            if node in kept:
                label, positions, own = kept[node]
                done[node] = arrays.table(read(arrays.final(longer, label), *positions), own)
            else:
                done[node] = arrays.rebuild(node, [done.get(arg, arg) for arg in node.args])
        return [done.get(root, root) for root in roots]

    def _through_unknown_passes(self, whole: Node) -> None:
        """Forward, by each of the few numbers that the loop takes in."""

        def is_inside(node: Node) -> bool:
            return node.op == "loop" or bool(node.shape) or not node.free <= whole.free

        nodes = in_order([whole], parts=lambda node: node.args if is_inside(node) else ())
        used = [node for node in nodes if self._active.get(node)]
        inputs = [node for node in used if not is_inside(node)]
        if len(inputs) > _MOST_LOOP_INPUTS or any(n.shape and n in whole.free for n in used):
            raise NotReversibleError
        pulls = self._of_finals[whole]
        results = [arrays.final(whole, label) for label in pulls]
        _, tangents = forward(results, {node: {k: ONE} for k, node in enumerate(inputs)})
        for k, node in enumerate(inputs):
            for result, pull, tangent in zip(results, pulls.values(), tangents, strict=True):
                if k in tangent:
                    axes = _spare_axes(result, whole.free)
                    product = times(*(read(a, *along(axes)) for a in (pull, tangent[k])))
                    self._give_suspect(node, reduce("+", cleaned(product), axes), whole.free)


def _spare_axes(array: Node, taken: frozenset[Node]) -> list[Node]:
    """Axes for its shape, which are not in use there."""
    axes: list[Node] = []
    for usual in arrays.axes_for(array.shape):
        is_taken = usual in taken or usual in array.free
        axes.append(
            arrays.spare_axis(usual.args[0], taken, array.free, frozenset(axes))
            if is_taken
            else usual
        )
    return axes


def _is_one_to_one(positions: Sequence[Node], axes: Sequence[Node]) -> bool:
    """Whether that is plain: each axis alone moves some position, or does so in mixed radix."""
    settled: set[Node] = set()
    for position in positions:
        strides = {a: stride_in(position, a) for a in axes if a in position.free}
        if None in strides.values():
            continue
        reach = 0
        for item in sorted(strides, key=lambda a: abs(strides[a] or 0)):
            step = abs(strides[item] or 0)
            if step <= reach:
                break
            reach += step * (capacity(item.args[0]) - 1)
        else:
            settled |= strides.keys()
    return settled == set(axes)
