"""Every limit of an order as a row `a . volumes <= b`, exact at the recipes where it is taken."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qcore.apps.blend._order import Order
from qcore.apps.blend._quality import MON, RON, RVP, Coefficients, Floats, blending_values

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Row(NamedTuple):
    subject: str  # a product or a component
    column: str  # where the user wrote it
    day: int
    bound: float
    sign: float  # +1 for a ceiling, -1 for a floor


class Limits:
    """The rows of volume and stock come first, and then those of quality.

    A quality row is multiplied through by its batch's volume, and divided by `spread`.
    """

    def __init__(self, order: Order, model: Coefficients) -> None:
        from scipy.sparse import csr_array

        self.order, self.model = order, model
        self.rows: list[Row] = []
        self._cells = np.arange(order.cost.size).reshape(order.cost.shape)
        self._members: list[NDArray[np.intp]] = []
        self._add_volumes()
        self._add_stocks()
        self.amounts = len(self.rows)
        sizes = [members.size for members in self._members]
        signs = np.repeat([row.sign for row in self.rows], sizes)
        self.amount_matrix = csr_array(
            (signs, np.concatenate(self._members), np.cumsum([0, *sizes])),
            shape=(self.amounts, order.cost.size),
        )
        self._add_qualities()
        self.right_side = np.zeros(len(self.rows))
        self.right_side[: self.amounts] = [
            row.sign * row.bound for row in self.rows[: self.amounts]
        ]
        self.is_volume = np.array([row.column in ("min_volume", "max_volume") for row in self.rows])
        self.is_curved = np.zeros(len(self.rows), bool)
        self.is_curved[self.amounts :] = np.isin(self.quality, (RON, MON))
        largest = np.minimum(order.reach.sum(axis=1), order.max_volume).max()
        self.volume_unit = float(largest) or 1.0

    def slopes(self, shares: Floats) -> Floats:
        """The quality rows at these recipes, (..., row, component), each over its own batch."""
        values = blending_values(shares, self.order.properties, self.model)
        excess = values[..., self.batch, self.quality, :] - self._index[:, None]
        return excess * (self._sign / self.spread)[:, None]

    def matrix(self, shares: Floats) -> "csr_array":
        from scipy.sparse import vstack

        return vstack(
            [self.amount_matrix, self.over_batches(self.slopes(shares), self.batch)], "csr"
        )

    def over_batches(self, entries: Floats, batch: NDArray[np.intp]) -> "csr_array":
        """Rows that each have entries for the components of just one batch."""
        from scipy.sparse import csr_array

        starts = np.arange(len(batch) + 1) * entries.shape[1]
        shape = (len(batch), self._cells.size)
        return csr_array((entries.ravel(), self._cells[batch].ravel(), starts), shape=shape)

    def excess(self, volumes: Floats, shares: Floats) -> Floats:
        """By how much (..., batch, component) volumes break each limit, in volume units."""
        flat = volumes.reshape(-1, self._cells.size)
        amounts = (self.amount_matrix @ flat.T).T.reshape(*volumes.shape[:-2], -1)
        qualities = (self.slopes(shares) * volumes[..., self.batch, :]).sum(axis=-1)
        return (np.concatenate([amounts, qualities], axis=-1) - self.right_side) / self.volume_unit

    def easing(self, volumes: Floats) -> Floats:
        """How far each row gives way when its limit is eased by one of the user's units."""
        exponent = self.model.rvp_exponent
        bounds = np.array([row.bound for row in self.rows[self.amounts :]])
        stretch = np.ones(len(bounds))
        is_rvp = (self.quality == RVP) & (bounds > 0)
        stretch[is_rvp] = exponent * bounds[is_rvp] ** (exponent - 1)
        qualities = volumes.sum(axis=1)[self.batch] * stretch / self.spread
        return np.concatenate([np.ones(self.amounts), qualities])

    def _add(self, row: Row, cells: NDArray[np.intp]) -> None:
        self.rows.append(row)
        self._members.append(cells.ravel())

    def _add_volumes(self) -> None:
        order = self.order
        for name, day, low, high, cells in zip(
            order.product, order.day, order.min_volume, order.max_volume, self._cells, strict=True
        ):
            if low > 0:
                self._add(Row(name, "min_volume", day, low, -1.0), cells)
            if high < np.inf:
                self._add(Row(name, "max_volume", day, high, 1.0), cells)

    def _add_stocks(self) -> None:
        order, delivered = self.order, self.order.delivery.cumsum(axis=0)
        for day in range(len(order.days)):
            today, so_far = self._cells[order.day == day], self._cells[order.day <= day]
            for c, name in enumerate(order.components):
                if today.size:  # Wang and Wang's eq. 13, summed over the days so far
                    self._add(Row(name, "available", day, delivered[day, c], 1.0), so_far[:, c])
                if order.min_use[day, c] > 0:
                    self._add(Row(name, "min_use", day, order.min_use[day, c], -1.0), today[:, c])

    def _add_qualities(self) -> None:
        order = self.order
        both = np.stack([order.floor, order.ceiling], axis=-1)
        self.batch, self.quality, side = np.nonzero(np.isfinite(both))
        bounds, self._sign = both[self.batch, self.quality, side], 2.0 * side - 1
        for b, q, bound, sign in zip(self.batch, self.quality, bounds, self._sign, strict=True):
            column = f"{'max' if sign > 0 else 'min'}_{order.qualities[q]}"
            self.rows.append(Row(order.product[b], column, order.day[b], bound, sign))
        exponent = np.where(self.quality == RVP, self.model.rvp_exponent, 1.0)
        self._index = bounds**exponent
        apart = abs(
            order.properties[self.batch, self.quality] ** exponent[:, None] - self._index[:, None]
        )
        typical = np.median(apart, axis=1) + 1e-3 * apart.max(axis=1)
        self.spread = np.where(typical > 0, typical, 1.0)
