"""A trace as machine code, with the derivatives that were asked for."""

import dataclasses
import hashlib
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types

from qcore.compiling.flags import lowered_by
from qcore.compiling.user_functions import Recent
from qcore.expressions.loops import derivatives
from qcore.expressions.loops.machine import MachineCode, machine_code
from qcore.expressions.loops.program import PADDING, Program
from qcore.expressions.loops.scheduling import schedule
from qcore.expressions.tracing.tape import Ids
from qcore.expressions.tracing.trace import Trace
from qcore.expressions.tree import in_order

# A Gauss-Newton matrix has a sum for each pair of variables, so it pays only for a few.
_MOST_CURVED_VARIABLES, _MOST_CURVED_NODES, _MOST_CURVED_SLOTS = 12, 4000, 2**23
_KEPT_NUMBERS = 2**18  # larger programs are not held on to

T = TypeVar("T")
_recent = Recent(32)


@dataclasses.dataclass(frozen=True)
class Compiled:
    """`code` has "prepare" and "evaluate", and for derivatives "backward" or else "curved".

    `derivatives.py` says where each leaves its results.
    """

    program: Program
    code: MachineCode
    points: int  # the lanes of each live slot
    live_slots: int


def compile_trace(trace: Trace, outputs: Ids, *, gradients: bool, curvature: bool) -> Compiled:
    """With `curvature`, a sum of squares gets its Gauss-Newton matrix where that pays."""
    wanted = outputs, gradients, curvature
    return once_for(trace, wanted, lambda: _compile(trace, *wanted))


def once_for(trace: Trace, wanted: object, make: Callable[[], T]) -> T:
    """`make()`, or what it gave lately for the same trace and the same `wanted`."""
    tape = trace.tape
    if tape.size + tape.constant_count > _KEPT_NUMBERS:
        return make()
    whole = tape.parts, tape.constants, tape.exact, trace.variables, trace.inputs, wanted
    return _recent.get(hashlib.sha256(pickle.dumps(whole)).digest(), make)


def _compile(trace: Trace, outputs: Ids, gradients: bool, curvature: bool) -> Compiled:
    program = schedule(trace, outputs)
    points, size, count = program.lanes_across_points(), program.live_size, program.variables
    loops = {"evaluate": program.evaluate}
    is_small = count <= _MOST_CURVED_VARIABLES and size * count**2 <= _MOST_CURVED_SLOTS
    if curvature and program.is_sum_of_squares and is_small:
        curved, slots = derivatives.forward(program, curvature=True)
        if sum(len(in_order(loop.roots)) for loop in curved) <= _MOST_CURVED_NODES:
            loops["curved"], size = curved, slots
    if gradients and "curved" not in loops:
        loops["evaluate"], loops["backward"], size = derivatives.reverse(program)
    functions = {"prepare": (program.prepare, 1)} | {k: (v, points) for k, v in loops.items()}
    return Compiled(program, machine_code(functions, exact=program.exact), points, size + PADDING)


def _call(context: Any, builder: Any, signature: Any, args: Any) -> None:
    arrays = zip(signature.args[1:], args[1:], strict=True)
    memories = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
    kind = ir.FunctionType(ir.VoidType(), [memory.type for memory in memories])
    builder.call(builder.inttoptr(args[0], kind.as_pointer()), memories)


def _emit_run(typing_context: Any, address: Any, fixed: Any, live: Any) -> Any:
    return types.none(types.int64, fixed, live), _call


def _emit_run_into(typing_context: Any, address: Any, fixed: Any, live: Any, out: Any) -> Any:
    return types.none(types.int64, fixed, live, out), _call


@lowered_by(_emit_run)
def run_loops(address: int, fixed: Any, live: Any) -> None:
    """Call one of the functions of a `Compiled` on its two memories."""
    raise TypeError("only compiled code can call an address")


@lowered_by(_emit_run_into)
def run_loops_into(address: int, fixed: Any, live: Any, out: Any) -> None:
    """The same, for loops that write a table."""
    raise TypeError("only compiled code can call an address")
