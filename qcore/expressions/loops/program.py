"""A traced function as loops, whose bodies are expressions on places in two flat memories.

Fixed memory holds the constants, a row's data, and all that follows from those alone. Live memory
holds the variables and what depends on them. Each number is written once. Results may go straight
to a third memory, which is the caller's.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from qcore.expressions.tree import ROUTINES, Call, Expression, Name, in_order, merged

FIXED, LIVE, OUT = "fixed", "live", "out"
PADDING = 8  # an array's last axis is a multiple of it, so a vector store may run past the end
POINTS = 4  # evaluated at once, by code that vectorises across points

_CHEAP = {"+", "-", "*", "neg", "abs", "copy", "residual", "min", "max", "clamp", "where", "sign"}
_CHEAP |= {"<", "<=", "==", "copysign", "floor", "rint"}


@dataclasses.dataclass(frozen=True, slots=True)
class Place(Name):
    """In the memory `name`, the slot `shift + base + strides · counters`.

    If `is_listed`, then `base + strides · counters` is where fixed memory lists the slot instead.
    """

    base: int
    strides: tuple[int, ...]
    is_listed: bool = False
    shift: int = 0

    def shifted(self, by: int) -> Self:
        return dataclasses.replace(self, shift=self.shift + by)


Assignments = Sequence[tuple[Place, Expression]]


@dataclasses.dataclass(frozen=True)
class Loop:
    """Nested loops; one of the shape () runs once. All of a pass is read before any is written."""

    shape: tuple[int, ...]
    stores: Assignments
    sums: Assignments  # added to their places, which a forward loop first clears
    is_serial: bool = False  # a pass reads what an earlier one wrote
    is_backward: bool = False

    @property
    def roots(self) -> list[Expression]:
        return [expression for _, expression in (*self.stores, *self.sums)]

    @property
    def is_routine(self) -> bool:
        """Then each root is a routine, or a sum of them, and its place is that of its results."""
        return bool(self.stores) and getattr(self.stores[0][1], "function", "") in ROUTINES

    def with_roots(self, roots: Iterable[Expression]) -> Self:
        """Takes from `roots` as many as it has."""
        rest = iter(roots)
        stores = [(place, next(rest)) for place, _ in self.stores]
        sums = [(place, next(rest)) for place, _ in self.sums]
        return dataclasses.replace(self, stores=stores, sums=sums)

    def merged(self) -> Self:
        return self.with_roots(merged(self.roots))


@dataclasses.dataclass(frozen=True)
class Program:
    """The variables are the first live slots, and a row's data go to `inputs`."""

    variables: int
    fixed: NDArray[np.float64]  # as it is before any row
    inputs: slice
    live_size: int
    outputs: NDArray[np.int64]  # live slots
    prepare: Sequence[Loop]  # once for each row
    evaluate: Sequence[Loop]
    exact: bool
    is_sum_of_squares: bool

    def slots(self, place: Place, shape: tuple[int, ...]) -> NDArray[np.int64]:
        slots = affine(place.base, place.strides, shape)
        return (self.fixed.view(np.int64)[slots] if place.is_listed else slots) + place.shift

    def lanes_across_points(self) -> int:
        """1 if vectorising over the data does about as well, since it serves a lone point too."""
        one_by_one = across_data = 0.0
        for loop in self.evaluate:
            cost = sum(12 if is_costly(node) else 1 for node in in_order(loop.roots))
            *outer, inner = loop.shape or (1,)
            one_by_one += cost * math.prod(loop.shape)
            across_data += cost * math.prod(outer) * (inner if loop.is_serial else -(-inner // 4))
        return 1 if 3.3 * across_data < one_by_one else POINTS


def is_costly(node: Expression) -> bool:
    """Whether it takes longer than reading it back from memory."""
    return isinstance(node, Call) and node.function not in _CHEAP


def affine(base: int, strides: Sequence[int], shape: Sequence[int]) -> NDArray[np.int64]:
    slots = np.array(base)
    for stride, length in zip(strides, shape, strict=True):
        slots = slots[..., None] + stride * np.arange(length)
    return slots


def padded_layout(shape: Sequence[int]) -> tuple[tuple[int, ...], int]:
    """The strides and the size of an array. An axis of length one has no stride."""
    strides, size = [], 1
    for axis, length in enumerate(reversed(shape)):
        strides.append(size if length > 1 else 0)
        size *= -(-length // PADDING) * PADDING if axis == 0 and length > 1 else length
    return tuple(reversed(strides)), size
