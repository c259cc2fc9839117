"""The two tables of a blending problem, checked and laid out by day."""

import contextlib
import datetime
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qcore.apps.blend._headers import check_units, limit_columns
from qcore.apps.blend._quality import AKI, MON, RON, STANDARD, Floats
from qcore.tables import InputError, Table, TableSource, did_you_mean, loose, read_table
from qcore.tables.cells import is_missing
from qcore.tables.problems import quote, warn_at

COMPONENT_COLUMNS = ("name", "available", "cost")
PRODUCT_COLUMNS = ("name", "price", "min_volume", "max_volume")
MAX_VOLUMES = 20_000
MAX_COMPONENTS = 200

_OCTANE_INPUTS = ("ron", "mon", "olefins", "aromatics")

Day = int | str | None


@dataclass(frozen=True)
class Order:
    """A batch is one product on one day. Without a schedule there is one day, called None."""

    days: list[Day]
    components: list[str]
    qualities: list[str]
    reported: list[int]  # the qualities that the tables give
    source: NDArray[np.intp]  # of each component; those of a pool have the same
    delivery: Floats  # (day, component); infinite for unlimited stock
    min_use: Floats
    max_use: Floats
    product: list[str]  # of each batch
    day: NDArray[np.intp]
    price: Floats
    min_volume: Floats
    max_volume: Floats
    floor: Floats  # (batch, quality)
    ceiling: Floats
    cost: Floats  # (batch, component)
    properties: Floats  # (batch, quality, component)
    unused: tuple[str, ...]

    @property
    def margin(self) -> Floats:
        return self.price[:, None] - self.cost

    @property
    def reach(self) -> Floats:
        """The most of each component that each batch could hold."""
        most = np.minimum(self.delivery.cumsum(axis=0), self.max_use)[self.day]
        return np.asarray(np.minimum(most, self.max_volume[:, None]))

    @property
    def largest(self) -> Floats:
        """The most that each batch could hold; where nothing limits it, a generous guess."""
        most = np.minimum(self.reach.sum(axis=1), self.max_volume)
        stated = np.concatenate([self.reach, self.min_use, self.min_volume, most], axis=None)
        return np.asarray(np.where(most < np.inf, most, 2 * stated[stated < np.inf].sum()))


def read_order(components: TableSource, products: TableSource) -> Order:
    stock = read_table(components, expect=COMPONENT_COLUMNS)
    wanted = read_table(products, expect=PRODUCT_COLUMNS)
    stock.require(*COMPONENT_COLUMNS)
    wanted.require("name", "price")
    uses = {
        key: name for key, name in limit_columns(stock, "use".__eq__).items() if key[1] == "use"
    }
    _refuse_misspelt(stock, uses.values(), ("min_use", "max_use", "day", "pool"))
    limits = limit_columns(wanted, lambda subject: subject in ("volume", "aki") or subject in stock)
    _warn_of_failed_cells(stock, ["available", *uses.values()])
    _warn_of_failed_cells(wanted, limits.values())
    sizes = {key: limits.pop(key) for key in list(limits) if key[1] == "volume"}
    _refuse_misspelt(wanted, [*sizes.values(), *limits.values()], ("min_volume", "max_volume"))
    amounts = [(stock, name) for name in ("available", *uses.values())]
    check_units(*amounts, *((wanted, name) for name in sizes.values()))
    check_units((stock, "cost"), (wanted, "price"))
    days, stock_day, batch_day = _read_days(stock, wanted)
    names, component = _read_names(stock, stock_day)
    product_names, product = _read_names(wanted, batch_day)
    if len(names) > MAX_COMPONENTS:
        cause = f"{len(names):,} components are over the limit of {MAX_COMPONENTS}"
        raise stock.error(None, f"{cause}; leave some out")
    if len(names) * (batches := max(len(wanted), len(days))) > MAX_VOLUMES:
        cause = f"{batches:,} batches by {len(names):,} components are over the limit"
        raise wanted.error(None, f"{cause} of {MAX_VOLUMES:,} volumes; plan fewer days at a time")
    qualities, floor, ceiling = _read_specifications(wanted, stock, limits)
    is_limited = np.asarray(np.isfinite([floor, ceiling]).any(axis=(0, 1)))

    def read_tank(column: str) -> Floats:
        return _read_tank(stock, column, stock_day, component, len(days))

    tanks, reported, read = _read_qualities(stock, qualities, is_limited, read_tank)
    delivery, min_use = np.zeros((2, len(days), len(names)))
    max_use = np.full(delivery.shape, np.inf)
    delivery[stock_day, component] = _read_stock(stock, component)
    min_use[stock_day, component], max_use[stock_day, component] = _read_range(stock, uses, "use")
    min_volume, max_volume = _read_range(wanted, sizes, "volume")
    read += [*COMPONENT_COLUMNS, *uses.values(), "day", "pool"]
    unused = stock.unused(read)
    unused += wanted.unused(["name", "price", "day", *sizes.values(), *limits.values()])
    return Order(
        days=days,
        components=names,
        qualities=qualities,
        delivery=delivery,
        min_use=min_use,
        max_use=max_use,
        reported=reported,
        source=_read_sources(stock, component),
        product=[product_names[index] for index in product],
        day=batch_day,
        price=wanted.numbers("price"),
        min_volume=min_volume,
        max_volume=max_volume,
        floor=floor,
        ceiling=ceiling,
        cost=read_tank("cost")[batch_day],
        properties=tanks[batch_day],
        unused=unused,
    )


