"""Carrying an exception out of a `prange` loop, where it would vanish."""

from typing import Any

from numba import types

from qcore.compiling.flags import lowered_by
from qcore.compiling.native import Record
from qcore.compiling.numba_internals import cgutils, status_of_exception


def _emit_attempt(typing_context: Any, address: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention, kinds = context.call_conv, signature.args[1:]
        callee = builder.inttoptr(
            args[0], convention.get_function_type(types.int64, kinds).as_pointer()
        )
        status, _ = convention.call_function(builder, callee, types.int64, kinds, args[1:])
        with cgutils.if_unlikely(builder, status.is_python_exc):  # already set, so it must go on
            convention.return_status_propagate(builder, status)
        caught = builder.ptrtoint(status.excinfoptr, cgutils.intp_t)
        return builder.select(status.is_user_exc, caught, cgutils.intp_t(0))

    return types.int64(types.int64, first, second), emit


@lowered_by(_emit_attempt)
def attempt_address(address: int, first: Record, second: Record) -> int:
    """Like `call_address`, but return the address of the exception that was raised, or null."""
    raise TypeError("only compiled code can call an address")


def _emit_raise(typing_context: Any, caught: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        convention = context.call_conv
        exception, status = status_of_exception(context, builder, args[0])
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, exception)):
            convention.return_status_propagate(builder, status)

    return types.none(types.int64), emit


@lowered_by(_emit_raise)
def raise_if_caught(caught: int) -> None:
    raise TypeError("only compiled code can follow an address")
