"""Where arrays lie, and the instructions that read and write them.

*Fixed* memory holds the constants, a row, and all that follows from those alone. *Live* memory
holds the variables and what depends on them, and *out* the results. Where several points are taken
at once, each slot of the last two holds a number for each point.
"""

import dataclasses
from typing import Any

from llvmlite import ir

from qcore.expressions.codegen.statements import VECTOR, Layout
from qcore.expressions.graph.nodes import NotTraceableError
from qcore.kernels._lanes import FLOAT, TRUTH, WORD, Lanes, declare, joined, widened

FIXED, LIVE, OUT = range(3)
MARGIN = 4 * VECTOR  # slots at either end of a memory, since a vector may be read past an array
MOST_SLOTS = 2**28
_POSITION = ir.IntType(32)


@dataclasses.dataclass(frozen=True)
class Buffer:
    memory: Any  # one of the three, or a constant of the module
    start: int
    layout: Layout
    dtype: str
    points: int = 1  # in each slot


class Arena:
    def __init__(self, taken: int = 0) -> None:
        self.size = MARGIN
        self.take(taken)

    def take(self, slots: int) -> int:
        start = self.size if slots == 1 else -(-self.size // VECTOR) * VECTOR
        # Arrays that lie a power of two apart would all want the same lines of the cache.
        self.size = start + slots + VECTOR * (slots % (4 * VECTOR) == 0 and slots > 0)
        if self.size > MOST_SLOTS:
            raise NotTraceableError(f"its arrays hold more than {MOST_SLOTS:,} numbers")
        return start


def element_of(dtype: str) -> Any:
    """In memory a truth value takes a word."""
    return FLOAT if dtype == "f" else WORD


def to_memory(value: Lanes) -> Lanes:
    is_truth = value.element == TRUTH
    return (
        value.holding(value.builder.zext(value.value, widened(WORD, value.width)))
        if is_truth
        else value
    )


def from_memory(value: Lanes, dtype: str) -> Lanes:
    return ~value.equals(0) if dtype == "b" else value


def reversed_lanes(value: Lanes) -> Lanes:
    order = ir.VectorType(_POSITION, value.width)([*reversed(range(value.width))])
    return value.holding(value.builder.shuffle_vector(value.value, value.value, order))


def lane_numbers(builder: Any, width: int) -> Lanes:
    return Lanes(builder, widened(WORD, width)([*range(width)]))


def _pointer(base: Any, slot: Lanes, kind: Any) -> Any:
    builder = slot.builder
    return builder.bitcast(builder.gep(base, [slot.value]), kind.as_pointer())


def load(base: Any, slot: Lanes, element: Any, width: int) -> Lanes:
    """So many numbers, side by side."""
    return slot.holding(slot.builder.load(_pointer(base, slot, widened(element, width)), align=8))


def store(base: Any, slot: Lanes, value: Lanes) -> None:
    slot.builder.store(value.value, _pointer(base, slot, value.value.type), 8)


def gather(base: Any, slots: Lanes, element: Any) -> Lanes:
    """Each lane's number from its own slot."""
    returns, takes = widened(element, slots.width), [base.type, slots.value.type]
    function = declare(slots.builder.module, f"gather.{element}.{slots.width}", returns, takes)
    if not function.blocks:
        function.linkage = "internal"
        builder = ir.IRBuilder(function.append_basic_block())
        own = Lanes(builder, function.args[1]).split()
        builder.ret(joined([load(function.args[0], slot, element, 1) for slot in own]).value)
    return slots.holding(slots.builder.call(function, [base, slots.value]))
