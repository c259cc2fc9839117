"""Fusing the statements of a trace into loops, and giving a slot to what must pass between them."""

import graphlib
from collections import defaultdict

import numpy as np

from qcore.expressions.loops import simplifying
from qcore.expressions.loops.program import (
    FIXED,
    LIVE,
    PADDING,
    Loop,
    Place,
    Program,
    affine,
    padded_layout,
)
from qcore.expressions.loops.rolling import statements_of
from qcore.expressions.loops.simplifying import Sources, table_by_id
from qcore.expressions.tracing.tape import Ids, NotTraceableError, Statement
from qcore.expressions.tracing.trace import Trace
from qcore.expressions.tree import ROUTINES, Call, Expression, Number

_MOST_LOOPS = 80  # each adds to the time to compile

Unit = tuple[Statement, ...]  # one statement, or all those of a recurrence


def schedule(trace: Trace, outputs: Ids) -> Program:
    tape = trace.tape
    if not (outputs & 1).all():
        outputs = tape.copy(outputs, live=True)
    statements, outputs = simplifying.without_repeats(statements_of(tape), outputs, tape)
    statements = simplifying.needed(statements, outputs, tape)
    simplifying.cut_convolutions(statements, outputs, tape)
    statements = simplifying.with_sums(statements, outputs, tape)
    is_sum_of_squares = simplifying.mark_squares(statements, outputs[:1], tape)
    lead_ins = simplifying.with_lead_ins(statements, tape)
    sources = Sources(statements, tape)
    groups = _fuse(statements, sources)
    if len(groups) > _MOST_LOOPS:
        raise NotTraceableError("it makes too many passes over its arrays")

    group_of = {statement: k for k, (group, _) in enumerate(groups) for statement in group}
    stored = {statement for statement in statements if statement.operation in ("sum", *ROUTINES)}
    stored.update(sources.of(outputs))
    for statement in statements:
        for ids in statement.operands:
            source = sources.aligned(ids)
            if source is None or group_of[source] != group_of[statement]:
                stored.update(sources.of(ids))
    memory = _Memory(trace)
    for source, copies in lead_ins.items():
        memory.allocate(source, copies)
    for statement in statements:
        if statement in stored:
            memory.allocate(statement, {})

    loops: dict[bool, list[Loop]] = {False: [], True: []}
    for group, is_serial in groups:
        nodes: dict[Statement | None, Expression] = {}
        stores, sums = [], []
        for statement in group:
            parts = [
                nodes.get(sources.aligned(ids)) or memory.leaf(ids) for ids in statement.operands
            ]
            if statement.operation == "sum":
                sums.append((memory.place(statement.result), parts[0]))
                continue
            if statement.operation in ROUTINES:
                sizes = [ids.size * ids.ndim for ids in statement.operands]
                parts += map(Number, (*sizes, statement.first, statement.result.size))
            is_copy = statement.operation == "copy"
            nodes[statement] = parts[0] if is_copy else Call(statement.operation, tuple(parts))
            if statement in stored:
                stores.append((memory.place(statement.result), nodes[statement]))
        loop = Loop(group[0].result.shape, stores, sums, is_serial)
        loops[group[0].is_live].append(loop.merged())
    return Program(
        variables=trace.variables.size,
        fixed=memory.image(),
        inputs=memory.inputs,
        live_size=memory.sizes[LIVE] + PADDING,
        outputs=memory.slots[outputs >> 1],
        prepare=loops[False],
        evaluate=loops[True],
        exact=tape.exact,
        is_sum_of_squares=is_sum_of_squares,
    )


def _units(statements: list[Statement], sources: Sources) -> dict[Unit, bool]:
    """Each with whether it must be a loop of its own: a recurrence, or a routine."""
    rolled = defaultdict(list)
    for statement in statements:
        rolled[statement.loop or statement, statement.is_live].append(statement)
    units: dict[Unit, bool] = {}
    for members in rolled.values():
        carried = (
            ids for s in members for ids in s.operands if s.loop and not sources.aligned(ids)
        )
        if any(source in members for ids in carried for source in sources.of(ids)):
            units[tuple(members)] = True
        else:
            units |= {(statement,): statement.operation in ROUTINES for statement in members}
    return units


