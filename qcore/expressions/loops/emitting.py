"""Writing loops as an LLVM function of the two memories.

With one lane across points, a loop vectorises over its data. With more, every live slot is a vector
that holds so many points, and loops take their data one by one. So a recurrence vectorises too.
"""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from llvmlite import ir

from qcore.expressions.calculus import ONE, ZERO, add, times
from qcore.expressions.loops.instructions import Instructions, lane_by_lane
from qcore.expressions.loops.program import FIXED, LIVE, OUT, Loop, Place
from qcore.expressions.loops.routines import call_routine
from qcore.expressions.tree import Call, Expression, Number, call, in_order
from qcore.kernels._elementary import BIAS, FRACTION, LEAST_NORMAL, log_normal_range
from qcore.kernels._lanes import FLOAT, WORD, Lanes, joined, rarely, widened

_LONG_LOOP = 48  # from here on, two vectors at a time keep the processor busier
_MANY_SUMS = 6  # more would not stay in registers at that width


def write_function(module: Any, name: str, loops: Sequence[Loop], points: int, exact: bool) -> None:
    """`void name(double *fixed, double *live)`, with `double *out` too if any loop writes there."""
    count = 2 + any(place.name == OUT for loop in loops for place, _ in loop.stores)
    kind = ir.FunctionType(ir.VoidType(), [FLOAT.as_pointer()] * count)
    function = ir.Function(module, kind, name)
    for argument in function.args:
        argument.add_attribute("noalias")
    entry, first = function.append_basic_block(), function.append_basic_block()
    ir.IRBuilder(entry).branch(first)
    builder = ir.IRBuilder(first)
    for loop in loops:
        _LoopWriter(builder, loop, points, exact).write()
    builder.ret_void()


class _Variable:
    def __init__(self, first: Lanes) -> None:
        self._builder = builder = first.builder
        with builder.goto_entry_block():
            self._cell = builder.alloca(first.value.type)
        self.set(first)

    def get(self) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._cell))

    def set(self, value: Lanes) -> None:
        self._builder.store(value.value, self._cell)


class _SumOfLogarithms:
    """The logarithm of a product, whose exponent is kept apart: a few steps in place of a log."""

    def __init__(self, zero: Lanes) -> None:
        self._product, self._exponent = _Variable(zero.like(1.0)), _Variable(zero.like(0, WORD))
        self._odd = _Variable(zero)

    def add(self, factor: Lanes) -> None:
        is_usual = (factor >= LEAST_NORMAL) & (factor < 1.0 / LEAST_NORMAL)
        odd = self._odd.get()
        self._odd.set(rarely(~is_usual, lambda: odd + lane_by_lane("log", factor), odd))
        bits = (self._product.get() * is_usual.choose(factor, 1.0)).bits()
        self._exponent.set(self._exponent.get() + ((bits >> 52) - BIAS))
        self._product.set((bits & FRACTION | BIAS << 52).floats())

    def total(self) -> Any:
        product = self._product.get()
        exponent = product.builder.sitofp(self._exponent.get().value, product.value.type)
        return log_normal_range(product, product.holding(exponent)) + self._odd.get()


