"""Every limit of an order as a row `slopes . volumes <= right side`.

Each batch's own rows come first, and then the rows of stock, which batches share. A quality's row
is multiplied through by its batch's volume. Only the slopes of octane depend on the recipe.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qcore.apps.blend._order import Order
from qcore.apps.blend._quality import (
    AKI,
    MON,
    RON,
    RVP,
    Coefficients,
    Floats,
    Mixer,
    mix,
    mixer_blueprint,
    shares_of,
)
from qcore.compiling.arrays import IntVector, Matrix, Vector, fill
from qcore.compiling.flags import compiled
from qcore.compiling.native import Record

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NONE = -1


class Row(NamedTuple):
    subject: str  # a product or a component
    column: str  # where the user wrote it
    day: int
    bound: float
    factor: float  # positive for a ceiling, negative for a floor
    level: float = 0.0  # the bound on a quality, as it blends
    batch: int = _NONE
    quality: int = _NONE
    component: int = _NONE
    first_day: int = 0  # a row of stock adds up the days from this one to `day`


class Rows(Record):
    mixer: Mixer
    batch_day: IntVector
    own_start: IntVector  # of each batch's rows; its last entry is the first shared row
    factor: Vector
    level: Vector
    quality: IntVector
    component: IntVector
    first_day: IntVector
    day: IntVector
    right_side: Vector
    use: Matrix  # (day, component)
    slopes: Matrix  # (own row, component)
    excess: Vector


@compiled
def add_up_stock(rows: Rows, volumes: Matrix, into: Vector) -> None:
    """Fill the shared rows of `into` with their left sides."""
    fill(rows.use, 0.0)
    for b in range(volumes.shape[0]):
        for c in range(volumes.shape[1]):
            rows.use[rows.batch_day[b], c] += volumes[b, c]
    for i in range(rows.slopes.shape[0], into.size):
        into[i] = 0.0
        for day in range(rows.first_day[i], rows.day[i] + 1):
            into[i] += rows.factor[i] * rows.use[day, rows.component[i]]


@compiled
def evaluate(rows: Rows, volumes: Matrix) -> None:
    """Fill `slopes` and `excess`."""
    add_up_stock(rows, volumes, rows.excess)
    for b in range(volumes.shape[0]):
        mix(rows.mixer, b, volumes[b])
        for i in range(rows.own_start[b], rows.own_start[b + 1]):
            rows.excess[i], q = 0.0, rows.quality[i]
            for c in range(volumes.shape[1]):
                value = 1.0 if q == _NONE else rows.mixer.blending_value[b, q, c] - rows.level[i]
                rows.slopes[i, c] = rows.factor[i] * value
                rows.excess[i] += rows.slopes[i, c] * volumes[b, c]
    for i in range(rows.excess.size):
        rows.excess[i] -= rows.right_side[i]


class Limits:
    """The rows of an order. Their compiled form counts volumes in `volume_unit`."""

    def __init__(self, order: Order, model: Coefficients) -> None:
        self.order, self.model = order, model
        self.volume_unit = float(order.largest.max()) or 1.0
        mixer = mixer_blueprint(order.properties, model)
        own = list(_own_rows(order, mixer.contents["properties"], model))
        self.rows = own + list(_stock_rows(order))
        # With no limit at all there is still one row, which any plan meets.
        self.rows = self.rows or [Row(order.components[0], "min_use", 0, 0.0, -1.0, component=0)]
        columns = dict(zip(Row._fields, map(np.array, zip(*self.rows, strict=True)), strict=True))
        self.batch = columns["batch"][: len(own)]
        self.is_quality = columns["quality"] != _NONE
        self.is_curved = np.isin(columns["quality"], (RON, MON, AKI))
        self.is_volume = (columns["batch"] != _NONE) & ~self.is_quality
        self.right_side = np.where(self.is_quality, 0.0, columns["factor"] * columns["bound"])
        passed_on = ("factor", "level", "quality", "component", "first_day", "day")
        self.blueprint = Rows.blueprint(
            mixer=mixer,
            batch_day=order.day,
            own_start=np.searchsorted(self.batch, np.arange(len(order.day) + 1)),
            right_side=self.right_side / self.volume_unit,
            use=order.delivery.shape,
            slopes=(len(own), len(order.components)),
            excess=len(self.rows),
            **{name: columns[name] for name in passed_on},
        )
        self._compiled = self.blueprint.build()

    def excess(self, volumes: Floats) -> Floats:
        """By how much the volumes break each limit, in volume units."""
        evaluate(self._compiled, volumes / self.volume_unit)
        return self._compiled.excess.copy()

    def qualities(self, volumes: Floats) -> Floats:
        """(batch, quality); 0 for a batch that is not made."""
        self.excess(volumes)
        found = (self._compiled.mixer.blending_value @ shares_of(volumes, 0.0)[..., None])[..., 0]
        found[:, RVP] **= 1 / self.model.rvp_exponent
        return np.asarray(found)

    def matrix(self, volumes: Floats) -> "csr_array":
        """The slopes of all rows at these recipes, over the flattened volumes."""
        from scipy.sparse import csr_array

        self.excess(volumes)
        cells, day = np.arange(volumes.size).reshape(volumes.shape), self.order.day
        members, slopes = list(cells[self.batch]), list(self._compiled.slopes)
        for row in self.rows[self.batch.size :]:
            members.append(cells[(row.first_day <= day) & (day <= row.day), row.component])
            slopes.append(np.full(members[-1].size, row.factor))
        starts = np.cumsum([0, *map(len, members)])
        entries = np.concatenate(slopes), np.concatenate(members), starts
        return csr_array(entries, shape=(len(self.rows), volumes.size))

    def easing(self, row: Row, volumes: Floats) -> float:
        """How far a row gives way when its limit is eased by one of the user's units."""
        if row.quality == _NONE:
            return 1.0
        is_index = row.quality == RVP and row.bound > 0
        stretch = self.model.rvp_exponent * row.level / row.bound if is_index else 1.0
        return float(abs(row.factor) * stretch * volumes[row.batch].sum())


