"""Short code for the statements that fill our functions: indexing, ranges and scalar arithmetic.

Numba passes each through structures in memory, in several times as many instructions, which Python
must make and print, and LLVM must read and remove again. All else is lowered by Numba as usual.
"""

import functools
import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types

from qcore.compiling.array_code import borrowed_array, member
from qcore.compiling.numba_internals import Assign, Lower, cgutils, definitions_of, keep_in_register

_INT = ir.IntType(64)
_SCALARS = (types.Integer, types.Float, types.Boolean)
_EXTREMES = {min: operator.lt, max: operator.gt}  # and when a later argument wins


def _are_scalars(kinds: Any) -> bool:
    return all(isinstance(kind, _SCALARS) for kind in kinds)


def scalar_signature(typing_context: Any, function: Any, kinds: Any) -> Any:
    """Of `int`, `min` or `max` on scalars, for each of which Numba would compile a function."""
    if not _are_scalars(kinds):
        return None
    plain = [types.unliteral(kind) for kind in kinds]
    if function is int and len(plain) == 1:
        return (plain[0] if isinstance(plain[0], types.Integer) else types.int64)(*plain)
    if function in _EXTREMES and len(plain) > 1:
        return typing_context.unify_types(*plain)(*plain)
    return None


class LeanLower(Lower):  # type: ignore[misc]
    """Each `_short_` method emits nothing and returns None if the case is not one of its own."""

    def init(self) -> None:
        super().init()
        if self.context.enable_nrt:
            return
        # The first block runs before all others, so what only it assigns needs no place in memory.
        for statement in self.blocks[self.firstblk].find_insts(Assign):
            if len(definitions_of(self.func_ir, statement.target.name)) == 1:
                keep_in_register(self, statement.target.name)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        short = getattr(self, f"_short_{expression.op}", None)
        value = None if short is None else short(kind, expression)
        return super().lower_expr(kind, expression) if value is None else value

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, call: Any) -> Any:
        is_view = isinstance(call.return_type, types.Array)
        # Where references are counted, a view must hold one to its array.
        if not self._is_plain_index(array, index) or (is_view and self.context.enable_nrt):
            return super().lower_getitem(kind, expression, array, index, call)
        pointer, shape = self._locate(array, index)
        if is_view:
            item = borrowed_array(self.context, self.builder, call.return_type, pointer, shape)
        else:
            item = self.context.unpack_value(self.builder, call.return_type, pointer)
        return self.context.cast(self.builder, item, call.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> Any:
        kind = self.typeof(array.name)
        if not self._is_plain_index(array, index) or len(self._index_kinds(index)) < kind.ndim:
            return super().lower_setitem(array, index, value, call)
        item = self._load(value, call.args[2])
        item = self.context.cast(self.builder, item, call.args[2], kind.dtype)
        self.context.pack_value(self.builder, kind.dtype, item, self._locate(array, index)[0])

    def _load(self, variable: Any, kind: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)

    def _index_kinds(self, index: Any) -> tuple[Any, ...]:
        kind = self.typeof(index.name)
        return tuple(kind) if isinstance(kind, types.BaseTuple) else (kind,)

    def _is_plain_index(self, array: Any, index: Any) -> bool:
        kind, index_kinds = self.typeof(array.name), self._index_kinds(index)
        return bool(
            type(kind) is types.Array
            and kind.layout == "C"
            and kind.aligned
            and isinstance(kind.dtype, _SCALARS)
            and index_kinds
            and all(isinstance(index_kind, types.Integer) for index_kind in index_kinds)
            and not self.context.enable_boundscheck
        )

    def _locate(self, array: Any, index: Any) -> tuple[Any, list[Any]]:
        """The address of the first element that is meant, and the lengths of the axes left."""
        builder, kind, kinds = self.builder, self.typeof(array.name), self._index_kinds(index)
        part = functools.partial(member, self.context, builder, kind, self.loadvar(array.name))
        shape = [part("shape", axis) for axis in range(kind.ndim)]
        places = [self.loadvar(index.name)]
        if isinstance(self.typeof(index.name), types.BaseTuple):
            places = cgutils.unpack_tuple(builder, places[0], len(kinds))
        offset = None
        for place, place_kind, length in zip(places, kinds, shape, strict=False):
            place = self.context.cast(builder, place, place_kind, types.int64)
            if place_kind.signed:  # a negative index counts from the end
                is_negative = builder.icmp_signed("<", place, _INT(0))
                place = builder.select(is_negative, builder.add(place, length), place)
            offset = place if offset is None else builder.add(builder.mul(offset, length), place)
        left = shape[len(kinds) :]
        return builder.gep(part("data"), [functools.reduce(builder.mul, left, offset)]), left

    def _short_binop(self, kind: Any, expression: Any) -> Any:
        call = self.fndesc.calltypes[expression]
        operation = expression.fn if expression.op == "binop" else expression.immutable_fn
        if not _are_scalars(call.args) or operation in (
            operator.pow,
            operator.is_,
            operator.is_not,
        ):
            return None
        sides = map(self._load, (expression.lhs, expression.rhs), call.args)
        value = self.context.get_function(operation, call)(self.builder, tuple(sides))
        return self.context.cast(self.builder, value, call.return_type, kind)

    _short_inplace_binop = _short_binop

    def _short_getattr(self, kind: Any, expression: Any) -> Any:
        holder = self.typeof(expression.value.name)
        name = {"size": "nitems", "shape": "shape"}.get(expression.attr)
        if name is None or type(holder) is not types.Array:
            return None
        value = member(
            self.context, self.builder, holder, self.loadvar(expression.value.name), name
        )
        own_kind = self.context.data_model_manager[holder].get_type(name)
        return self.context.cast(self.builder, value, own_kind, kind)

    def _short_call(self, kind: Any, expression: Any) -> Any:
        function, call = self._function_of(expression), self.fndesc.calltypes[expression]
        if scalar_signature(self.context.typing_context, function, call.args) is None:
            return None
        common = call.return_type
        best, *others = (self._load(argument, common) for argument in expression.args)
        for other in others:
            wins = self.context.get_function(_EXTREMES[function], types.boolean(common, common))
            best = self.builder.select(wins(self.builder, (other, best)), other, best)
        return self.context.cast(self.builder, best, common, kind)

    def _function_of(self, expression: Any) -> Any:
        if getattr(expression, "op", None) != "call" or expression.vararg or expression.kws:
            return None
        return getattr(self.typeof(expression.func.name), "typing_key", None)

    def _short_getiter(self, kind: Any, expression: Any) -> Any:
        """The iterator of a range in steps of 1: where it stands, its end, step and items left."""
        made_by = definitions_of(self.func_ir, expression.value.name)
        if (
            kind != types.range_iter64_type
            or len(made_by) != 1
            or self._function_of(made_by[0]) not in (range, numba.prange)
            or len(made_by[0].args) > 2
        ):
            return None
        builder, whole = self.builder, self.loadvar(expression.value.name)
        start, stop = builder.extract_value(whole, 0), builder.extract_value(whole, 1)
        place, left = cgutils.alloca_once(builder, _INT), cgutils.alloca_once(builder, _INT)
        builder.store(start, place)
        builder.store(builder.sub(stop, start), left)
        return cgutils.make_anonymous_struct(builder, [place, stop, _INT(1), left])

    def _short_iternext(self, kind: Any, expression: Any) -> Any:
        if self.typeof(expression.value.name) != types.range_iter64_type:
            return None
        builder, iterator = self.builder, self.loadvar(expression.value.name)
        place, step, left = (builder.extract_value(iterator, k) for k in (0, 2, 3))
        item, count = builder.load(place), builder.load(left)
        builder.store(builder.add(item, step, flags=["nsw"]), place)
        builder.store(builder.sub(count, _INT(1), flags=["nsw"]), left)
        is_valid = builder.icmp_signed(">", count, _INT(0))
        return cgutils.make_anonymous_struct(builder, [item, is_valid])

    def _short_pair_first(self, kind: Any, expression: Any) -> Any:
        if not isinstance(kind, _SCALARS):
            return None
        position = int(expression.op == "pair_second")
        return self.builder.extract_value(self.loadvar(expression.value.name), position)

    _short_pair_second = _short_pair_first
