"""Machine code that writes a traced vector and its derivatives as the rows of a table."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from qcore.compiling.user_functions import Recent
from qcore.expressions.calculus import ZERO
from qcore.expressions.compiled import once_for
from qcore.expressions.loops import derivatives
from qcore.expressions.loops.instructions import MAY_BE_ROUGH
from qcore.expressions.loops.machine import MachineCode, machine_code
from qcore.expressions.loops.program import OUT, PADDING, Loop, Place
from qcore.expressions.loops.scheduling import schedule
from qcore.expressions.tracing.tape import Ids, NotTraceableError
from qcore.expressions.tracing.trace import Trace
from qcore.expressions.tree import ROUGH, Call, Expression, fold, in_order

_KINKED = frozenset(
    ("<", "<=", "==", "min", "max", "abs", "sign", "floor", "rint", "fmod", "lookup")
)


class Tabulation:
    """A row of the table holds each part in turn, `stride` apart.

    Each part must be the whole result of one elementwise operation, which nothing else reads.
    """

    def __init__(self, trace: Trace, parts: Sequence[Ids], stride: int) -> None:
        self.program = program = schedule(trace, np.concatenate(parts))
        firsts = program.outputs[:: parts[0].size].tolist()
        self._offsets = {first: k * stride for k, first in enumerate(firsts)}
        self._width = len(parts) * stride
        stored = {place.base for loop in program.evaluate for place, _ in loop.stores}
        if not (stored.issuperset(firsts) and all(ids[0] & 1 for ids in parts)):
            raise NotTraceableError("its values do not depend on its parameters")
        self.live_slots = (1 + program.variables) * program.live_size + PADDING
        nodes = in_order(root for loop in program.evaluate for root in loop.roots)
        self.is_smooth = _KINKED.isdisjoint(
            node.function for node in nodes if isinstance(node, Call)
        )
        self.facts = Recent(16)  # for whatever a user of the trace has found out about it
        self._code: dict[object, MachineCode] = {}

    @classmethod
    def of(cls, trace: Trace, parts: Sequence[Ids], stride: int) -> "Tabulation":
        return once_for(trace, (parts, stride), lambda: cls(trace, parts, stride))

    def code(self, by: tuple[int, ...], *, is_rough: bool = False) -> MachineCode:
        """Its "tabulate" writes the values, and then a row for each of these variables.

        In rough code, exponentials and special functions have seven digits, in half the time.
        """
        if (key := (by, is_rough)) not in self._code:
            loops, _ = derivatives.forward(self.program, by=by, may_overflow=True)
            loops = [self._into_table(_rough(loop) if is_rough else loop, by) for loop in loops]
            functions = {"prepare": (self.program.prepare, 1), "tabulate": (loops, 1)}
            self._code.setdefault(key, machine_code(functions, exact=self.program.exact))
        return self._code[key]

    def _into_table(self, loop: Loop, by: tuple[int, ...]) -> Loop:
        stores = [(place, root) for place, root in loop.stores if place.base not in self._offsets]
        found, layer = dict(loop.stores), self.program.live_size
        for place in found:
            if place.base in self._offsets and not place.shift:
                for row, shift in enumerate([0, *((1 + j) * layer for j in by)]):
                    base = row * self._width + self._offsets[place.base]
                    root = found.get(place.shifted(shift), ZERO)
                    stores.append((Place(OUT, base, place.strides), root))
        return dataclasses.replace(loop, stores=stores)


def _rough(loop: Loop) -> Loop:
    def rebuilt(node: Call, parts: list[Expression]) -> Expression:
        return Call(ROUGH * (node.function in MAY_BE_ROUGH) + node.function, tuple(parts))

    return loop.with_roots(fold(loop.roots, lambda leaf: leaf, rebuilt))
