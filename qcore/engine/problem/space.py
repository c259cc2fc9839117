"""Bounds that have kinds or names, as places in the vector `x`.

`x` always holds the user's own numbers: a `Log`'s value, a `Choice`'s value (or its index, if the
values are not numbers of one type), and a `Permutation`'s items.
"""

import dataclasses
import functools
import keyword
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats, real_array
from qcore.engine.problem.variables import KINDS, Choice, Integer, Log, Permutation

Kind = Log | Integer | Choice | Permutation | tuple[float, float]


class Variable(NamedTuple):
    name: str | None
    kind: Kind
    place: int  # its first in `x`
    levels: Floats  # what `x` may hold for a `Choice`; otherwise empty
    is_indexed: bool  # the levels count the values, and are not the values

    @property
    def size(self) -> int:
        return self.kind.n if isinstance(self.kind, Permutation) else 1

    @property
    def places(self) -> slice:
        return slice(self.place, self.place + self.size)

    @property
    def label(self) -> str:
        return repr(self.name) if self.name else f"x[{self.place}]"

    @property
    def limits(self) -> tuple[float, float]:
        if isinstance(self.kind, Choice):
            return self.levels.min(), self.levels.max()
        if isinstance(self.kind, Permutation):
            return 0, self.kind.n - 1
        return self.kind if isinstance(self.kind, tuple) else (self.kind.low, self.kind.high)

    @property
    def is_whole(self) -> bool:
        if isinstance(self.kind, Choice):
            return bool((self.levels % 1 == 0).all())
        return isinstance(self.kind, Integer | Permutation)


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    """It is empty where the bounds are only numbers."""

    variables: tuple[Variable, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(v.name for v in self.variables if v.name)

    def of_kind(self, *kinds: type) -> Iterator[Variable]:
        return (v for v in self.variables if isinstance(v.kind, kinds))

    def _by_place(self, values: list[Any], dtype: type) -> NDArray[Any]:
        return np.repeat(np.array(values, dtype), [v.size for v in self.variables], axis=0)

    @property
    def pairs(self) -> Floats:
        return self._by_place([v.limits for v in self.variables], float)

    @functools.cached_property
    def is_log(self) -> NDArray[np.bool_]:
        return self._by_place([isinstance(v.kind, Log) for v in self.variables], bool)

    @functools.cached_property
    def counts(self) -> NDArray[np.int64]:
        """For each place of `x`: the values of its `Choice`, or 0."""
        return self._by_place([v.levels.size for v in self.variables], np.int64)

    @functools.cached_property
    def is_coded(self) -> NDArray[np.bool_]:
        """The places where a method sees another number than the user: a logarithm or an index."""
        return self.is_log | (self.counts > 0)

    def whole(self, marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which places hold whole numbers, with those that `integrality` has marked."""
        if not self.variables:
            return marked
        for v in self.of_kind(Log, Choice):
            if marked[v.place] and not v.is_whole:
                raise ValueError(
                    f"integrality marks {v.label}, which is a {type(v.kind).__name__}; unmark it, "
                    "or make it an Integer"
                )
        return np.where(marked, True, self._by_place([v.is_whole for v in self.variables], bool))

    def settle_choices(self, point: Floats) -> None:
        for v in self.of_kind(Choice):
            point[v.place] = v.levels[np.abs(v.levels - point[v.place]).argmin()]

    def nearest(self, point: Floats) -> Floats:
        """A point of the box, with each `Choice` on a value and each `Permutation` in an order."""
        point = point.copy()
        self.settle_choices(point)
        for v in self.of_kind(Permutation):
            point[v.places] = point[v.places].argsort(kind="stable").argsort()
        return point

    def check_starts(self, starts: Floats) -> None:
        for v in self.of_kind(Choice):
            if (strays := np.setdiff1d(starts[..., v.place], v.levels)).size:
                raise ValueError(
                    f"x0 has {strays[0]:g} for {v.label}; give one of {v.levels.tolist()!r:.200}"
                )
        for v in self.of_kind(Permutation):
            if (np.sort(starts[..., v.places]) != np.arange(v.size)).any():
                raise ValueError(
                    f"x0 must hold each of 0 to {v.size - 1} once for the Permutation {v.label}"
                )

    def described(self) -> list[list[Any]]:
        """Each variable as its name, its kind and that kind's arguments."""
        return [
            [v.name, "pair", *v.kind]
            if isinstance(v.kind, tuple)
            else [v.name, type(v.kind).__name__, *vars(v.kind).values()]
            for v in self.variables
        ]


def bounds_described(described: list[list[Any]]) -> Any:
    """The bounds from which `Space.described` came."""
    makers: dict[str, Any] = {kind.__name__: kind for kind in KINDS} | {"pair": lambda *pair: pair}
    kinds = [makers[kind](*arguments) for _, kind, *arguments in described]
    names = [name for name, *_ in described]
    return dict(zip(names, kinds, strict=True)) if names[0] else kinds


def _is_exact(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < math.inf and float(value) == value


def _read_variable(name: str | None, label: str, kind: Any, place: int) -> Variable:
    levels, is_indexed = np.empty(0), False
    if isinstance(kind, Choice):
        values = kind.values
        are_numbers = all(map(_is_exact, values)) and len(set(values)) == len(values)
        if name is None and not are_numbers:
            raise ValueError(
                f"{label} is a Choice of {list(values)!r:.80}, but x holds only distinct, finite "
                "numbers. Give the bounds as a dict, such as {'colour': Choice([...])}"
            )
        is_indexed = name is not None and not (are_numbers and len(set(map(type, values))) == 1)
        levels = np.array(range(len(values)) if is_indexed else values, float)
    elif not isinstance(kind, KINDS):
        try:
            low, high = real_array(kind, label, "(0, 1)").tolist()
            kind = float(low), float(high)
        except (TypeError, ValueError):
            raise ValueError(
                f"{label} is {kind!r:.80}; give a (low, high) pair, or a qcore.Log, Integer, "
                "Choice or Permutation. To hold a variable fixed, make low equal to high."
            ) from None
        if not (kind[0] <= kind[1] and math.isfinite(kind[1] - kind[0])):
            raise ValueError(f"{label} is {kind}: give finite limits, with the lower one first")
    return Variable(name, kind, place, levels, is_indexed)


def read_space(bounds: Any) -> Space:
    if isinstance(bounds, KINDS):
        bounds = [bounds]
    if isinstance(bounds, Mapping):
        if not bounds:
            raise ValueError("bounds is empty; give each variable's, as in {'width': (0, 1)}")
        for name in bounds:
            is_word = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
            if not is_word or name.startswith("_"):
                raise ValueError(
                    f"bounds has the name {name!r}, which cannot be an attribute. Use letters, "
                    "digits and underscores, begin with a letter, and avoid Python's keywords."
                )
        listed: list[Any] = [(str(name), f"bounds[{name!r}]", bounds[name]) for name in bounds]
    elif isinstance(bounds, list | tuple) and any(isinstance(kind, KINDS) for kind in bounds):
        listed = [(None, f"bounds[{k}]", kind) for k, kind in enumerate(bounds)]
    else:
        return Space()
    variables, place = [], 0
    for name, label, kind in listed:
        variables.append(_read_variable(name, label, kind, place))
        place += variables[-1].size
    return Space(tuple(variables))
