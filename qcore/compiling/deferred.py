"""Functions that are compiled when compiled code first calls them.

A run that ends with its first descents then never pays for the methods that it held in reserve,
nor a run without constraints for the code that measures them.
"""

import ctypes
import functools
import threading
import typing
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from llvmlite import binding, ir
from numba import types

from qcore.compiling.flags import F, address_of, lowered_by
from qcore.compiling.native import Blueprint, Record, emit_call, type_of_hint
from qcore.compiling.numba_internals import cgutils

_INT = ir.IntType(64)
_WORDS = ir.ArrayType(_INT, 2)
_failure = threading.local()
_on_demand: dict[Callable[..., Any], "Deferred"] = {}


class NotCompiledError(Exception):
    """Compiling was cut short, as by Ctrl-C, so the caller was left in the middle of its work."""

    def raise_cause(self) -> NoReturn:
        raise vars(_failure).pop("cause", KeyboardInterrupt()) from None


class Deferred:
    """In a blueprint it stands for the address of two words: its code's, and its compiler's."""

    def __init__(
        self, function: Callable[..., Any], *argument_types: Any, returns: Any = None
    ) -> None:
        self._function, self._argument_types, self._returns = function, argument_types, returns
        self._callback = ctypes.CFUNCTYPE(None)(self._compile_for_caller)
        self._cell = (ctypes.c_void_p * 2)(None, ctypes.cast(self._callback, ctypes.c_void_p))

    def __call__(self) -> int:
        return ctypes.addressof(self._cell)

    def compile(self) -> None:
        self._cell[0] = address_of(self._function, *self._argument_types, returns=self._returns)

    def _compile_for_caller(self) -> None:
        try:
            self.compile()
        except BaseException as error:  # it cannot pass through a C callback
            _failure.cause = error


@functools.cache
def deferred(function: Callable[..., Any], *argument_types: Any) -> Deferred:
    return Deferred(function, *argument_types)


def compile_now(blueprint: Blueprint[Record]) -> None:
    """For a caller that cannot wait later: it is timed, or may not be able to call Python."""
    for function in (*_deferred_in(blueprint), *_on_demand.values()):
        function.compile()


def _deferred_in(content: Any) -> Iterator[Deferred]:
    if isinstance(content, Deferred):
        yield content
    elif isinstance(content, Blueprint | list | tuple):
        for item in content.contents.values() if isinstance(content, Blueprint) else content:
            yield from _deferred_in(item)


def _code_in(context: Any, builder: Any, words: Any) -> Any:
    """Emit the reading of a `Deferred`'s first word, which it is made to fill if need be."""

    def code() -> Any:
        return builder.load_atomic(words, "acquire", 8)

    with cgutils.if_unlikely(builder, cgutils.is_null(builder, code())):
        compiler = builder.load(builder.gep(words, [_INT(1)]))
        builder.call(
            builder.inttoptr(compiler, ir.FunctionType(ir.VoidType(), []).as_pointer()), []
        )
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, code())):
            context.call_conv.return_user_exc(builder, NotCompiledError)
    return code()


def _emit_call_deferred(typing_context: Any, cell: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        code = _code_in(context, builder, builder.inttoptr(args[0], _INT.as_pointer()))
        return emit_call(context, builder, signature, (code, *args[1:]))

    return types.int64(types.int64, first, second), emit


@lowered_by(_emit_call_deferred)
def call_deferred(cell: int, first: Record, second: Record) -> int:
    raise TypeError("only compiled code can call an address")


def on_demand(function: F) -> F:
    """Like `compiled`, for a function that many runs never call. Its annotations give its types.

    Call `compile_helper` before a `prange` reaches it: that would lose a compile's exception.
    """
    *kinds, returns = map(
        type_of_hint, typing.get_type_hints(function, include_extras=True).values()
    )
    cell = Deferred(function, *kinds, returns=returns)
    # Its callers know the cell by name, and so can be kept on disk.
    name = f"{function.__module__}.{function.__qualname__}.cell"
    binding.add_symbol(name, cell())

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = builder.module.globals.get(name) or ir.GlobalVariable(builder.module, _WORDS, name)
        code = _code_in(context, builder, builder.bitcast(words, _INT.as_pointer()))
        given = zip(cgutils.unpack_tuple(builder, args[0]), signature.args[0], kinds, strict=True)
        values = [context.cast(builder, *each) for each in given]
        return emit_call(context, builder, returns(types.int64, *kinds), (code, *values))

    def type_call(typing_context: Any, *given: Any) -> Any:
        return returns(types.StarArgTuple.from_types(given)), emit

    helper = lowered_by(type_call)(function)
    _on_demand[helper] = cell
    return helper


def compile_helper(helper: Callable[..., Any]) -> None:
    _on_demand[helper].compile()
