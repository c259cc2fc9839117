"""The two tables of a blending problem, checked and laid out by day."""

import contextlib
import datetime
import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qcore.apps.blend._quality import STANDARD, Floats
from qcore.spelling import loose
from qcore.tables import Table, TableSource, did_you_mean, read_table
from qcore.tables.problems import quote
from qcore.tables.table import without_unit

COMPONENT_COLUMNS = ("name", *STANDARD, "available", "cost")
PRODUCT_COLUMNS = ("name", "price", "min_volume", "max_volume", "min_ron", "min_mon", "max_rvp")
MAX_VOLUMES = 20_000
MAX_COMPONENTS = 200

Day = int | str | None


@dataclass(frozen=True)
class Order:
    """A batch is one product on one day. Without a schedule there is one day, called None."""

    days: list[Day]
    components: list[str]
    qualities: list[str]
    delivery: Floats  # (day, component)
    min_use: Floats
    product: list[str]  # of each batch
    day: NDArray[np.intp]
    price: Floats
    min_volume: Floats
    max_volume: Floats
    floor: Floats  # (batch, quality)
    ceiling: Floats
    cost: Floats  # (batch, component)
    properties: Floats  # (batch, quality, component)

    @property
    def margin(self) -> Floats:
        return self.price[:, None] - self.cost

    @property
    def reach(self) -> Floats:
        """The most of each component that each batch could hold."""
        return np.asarray(
            np.minimum(self.delivery.cumsum(axis=0)[self.day], self.max_volume[:, None])
        )


def read_order(components: TableSource, products: TableSource) -> Order:
    stock = read_table(components, expect=COMPONENT_COLUMNS)
    wanted = read_table(products, expect=PRODUCT_COLUMNS)
    stock.require(*COMPONENT_COLUMNS)
    wanted.require(*PRODUCT_COLUMNS)
    _refuse_misspelt(stock, ("min_use", "day"))
    days, stock_day, batch_day = _read_days(stock, wanted)
    names, component = _read_names(stock, stock_day)
    product_names, product = _read_names(wanted, batch_day)
    if len(names) > MAX_COMPONENTS:
        cause = f"{len(names):,} components are over the limit of {MAX_COMPONENTS}"
        raise stock.error(None, f"{cause}; leave some out")
    if len(names) * (batches := max(len(wanted), len(days))) > MAX_VOLUMES:
        cause = f"{batches:,} batches by {len(names):,} components are over the limit"
        raise wanted.error(None, f"{cause} of {MAX_VOLUMES:,} volumes; plan fewer days at a time")
    qualities, floor, ceiling = _read_specifications(wanted, stock)
    delivery, min_use = np.zeros((2, len(days), len(names)))
    delivery[stock_day, component] = _within(stock, "available", 0, math.inf)
    if "min_use" in stock:
        min_use[stock_day, component] = _within(stock, "min_use", 0, math.inf, missing=0.0)
    tanks = _read_tanks(stock, [*qualities, "cost"], stock_day, component, len(days))
    min_volume = _within(wanted, "min_volume", 0, math.inf, missing=0.0)
    max_volume = _within(wanted, "max_volume", 0, math.inf, missing=math.inf)
    _refuse_crossed(wanted, "volume", min_volume, max_volume)
    return Order(
        days=days,
        components=names,
        qualities=qualities,
        delivery=delivery,
        min_use=min_use,
        product=[product_names[index] for index in product],
        day=batch_day,
        price=wanted.numbers("price"),
        min_volume=min_volume,
        max_volume=max_volume,
        floor=floor,
        ceiling=ceiling,
        cost=tanks[batch_day, -1],
        properties=tanks[batch_day, :-1],
    )


def _within(
    table: Table, column: str, low: float, high: float, missing: float | None = None
) -> Floats:
    values = table.numbers(column, missing=missing)
    for row in np.flatnonzero((values < low) | (values > high)).tolist():
        allowed = "not be negative" if high == math.inf else f"be from {low:g} to {high:g}"
        raise table.error(row, f"{column} is {values[row]:g}, and must {allowed}")
    return values


def _refuse_crossed(table: Table, what: str, low: Floats, high: Floats) -> None:
    for row in np.flatnonzero(low > high).tolist():
        cause = f"min_{what} is {low[row]:g}, above max_{what} of {high[row]:g}; correct one"
        raise table.error(row, cause)


def _refuse_misspelt(table: Table, optional: tuple[str, ...]) -> None:
    """Spare columns are ignored, so one that was meant as a limit must not pass in silence."""
    for name in optional:
        if name not in table:
            for column in table.columns:
                if loose(column)[:3] == loose(name)[:3] and did_you_mean(column, [name]):
                    cause = f"the column {quote(column)} is not used. Did you mean {name!r}?"
                    raise table.header_error(cause)