def _warn_of_failed_cells(table: Table, columns: Collection[str]) -> None:
    """A spreadsheet writes #N/A where a lookup failed, which seldom means that all is allowed."""
    for column in columns:
        if count := [text.upper() for text in table.texts(column, missing="")].count("#N/A"):
            cause = f"{quote(column)} is #N/A in {count} of its rows, which is taken as no limit"
            warn_at(table.source, None, cause)


def _within(
    table: Table, column: str, low: float, high: float, missing: float | None = None
) -> Floats:
    values = table.numbers(column, missing=missing)
    for row in np.flatnonzero((values < low) | (values > high)).tolist():
        allowed = "not be negative" if high == math.inf else f"be from {low:g} to {high:g}"
        raise table.error(row, f"{column} is {values[row]:g}, and must {allowed}")
    return values


def _read_range(
    table: Table, columns: Mapping[tuple[str, str], str], what: str
) -> tuple[Floats, Floats]:
    low, high = (
        _within(table, columns[end, what], 0, math.inf, missing=otherwise)
        if (end, what) in columns
        else np.full(len(table), otherwise)
        for end, otherwise in (("min", 0.0), ("max", math.inf))
    )
    _refuse_crossed(table, what, low, high)
    return low, high


def _read_stock(stock: Table, component: NDArray[np.intp]) -> Floats:
    """An empty cell is unlimited stock, unless it could as well mean a day without a delivery."""
    available = _within(stock, "available", 0, math.inf, missing=math.inf)
    is_counted = np.isin(component, component[available < math.inf])
    for row, text in enumerate(stock.texts("available", missing="")):
        if is_counted[row] and is_missing(text):
            cause = "column 'available' has no value, though it has on another day"
            raise stock.error(row, f"{cause}; write 0 for no delivery, or inf for no limit")
    return available


def _read_sources(stock: Table, component: NDArray[np.intp]) -> NDArray[np.intp]:
    pools: dict[int, str] = {}
    for row, text in enumerate(stock.texts("pool", missing="") if "pool" in stock else ()):
        if not is_missing(text) and pools.setdefault(component[row], loose(text)) != loose(text):
            raise stock.error(row, "this component is in another pool on another day; give it one")
    places: dict[str | int, int] = {}
    keys = (pools.get(index, index) for index in range(component.max() + 1))
    return np.array([places.setdefault(key, len(places)) for key in keys])


def _refuse_crossed(table: Table, what: str, low: Floats, high: Floats) -> None:
    for row in np.flatnonzero(low > high).tolist():
        cause = f"min_{what} is {low[row]:g}, above max_{what} of {high[row]:g}; correct one"
        raise table.error(row, cause)


def _refuse_misspelt(table: Table, taken: Collection[str], optional: tuple[str, ...]) -> None:
    """A column that is nearly an optional one was probably meant as that."""
    for name in (name for name in optional if name not in table):
        for column in (column for column in table.columns if column not in taken):
            is_near = loose(column)[:3] == loose(name)[:3] and did_you_mean(column, [name])
            if is_near and not any(loose(column) == loose(other) for other in optional):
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