def _fuse(statements: list[Statement], sources: Sources) -> list[tuple[list[Statement], bool]]:
    """The loops in order. A statement runs as late as it can, in the loop of those that use it."""
    is_serial = _units(statements, sources)
    unit_of = {statement: unit for unit in is_serial for statement in unit}
    waits_for: dict[Unit, dict[Unit, bool]] = {}  # and whether that must have ended first
    for unit in is_serial:
        waits = waits_for[unit] = {}
        for ids in (ids for statement in unit for ids in statement.operands):
            for source in sources.of(ids):
                other = unit_of[source]
                if other is not unit and source.is_live == unit[0].is_live:
                    is_apart = is_serial[unit] or is_serial[other] or not sources.aligned(ids)
                    waits[other] = waits.get(other, False) or is_apart
    order = list(graphlib.TopologicalSorter(waits_for).static_order())
    earliness = dict.fromkeys(order, 0)
    for unit in reversed(order):
        for other, is_apart in waits_for[unit].items():
            earliness[other] = max(earliness[other], earliness[unit] + is_apart)
    groups: dict[object, tuple[list[Statement], bool]] = {}
    for unit in sorted(order, key=lambda unit: -earliness[unit]):
        key = unit if is_serial[unit] else (earliness[unit], unit[0].is_live, unit[0].result.shape)
        groups.setdefault(key, ([], is_serial[unit]))[0].extend(unit)
    return list(groups.values())


class _Memory:
    def __init__(self, trace: Trace) -> None:
        self._tape = tape = trace.tape
        self.slots = table_by_id(tape, -1)
        self.slots[: -tape.constant_count - 1 : -1] = np.arange(tape.constant_count)
        self.slots[trace.variables >> 1] = np.arange(trace.variables.size)
        self.sizes = {FIXED: tape.constant_count, LIVE: trace.variables.size}
        self._contents = [(0, tape.constants)]
        for ids in trace.inputs:
            self.slots[ids.ravel() >> 1] = self._take(FIXED, ids.size) + np.arange(ids.size)
        self.inputs = slice(tape.constant_count, self.sizes[FIXED])

    def _take(self, memory: str, size: int) -> int:
        self.sizes[memory] += size
        return self.sizes[memory] - size

    def allocate(self, statement: Statement, lead_in: dict[int, Statement]) -> None:
        result, memory = statement.result, LIVE if statement.is_live else FIXED
        if self.slots[result.flat[0] >> 1] >= 0:
            return
        if statement.operation == "sum":
            result = result[tuple(slice(None if stride else 1) for stride in result.strides)]
        strides, size = padded_layout(result.shape)
        self._take(memory, max(lead_in, default=0))
        base = self._take(memory, size)
        self.slots[result >> 1] = affine(base, strides, result.shape)
        for lag, copy in lead_in.items():
            self.slots[copy.result >> 1] = base - lag

    def leaf(self, ids: Ids) -> Expression:
        """Other constants stay in memory, so that the same code serves any values of them."""
        if ids.flat[0] < 0 and (ids == ids.flat[0]).all():
            value = float(self._tape.values_of(ids.flat[0]))
            if repr(value) in ("0.0", "1.0"):
                return Number(value)
        return self.place(ids)

    def place(self, ids: Ids) -> Place:
        memory, slots = LIVE if ids.flat[0] & 1 else FIXED, self.slots[ids >> 1]
        base = int(slots.flat[0])
        steps = np.eye(ids.ndim, dtype=int)
        strides = tuple(int(slots[tuple(step)]) - base for step in steps)
        if not ids.ndim or (affine(base, strides, ids.shape) == slots).all():
            return Place(memory, base, strides)
        are_constants = bool((ids < 0).all())
        listed = self._tape.values_of(ids) if are_constants else slots.view(np.float64)
        self._contents.append((self._take(FIXED, ids.size), listed.ravel()))
        strides = tuple(stride // 8 for stride in np.empty(ids.shape).strides)
        return Place(memory, self._contents[-1][0], strides, is_listed=not are_constants)

    def image(self) -> np.ndarray:
        image = np.zeros(self.sizes[FIXED] + PADDING)
        for start, values in self._contents:
            image[start : start + values.size] = values
        return image
