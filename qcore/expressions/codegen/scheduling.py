"""Ordering statements: what each loop holds, which loops are fused, and what is kept between them.

A node is computed in the outermost loop that binds all it depends on. What a loop would compute
again in each pass, for the same values of its inner axes, is tabulated before it. The variables are
the outermost loop of all, so whatever depends only on the row is done once for the row.
"""

import dataclasses
import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence

from qcore.expressions.codegen.statements import VECTOR, layout_of, loop_order, size_over, stored
from qcore.expressions.graph.arrays import free_axes
from qcore.expressions.graph.integers import capacity, stride_in
from qcore.expressions.graph.nodes import Node, bound_by, carries, in_order
from qcore.expressions.graph.passes import USUAL_PASSES, cost_of

_NESTS = ("each", "reduce")
_STATEMENTS = ("each", "store", "loop")
_AT_HAND = ("const", "input", "axis", "symbol")
# In cheap operations: what makes a number worth reading from a table, and worth writing to one too.
_WORTH_READING, _WORTH_KEEPING = 2.0, 12.0
_MISPREDICTION, _JOINING_LANES = 30, 70  # the same, at the end of a loop
_IN_CACHE, _LARGEST_TABLE = 2**12, 2**22

Known = dict[Node, Node | None]  # what has been computed, with the table that holds it, if any


@dataclasses.dataclass
class Nest:
    """One machine loop: for sums and writes along one axis, or else for one `loop` node."""

    axis: Node
    members: list[Node]
    body: "Block"
    is_vectorised: bool = False  # if points are taken one at a time

    @property
    def is_serial(self) -> bool:
        return self.members[0].op == "loop"


@dataclasses.dataclass
class Block:
    steps: list[Node | Nest]
    in_place: set[Node]  # the claims that take over the memory of what they start as
    tables: dict[Node, tuple[Node, list[Node]]]  # the number that each holds, and its axes

    def nests(self) -> list[Nest]:
        return [step for step in self.steps if isinstance(step, Nest)]

    def nodes(self) -> list[Node]:
        """At any depth."""
        own = [step for step in self.steps if isinstance(step, Node)]
        return own + [node for nest in self.nests() for node in nest.body.nodes()]


def is_given(node: Node) -> bool:
    """Whether it needs no step of its own."""
    if node.op == "read":
        return (
            node.args[0].op in ("input", "const")
            and node.args[1].op == "const"
            and not node.free
            and len(node.args) == 2
        )
    return node.op in _AT_HAND


def schedule(functions: Sequence[Sequence[Node]], variables: frozenset[Node]) -> list[Block]:
    """A block to be run once for a row, and then one for each list of statements."""
    every = [root for roots in functions for root in roots]
    scheduler = _Scheduler({n.args[0] for n in in_order(every) if n.op == "loop" and n.attr})
    needs, tables = scheduler.outside(every, variables, frozenset(), {})
    known: Known = {}
    first = scheduler.block(needs, frozenset(), known, tables=tables)
    return [first, *(scheduler.block(roots, variables, dict(known)) for roots in functions)]


def _is_strided(access: Node, item: Node) -> bool:
    """Whether a read or a store jumps through memory as it goes along the axis."""
    array, first = access.args[0], 1 + (access.op == "store")
    place = layout_of(array).place(access.args[first : first + len(array.shape)])
    return stride_in(place, item) not in (0, 1, -1)


