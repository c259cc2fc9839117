"""Functions that are compiled when compiled code first calls them.

A run that ends with its first descents then never pays for the methods that it held in reserve.
"""

import ctypes
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from llvmlite import ir
from numba import types

from qcore.compiling.flags import address_of, lowered_by
from qcore.compiling.native import Blueprint, Record, emit_call
from qcore.compiling.numba_internals import cgutils

_INT = ir.IntType(64)
_failure = threading.local()


class NotCompiledError(Exception):
    """Compiling was cut short, as by Ctrl-C, so the caller was left in the middle of its work."""

    def raise_cause(self) -> NoReturn:
        raise vars(_failure).pop("cause", KeyboardInterrupt()) from None


class Deferred:
    """In a blueprint it stands for the address of two words: its code's, and its compiler's."""

    def __init__(self, function: Callable[..., Any], argument_types: tuple[Any, ...]) -> None:
        self._function, self._argument_types = function, argument_types
        self._callback = ctypes.CFUNCTYPE(None)(self._compile_for_caller)
        self._cell = (ctypes.c_void_p * 2)(None, ctypes.cast(self._callback, ctypes.c_void_p))

    def __call__(self) -> int:
        return ctypes.addressof(self._cell)

    def compile(self) -> None:
        self._cell[0] = address_of(self._function, *self._argument_types)

    def _compile_for_caller(self) -> None:
        try:
            self.compile()
        except BaseException as error:  # it cannot pass through a C callback
            _failure.cause = error


@functools.cache
def deferred(function: Callable[..., Any], *argument_types: Any) -> Deferred:
    return Deferred(function, argument_types)


def compile_now(blueprint: Blueprint[Record]) -> None:
    """For a caller that cannot wait later: it is timed, or may not be able to call Python."""
    for function in _deferred_in(blueprint):
        function.compile()


def _deferred_in(content: Any) -> Iterator[Deferred]:
    if isinstance(content, Deferred):
        yield content
    elif isinstance(content, Blueprint | list | tuple):
        for item in content.contents.values() if isinstance(content, Blueprint) else content:
            yield from _deferred_in(item)


def _emit_call_deferred(typing_context: Any, cell: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = builder.inttoptr(args[0], _INT.as_pointer())

        def code() -> Any:
            return builder.load_atomic(words, "acquire", 8)

        with cgutils.if_unlikely(builder, cgutils.is_null(builder, code())):
            compiler = builder.load(builder.gep(words, [_INT(1)]))
            builder.call(
                builder.inttoptr(compiler, ir.FunctionType(ir.VoidType(), []).as_pointer()), []
            )
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, code())):
                context.call_conv.return_user_exc(builder, NotCompiledError)
        return emit_call(context, builder, signature, (code(), *args[1:]))

    return types.int64(types.int64, first, second), emit


@lowered_by(_emit_call_deferred)
def call_deferred(cell: int, first: Record, second: Record) -> int:
    raise TypeError("only compiled code can call an address")
