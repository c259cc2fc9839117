"""Handing any arguments to compiled code as one address."""

import functools
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from qcore.compiling.flags import compile_user_function
from qcore.compiling.numba_internals import cgutils, cpu_target, value_of_struct
from qcore.compiling.record import aligned_bytes


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Drop reference counts: Python keeps the memory alive, and threads would fight for them."""
    if isinstance(kind, types.BaseTuple):
        for index, member in enumerate(kind):
            item = _borrowed(context, builder, member, builder.extract_value(value, index))
            value = builder.insert_value(value, item, index)
    elif isinstance(kind, types.Array | types.UnicodeType):
        fields = cgutils.create_struct_proxy(kind)(context, builder, value=value)
        fields.meminfo = cgutils.get_null_value(fields.meminfo.type)
        fields.parent = cgutils.get_null_value(fields.parent.type)
        value = value_of_struct(fields)
    return value


def _store_at(typing_context: Any, address: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        borrowed = _borrowed(context, builder, values, args[1])
        builder.store(borrowed, builder.inttoptr(args[0], borrowed.type.as_pointer()))

    return types.none(types.int64, values), emit


store_at = intrinsic(_store_at)


def loader_of(kind: Any) -> Any:
    """Make the intrinsic that reads back what `store_at` wrote."""

    def load(typing_context: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer = builder.inttoptr(args[0], context.get_value_type(kind).as_pointer())
            values = builder.load(pointer)
            context.nrt.incref(builder, kind, values)
            return values

        return kind(types.int64), emit

    return intrinsic(load)


@compile_user_function
def _store(address: int, values: Any) -> None:
    store_at(address, values)


@functools.lru_cache(maxsize=64)
def packed_bytes(kind: Any) -> int:
    context = cpu_target.target_context
    return int(context.get_abi_sizeof(context.get_value_type(kind)))


def _is_temporary(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return any(map(_is_temporary, kind))
    return isinstance(kind, types.List | types.Set)


def for_compiled_code(value: Any) -> Any:
    """Lists of numbers and pandas objects as arrays."""
    if isinstance(value, list) or hasattr(value, "to_numpy"):
        array = np.array(value, order="C")
        return array if array.dtype.kind in "biufc" else value
    return value


class Packed:
    """A tuple in Numba's own representation. It is valid as long as this object lives."""

    def __init__(self, values: tuple[Any, ...]) -> None:
        self.values = values
        self.kind = numba.typeof(values)
        if _is_temporary(self.kind):
            raise TypeError("compiled code cannot share a Python list or set; pass an array")
        self._buffer = aligned_bytes(packed_bytes(self.kind) if values else 0)
        self.address = int(self._buffer.ctypes.data)
        if values:
            _store(self.address, values)
