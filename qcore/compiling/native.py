"""Teach Numba about records, and about calling a function by its address.

Compiled code reads and writes a record's fields by name. Import `Record` from here.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

from qcore.compiling.array_code import borrowed_array
from qcore.compiling.flags import lowered_by
from qcore.compiling.numba_internals import (
    AbstractTemplate,
    AttributeTemplate,
    cgutils,
    infer_getattr,
    infer_global,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
)
from qcore.compiling.record import WORD, Address, Blueprint, Field, Record, field_of, fields_of

__all__ = ["Address", "Blueprint", "Record", "call_address", "record_reader", "record_type"]

R = TypeVar("R", bound=Record)
_INT = ir.IntType(64)


class _Pointer(types.Type):  # type: ignore[misc]
    def __init__(self, cls: type[Record]) -> None:
        self.cls = cls
        super().__init__(f"{type(self).__name__}_{cls.__module__}.{cls.__qualname__}")


class _RecordType(_Pointer):
    pass


class _RecordsType(_Pointer):
    """A tuple of records: the address of their table of offsets, and their number."""


record_type: Callable[..., Any] = functools.cache(_RecordType)


@register_model(_RecordType)
class _RecordModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


@register_model(_RecordsType)
class _RecordsModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("table", types.voidptr), ("length", types.int64)])


def _unbox_record(kind: Any, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _field_type(field: Field) -> Any:
    if field.kind == "array":
        return types.Array(numba.from_dtype(np.dtype(field.holds.dtype)), field.holds.ndim, "C")
    if field.kind == "record":
        return record_type(field.holds)
    if field.kind == "records":
        return _RecordsType(field.holds)
    return {int: types.int64, float: types.float64, bool: types.boolean}[field.holds]


def type_of_hint(hint: Any) -> Any:
    return types.none if hint is type(None) else _field_type(field_of(hint, 0))


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _RecordType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        if name == "address":
            return types.int64
        field = fields_of(kind.cls).get(name)
        return None if field is None else _field_type(field)


def _word_pointer(builder: Any, record: Any, slot: int, holds: type = int) -> Any:
    word = ir.DoubleType() if holds is float else _INT
    return builder.bitcast(builder.gep(record, [_INT(slot * WORD)]), word.as_pointer())


def _layout_word(builder: Any, record: Any, slot: int) -> Any:
    # Offsets and shapes never change. Saying so lets LLVM hoist them, and so vectorise loops.
    word = builder.load(_word_pointer(builder, record, slot))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


def _get_field(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    if name == "address":
        return builder.ptrtoint(record, _INT)
    field = fields_of(kind.cls)[name]
    if field.kind in ("scalar", "address"):
        word = builder.load(_word_pointer(builder, record, field.slot, field.holds))
        return builder.trunc(word, cgutils.bool_t) if field.holds is bool else word
    start = builder.gep(record, [_layout_word(builder, record, field.slot)])
    if field.kind == "record":
        return start
    if field.kind == "records":
        length = _layout_word(builder, record, field.slot + 1)
        return cgutils.make_anonymous_struct(builder, [start, length])
    shape = [_layout_word(builder, record, field.slot + 1 + k) for k in range(field.holds.ndim)]
    return borrowed_array(context, builder, _field_type(field), start, shape)


def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    field = fields_of(signature.args[0].cls)[name]
    if field.kind not in ("scalar", "address"):
        raise TypeError(f"{name} cannot be replaced; write into it")
    value = context.cast(builder, args[1], signature.args[1], _field_type(field))
    word = builder.zext(value, _INT) if field.holds is bool else value
    builder.store(word, _word_pointer(builder, args[0], field.slot, field.holds))


class _RecordsItem(AbstractTemplate):  # type: ignore[misc]
    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], _RecordsType):
            return record_type(args[0].cls)(args[0], types.int64)
        return None


class _RecordsLength(AbstractTemplate):  # type: ignore[misc]
    def generic(self, args: Any, kws: Any) -> Any:
        return types.int64(*args) if isinstance(args[0], _RecordsType) else None


def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    table = builder.extract_value(args[0], 0)
    offset = builder.load(builder.gep(builder.bitcast(table, _INT.as_pointer()), [args[1]]))
    return builder.gep(table, [offset])


def _get_length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)


typeof_impl.register(Record)(lambda record, context: record_type(type(record)))
unbox(_RecordType)(_unbox_record)
lower_getattr_generic(_RecordType)(_get_field)
lower_setattr_generic(_RecordType)(_set_field)
infer_global(operator.getitem)(_RecordsItem)
infer_global(len)(_RecordsLength)
lower_builtin(operator.getitem, _RecordsType, types.Integer)(_get_item)
lower_builtin(len, _RecordsType)(_get_length)


def record_reader(cls: type[R]) -> Callable[[int], R]:
    """Make the function with which compiled code turns an address into a record of this class."""

    def emit_reader(typing_context: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], cgutils.voidptr_t)

        return record_type(cls)(types.int64), emit

    @lowered_by(emit_reader)
    def read(address: int) -> R:
        raise TypeError("only compiled code can follow an address")

    return read


def emit_call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    convention, kinds = context.call_conv, signature.args[1:]
    callee_type = convention.get_function_type(signature.return_type, kinds)
    callee = builder.inttoptr(args[0], callee_type.as_pointer())
    status, result = convention.call_function(
        builder, callee, signature.return_type, kinds, args[1:]
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _type_call(typing_context: Any, address: Any, first: Any, second: Any) -> Any:
    return types.int64(types.int64, first, second), emit_call


@lowered_by(_type_call)
def call_address(address: int, first: Record, second: Record) -> int:
    """Call what `address_of` compiled. Unlike a C callback, it passes exceptions on."""
    raise TypeError("only compiled code can call an address")