def _read_days(stock: Table, wanted: Table) -> tuple[list[Day], NDArray[np.intp], NDArray[np.intp]]:
    if "day" not in wanted:
        if "day" in stock:
            cause = f"the column 'day' is missing, though {stock.source} has one; add it"
            raise wanted.header_error(cause)
        return [None], np.zeros(len(stock), np.intp), np.zeros(len(wanted), np.intp)
    made = _day_column(wanted, None)
    # Components without days are the stock at the start.
    delivered = _day_column(stock, type(made[0])) if "day" in stock else [min(made)] * len(stock)
    days, index = np.unique([*delivered, *made], return_inverse=True)
    return days.tolist(), index[: len(stock)], index[len(stock) :]


def _day_column(table: Table, kind: type | None) -> list[int | str]:
    days: list[int | str] = []
    for row, text in enumerate(table.texts("day")):
        day = _day(text)
        if day is None or not isinstance(day, kind or object):
            advice = "use whole numbers throughout both files, or dates such as 2025-03-31"
            raise table.error(row, f"the day {quote(text)} cannot be put in order; {advice}")
        kind = type(day)
        days.append(day)
    return days


def _day(text: str) -> int | str | None:
    if number := re.fullmatch(r"(?i)(?:day ?)?([-+]?\d{1,9})(?:[.,]0{1,2})?", text):
        return int(number[1])
    if date := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]00:00(?::00)?)?", text):
        with contextlib.suppress(ValueError):
            return datetime.date(*map(int, date.groups())).isoformat()
    return None


def _read_names(table: Table, day: NDArray[np.intp]) -> tuple[list[str], NDArray[np.intp]]:
    """The distinct names, whatever their letter case, and each row's place among them."""
    written, spelling, seen = table.texts("name"), dict[str, str](), set()
    for row, name in enumerate(written):
        if (name.casefold(), day[row]) in seen:
            when = " on one day" * ("day" in table)
            raise table.error(row, f"{quote(name)} comes twice{when}; rename or merge the rows")
        seen.add((name.casefold(), day[row]))
        spelling.setdefault(name.casefold(), name)
    place = {key: index for index, key in enumerate(spelling)}
    return list(spelling.values()), np.array([place[name.casefold()] for name in written])


def _read_specifications(wanted: Table, stock: Table) -> tuple[list[str], Floats, Floats]:
    qualities = list(STANDARD)
    for column in wanted.columns:
        if limit := re.fullmatch(r"(?i)(?:min|max)[ _-]+(.+)", without_unit(column)):
            if loose(limit[1]) in map(loose, [*qualities, "volume"]):
                continue
            if limit[1] not in stock:
                hint = did_you_mean(limit[1], [*stock.columns, "volume"])
                cause = f"{quote(column)} limits {quote(limit[1])}, which {stock.source} lacks."
                raise wanted.header_error(cause + hint)
            qualities.append(limit[1].lower())
    floor = np.full((len(wanted), len(qualities)), -np.inf)
    ceiling = -floor
    for index, quality in enumerate(qualities):
        least = 0 if quality in STANDARD else -math.inf
        for column, limits in ((f"min_{quality}", floor), (f"max_{quality}", ceiling)):
            if column in wanted:
                given = _within(wanted, column, least, math.inf, missing=math.nan)
                limits[:, index] = np.where(np.isnan(given), limits[:, index], given)
        _refuse_crossed(wanted, quality, floor[:, index], ceiling[:, index])
    return qualities, floor, ceiling


def _read_tanks(
    stock: Table, columns: list[str], day: NDArray[np.intp], component: NDArray[np.intp], days: int
) -> Floats:
    """(day, column, component). A row describes its tank from that day on; gaps change nothing."""
    ranges = dict.fromkeys(STANDARD, (0.0, math.inf)) | dict.fromkeys(STANDARD[3:], (0.0, 100.0))
    given = np.column_stack(
        [
            _within(stock, name, *ranges.get(name, (-math.inf, math.inf)), math.nan)
            for name in columns
        ]
    )
    tanks = np.full((days, len(columns), component.max() + 1), np.nan)
    for row in np.argsort(day, kind="stable").tolist():
        tank = tanks[:, :, component[row]]
        is_first = np.isnan(tank[0, 0])
        for column, value in enumerate(given[row]):
            if not np.isnan(value):
                tank[0 if is_first else day[row] :, column] = value
            elif is_first:
                raise stock.error(row, f"column {columns[column]!r} has no value; give a number")
    return tanks