class _LoopWriter:
    def __init__(self, builder: Any, loop: Loop, points: int, exact: bool) -> None:
        self._builder, self._loop, self._points, self._exact = builder, loop, points, exact
        self._memory = dict(zip((FIXED, LIVE, OUT), builder.function.args, strict=False))
        self._length = loop.shape[-1] if loop.shape else 1
        self._step = 1
        if points == 1 and loop.shape and not loop.is_serial:
            self._step = 8 if self._length >= _LONG_LOOP and len(loop.sums) <= _MANY_SUMS else 4
        self._values: dict[int, Lanes] = {}
        self._counters: list[Lanes] = []
        self._varying: set[int] = set()  # in the innermost loop
        self._uses = Counter(map(id, loop.roots))
        for node in in_order(loop.roots):
            parts = [id(part) for part in getattr(node, "arguments", ())]
            self._uses.update(parts)
            if _moves(node) or not self._varying.isdisjoint(parts):
                self._varying.add(id(node))

    def _word(self, number: int) -> Lanes:
        return Lanes(self._builder, WORD(number))

    def _number(self, number: float, width: int) -> Lanes:
        return Lanes(self._builder, FLOAT(number)).spread(width)

    @contextlib.contextmanager
    def _counting(self, length: int, step: int = 1) -> Iterator[None]:
        builder, before = self._builder, self._builder.block
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        count = Lanes(builder, builder.phi(WORD))
        count.value.add_incoming(WORD(0), before)
        is_reversed = self._loop.is_backward and self._loop.is_serial
        self._counters.append(length - 1 - count if is_reversed else count)
        yield
        self._counters.pop()
        following = count + step
        count.value.add_incoming(following.value, builder.block)
        builder.cbranch((following < length).value, body, after)
        builder.position_at_end(after)

    def _pointer(self, memory: str, slot: Lanes, kind: Any) -> Any:
        slot = slot * self._points if memory == LIVE and self._points > 1 else slot
        address = self._builder.gep(self._memory[memory], [slot.value], inbounds=True)
        return self._builder.bitcast(address, kind.as_pointer())

    def _slot(self, place: Place, lane: int = 0) -> Any:
        counters, slot = list(self._counters), self._word(place.base)
        if lane:  # one past the end takes the last element again
            counter = counters[-1] + lane
            counters[-1] = (counter < self._length).choose(counter, self._length - 1)
        for counter, stride in zip(counters, place.strides, strict=False):
            slot = slot + counter * stride if stride else slot
        if place.is_listed:
            slot = slot.holding(self._builder.load(self._pointer(FIXED, slot, WORD)))
        return slot + place.shift if place.shift else slot

    def _pointers(self, place: Place) -> list[Any]:
        """One to a whole vector, or else one for each lane."""
        if self._step > 1 and _moves(place) and (place.is_listed or place.strides[-1] != 1):
            lanes = range(self._step)
            return [self._pointer(place.name, self._slot(place, lane), FLOAT) for lane in lanes]
        width = (self._points if place.name == LIVE else 1) * (self._step if _moves(place) else 1)
        kind = widened(FLOAT, width)
        return [self._pointer(place.name, self._slot(place), kind)]

    def _read(self, pointer: Any) -> Lanes:
        return Lanes(self._builder, self._builder.load(pointer, align=8))

    def _write(self, place: Place, value: Lanes, *, adds: bool) -> None:
        pointers = self._pointers(place)
        for pointer, part in zip(pointers, value.split() if pointers[1:] else [value], strict=True):
            self._builder.store((self._read(pointer) + part if adds else part).value, pointer, 8)

    def _compute(
        self, roots: list[Expression], width: int, instructions: Instructions
    ) -> list[Lanes]:
        values = self._values
        for node in in_order(roots):
            if id(node) in values:
                continue
            if isinstance(node, Call):
                parts = (values[id(part)].spread(width) for part in node.arguments)
                values[id(node)] = instructions.apply(node.function, *parts)
            elif isinstance(node, Place):
                values[id(node)] = joined([*map(self._read, self._pointers(node))])
            else:
                values[id(node)] = self._number(node.value, 1)  # type: ignore[union-attr]
        return [values[id(root)].spread(width) for root in roots]

    def _split_logarithms(
        self, node: Expression
    ) -> tuple[Expression, list[tuple[Expression, Expression]]]:
        """The rest of a term, and the (factor, argument) of logarithms that nothing else needs."""
        if not isinstance(node, Call) or self._uses[id(node)] > 1 or id(node) not in self._varying:
            return node, []
        if node.function == "log":
            return ZERO, [(ONE, node.arguments[0])]
        a, b = node.arguments[0], node.arguments[-1]
        if node.function in ("+", "-", "neg"):
            signs = {"+": [ONE, ONE], "-": [ONE, Number(-1.0)], "neg": [Number(-1.0)]}
            scaled: list[tuple[Expression, Expression]] = list(
                zip(signs[node.function], node.arguments, strict=True)
            )
        elif node.function == "*" and not {id(a), id(b)} <= self._varying:
            scaled = [(b, a) if id(a) in self._varying else (a, b)]
        else:
            return node, []
        rest: Expression = ZERO
        logarithms = []
        for factor, part in scaled:
            other, inner = self._split_logarithms(part)
            rest = add(rest, times(factor, other))
            logarithms += [(call("*", factor, weight), argument) for weight, argument in inner]
        return (rest, logarithms) if logarithms else (node, [])

    def _clear_sums(self) -> None:
        for place, _ in self._loop.sums:
            reach = zip(place.strides, self._loop.shape, strict=True)
            slots = 1 + sum(stride * (length - 1) for stride, length in reach)
            width = self._points if place.name == LIVE else 1
            with self._counting(slots) if slots > 1 else contextlib.nullcontext():
                slot = sum(self._counters, self._word(place.base + place.shift))
                pointer = self._pointer(place.name, slot, widened(FLOAT, width))
                self._builder.store(self._number(0.0, width).value, pointer, 8)

    def _call_routines(self) -> None:
        for place, root in self._loop.stores:
            terms: Any = root.arguments if root.function == "+" else [root]  # type: ignore[union-attr]
            for k, term in enumerate(terms):
                a, b, *sizes = term.arguments
                # An operand that is the number zero has no size, and is never read.
                sizes[:2] = (ZERO if v == ZERO else n for v, n in zip((a, b), sizes, strict=False))
                places = [place if operand == ZERO else operand for operand in (place, a, b)]
                pointers = [self._pointer(p.name, self._slot(p), FLOAT) for p in places]
                numbers = tuple(int(size.value) for size in sizes)
                call_routine(self._builder, term.function, pointers, numbers, adds=k > 0)

    def write(self) -> None:
        if self._loop.is_routine:
            self._call_routines()
            return
        if not self._loop.is_backward:
            self._clear_sums()
        with contextlib.ExitStack() as outer:
            for length in self._loop.shape[:-1]:
                outer.enter_context(self._counting(length))
            self._write_innermost()

    def _write_innermost(self) -> None:
        loop, points, width = self._loop, self._points, self._points * self._step
        stores, sums, logarithms = list(loop.stores), [], []
        for place, term in loop.sums:
            if loop.shape and not _moves(place) and not self._exact and len(self._uses) < 400:
                term, found = self._split_logarithms(term)
                logarithms += [(place, *pair) for pair in found]
            sums.append((place, term))
        roots = [root for _, root in (*stores, *sums)] + [argument for *_, argument in logarithms]
        steady = [node for node in in_order(loop.roots) if id(node) not in self._varying]
        self._compute(steady, points, Instructions(self._exact))
        zero = self._number(0.0, width)
        totals = {place: _Variable(zero) for place, _ in sums if loop.shape and not _moves(place)}
        products = [_SumOfLogarithms(zero) for _ in logarithms]

        with self._counting(self._length, self._step) if loop.shape else contextlib.nullcontext():
            active = None
            if self._length % self._step:
                lanes = joined([self._word(lane) for lane in range(width)])
                active = lanes < (self._length - self._counters[-1]).spread(width)
            values = iter(self._compute(roots, width, Instructions(self._exact, active)))
            for place, _ in stores:
                self._write(place, next(values), adds=False)
            for place, _ in sums:
                value = next(values) if active is None else active.choose(next(values), 0.0)
                if place in totals:
                    totals[place].set(totals[place].get() + value)
                else:
                    self._write(place, value, adds=True)
            for product, value in zip(products, values, strict=True):
                product.add(value if active is None else active.choose(value, 1.0))

        for (place, factor, _), product in zip(logarithms, products, strict=True):
            (weight,) = self._compute([factor], width, Instructions(self._exact))
            totals[place].set(totals[place].get() + weight * product.total())
        for place, total in totals.items():
            self._write(place, _across(total.get()) if self._step > 1 else total.get(), adds=True)


def _moves(node: Expression) -> bool:
    return isinstance(node, Place) and any(node.strides[-1:])


def _across(lanes: Lanes) -> Lanes:
    """The sum of the lanes, in an order that is the same on every processor."""
    parts = lanes.split()
    for _ in range(int(math.log2(lanes.width))):
        half = len(parts) // 2
        parts = [a + b for a, b in zip(parts[:half], parts[half:], strict=True)]
    return parts[0]