def _own_rows(order: Order, blended: Floats, model: Coefficients) -> Iterator[Row]:
    for b, (name, day) in enumerate(zip(order.product, order.day.tolist(), strict=True)):
        if order.min_volume[b] > 0:
            yield Row(name, "min_volume", day, order.min_volume[b], -1.0, batch=b)
        if order.max_volume[b] < np.inf:
            yield Row(name, "max_volume", day, order.max_volume[b], 1.0, batch=b)
        for q, quality in enumerate(order.qualities):
            for end, sign, bound in ("min", -1, order.floor[b, q]), ("max", 1, order.ceiling[b, q]):
                if np.isfinite(bound):
                    level = bound**model.rvp_exponent if q == RVP else bound
                    # A typical component is to have a slope near 1, whatever the quality's unit.
                    apart = np.sort(abs(blended[b, q] - level))
                    spread = apart[apart.size // 2] + 1e-3 * apart[-1] or 1.0
                    yield Row(name, f"{end}_{quality}", day, bound, sign / spread, level, b, q)


def _stock_rows(order: Order) -> Iterator[Row]:
    # Wang and Wang's eq. 13, with the upper limit summed over the days so far.
    for day, delivered in enumerate(order.delivery.cumsum(axis=0)):
        for c, name in enumerate(order.components):
            if day in order.day and delivered[c] < np.inf:
                yield Row(name, "available", day, delivered[c], 1.0, component=c)
            if (least := order.min_use[day, c]) > 0:
                yield Row(name, "min_use", day, least, -1.0, component=c, first_day=day)
            if (most := order.max_use[day, c]) < np.inf and day in order.day:
                yield Row(name, "max_use", day, most, 1.0, component=c, first_day=day)
