"""Symmetric systems of a few unknowns, written out for each size so that they stay in registers."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from qcore.kernels._lanes import WORD, Lanes

LARGEST = 6  # the code grows as the fourth power of this
LEAST_PIVOT = 4e-16  # of its diagonal element; below this a column adds only rounding


def _solved(lower: list[list[Lanes]], right: list[Lanes]) -> list[Lanes]:
    """By L D L', with zero for an unknown whose column depends on those before it."""
    least = [row[-1].fma(LEAST_PIVOT, 1e-300) for row in lower]
    factors: dict[tuple[int, int], Lanes] = {}
    for a, row in enumerate(lower):
        inverse = (row[a] > least[a]).choose(1.0 / row[a], 0.0)
        for b in range(a + 1, len(lower)):
            factor = factors[b, a] = -(lower[b][a] * inverse)
            right[b] = factor.fma(right[a], right[b])
            for c in range(a + 1, b + 1):
                lower[b][c] = factor.fma(lower[c][a], lower[b][c])
        right[a] = right[a] * inverse
    for (b, a), factor in reversed(factors.items()):
        right[a] = factor.fma(right[b], right[a])
    return right


def _solve_small(
    typing_context: Any, gram: Any, damping: Any, which: Any, count: Any, right: Any
) -> Any:
    """Solve (gram + diag(damping)) x = right in place, on the first `count` indices in `which`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        matrix, added, indices, vector = (
            context.make_array(signature.args[k])(context, builder, args[k]) for k in (0, 1, 2, 4)
        )

        def read(array: Any, index: Any) -> Lanes:
            place = index.value if isinstance(index, Lanes) else WORD(index)
            return Lanes(builder, builder.load(builder.gep(array.data, [place])))

        width, end = (
            Lanes(builder, builder.extract_value(matrix.shape, 1)),
            builder.append_basic_block(),
        )
        switch = builder.switch(args[3], end)
        for size in range(1, LARGEST + 1):
            switch.add_case(WORD(size), block := builder.append_basic_block())
            builder.position_at_end(block)
            used = [read(indices, a) for a in range(size)]
            lower = [
                [read(matrix, j * width + k) for k in used[: a + 1]] for a, j in enumerate(used)
            ]
            for row, j in zip(lower, used, strict=True):
                row[-1] += read(added, j)
            for a, value in enumerate(_solved(lower, [read(vector, a) for a in range(size)])):
                builder.store(value.value, builder.gep(vector.data, [WORD(a)]))
            builder.branch(end)
        builder.position_at_end(end)

    return types.none(gram, damping, which, types.int64, right), emit


solve_small: Any = intrinsic(_solve_small)
