"""Tracing one pass of a Python loop to stand for all, so that the code does not grow with the data.

A trial pass shows what the loop changes. That gets symbols, and the pass is tried again until it
changes nothing else.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from qcore.expressions.graph import arrays
from qcore.expressions.graph.integers import bounds, capacity, terms_of
from qcore.expressions.graph.loops import finals
from qcore.expressions.graph.nodes import (
    FALSE,
    KINDS,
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
RunPass = Callable[[State], tuple[State | None, list[State]]]  # gives the next pass, and the exits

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

    def is_like(self, other: "_Carried") -> bool:
        same = self.first is other.first and self.step is other.step
        return (
            same
            and self.is_python == other.is_python
            and (_sharing(self.sides) == _sharing(other.sides))
        )


@dataclasses.dataclass
class _Trial:
    """One pass, from a `head` in which what the loop is thought to change has symbols."""

    symbols: dict[Slot, list[Node]]
    values: dict[Slot, Node]  # at the head
    head: State
    tail: State  # every way out of the pass, merged
    exits: list[State]
    going: Node  # whether it goes round again
    failures: dict[Any, Node]
    nexts: dict[Slot, Node] = dataclasses.field(default_factory=dict)
    has_news: bool = False  # whether it shows the symbols to be too few, or of the wrong kind


class _History(NamedTuple):
    """What a slot holds before the loop, at the head of a pass, and after that pass."""

    first: Any
    head: Any
    new: Any


def _places(exits: list[State]) -> list[int]:
    return [*dict.fromkeys(state.place for state in exits)]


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
            slots |= {(key, "rows"): content.rows, (key, "filled"): content.filled}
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
            trial = self._try_pass()
            if self._is_settled(trial):
                return self._close(trial)
        raise NotTraceableError("its loop changes what it holds from pass to pass")

    def _try_pass(self) -> _Trial:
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
        ends = [(_GOES_ON, again)] if again else []
        ends += [(_places(exits).index(state.place), state) for state in exits]
        if not ends:
            raise NotTraceableError("its loop always raises an exception")
        tail = merged(
            [dataclasses.replace(s, names=s.names | {_EXIT: k}, stack=[]) for k, s in ends]
        )
        going = all_of(again.path[len(head.path) :]) if again and exits else number(bool(again))
        return _Trial(symbols, values, head, tail, exits, going, failures)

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

    def _is_settled(self, trial: _Trial) -> bool:
        """Whether the pass changed only what has symbols. If not, prepare the next trial."""
        if self._make_room_in_lists(trial.head, trial.tail):
            return False
        firsts, heads = _slots(self._start), _slots(trial.head)
        for slot, new in _slots(trial.tail).items():
            is_made_in_pass = slot[0] is not None and slot[0] not in (self._start.heap or {})
            if is_made_in_pass or slot in ((None, _EXIT), (None, _HELD)):
                continue
            history = _History(firsts.get(slot, UNBOUND), heads.get(slot, UNBOUND), new)
            if slot in self._forms or new is not history.head:
                form = self._forms.get(slot, history.first)
                self._forms[slot] = self._form(slot, form, history, trial)
        return not trial.has_news

    def _is_of_trial(self, node: Node) -> bool:
        return any(
            type(s.attr) is int and (s.attr > self._outside or s is self._index) for s in node.free
        )

    def _form(self, slot: Slot, form: Any, history: _History, trial: _Trial) -> Any:
        """What the slot must hold at the head of the loop. `form` is what it held in this trial."""
        first, head, new = history
        if type(form) is Conflict or (head is new and type(form) not in (_Leaf, _Tree)):
            return form
        is_bare = slot[0] is not None and (type(new) is Node or slot[1] is None)
        if is_bare and (new is None or first is None):
            trial.has_news |= form is not None
            return None
        if is_bare or (is_numeric(new) and (first is UNBOUND or is_numeric(first))):
            if ends := self._first_and_next(history, trial, is_bare=is_bare):
                self._carry(slot, *ends, history, trial)
                return _Leaf(slot, is_bare)
        elif (items := items_in(trial.tail.heap or {}, new)) is not None:
            blank = [UNBOUND] * len(items)
            firsts = blank if first is UNBOUND else items_in(self._start.heap or {}, first)
            heads = blank if head is UNBOUND else items_in(trial.head.heap or {}, head)
            if firsts is not None and heads is not None and len(firsts) == len(heads) == len(items):
                trial.has_news |= type(form) is not _Tree
                forms = form.items if type(form) is _Tree else firsts
                parts = enumerate(zip(forms, map(_History, firsts, heads, items), strict=True))
                return _Tree(new, [self._form((*slot, k), *part, trial) for k, part in parts])
        elif first is not UNBOUND and Merger(FALSE, {}, {}).values(first, new) is first:
            return form
        trial.has_news = True
        return Conflict("changes in more than its numbers from pass to pass of a loop")

    def _first_and_next(
        self, history: _History, trial: _Trial, *, is_bare: bool
    ) -> tuple[Node, Node] | None:
        """Of a number or an array, if it keeps its shape."""
        new = history.new if is_bare else node_in(trial.tail.heap or {}, history.new)
        if new is None or any(isinstance(n, Node) and self._is_of_trial(n) for n in new.shape):
            return None
        if is_bare:
            first = history.first
        elif history.first is UNBOUND:
            first = arrays.full(new.shape, number(0, new.dtype))
        else:
            first = node_in(self._start.heap or {}, history.first)
        return (first, new) if first is not None and first.shape == new.shape else None

    def _carry(self, slot: Slot, first: Node, new: Node, history: _History, trial: _Trial) -> None:
        known, is_bound = self._carried.get(slot), history.first is not UNBOUND
        kind = max(first.dtype, new.dtype, known.first.dtype if known else "b", key=KINDS.index)
        own = _Carried(arrays.converted(first, kind), sides=[history.first, history.new])
        own.is_python = all(map(is_python_number, own.sides if is_bound else [history.new]))
        own.is_python &= not known or known.is_python
        trial.nexts[slot] = new = arrays.converted(new, kind)
        if kind == "i" and not new.shape and is_bound:
            before = trial.values[slot] if known and known.first.dtype == "i" else own.first
            # The first trial has no symbols, so it only suggests a step, which the next confirms.
            if not self._is_of_trial(step := new - before) and (not known or known.step is step):
                own.step = step
            elif own.is_python and before.op == "symbol" and _multiplies(new, before):
                raise NotTraceableError("its loop multiplies an integer, which may outgrow 64 bits")
        trial.has_news |= known is None or not own.is_like(known)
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
            most = bounds(first.filled)[1] + passes * bounds(after.filled - before.filled)[1]
            row = arrays.full(after.rows.shape[1:], number(0, after.rows.dtype))
            heap[key], found = (item, first.with_room(most if most < 2**40 else 0, row)), True
            for table in (self._forms, self._carried):
                for slot in [slot for slot in table if slot[0] == key]:
                    del table[slot]
        self._start = dataclasses.replace(self._start, heap=heap)
        return found

    def _close(self, trial: _Trial) -> list[State]:
        """Make the loop in the graph. One that may end early also carries whether and where."""
        may_end = bool(trial.exits) or self._count is None
        running, taken = symbol(fresh_label(), "b"), symbol(fresh_label(), "i")
        carried: list[Any] = []
        if may_end:
            carried.append((running, all_of(self._start.path), trial.going))
            carried.append((taken, number(_GOES_ON), node_in({}, trial.tail.names[_EXIT])))
        firsts = {slot: own.first for slot, own in self._carried.items() if slot in trial.nexts}
        for slot, first in firsts.items():
            nexts = _parts(trial.nexts[slot])
            carried += zip(trial.symbols[slot], _parts(first), nexts, strict=True)
        for test in trial.failures.values():
            carried.append((own := symbol(fresh_label(), "b"), FALSE, own | test))
        results = iter(finals(self._index, carried, may_end=may_end))
        is_running, taken = (next(results), next(results)) if may_end else (number(True), taken)
        values = {slot: _from_parts(first, results) for slot, first in firsts.items()}
        for slot, first in firsts.items():
            if (step := self._carried[slot].step) is not None and not may_end:
                values[slot] = first + step * self._index.args[0]
        current().add_failures(dict(zip(trial.failures, results, strict=True)))
        return self._ways_out(self._state_with(values), trial.exits, is_running, taken)

    def _ways_out(
        self, after: State, exits: list[State], is_running: Node, taken: Node
    ) -> list[State]:
        start, ways = self._start, []
        if self._count is None:
            current().add_failures({TooManyPassesError: is_running})
        else:
            items = start.stack[-1].items
            ways.append((start.place, [*start.stack[:-1], Cursor(items, items.length)], is_running))
        for k, place in enumerate(_places(exits)):
            stack = [
                Conflict("was computed in a loop")
                if type(value) is Array and not any(value is old for old in start.stack)
                else value
                for value in next(state.stack for state in exits if state.place == place)
            ]
            ways.append((place, stack, equal(taken, k)))
        tests = [test for _, _, test in ways[:-1]]
        tests.append(~any_of(tests))
        return [
            State(place, after.names, stack, (*start.path, *[test] * (len(tests) > 1)), after.heap)
            for (place, stack, _), test in zip(ways, tests, strict=False)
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
