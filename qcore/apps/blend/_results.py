"""What `blend` returns."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from qcore.apps._summary import summary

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
    """One day of a `Blend`: its `profit`, and its `recipes` and `qualities` by product.

    `stock` is what is left of each component at the end of the `day`.
    """

    day: int | str | None
    profit: float
    recipes: Amounts
    qualities: Amounts
    stock: dict[str, float]


@dataclass(frozen=True)
class Blend:
    """A plan, or the limits in conflict if there is none.

    Attributes
    ----------
    success, message
        Whether a plan was found, and the outcome in words.
    profit
        What the products sell for, less what their components cost.
    recipes, decimals
        The volumes, by product and then component; for a schedule, the sums over its days. They
        have at most `decimals` decimals, and meet every limit as they stand.
    qualities
        Each product's qualities; for a schedule, their means by volume. They are NaN for a product
        that is not made.
    days
        A `DayPlan` for each day.
    binding, conflict
        The limits that hold the profit back, and for an impossible order those that cannot all
        hold.
    nfev, seed
        As in `qcore.Result`.
    unused
        The columns that played no part.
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

    def __repr__(self) -> str:
        recipes = {
            product: ", ".join(f"{name} {volume:.12g}" for name, volume in recipe.items() if volume)
            or "not made"
            for product, recipe in self.recipes.items()
        }
        fields = {
            "profit": f"{self.profit:,.2f}" if self.success else "",
            **{f"recipe of {product}": text for product, text in recipes.items()},
            "binding": ", ".join(map(str, self.binding)),
            "conflict": ", ".join(map(str, self.conflict)),
            "unused": ", ".join(self.unused),
        }
        return summary(self.message, fields)
