"""Writing a scheduled block as an LLVM function of the three memories.

With one point at a time, loops are vectorised along their data. With more, every live number is a
vector that holds so many points, and loops take their data one by one; so a recurrence is
vectorised too. Either way, a lane that has left a loop is masked until all have.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from qcore.expressions.codegen import memory
from qcore.expressions.codegen.folds import FOLDS, Fold
from qcore.expressions.codegen.instructions import Instructions
from qcore.expressions.codegen.memory import FIXED, LIVE, OUT, Arena, Buffer, element_of
from qcore.expressions.codegen.scheduling import Block, Nest
from qcore.expressions.codegen.statements import OUTCOME, VECTOR, Layout, layout_of
from qcore.expressions.graph.arrays import along, unwritten
from qcore.expressions.graph.integers import capacity, stride_in, terms_of
from qcore.expressions.graph.nodes import Node, carries, number
from qcore.expressions.graph.passes import cost_of
from qcore.kernels._lanes import FLOAT, TRUTH, WORD, Lanes

_SINGLE = Layout((), 1)
_ELEMENTS = {"b": TRUTH, "i": WORD, "f": FLOAT}
_LONG = 6 * VECTOR
_FEW_SUMS = 3  # within a vectorised loop: so few wait on themselves, unless it takes more lanes


@dataclasses.dataclass(frozen=True)
class _Table:
    """Where a number is kept for each step of these axes."""

    buffer: Buffer
    axes: Sequence[Node] = ()


Values = dict[Node, Any]  # Lanes for a number, a Buffer for an array, or a _Table


class Writer:
    """`values` are those that it can use, such as the inputs."""

    def __init__(
        self,
        module: Any,
        name: str,
        values: Values,
        arena: Arena,
        points: int,
        instructions: Instructions,
    ) -> None:
        kind = ir.FunctionType(ir.VoidType(), [FLOAT.as_pointer()] * 3)
        self._function = ir.Function(module, kind, name)
        for argument in self._function.args:
            argument.add_attribute("noalias")
        self._builder = ir.IRBuilder(self._function.append_basic_block())
        self._values, self._arena, self._instructions = dict(values), arena, instructions
        self._own_memory = FIXED if name == "prepare" else LIVE
        self._points = self._width = points
        self._vector: tuple[Node, Lanes] | None = None  # the vectorised axis, and its first lane
        self._active: Lanes | None = None

    def write(self, block: Block, wanted: Callable[[Node], bool] = lambda node: False) -> Values:
        """Return its arrays, and the `wanted` numbers, as a later function may read them."""
        self._block(block)
        kept: Values = {}
        for node, value in self._values.items():
            if not isinstance(value, Lanes):
                kept[node] = value
            elif wanted(node):
                kept[node] = _Table(self._allocate(node.dtype, _SINGLE))
                self._store(kept[node].buffer, number(0), value)
        self._builder.ret_void()
        return kept

    def _word(self, value: int) -> Lanes:
        return Lanes(self._builder, WORD(value))

    def _allocate(self, dtype: str, layout: Layout) -> Buffer:
        return Buffer(self._own_memory, self._arena.take(layout.size), layout, dtype, self._points)

    def _get(self, node: Node) -> Any:
        value = self._values.get(node)
        if isinstance(value, _Table):
            return self._load(value.buffer, value.buffer.layout.place(along(value.axes)))
        if value is not None:
            return value
        if node.op == "const":
            if node.shape:
                return self._constant_array(node)
            return Lanes(self._builder, _ELEMENTS[node.dtype](node.attr))
        if node.op == "affine":
            terms, constant = terms_of(node)
            return self._affine(terms, constant)
        buffer = self._get(node.args[0])
        return self._load(buffer, buffer.layout.place(node.args[1:]))

    def _affine(self, terms: dict[Node, int], constant: int, first: Lanes | None = None) -> Lanes:
        """With `first`, for only that lane of the vectorised axis."""
        total = self._word(constant)
        for term, factor in terms.items():
            is_lane = first is not None and self._vector is not None and term is self._vector[0]
            total, value = _alike(total, first if is_lane else self._get(term))
            total += value if factor == 1 else value * factor
        return total

    def _constant_array(self, node: Node) -> Buffer:
        module, name = self._builder.module, f"constant.{self._instructions.number_of(node)}"
        if name not in module.globals:
            values = node.attr.ravel().astype(np.float64 if node.dtype == "f" else np.int64)
            content = bytearray(np.pad(values, memory.MARGIN).tobytes())
            kind = ir.ArrayType(ir.IntType(8), len(content))
            table = ir.GlobalVariable(module, kind, name)
            table.initializer, table.global_constant = kind(content), True
            table.linkage, table.align = "internal", 64
        base = module.globals[name].bitcast(FLOAT.as_pointer())
        return Buffer(base, memory.MARGIN, layout_of(node), node.dtype)

    def _base(self, buffer: Buffer) -> Any:
        is_argument = isinstance(buffer.memory, int)
        return self._function.args[buffer.memory] if is_argument else buffer.memory

    def _slots(self, buffer: Buffer, place: Node) -> tuple[Lanes, int]:
        """The first of a run of slots, and the run's direction; or else a slot for each lane."""
        stride = stride_in(place, self._vector[0]) if self._vector else 0
        first = self._vector[1] if self._vector and stride in (1, -1) else None
        slots = self._affine(*terms_of(place), first)
        if slots.width > 1:  # an idle lane may hold any position
            slots = self._affine(*terms_of(place)) if first is not None else slots
            slots = ((slots >= 0) & (slots < buffer.layout.size)).choose(slots, 0)
            slots = (slots + buffer.start) * buffer.points
            lanes = memory.lane_numbers(self._builder, slots.width)
            return slots + lanes if buffer.points > 1 else slots, 0
        if stride == -1:
            slots = slots - (self._width - 1)
        return (slots + buffer.start) * buffer.points, stride if first is not None and stride else 0

    def _load(self, buffer: Buffer, place: Node) -> Lanes:
        (slots, direction), element = self._slots(buffer, place), element_of(buffer.dtype)
        if slots.width > 1:
            value = memory.gather(self._base(buffer), slots, element)
        else:
            width = self._width if direction else buffer.points
            value = memory.load(self._base(buffer), slots, element, width)
        return memory.from_memory(
            memory.reversed_lanes(value) if direction < 0 else value, buffer.dtype
        )

    def _store(
        self,
        buffer: Buffer,
        place: Node,
        value: Lanes,
        adds: bool = False,
        mask: Lanes | None = None,
    ) -> None:
        (slots, direction), base = self._slots(buffer, place), self._base(buffer)
        parts = [memory.to_memory(value).spread(self._width)]
        parts += [] if mask is None else [mask.spread(self._width)]
        if direction < 0:
            parts = [*map(memory.reversed_lanes, parts)]
        writes = [(slots, *parts)]
        if slots.width > 1 or (self._vector and not direction):
            writes = [
                *zip(slots.spread(self._width).split(), *(p.split() for p in parts), strict=True)
            ]
        for slot, new, *is_active in writes:
            if adds or is_active:
                old = memory.load(base, slot, new.element, new.width)
                new = old + new if adds else new
                new = is_active[0].choose(new, old) if is_active else new
            memory.store(base, slot, new)

    def _block(self, block: Block) -> None:
        for step in block.steps:
            if isinstance(step, Nest):
                self._loop(step) if step.is_serial else self._nest(step)
                continue
            self._values[step] = value = self._step(step, step in block.in_place)
            if step in block.tables:
                self._values[block.tables[step][0]] = _Table(value, block.tables[step][1])

    def _step(self, node: Node, is_in_place: bool) -> Any:
        op, args = node.op, node.args
        if op in ("read", "affine"):
            self._values.pop(node, None)
            return self._get(node)
        if op == "claim":
            return self._values[args[0]] if is_in_place else self._claim(node)
        if op == "filled":
            return self._values[args[1]]
        if op == "final":
            return self._values[args[0]][node.attr]
        if op == "store":
            buffer, target = self._values[args[0]], args[0].attr
            # Our own new array may take numbers in its padding and from idle lanes.
            is_shared = args[0].args or target.output is not None or self._width > VECTOR
            place = buffer.layout.place(args[2 : 2 + len(args[0].shape)])
            is_plain = not self._vector or stride_in(place, self._vector[0]) == 1
            mask = self._active if is_shared or not is_plain else None
            self._store(buffer, place, self._get(args[1]), node.attr, mask)
            return ()
        if op == "stack":
            buffer = self._allocate(node.dtype, layout_of(node))
            for at, element in zip(np.ndindex(node.shape), args, strict=True):  # type: ignore[arg-type]
                self._store(buffer, buffer.layout.place([*map(number, at)]), self._get(element))
            return buffer
        return self._instructions.apply(op, _alike(*map(self._get, args)), self._active)

    def _claim(self, node: Node) -> Buffer:
        if node.attr.output is None:
            buffer = self._allocate(node.dtype, layout_of(node))
            for start in node.args:
                self._copy(buffer, start)
            return buffer
        if node.attr.output == OUTCOME:
            return Buffer(LIVE, 0, _SINGLE, "f", self._points)
        buffer = Buffer(OUT, node.attr.output, layout_of(node), "f", self._points)
        if node.attr.padding:
            last = self._word(buffer.start + buffer.layout.size + node.attr.padding - VECTOR)
            memory.store(self._base(buffer), last, Lanes(self._builder, FLOAT(0.0)).spread(VECTOR))
        return buffer

    def _copy(self, buffer: Buffer, source: Node | Buffer, mask: Lanes | None = None) -> None:
        """From an array of the same shape, or of one number."""
        if source is unwritten(buffer.dtype):
            return
        value = self._get(source) if isinstance(source, Node) else source
        if isinstance(value, Buffer) and value.layout.strides != buffer.layout.strides:
            assert isinstance(source, Node)
            self._copy_each(buffer, value, [*map(capacity, source.shape)], mask)
            return
        step = VECTOR if self._points == 1 and mask is None else 1
        with self._counting(self._word(buffer.layout.size), step) as (counter, _):
            self._copy_slots(buffer, counter, value, counter, step, mask)

    def _copy_each(
        self, buffer: Buffer, source: Buffer, lengths: list[int], mask: Lanes | None
    ) -> None:
        with contextlib.ExitStack() as loops:
            at = [loops.enter_context(self._counting(self._word(n), 1))[0] for n in lengths]
            to, start = (
                sum(
                    (k * stride for k, stride in zip(at, own.layout.strides, strict=True)),
                    self._word(0),
                )
                for own in (buffer, source)
            )
            self._copy_slots(buffer, to, source, start, 1, mask)

    def _copy_slots(
        self, buffer: Buffer, to: Lanes, source: Any, start: Lanes, count: int, mask: Lanes | None
    ) -> None:
        element, width, slot = (
            element_of(buffer.dtype),
            count * buffer.points,
            (to + buffer.start) * buffer.points,
        )
        if isinstance(source, Buffer):
            first = (start + source.start) * source.points
            source = memory.load(self._base(source), first, element, count * source.points)
        value = memory.to_memory(source).spread(width)
        if mask is not None:
            value = mask.spread(width).choose(
                value, memory.load(self._base(buffer), slot, element, width)
            )
        memory.store(self._base(buffer), slot, value)

    @contextlib.contextmanager
    def _counting(
        self, length: Lanes, step: int, state: list[Lanes] | None = None, may_end: bool = False
    ) -> Iterator[tuple[Lanes, Lanes | None]]:
        """Give the counter, and the lanes that go on if not all do.

        The body finds the current values in `state`, and leaves the next there.
        """
        builder, before, state = self._builder, self._builder.block, [] if state is None else state
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        firsts = [self._word(0), *state]
        counter, *current = phis = [
            Lanes(builder, builder.phi(first.value.type)) for first in firsts
        ]
        left, limit = _alike(counter, length)
        going = left < limit
        for test in current[:may_end] + [self._active] * (may_end and self._active is not None):
            going, test = _alike(going, test)
            going &= test
        builder.cbranch(going.any(), body, after)
        builder.position_at_end(body)
        state[:] = current
        yield counter, going if going.width > 1 else None
        for phi, first, following in zip(phis, firsts, [counter + step, *state], strict=True):
            phi.value.add_incoming(first.value, before)
            phi.value.add_incoming(following.value, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        state[:] = current

    @contextlib.contextmanager
    def _scope(self, item: Node, counter: Lanes, going: Lanes | None) -> Iterator[None]:
        before = self._values, self._active, self._vector, self._width
        is_hidden = item in self._values
        self._values = (
            {n: v for n, v in before[0].items() if item not in n.free}
            if is_hidden
            else dict(before[0])
        )
        self._values[item] = counter
        if going is not None:
            self._active = going if self._active is None else self._active & going
        yield
        self._values, self._active, self._vector, self._width = before

    def _lanes_for(self, nest: Nest) -> int:
        if self._width > 1 or not nest.is_vectorised:
            return 1
        length, inner = capacity(nest.axis.args[0]), nest.body.nests()
        sums = sum(len(within.members) for within in inner)
        if 0 < sums <= _FEW_SUMS and length >= 8 * VECTOR and not any(n.is_serial for n in inner):
            return 4 * VECTOR
        if length >= _LONG and any(cost_of(node) > 4 for node in nest.body.nodes()):
            return 2 * VECTOR  # a polynomial waits on itself, so two at once take little longer
        return VECTOR if length > VECTOR // 2 else VECTOR // 2

    def _nest(self, nest: Nest) -> None:
        item, step, length = nest.axis, self._lanes_for(nest), self._get(nest.axis.args[0])
        sums = [member for member in nest.members if member.op == "reduce"]
        width = max(self._width, step)
        folds = [
            FOLDS.get(m.attr, Fold)(m, self._instructions, m.args[0] in nest.body.steps)
            for m in sums
        ]
        totals = [self._get(start).spread(width) for fold in folds for start in fold.starts]
        with self._counting(length, step, totals) as (counter, going):
            lanes = counter
            if step > 1:
                lanes = counter.spread(step) + memory.lane_numbers(self._builder, step)
                is_even = item.args[0].op == "const" and item.args[0].attr % step == 0
                going = None if is_even else lanes < length.spread(step)
            with self._scope(item, lanes, going):
                if step > 1:
                    self._vector, self._width = (item, counter), step
                self._block(nest.body)
                old, get = iter(list(totals)), lambda node: self._get(node).spread(width)
                totals[:] = [new for fold in folds for new in fold.join(old, get, going)]
        ends = iter(totals)
        for member, fold in zip(sums, folds, strict=True):
            total = fold.result(ends)
            self._values[member] = fold.across(total) if step > 1 else total

    def _loop(self, nest: Nest) -> None:
        whole, buffers = nest.members[0], {}
        numbers = [c for c in carries(whole) if not c[0].shape]
        for own, first, _ in carries(whole):
            if own.shape:
                buffers[own] = self._allocate(own.dtype, layout_of(own))
                self._copy(buffers[own], first)
        state = [self._get(first).spread(self._width) for _, first, _ in numbers]
        length = self._get(nest.axis.args[0])
        with (
            self._counting(length, 1, state, whole.attr) as (counter, going),
            self._scope(nest.axis, counter, going),
        ):
            self._values |= buffers | {c[0]: value for c, value in zip(numbers, state, strict=True)}
            self._block(nest.body)
            for k, (_, _, following) in enumerate(numbers):
                value = self._get(following).spread(self._width)
                state[k] = value if going is None else going.choose(value, state[k])
            self._pass_on({buffers[own]: new for own, _, new in carries(whole) if own.shape}, going)
        results = buffers | {c[0]: value for c, value in zip(numbers, state, strict=True)}
        self._values[whole] = {own.attr: value for own, value in results.items()}

    def _pass_on(self, nexts: dict[Buffer, Node], going: Lanes | None) -> None:
        """Give each carried array its next value, which may lie where another's is to go."""
        sources: dict[Buffer, Any] = {}
        for buffer, following in nexts.items():
            if (source := self._get(following)) != buffer:
                sources[buffer] = following
                if source in nexts:
                    sources[buffer] = self._allocate(buffer.dtype, buffer.layout)
                    self._copy(sources[buffer], source)
        for buffer, source in sources.items():
            self._copy(buffer, source, going)


def _alike(*values: Any) -> list[Lanes]:
    width = max(value.width for value in values)
    return [value.spread(width) for value in values]


def at_slot(memory_: int, slot: int, points: int = 1) -> _Table:
    """A number that the caller puts in memory."""
    return _Table(Buffer(memory_, slot, _SINGLE, "f", points))
