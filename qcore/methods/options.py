"""What the methods' frozen options dataclasses share."""

import dataclasses
import math
import numbers
from collections.abc import Iterable

from qcore.methods.protocol import Shape


def check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"option {name!r} must be a whole number from {least} up, not {value!r}")
    if int(value) >= 2**62:
        raise ValueError(f"option {name!r} is too large: {value}")


def check_real(name: str, value: object, low: float = 0.0, high: float = math.inf) -> None:
    if not (
        isinstance(value, numbers.Real) and math.isfinite(value) and low <= float(value) <= high
    ):
        raise ValueError(f"option {name!r} must be a number from {low} to {high}, not {value!r}")


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    if value not in (allowed := tuple(choices)):
        raise ValueError(f"option {name!r} must be one of {allowed}, not {value!r}")


@dataclasses.dataclass(frozen=True, kw_only=True)
class PopulationOptions:
    """A subclass gives `population` its default."""

    population: int
    generations: int | None = None

    def __post_init__(self) -> None:
        check_whole("population", self.population, 1)
        if self.generations is not None:
            check_whole("generations", self.generations, 1)

    def count_generations(self, shape: Shape, *, default: int, first: int, each: float) -> int:
        """Those asked for; else as many as `max_evals` pays for; else the paper's.

        `first` is the cost in evaluations of the initial population, and `each` of a generation.
        """
        if self.generations is not None:
            return self.generations
        if shape.max_evals is None:
            return default
        return max(1, math.ceil((shape.max_evals - shape.starts - first) / each))
