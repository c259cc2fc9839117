"""Tracing one pass of a Python loop to stand for all, so that the code does not grow with the data.

A trial pass shows what the loop changes. That gets symbols, and the pass is tried again until it
changes nothing else.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

from qcore.expressions.graph import arrays
from qcore.expressions.graph.integers import bounds, capacity, terms_of
from qcore.expressions.graph.loops import finals
from qcore.expressions.graph.nodes import (
    FALSE,
    Dim,
    Node,
    NotTraceableError,
    axis,
    fresh_label,
    in_order,
    number,
    pair,
    symbol,
)
from qcore.expressions.graph.scalars import all_of, any_of, equal
from qcore.expressions.tracer.context import MOST_PASSES, TooManyPassesError, current
from qcore.expressions.tracer.sequences import Cursor, Grown, OwnList, grown_from
from qcore.expressions.tracer.states import (
    UNBOUND,
    Aliases,
    Conflict,
    Heap,
    Merger,
    State,
    items_in,
    like,
    link,
    merged,
    node_in,
)
from qcore.expressions.tracer.values import Array, is_numeric, is_python_number, wrap

Slot = tuple[Any, ...]  # the id of a container or None for a name, a key, then places in tuples
RunPass = Callable[
    [State], tuple[State | None, list[State]]
]  # gives the next pass's, and the exits

MOST_APPENDING_PASSES = 4096  # of a `while` loop that makes a list
_MOST_TRIALS = 12
_HELD = "<held>"  # a name for all that the loop starts with, so that no change to it is missed
_EXIT, _GOES_ON = "<exit>", -1


@dataclasses.dataclass
class _Carried:
    """A number or an array that the loop changes."""

    first: Node
    is_python: bool = False
    step: Node | None = None  # if it is an integer that grows by this in each pass
    sides: list[Any] = dataclasses.field(default_factory=list)  # the arrays that it may be


def _parts(node: Node) -> list[Node]:
    """What a loop carries apart: real and imaginary parts, and the numbers of a small array."""
    if node.dtype == "c":
        return [*_parts(node.args[0]), *_parts(node.args[1])]
    return arrays.elements(node) if 0 < arrays.size_of(node.shape) <= arrays.SMALL else [node]


def _from_parts(model: Node, parts: Any) -> Node:
    if model.dtype == "c":
        return pair(*(_from_parts(part, parts) for part in model.args))
    if 0 < (size := arrays.size_of(model.shape)) <= arrays.SMALL:
        return arrays.stack([next(parts) for _ in range(int(size))], model.shape)
    whole: Node = next(parts)
    return whole


def _slots(state: State) -> dict[Slot, Any]:
    slots: dict[Slot, Any] = {(None, name): value for name, value in state.names.items()}
    for key, (_, content) in (state.heap or {}).items():
        if isinstance(content, Grown):
            slots |= {(key, "rows"): content.rows, (key, "count"): content.count}
        elif isinstance(content, dict | tuple):
            entries = content.items() if isinstance(content, dict) else enumerate(content)
            slots |= {(key, name): value for name, value in entries}
        else:
            slots[key, None] = content
    return slots


def _with_slots(state: State, slots: dict[Slot, Any], new: Aliases) -> State:
    names, heap = dict(state.names), dict(state.heap or {})
    for (key, name), value in slots.items():
        if key is None:
            names[name] = value
            continue
        item, content = heap[key]
        if isinstance(content, Grown):
            content = content._replace(**{name: value})
        elif isinstance(content, tuple):
            content = (*content[:name], value, *content[name + 1 :])
        else:
            content = {**content, name: value} if isinstance(content, dict) else value
        heap[key] = item, content
    link(new)
    heap |= {id(buffer): (buffer, buffer.node) for buffer, _ in new}
    return State(state.place, names, list(state.stack), state.path, heap)


class Roller:
    """`count` is the number of passes of a `for` loop, or None."""

    def __init__(self, start: State, count: Dim | None, run_pass: RunPass) -> None:
        self._start, self._count, self._run_pass = start, count, run_pass
        self._index = axis(fresh_label(), MOST_PASSES if count is None else count)
        self._carried: dict[Slot, _Carried] = {}
        self._forms: dict[Slot, Any] = {}  # of each changing slot: its value, with slots for leaves
        self._grown: set[int] = set()
        self._outside = fresh_label()  # what has a later label belongs to a trial

    def roll(self) -> list[State]:
        """The states in which the loop is left. A `for` that has run out is still at its head."""
        for _ in range(_MOST_TRIALS):
            symbols = {
                slot: [symbol(fresh_label(), part.dtype, part.shape) for part in _parts(own.first)]
                for slot, own in self._carried.items()
            }
            values = {
                slot: _from_parts(own.first, iter(symbols[slot]))
                if own.step is None
                else own.first + own.step * self._index
                for slot, own in self._carried.items()
            }
            head = self._state_with(values)
            head.names[_HELD] = tuple(item for item, _ in (self._start.heap or {}).values())
            if self._count is not None:
                items, position = head.stack[-1]
                head.stack[-1] = Cursor(items, self._index + position)
            with current().catching() as failures:
                again, exits = self._run_pass(head.set_aside())
            places = [*dict.fromkeys(state.place for state in exits)]
            ends = [(_GOES_ON, again)] * (again is not None) + [
                (places.index(s.place), s) for s in exits
            ]
            if not ends:
                raise NotTraceableError("its loop always raises an exception")
            tail = merged(
                [dataclasses.replace(s, names=s.names | {_EXIT: k}, stack=[]) for k, s in ends if s]
            )
            nexts: dict[Slot, Node] = {}
            if self._is_settled(head, tail, values, nexts):
                going = (
                    all_of(again.path[len(head.path) :])
                    if again and exits
                    else number(again is not None)
                )
                return self._close(symbols, nexts, failures, going, tail, exits, places)
        raise NotTraceableError("its loop changes what it holds from pass to pass")

    def _state_with(self, values: dict[Slot, Node]) -> State:
        new: Aliases = []

        def filled(form: Any) -> Any:
            if type(form) is _Tree:
                return like(form.model, map(filled, form.items))
            if type(form) is not _Leaf:
                return form
            own, node = self._carried[form.slot], values[form.slot]
            if form.is_bare:
                return node
            value = wrap(node, is_python=own.is_python)
            if node.shape:
                new.append((value.buffer, own.sides))
            return value

        return _with_slots(
            self._start, {slot: filled(form) for slot, form in self._forms.items()}, new
        )

    def _is_settled(
        self, head: State, tail: State, values: dict[Slot, Node], nexts: dict[Slot, Node]
    ) -> bool:
        """Whether the pass changed only what has symbols. If not, prepare the next trial."""
        if self._make_room_in_lists(head, tail):
            return False
        firsts, heads, tails = _slots(self._start), _slots(head), _slots(tail)
        heaps = self._start.heap or {}, head.heap or {}, tail.heap or {}
        self._changed = False
        for slot, new in tails.items():
            if slot in ((None, _EXIT), (None, _HELD)) or (
                slot[0] is not None and slot[0] not in heaps[0]
            ):
                continue
            if slot in self._forms or new is not heads.get(slot, UNBOUND):
                form = self._forms.get(slot, firsts.get(slot, UNBOUND))
                sides = firsts.get(slot, UNBOUND), heads.get(slot, UNBOUND), new
                self._forms[slot] = self._form(slot, form, sides, heaps, values, nexts)
        return not self._changed

    def _is_of_trial(self, node: Node) -> bool:
        return any(
            type(s.attr) is int and (s.attr > self._outside or s is self._index) for s in node.free
        )

    def _form(
        self,
        slot: Slot,
        form: Any,
        sides: tuple[Any, Any, Any],
        heaps: tuple[Heap, ...],
        values: dict[Slot, Node],
        nexts: dict[Slot, Node],
    ) -> Any:
        """What the slot must hold at the head of the loop, given its first, head and next values."""
        first, head, new = sides
        if type(form) is Conflict or (head is new and type(form) not in (_Leaf, _Tree)):
            return form
        is_bare = slot[0] is not None and (type(new) is Node or slot[1] is None)
        if is_bare and (new is None or first is None):
            self._changed |= form is not None
            return None
        if is_bare or (is_numeric(new) and (first is UNBOUND or is_numeric(first))):
            node = new if is_bare else node_in(heaps[2], new)
            if node is not None and not any(
                isinstance(n, Node) and self._is_of_trial(n) for n in node.shape
            ):
                start = (
                    first
                    if is_bare
                    else arrays.full(node.shape, number(0, node.dtype))
                    if first is UNBOUND
                    else node_in(heaps[0], first)
                )
                if start is not None and start.shape == node.shape:
                    self._carry(slot, start, node, sides, values, nexts)
                    return _Leaf(slot, is_bare)
        elif (items := items_in(heaps[2], new)) is not None:
            blank = [UNBOUND] * len(items)
            starts = blank if first is UNBOUND else items_in(heaps[0], first)
            heads = blank if head is UNBOUND else items_in(heaps[1], head)
            if starts is not None and heads is not None and len(starts) == len(heads) == len(items):
                self._changed |= type(form) is not _Tree
                forms = form.items if type(form) is _Tree else starts
                own = zip(forms, zip(starts, heads, items, strict=True), strict=True)
                return _Tree(
                    new,
                    [
                        self._form((*slot, k), f, s, heaps, values, nexts)
                        for k, (f, s) in enumerate(own)
                    ],
                )
        elif first is not UNBOUND and Merger(FALSE, {}, {}).values(first, new) is first:
            return form
        self._changed = True
        return Conflict("changes in more than its numbers from pass to pass of a loop")

    def _carry(
        self,
        slot: Slot,
        first: Node,
        new: Node,
        sides: tuple[Any, Any, Any],
        values: dict[Slot, Node],
        nexts: dict[Slot, Node],
    ) -> None:
        known = self._carried.get(slot)
        kind = max(first.dtype, new.dtype, known.first.dtype if known else "b", key="bifc".index)
        is_python = is_python_number(sides[2]) and (
            sides[0] is UNBOUND or is_python_number(sides[0])
        )
        own = _Carried(arrays.converted(first, kind), is_python and (not known or known.is_python))
        own.sides = [sides[0], sides[2]]
        nexts[slot] = new = arrays.converted(new, kind)
        if kind == "i" and not new.shape and sides[0] is not UNBOUND:
            before = values[slot] if known and known.first.dtype == "i" else own.first
            # The first trial has no symbols, so it can only suggest a step, which the next confirms.
            if not self._is_of_trial(step := new - before) and (not known or known.step is step):
                own.step = step
            elif own.is_python and before.op == "symbol" and _multiplies(new, before):
                raise NotTraceableError(
                    "it multiplies an integer in a loop, which may outgrow 64 bits"
                )
        is_linked = known is not None and _sharing(known.sides) == _sharing(own.sides)
        self._changed |= not is_linked or (known.first, known.is_python, known.step) != (
            own.first,
            own.is_python,
            own.step,
        )  # type: ignore[union-attr]
        self._carried[slot] = own

    def _make_room_in_lists(self, head: State, tail: State) -> bool:
        """Hold as an array each list that grows. Return whether there was any."""
        heap, found = dict(self._start.heap or {}), False
        for key, (item, first) in heap.items():
            if type(item) is not OwnList or key in self._grown or key not in (tail.heap or {}):
                continue
            before, after = (head.heap or {})[key][1], (tail.heap or {})[key][1]
            if after is before or (
                type(after) is type(before) is tuple and len(after) == len(before)
            ):
                continue
            self._grown.add(key)
            first, before, after = map(grown_from, (first, before, after))
            passes = MOST_APPENDING_PASSES if self._count is None else capacity(self._count)
            most = bounds(first.count)[1] + passes * bounds(after.count - before.count)[1]
            row = arrays.full(after.rows.shape[1:], number(0, after.rows.dtype))
            heap[key], found = (item, first.with_room(most if most < 2**40 else 0, row)), True
            for table in (self._forms, self._carried):
                for slot in [slot for slot in table if slot[0] == key]:
                    del table[slot]
        self._start = dataclasses.replace(self._start, heap=heap)
        return found

    def _close(
        self,
        symbols: dict[Slot, list[Node]],
        nexts: dict[Slot, Node],
        failures: Any,
        going: Node,
        tail: State,
        exits: list[State],
        places: list[int],
    ) -> list[State]:
        start, trace, may_end = self._start, current(), bool(exits) or self._count is None
        running, taken = symbol(fresh_label(), "b"), symbol(fresh_label(), "i")
        carried = [
            (running, all_of(start.path), going),
            (taken, number(_GOES_ON), node_in({}, tail.names[_EXIT])),
        ] * may_end
        slots = [slot for slot in self._carried if slot in nexts]
        for slot in slots:
            carried += zip(
                symbols[slot], _parts(self._carried[slot].first), _parts(nexts[slot]), strict=True
            )
        for test in failures.values():
            carried.append((own := symbol(fresh_label(), "b"), FALSE, own | test))
        results = iter(finals(self._index, carried, may_end=may_end))  # type: ignore[arg-type]
        is_running, taken = (next(results), next(results)) if may_end else (number(True), taken)
        values = {slot: _from_parts(self._carried[slot].first, results) for slot in slots}
        for slot in slots:
            if (step := self._carried[slot].step) is not None and not may_end:
                values[slot] = self._carried[slot].first + step * self._index.args[0]
        trace.add_failures(dict(zip(failures, results, strict=True)))
        after, states = self._state_with(values), []
        if self._count is None:
            trace.add_failures({TooManyPassesError: is_running})
        else:
            items = start.stack[-1].items
            states.append(
                (start.place, [*start.stack[:-1], Cursor(items, items.length)], is_running)
            )
        for k, place in enumerate(places):
            stack = next(state.stack for state in exits if state.place == place)
            stack = [
                Conflict("was computed in a loop")
                if type(v) is Array and not any(v is old for old in start.stack)
                else v
                for v in stack
            ]
            states.append((place, stack, equal(taken, k)))
        tests = [test for _, _, test in states[:-1]]
        tests.append(~any_of(tests))
        return [
            State(place, after.names, stack, (*start.path, *[test] * (len(tests) > 1)), after.heap)
            for (place, stack, _), test in zip(states, tests, strict=False)
        ]


@dataclasses.dataclass
class _Leaf:
    slot: Slot
    is_bare: bool  # a node in a buffer or a grown list, and not a value of Python's


@dataclasses.dataclass
class _Tree:
    model: Any  # a tuple or a list
    items: list[Any]


def _sharing(sides: list[Any]) -> list[bool]:
    return [
        type(side) is Array and side.buffer.is_writable
        for side in sides
        if getattr(side, "ndim", 0)
    ]


def _multiplies(new: Node, old: Node) -> bool:
    nodes = in_order([new], parts=lambda n: [a for a in n.args if old in a.free and a.dtype == "i"])
    return any(
        (node.op == "*" and old in node.free)
        or (node.op == "affine" and abs(terms_of(node)[0].get(old, 0)) > 1)
        for node in nodes
    )
