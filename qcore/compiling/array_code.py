"""Emitting arrays in registers. Numba's own helpers go through memory, and compile slower."""

import functools
from typing import Any

from llvmlite import ir

_INT = ir.IntType(64)


def member(context: Any, builder: Any, kind: Any, value: Any, name: str, *axis: int) -> Any:
    position = context.data_model_manager[kind].get_field_position(name)
    return builder.extract_value(value, [position, *axis])


def borrowed_array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """Emit a C-contiguous array over memory that something else owns."""
    item = context.get_data_type(kind.dtype)
    model = context.data_model_manager[kind]
    stride = _INT(getattr(kind.dtype, "bitwidth", 8) // 8)  # a Boolean has none
    members: list[tuple[str, tuple[int, ...], Any]]
    members = [("data", (), builder.bitcast(data, item.as_pointer())), ("itemsize", (), stride)]
    members.append(("nitems", (), functools.reduce(builder.mul, shape)))
    for axis in reversed(range(kind.ndim)):
        members += [("shape", (axis,), shape[axis]), ("strides", (axis,), stride)]
        stride = builder.mul(stride, shape[axis]) if axis else stride
    array = model.get_value_type()(None)
    for name, axis_if_any, value in members:
        array = builder.insert_value(array, value, [model.get_field_position(name), *axis_if_any])
    return array
