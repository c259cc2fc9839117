"""The time, for compiled code, so that a slice ends on time whatever an evaluation costs."""

import sys
import time
from typing import Any

from llvmlite import ir
from numba import types

from qcore.compiling.flags import lowered_by
from qcore.compiling.numba_internals import cgutils

_SYMBOL = "_timespec64_get" if sys.platform == "win32" else "timespec_get"
_TIME_UTC = 1


def _emit_now(typing_context: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole, half, real = ir.IntType(64), ir.IntType(32), ir.DoubleType()
        # Nanoseconds are a C long, whose low half comes first on every platform that Numba has.
        timespec = ir.LiteralStructType([whole, half, half])
        reader = ir.FunctionType(half, [timespec.as_pointer(), half])
        slot = cgutils.alloca_once(builder, timespec)
        function = cgutils.get_or_insert_function(builder.module, reader, _SYMBOL)
        builder.call(function, [slot, half(_TIME_UTC)])
        seconds, nanoseconds = (
            builder.sitofp(builder.extract_value(builder.load(slot), k), real) for k in (0, 1)
        )
        return builder.fadd(seconds, builder.fmul(nanoseconds, real(1e-9)))

    return types.float64(), emit


@lowered_by(_emit_now)
def now() -> float:
    """Seconds by the wall clock, which may be set back: compare absolute differences."""
    return time.time()