class _Scheduler:
    def __init__(self, open_ended: set[Node]) -> None:
        self._open_ended = open_ended  # the axes of loops that seldom run to their end
        self._weights: dict[tuple[Node, frozenset[Node]], float] = {}

    def _weight(self, node: Node, bound: frozenset[Node]) -> float:
        """The work of one element, roughly, up to what decides anything."""
        weights = self._weights

        def parts(item: Node) -> list[Node]:
            args = item.args if cost_of(item) == 1 and item.op != "reduce" else ()
            return [a for a in args if not a.free <= bound and (a, bound) not in weights]

        for item in in_order([node], parts=parts):
            own = float(cost_of(item)) if item.dtype == "f" or item.op == "read" else 0.3
            if item.op in ("reduce", "final") or item.shape:
                own = _WORTH_KEEPING
            elif item.op == "read" and (axes := free_axes(item, bound)):
                own += 2.0 * _is_strided(item, loop_order(axes)[-1])
            inner = sum(weights.get((arg, bound), 0.0) for arg in item.args if arg.op != "axis")
            weights[item, bound] = min(own + inner, _WORTH_KEEPING)
        return weights[node, bound]

    def _table_axes(self, node: Node, bound: frozenset[Node], least: float) -> list[Node]:
        """Those over which to keep it, if that is possible and pays."""
        if node.shape or node.op in _STATEMENTS or node.op in ("axis", "affine"):
            return []
        if any(item.op != "axis" or item in self._open_ended for item in node.free - bound):
            return []
        axes = free_axes(node, bound)
        size = size_over(axes)
        least = _WORTH_KEEPING if size > _IN_CACHE and axes[1:] else least
        is_worth = size <= _LARGEST_TABLE and self._weight(node, bound) >= least
        return axes if is_worth else []

    def outside(
        self,
        roots: Iterable[Node],
        own: frozenset[Node],
        bound: frozenset[Node],
        known: Known,
        index: Node | None = None,
    ) -> tuple[list[Node], dict[Node, tuple[Node, list[Node]]]]:
        """What must be ready before a loop that binds `own`, and which of that are new tables."""
        needs: list[Node] = []
        tables: dict[Node, tuple[Node, list[Node]]] = {}

        def parts(node: Node) -> Sequence[Node]:
            if node in known or (node.free <= bound and node.op not in ("each", "store")):
                needs.append(node)
                return ()
            least = _WORTH_KEEPING if index in node.free else _WORTH_READING
            if own.isdisjoint(node.free) and (axes := self._table_axes(node, bound, least)):
                needs.append(table := stored(node, axes))
                tables[table] = node, axes
                return ()
            return node.args

        in_order(roots, parts=parts)
        return needs, tables

    def block(
        self,
        roots: Sequence[Node],
        bound: frozenset[Node],
        known: Known,
        owned: Sequence[Node] = (),
        tables: dict[Node, tuple[Node, list[Node]]] | None = None,
    ) -> Block:
        """It adds to `known`. `owned` are the arrays that its loop carries."""
        needs: dict[Node, list[Node]] = {}
        block = Block([], set(), tables or {})

        def parts(node: Node) -> list[Node]:
            found = list(node.args)
            if node.op in _NESTS:
                found, new = self.outside(
                    node.args[:1],
                    frozenset(node.args[1:]),
                    bound - {node.args[1]},
                    _without(known, node.args[1], bound),
                )
                found.append(node.args[1].args[0])
                block.tables |= new
            elif node.op == "loop":
                _, firsts, nexts = zip(*carries(node), strict=True)
                own = frozenset(bound_by(node)[1:])
                found, new = self.outside(nexts, own, bound, known, node.args[0])
                found += [*firsts, node.args[0].args[0]]
                block.tables |= new
            needs[node] = list(dict.fromkeys(found))
            return [part for part in needs[node] if not is_given(part)]

        nodes = in_order((root for root in roots if not is_given(root)), known, parts)
        users: dict[Node, list[Node]] = defaultdict(list)
        for node in nodes:
            for part in needs[node]:
                users[part].append(node)
        reusable = {*nodes, *owned}.difference(roots)
        claims = [
            n
            for n in nodes
            if n.op == "claim" and n.args and n.args[0].shape and n.args[0] in reusable
        ]
        groups = _in_turn(nodes, _readers_first(claims, needs, users))
        turn = {node: k for k, group in enumerate(groups) for node in group}
        for claim in claims:
            if all(turn[user] < turn[claim] for user in users[claim.args[0]] if user is not claim):
                block.in_place.add(claim)
        for group in self._with_kept_numbers(groups, bound, known, block):
            is_loop = group[0].op in (*_NESTS, "loop")
            block.steps.append(self._nest(group, bound, known) if is_loop else group[0])
            known.update(dict.fromkeys(group))
            if group[0] in block.tables:
                known[block.tables[group[0]][0]] = group[0]
        return block

    def _with_kept_numbers(
        self, groups: list[list[Node]], bound: frozenset[Node], known: Known, block: Block
    ) -> list[list[Node]]:
        """A costly number that a later loop needs too is stored by the first that computes it."""
        first_in: dict[Node, int] = {}
        kept: dict[int, list[Node]] = defaultdict(list)
        tabulated: set[Node] = set()
        for k, group in enumerate(groups):

            def parts(node: Node, k: int = k) -> Sequence[Node]:
                if node in known or node in tabulated or node.op == "loop":
                    return ()
                if node.free <= bound and node.op not in _STATEMENTS:
                    return ()
                first = first_in.setdefault(node, k)
                axes = self._table_axes(node, bound, _WORTH_KEEPING) if first < k else []
                if not axes or loop_order(axes)[0] is not groups[first][0].args[1]:
                    return node.args
                table = stored(node, axes)
                if table.args[1] not in turn_of:  # noqa: B023
                    block.tables[table] = node, axes
                    kept[first].append(table)
                    tabulated.add(node)
                return () if node in tabulated else node.args

            if k == 0:
                turn_of = {node for group in groups for node in group}
            if group[0] in block.tables:
                tabulated.add(block.tables[group[0]][0])
            elif group[0].op in _NESTS:
                in_order((member.args[0] for member in group), parts=parts)
        result = []
        for k, group in enumerate(groups):
            result += [[table.args[1]] for table in kept[k]]
            result += [
                group + [table.args[0] for table in kept[k]],
                *([table] for table in kept[k]),
            ]
        return result

    def _nest(self, members: list[Node], bound: frozenset[Node], known: Known) -> Nest:
        if members[0].op == "loop":
            symbols, _, nexts = zip(*carries(members[0]), strict=True)
            inside = bound.union(bound_by(members[0]))
            return Nest(
                members[0].args[0], members, self.block(nexts, inside, dict(known), symbols)
            )
        item = members[0].args[1]
        body = self.block(
            [m.args[0] for m in members], bound | {item}, dict(_without(known, item, bound))
        )
        return Nest(item, members, body, _should_vectorise(item, body))


