"""The kinds of variable that may stand in `bounds`, beside plain `(low, high)` pairs."""

import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

_EXACT = 2**52  # x is float64, which holds whole numbers and their halves up to here


def _read_limits(kind: str, low: Any, high: Any) -> tuple[float, float]:
    if not all(isinstance(v, numbers.Real) and math.isfinite(v) for v in (low, high)):
        raise ValueError(f"{kind} takes two finite numbers, not ({low!r:.40}, {high!r:.40})")
    if low > high:
        raise ValueError(f"{kind}({low}, {high}): low is above high, so swap them")
    return float(low), float(high)


@dataclasses.dataclass(frozen=True)
class Log:
    """A positive real number from `low` to `high`, of which every decade is searched alike.

    The limits and the value that the objective gets are the number itself, not its logarithm.

    Examples
    --------
    >>> Log(1e-6, 1)
    Log(low=1e-06, high=1.0)
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = _read_limits("Log", self.low, self.high)
        if low <= 0:
            raise ValueError(
                f"Log({self.low}, {self.high}): the limits must be above zero. Give the numbers "
                "themselves and not their exponents, as in Log(1e-6, 1)"
            )
        vars(self).update(low=low, high=high)


@dataclasses.dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included. Near numbers are taken to be alike.

    Examples
    --------
    >>> Integer(1, 8)
    Integer(low=1, high=8)
    """

    low: int
    high: int

    def __post_init__(self) -> None:
        low, high = _read_limits("Integer", self.low, self.high)
        if math.ceil(low) > high or max(-low, high) > _EXACT:
            raise ValueError(
                f"Integer({self.low}, {self.high}) must hold a whole number, and none beyond 2**52"
            )
        vars(self).update(low=math.ceil(low), high=math.floor(high))


@dataclasses.dataclass(frozen=True, init=False)
class Choice:
    """One of `values`, which have no order.

    They may be any objects in a dict of bounds, and must be numbers in a list.

    Examples
    --------
    >>> Choice(["steel", "glass", "oak"])
    Choice(values=('steel', 'glass', 'oak'))
    """

    values: tuple[Any, ...]

    def __init__(self, values: Iterable[Any]) -> None:
        # A set's order differs from process to process, and so would the run.
        if isinstance(values, str | bytes | Set | Mapping) or not isinstance(values, Iterable):
            raise TypeError(f"Choice takes a list, such as ['red', 'green'], not {values!r:.80}")
        listed = tuple(v.item() if isinstance(v, np.generic) else v for v in values)
        if not listed:
            raise ValueError("Choice needs at least one value")
        seen = set()
        for value in listed:
            if isinstance(value, int | float | str | None):
                if (type(value), value) in seen:
                    raise ValueError(f"Choice lists {value!r} twice; give each value once")
                seen.add((type(value), value))
        vars(self).update(values=listed)


@dataclasses.dataclass(frozen=True)
class Permutation:
    """The numbers 0 to `n` - 1 in some order. It takes `n` places of `x`.

    Examples
    --------
    >>> Permutation(50)
    Permutation(n=50)
    """

    n: int

    def __post_init__(self) -> None:
        if isinstance(self.n, bool) or not isinstance(self.n, numbers.Integral) or self.n < 1:
            raise ValueError(
                f"Permutation takes the number of items, from 1 up, not {self.n!r:.80}"
            )
        vars(self).update(n=int(self.n))


KINDS = (Log, Integer, Choice, Permutation)
