"""The sums over a curve's points, four points at a time and in a fixed order.

A *table* has the residuals in row 0, and their derivatives by one parameter in each further row.
Its rows are padded with zeros to a multiple of eight.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qcore.compiling.array_code import borrowed_array
from qcore.compiling.arrays import Matrix
from qcore.compiling.flags import compiled
from qcore.compiling.numba_internals import cgutils
from qcore.kernels._elementary import log_normal_range
from qcore.kernels._lanes import FLOAT, Lanes

LEAST_MEAN = 1e-100  # of a count: a model below it is charged as if it were this
STIFFNESS = 1e4  # of the spring that keeps a mean from going below zero
_PACK = ir.VectorType(FLOAT, 4)
_ORDER = ir.VectorType(ir.IntType(32), 4)


def _totals(
    builder: Any, pointers: list[Any], length: Any, count: int, add: Callable[..., list[Lanes]]
) -> list[Lanes]:
    """`add(totals, *rows)` gives the totals after four more elements of each row."""
    cells = [cgutils.alloca_once_value(builder, _PACK([0.0] * 4)) for _ in range(count)]
    with cgutils.for_range(builder, builder.lshr(length, length.type(2))) as loop:
        packs = (builder.bitcast(pointer, _PACK.as_pointer()) for pointer in pointers)
        rows = [Lanes(builder, builder.load(builder.gep(p, [loop.index]), align=8)) for p in packs]
        totals = add([Lanes(builder, builder.load(cell)) for cell in cells], *rows)
        for cell, total in zip(cells, totals, strict=True):
            builder.store(total.value, cell)
    return [Lanes(builder, builder.load(cell)) for cell in cells]


def _across(*totals: Lanes) -> Lanes:
    """Lane k gets the sum of the lanes of the k-th of up to four vectors."""

    def fold(a: Lanes, b: Lanes, *orders: list[int]) -> Any:
        first, second = (a.builder.shuffle_vector(a.value, b.value, _ORDER(o)) for o in orders)
        return a.holding(first) + a.holding(second)

    a, b, c, d = (*totals, *totals * 3)[:4]
    pairs = (fold(one, other, [0, 4, 2, 6], [1, 5, 3, 7]) for one, other in ((a, b), (c, d)))
    return fold(*pairs, [0, 1, 4, 5], [2, 3, 6, 7])  # type: ignore[no-any-return]


def _block(*widths: int) -> Any:
    """out[j + a, k + b] = left[j + a] . right[k + b], for each b below widths[a].

    A block keeps its sums in registers, and reads each row once. It may spoil the rest of
    out[j + a, k : k + 4].
    """
    pairs = [(a, b) for a, width in enumerate(widths) for b in range(width)]

    def add(totals: list[Lanes], *rows: Lanes) -> list[Lanes]:
        terms = zip(pairs, totals, strict=True)
        return [rows[a].fma(rows[len(widths) + b], total) for (a, b), total in terms]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        out, left, right = (
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args[:3], args, strict=False)
        )
        j, k = (Lanes(builder, index) for index in args[3:])

        def row(table: Any, index: Lanes) -> Any:
            rows, length = (Lanes(builder, n) for n in cgutils.unpack_tuple(builder, table.shape))
            return builder.gep(table.data, [((index < rows).choose(index, k) * length).value])

        rows = [row(left, j + a) for a in range(len(widths))]
        rows += [row(right, k + b) for b in range(3)]
        totals = iter(_totals(builder, rows, builder.extract_value(left.shape, 1), len(pairs), add))
        for a, width in enumerate(widths):
            place = builder.bitcast(builder.gep(row(out, j + a), [k.value]), _PACK.as_pointer())
            builder.store(_across(*(next(totals) for _ in range(width))).value, place, 8)

    def typed(typing_context: Any, out: Any, left: Any, right: Any, j: Any, k: Any) -> Any:
        return types.none(out, left, right, types.int64, types.int64), emit

    return intrinsic(typed)


_square, _triangle, _strip = _block(3, 3, 3), _block(1, 2, 3), _block(3)


@compiled
def inner_products(out: Matrix, left: Matrix, right: Matrix) -> None:
    """out[j, k] = left[j] . right[k] for k <= j. Each row of `out` needs three spare places."""
    rows, j = left.shape[0], 0
    while j < rows:
        is_whole, k = j + 3 <= rows, 0
        while k <= j:
            if not is_whole:
                _strip(out, left, right, j, k)
            elif k < j:
                _square(out, left, right, j, k)
            else:
                _triangle(out, left, right, j, k)
            k += 3
        j += 3 if is_whole else 1


def _poisson_terms(totals: list[Lanes], residual: Lanes, count: Lanes, weight: Lanes) -> Any:
    excess = residual * weight.fma(count, weight)  # the weight is 1 / sqrt(count + 1)
    mean = count + excess
    logarithm = log_normal_range((mean > LEAST_MEAN).choose(mean, LEAST_MEAN) * weight * weight)
    excess = (mean < 0.0).choose(mean * (0.5 * mean - count) * STIFFNESS - count, excess)
    return [totals[0] + (excess - (count > 0.0).choose(count * logarithm, 0.0))]


def _poisson_sum(typing_context: Any, residuals: Any, data: Any, length: Any) -> Any:
    """Minus the log-likelihood, but for a constant. `data` holds counts, and then weights."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, counts = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:2], args, strict=False)
        )
        rows = [first, counts, builder.gep(counts, [args[2]])]
        total = _totals(builder, rows, args[2], 1, _poisson_terms)[0]
        return functools.reduce(Lanes.__add__, total.split()).value

    return types.float64(residuals, data, types.int64), emit


def _as_table(typing_context: Any, vector: Any, rows: Any, length: Any) -> Any:
    """A view of the start of a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(vector)(context, builder, args[0]).data
        return borrowed_array(context, builder, signature.return_type, data, list(args[1:]))

    return vector.copy(ndim=2)(vector, types.int64, types.int64), emit


poisson_sum: Any = intrinsic(_poisson_sum)
as_table: Any = intrinsic(_as_table)
