"""A whole run as one record, which compiled code can copy and solve without Python."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from qcore.compiling.native import Record, record_reader
from qcore.compiling.numba_internals import cgutils
from qcore.engine.lanes.loop import work
from qcore.engine.lanes.state import Lane, Rows, Worker


class Kit(Record):
    lane: Lane
    rows: Rows
    worker: Worker


kit_at = record_reader(Kit)


def solve_kit(kit: Kit, worker: Worker) -> None:
    worker.lane, worker.rows = kit.lane.address, kit.rows.address
    work(worker.address, math.inf)


def address_constant(address: int) -> Any:
    """Make an intrinsic that gives this address, and stops Numba caching the code that uses it."""

    def give(typing_context: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer = context.add_dynamic_addr(builder, address, info="qcore solver")
            return builder.ptrtoint(pointer, cgutils.intp_t)

        return types.int64(), emit

    return intrinsic(give)


def _keep_alive(typing_context: Any, value: Any) -> Any:
    return types.none(value), lambda context, builder, signature, args: None


keep_alive = intrinsic(_keep_alive)
"""Numba frees a value after its last use; this is a use, for one that is reached by address."""
