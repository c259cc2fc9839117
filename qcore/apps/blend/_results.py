"""What `blend` returns."""

import dataclasses
from dataclasses import dataclass
from typing import Any

Amounts = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Limit:
    """A limit of the product or component `name`, from its `column` in the user's table.

    For `available`, `bound` is all that has been delivered up to `day`. `worth` is the profit
    from easing that cell alone by one unit, at the margin; it is NaN where that is not known.
    """

    name: str
    column: str
    day: int | str | None
    bound: float
    worth: float

    def __str__(self) -> str:
        when = (
            ""
            if self.day is None
            else f" {'by' if self.column == 'available' else 'on'} day {self.day}"
        )
        return f"{self.name} {self.column} {self.bound:.12g}{when}"


@dataclass(frozen=True)
class DayPlan:
    """One day's recipes and qualities by product, and each component's stock at its end."""

    day: int | str | None
    profit: float
    recipes: Amounts
    qualities: Amounts
    stock: dict[str, float]


@dataclass(frozen=True)
class Blend:
    """A plan, or the limits in conflict if there is none.

    `recipes` is by product and then component. For a schedule it adds up `days`, and `qualities`
    are their means by volume. Volumes have at most `decimals` decimals, and meet every limit as
    they stand. A product that is not made has NaN for its qualities. `unused` names the columns
    that played no part.
    """

    success: bool
    message: str
    profit: float
    recipes: Amounts
    qualities: Amounts
    days: tuple[DayPlan, ...]
    binding: tuple[Limit, ...]
    conflict: tuple[Limit, ...]
    decimals: int
    nfev: int
    seed: int
    unused: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `qcore blend --json` prints."""
        return dataclasses.asdict(self)