def _read_specifications(
    wanted: Table, stock: Table, limits: Mapping[tuple[str, str], str]
) -> tuple[list[str], Floats, Floats]:
    qualities, places = list(STANDARD), {name: q for q, name in enumerate(STANDARD)}
    if "aki" in stock:  # then it blends linearly, as any other column does
        del places["aki"]
    ends = {"min": np.full((len(wanted), len(STANDARD) + len(limits)), -np.inf)}
    ends["max"] = -ends["min"]
    for (end, subject), column in limits.items():
        least = 0 if loose(subject) in STANDARD else -math.inf
        gap = ends[end][0, -1]
        given = _within(wanted, column, least if end == "max" else -math.inf, math.inf, gap)
        for row in np.flatnonzero((given < least) & (given != gap)).tolist():
            raise wanted.error(row, f"{column} is {given[row]:g}, and must not be negative")
        inputs = ("ron", "mon") if subject == "aki" and "aki" in places else (subject,)
        if subject not in STANDARD and subject not in stock:
            hint = did_you_mean(subject, [*stock.columns, "volume"])
            cause = f"{quote(column)} limits {quote(subject)}, which {stock.source} lacks."
            raise wanted.header_error(cause + hint)
        if (given != gap).any():
            stock.require(*inputs)
        if all(name in stock for name in inputs):
            check_units((stock, inputs[0]), (wanted, column))
            if loose(subject) not in places:
                places[loose(subject)] = len(qualities)
                qualities.append(subject)
            ends[end][:, places[loose(subject)]] = given
    floor, ceiling = (ends[end][:, : len(qualities)] for end in ("min", "max"))
    for index, quality in enumerate(qualities):
        _refuse_crossed(wanted, quality, floor[:, index], ceiling[:, index])
    return qualities, floor, ceiling


def _read_qualities(
    stock: Table,
    qualities: list[str],
    is_limited: NDArray[np.bool_],
    read_tank: Callable[[str], Floats],
) -> tuple[Floats, list[int], list[str]]:
    """The tanks (day, quality, component), the qualities to report, and the columns read."""
    limits_octane = is_limited[[RON, MON, AKI]].any()
    tanks: dict[int, Floats] = {}
    for q, name in enumerate(qualities):
        if q != AKI and name in stock:
            try:
                tanks[q] = read_tank(name)
            except InputError:
                if is_limited[q] or (limits_octane and name in _OCTANE_INPUTS):
                    raise
    read = [qualities[q] for q in tanks]
    lacking = [name for name in _OCTANE_INPUTS if name not in read]
    if limits_octane and lacking:
        cause = f"it has no {' or '.join(lacking)}, so octane blends without those terms"
        warn_at(stock.source, None, cause)
    reported = sorted([*tanks, *[AKI] * bool(is_limited[AKI])])
    nothing = np.zeros_like(read_tank("cost"))
    # With one octane number for both, the sensitivity is zero.
    tanks = dict.fromkeys((RON, MON), tanks.get(RON, tanks.get(MON, nothing))) | tanks
    tanks[AKI] = (tanks[RON] + tanks[MON]) / 2
    return np.stack([tanks.get(q, nothing) for q in range(len(qualities))], axis=1), reported, read


def _read_tank(
    stock: Table, column: str, day: NDArray[np.intp], component: NDArray[np.intp], days: int
) -> Floats:
    """(day, component). A row describes its tank from that day on; gaps change nothing."""
    low = 0.0 if column in STANDARD else -math.inf
    high = 100.0 if column in ("olefins", "aromatics") else math.inf
    given = _within(stock, column, low, high, math.nan)
    tanks = np.full((days, component.max() + 1), np.nan)
    for row in np.argsort(day, kind="stable").tolist():
        tank = tanks[:, component[row]]
        is_first = np.isnan(tank[0])
        if not np.isnan(given[row]):
            tank[0 if is_first else day[row] :] = given[row]
        elif is_first:
            raise stock.error(row, f"column {column!r} has no value; give a number")
    return tanks
