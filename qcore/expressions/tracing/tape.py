"""The record of a trace. Every number has an id, and every operation is a line on ids.

An id is twice a serial number, plus one if the number is *live*: if it depends on the variables.
The rest are *fixed* for a row. Constants have negative ids. An array is an array of ids, so NumPy
itself does all the slicing, broadcasting and reshaping.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ids = NDArray[np.int64]

SMALL = 16
"""Up to this size an array is written down number by number, and so stays in registers."""

UNUSED = -2  # the id of the constant zero, which also fills the places of absent operands
_MOST_NUMBERS, _MOST_LINES, _MOST_BULK = 2**23, 2**21, 1500
_MOST_TESTS = 12
# Their results jump, so the rounding of what leads to them matters.
_STEPS = frozenset(("floor", "rint", "fmod", "=="))


class NotTraceableError(TypeError):
    """The function does something that a trace cannot hold."""


@dataclasses.dataclass(eq=False)
class Statement:
    """One operation, done for every element of `result`. The operands have the same shape.

    A "sum" has the same result wherever terms are added together. A routine, such as a convolution,
    takes whole vectors of any sizes.
    """

    operation: str
    operands: tuple[Ids, ...]
    result: Ids
    loop: int = 0  # shared by those that may use each other's earlier elements; 0 for none
    first: int = 0  # of a routine's results, which is the first that it gives

    @property
    def is_live(self) -> bool:
        return bool(self.result.flat[0] & 1)


@dataclasses.dataclass
class Lines:
    """Operations on single numbers, as (operation, id, id, id), with consecutive serial numbers."""

    first: int
    lines: list[tuple[str, int, int, int]]


class Tape:
    """With `exact`, no operation may be replaced by a quicker one that rounds differently.

    `across_data` promises that the code will take one point at a time, and be differentiated only
    forwards. Then even a short array is worth a loop, and there may be routines.
    """

    def __init__(self, *, exact: bool, across_data: bool = False) -> None:
        self.exact, self.across_data = exact, across_data
        self.parts: list[Statement | Lines] = []
        self.size = 0  # serial numbers so far
        self.constant_count = 0
        self._pool = np.empty(256)
        self._known: dict[Any, Any] = {}
        self._open_lines()
        self.constant(0.0)
        # By their first id, the arrays that are fixed data times one live number.
        self.scaled: dict[int, tuple[Ids, Ids, int]] = {}
        self.script: list[bool] = []  # how this call is to answer each `if`
        self.tests: list[int] = []

    def _open_lines(self) -> None:
        if self.size > _MOST_NUMBERS or len(self.parts) > 2 * _MOST_BULK:
            raise NotTraceableError("it makes too many array operations, or too large ones")
        self._lines: list[tuple[str, int, int, int]] = []
        self.parts.append(Lines(self.size, self._lines))

    @property
    def constants(self) -> NDArray[np.float64]:
        return self._pool[: self.constant_count]

    def has_steps(self, given: int) -> bool:
        """Whether any step is taken on a computed number: one after the first `given`."""
        for part in self.parts:
            if isinstance(part, Lines):
                steps = [max(line[1:]) for line in part.lines if line[0] in _STEPS]
            else:
                steps = [ids.max() for ids in part.operands if part.operation in _STEPS]
            if max(steps, default=0) >= 2 * given:
                return True
        return False

    def _keep(self, values: Any, count: int) -> int:
        first = self.constant_count
        self.constant_count += count
        if self.constant_count > self._pool.size:
            if self.constant_count > _MOST_NUMBERS:
                raise NotTraceableError("its arrays are too large")
            self._pool = np.resize(self._pool, 2 * self.constant_count)
        self._pool[first : self.constant_count] = values
        return -2 * first - 2

    def constant(self, value: float) -> int:
        key = value or repr(value)  # -0.0 equals 0.0
        found: int | None = self._known.get(key)
        if found is None:
            found = self._known[key] = self._keep(value, 1)
        return found

    def constant_array(self, values: NDArray[Any]) -> Ids:
        flat = values.astype(np.float64).ravel()
        if flat.size <= (1 if self.across_data else SMALL):
            return np.array([*map(self.constant, flat.tolist())], np.int64).reshape(values.shape)
        if (flat == flat[0]).all():
            return np.full(values.shape, self.constant(float(flat[0])))
        if (key := flat.tobytes()) not in self._known:
            self._known[key] = self._keep(flat, flat.size)
        return np.asarray(self._known[key] - 2 * np.arange(flat.size).reshape(values.shape))

    def values_of(self, ids: Any) -> Any:
        """Of constants."""
        return self._pool[-(ids >> 1) - 1]

    def new_ids(self, shape: tuple[int, ...], live: bool) -> Ids:
        first, self.size = self.size, self.size + math.prod(shape)
        self._open_lines()
        return np.arange(2 * first + live, 2 * self.size, 2).reshape(shape)

    def _add(self, statement: Statement) -> None:
        self.parts.insert(-1, statement)  # before the lines that `new_ids` opened

    def scalar(self, operation: str, a: int, b: int = UNUSED, c: int = UNUSED) -> int:
        lines = self._lines
        lines.append((operation, a, b, c))
        if len(lines) > _MOST_LINES:
            raise NotTraceableError("its loops are too long")
        self.size = size = self.size + 1
        return 2 * size - 2 + ((a | b | c) & 1)

    def copy(self, ids: Ids, *, live: bool) -> Ids:
        """New ids for the same numbers, side by side in memory."""
        if live:
            ids = self._uniform(ids) if (ids & 1).any() else ids
        order = _longest_last(ids.shape)
        source = ids.transpose(order)
        result = self.new_ids(source.shape, live)
        self._add(Statement("copy", (source.squeeze().copy(),), result.squeeze()))
        return result.transpose(np.argsort(order)).copy()

    def _uniform(self, ids: Ids) -> Ids:
        """Live and fixed numbers lie in different memories, so an operand must be all of one."""
        is_fixed = ids & 1 == 0
        if is_fixed.all() or not is_fixed.any():
            return ids
        distinct, places = np.unique(ids[is_fixed], return_inverse=True)
        ids = ids.copy()
        ids[is_fixed] = self.copy(distinct, live=True)[places]
        return ids

    def _streamed(self, ids: Ids, shape: tuple[int, ...]) -> Ids:
        """Fixed numbers that the innermost loop would read out of order are copied into order."""
        inner = _longest_last(shape)[-1] - len(shape)
        if ids.flat[0] & 1 or ids.ndim < -inner or ids.shape[inner] == 1:
            return ids
        steps = np.diff(ids, axis=inner)
        in_order = not steps.any() or (steps == (2 if ids.flat[0] >= 0 else -2)).all()
        return ids if in_order else self.copy(ids, live=False)

    def elementwise(self, operation: str, operands: Sequence[Any]) -> Ids:
        shape = np.broadcast_shapes(*map(np.shape, operands))
        if math.prod(shape) <= (1 if self.across_data else SMALL):
            results = [self.scalar(operation, *map(int, ids)) for ids in np.broadcast(*operands)]
            return np.array(results, np.int64).reshape(shape)
        arrays = [self._uniform(np.array(ids)) for ids in operands]
        live = any(ids.flat[0] & 1 for ids in arrays)
        if live:
            arrays = [self._streamed(ids, shape) for ids in arrays]
        order = _longest_last(shape)
        arrays = [np.broadcast_to(ids, shape).transpose(order) for ids in arrays]
        result = self.new_ids(arrays[0].shape, live)
        self._add(Statement(operation, tuple(ids.squeeze() for ids in arrays), result.squeeze()))
        result = result.transpose(np.argsort(order))
        if operation == "*":
            factor, data = sorted(operands, key=np.size)
            if np.size(factor) == 1 and np.all(factor & 1) and not (data & 1).any():
                self.scaled[int(result.flat[0])] = result, np.array(data), int(np.ravel(factor)[0])
        return result.copy()

    def sum(self, ids: Ids, axes: tuple[int, ...]) -> Ids:
        """Over these axes, which keep a length of one."""
        order = _longest_last(ids.shape)
        terms = self._uniform(ids).transpose(order).copy()
        kept = tuple(1 if axis in axes else ids.shape[axis] for axis in order)
        result = self.new_ids(kept, bool(terms.flat[0] & 1))
        spread = np.broadcast_to(result, terms.shape)
        self._add(Statement("sum", (terms.squeeze(),), spread.squeeze()))
        return result.transpose(np.argsort(order)).copy()

    def accumulate(self, operation: str, ids: Ids) -> Ids:
        """The running results along a vector."""
        ids = self._uniform(ids)
        later = self.new_ids((ids.size - 1,), bool(ids[0] & 1))
        results = np.concatenate([ids[:1], later])
        operands = results[:-1].copy(), ids[1:].copy()
        self._add(Statement(operation, operands, later, loop=self.size))
        return results

    def routine(self, operation: str, a: Ids, b: Ids, count: int) -> Ids:
        """Of two vectors, either of which may be the one number zero."""
        operands = tuple(self.copy(v, live=bool((v & 1).any())) if v.ndim else v for v in (a, b))
        result = self.new_ids((count,), any(ids.flat[0] & 1 for ids in operands))
        self._add(Statement(operation, operands, result))
        return result.copy()

    def table(self, values: NDArray[np.float64]) -> float:
        """Keep constants side by side, and return the slot of the first, for "lookup"."""
        return -(self._keep(values, values.size) >> 1) - 1.0

    def decide(self, test: int) -> bool:
        if len(self.tests) == _MOST_TESTS:
            raise NotTraceableError("it branches on its numbers too often")
        self.tests.append(test)
        if len(self.script) < len(self.tests):
            self.script.append(True)
        return self.script[len(self.tests) - 1]


def radices(size: int) -> list[int]:
    """The factors by which a Fourier transform goes: fours, and then primes."""
    found = []
    for factor in (4, *range(2, size + 1)):
        while size % factor == 0:
            found.append(factor)
            size //= factor
    return found


def _longest_last(shape: tuple[int, ...]) -> list[int]:
    """The order of the loops over an array: the innermost vectorises, so it should be long."""
    return sorted(range(len(shape)), key=shape.__getitem__)
