"""Cutting an array into blocks that fit the first cache.

A kernel's threads take whole blocks, and its inner loops run over a block's flat buffer, so that
short rows leave no scalar tail.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.flags import inlined

BLOCK = 1024  # elements


@inlined
def count_blocks(size: int, length: int) -> int:
    return (size + length - 1) // length


@inlined
def rows_in_block(genes: int) -> int:
    return max(1, BLOCK // max(genes, 1))


@inlined
def span(block: int, length: int, size: int) -> tuple[int, int]:
    """Where a block starts and ends. A parallel loop's index is unsigned, hence the cast."""
    first = np.int64(block) * length
    return first, min(first + length, size)  # type: ignore[return-value]


def as_flat(*arrays: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Flat views, so that one build of a kernel serves every number of dimensions."""
    return tuple(np.asarray(array).reshape(-1) for array in arrays)