def _without(known: Known, item: Node, bound: frozenset[Node]) -> Known:
    """An axis that is bound again hides what was known of it."""
    return (
        {n: table for n, table in known.items() if item not in n.free} if item in bound else known
    )


def _readers_first(
    claims: list[Node], needs: dict[Node, list[Node]], users: dict[Node, list[Node]]
) -> dict[Node, list[Node]]:
    """What each step waits for: a write also waits for those who read the array, if it can."""
    waits = {node: [part for part in parts if part in needs] for node, parts in needs.items()}
    for claim in claims:
        others = [user for user in users[claim.args[0]] if user is not claim]
        if others and claim not in in_order(others, parts=waits.__getitem__):
            waits[claim] += others
    return waits


def _in_turn(nodes: list[Node], waits: dict[Node, list[Node]]) -> list[list[Node]]:
    """Single steps as soon as they can run; then all that are ready along the most urgent axis."""
    followers: dict[Node, list[Node]] = defaultdict(list)
    for node in nodes:
        for part in waits[node]:
            followers[part].append(node)
    urgency: dict[Node, int] = {}
    for node in reversed(in_order(nodes, parts=waits.__getitem__)):
        urgency[node] = (node.op in _NESTS) + max((urgency[f] for f in followers[node]), default=0)
    place, left = {node: k for k, node in enumerate(nodes)}, {n: len(waits[n]) for n in nodes}
    singles: list[int] = []
    nests: list[Node] = []
    groups: list[list[Node]] = []
    ready = [node for node in nodes if not left[node]]
    while ready or singles or nests:
        for node in ready:
            nests.append(node) if node.op in _NESTS else heapq.heappush(singles, place[node])
        if singles:
            groups.append([nodes[heapq.heappop(singles)]])
        else:
            item = max(nests, key=urgency.__getitem__).args[1]
            groups.append([node for node in nests if node.args[1] is item])
            nests = [node for node in nests if node.args[1] is not item]
        ready = []
        for node in (follower for done in groups[-1] for follower in followers[done]):
            left[node] -= 1
            ready += [node] * (not left[node])
    return groups


def _should_vectorise(item: Node, body: Block) -> bool:
    """Along this axis, and not along those of any loops within it."""
    nodes, nests = body.nodes(), body.nests()
    if any(node.shape or node.op == "filled" for node in nodes) or capacity(item.args[0]) < 2:
        return False
    if any(m.op == "each" or any(s.shape for s in bound_by(m)) for n in nests for m in n.members):
        return False
    accesses = [node for node in nodes if node.op == "read" and item in node.free]
    for nest in (nest for nest in nests if nest.is_vectorised):
        outer, inner = (
            (1 + sum(_is_strided(node, a) for node in accesses if nest.axis in node.free))
            / min(capacity(a.args[0]), VECTOR)
            for a in (item, nest.axis)
        )
        if inner < outer:
            return False
    return True


def duration(block: Block, *, across_data: bool) -> float:
    """In cheap operations, whatever their width."""
    total = 0.0
    for step in block.steps:
        if isinstance(step, Node):
            total += cost_of(step)
            continue
        passes, is_wide = capacity(step.axis.args[0]), across_data and step.is_vectorised
        if step.axis.args[0].op != "const":
            passes, total = -(-passes // 2), total + _MISPREDICTION
        if step.is_serial and step.members[0].attr:
            passes = min(passes, USUAL_PASSES)
        each = 2 + len(step.members) + duration(step.body, across_data=across_data and not is_wide)
        if is_wide:
            accesses = (node for node in step.body.nodes() if node.op in ("read", "store"))
            each += 2 * VECTOR * sum(_is_strided(node, step.axis) for node in accesses)
            total += _JOINING_LANES * sum(member.op == "reduce" for member in step.members)
        total += each * (-(-passes // VECTOR) if is_wide else passes)
    return total
