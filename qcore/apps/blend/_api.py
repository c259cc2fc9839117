"""`blend`."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qcore.apps._engine import Seed, Settings
from qcore.apps.blend._conflict import find_conflict, nearest_plan
from qcore.apps.blend._descent import MET, LocalSolver, Plan
from qcore.apps.blend._limits import Limits
from qcore.apps.blend._order import Order, read_order
from qcore.apps.blend._quality import Coefficients, Floats, shares_of
from qcore.apps.blend._results import Amounts, Blend, DayPlan, Limit
from qcore.apps.blend._rounding import round_recipes
from qcore.apps.blend._search import search_paths, search_recipes
from qcore.tables import TableSource, did_you_mean

_BINDS = 1e-6  # a limit binds when less room is left than this share of what it covers


def blend(
    components: TableSource,
    products: TableSource,
    *,
    coefficients: Coefficients | Mapping[str, float] | None = None,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    max_evals: int | None = None,
    seed: Seed = 0,
) -> Blend:
    """Find the most profitable gasoline recipes that meet every limit.

    `components` has the columns name, ron, mon, olefins, aromatics, rvp, available and cost, and
    may have min_use. `products` has name, price, min_volume, max_volume, min_ron, min_mon and
    max_rvp. A `day` column in both makes a schedule. Each is a file, a data frame, a dict of
    columns or a list of dicts. `method`, `options`, `max_evals` and `seed` are as in
    `qcore.minimize`.
    """
    how, model = Settings.checked(method, options, max_evals, seed), _model(coefficients)
    limits = Limits(read_order(components, products), model)
    solver = LocalSolver(limits)
    plan, nfev = search_paths(solver, how) if how.is_default else search_recipes(limits, how)
    result = Blend(False, "", math.nan, {}, {}, (), (), (), 0, nfev, how.seed)
    if plan.excess > MET:
        nearest = nearest_plan(solver, np.ones(len(limits.rows), bool), how.seed)
        if nearest.excess > MET:
            rows = find_conflict(solver, nearest, how.seed)
            conflict = tuple(_limit(limits, row, math.nan) for row in rows)
            listed = "; ".join(map(str, conflict))
            message = f"The order is impossible. These limits conflict, so ease one: {listed}."
            return dataclasses.replace(result, message=message, conflict=conflict)
        cure = "raise --max-evals" if how.is_default else "use the default method"
        message = f"The search found no recipes within the limits, though some exist; {cure}."
        return dataclasses.replace(result, message=message)
    if (rounded := round_recipes(limits, plan.volumes)) is None:
        message = "The limits can only just be met, and by no recipe that can be printed; ease one."
        return dataclasses.replace(result, message=message, conflict=_binding(limits, plan))
    return _describe(result, limits, plan, *rounded)


def _model(given: Coefficients | Mapping[str, float] | None) -> Coefficients:
    if isinstance(given, Coefficients):
        return given
    known = list(vars(Coefficients()))
    for name in given or {}:
        if name not in known:
            hint = did_you_mean(name, known) or f" They are {', '.join(known)}."
            raise ValueError(f"there is no coefficient {name!r}.{hint}")
    return Coefficients(**(given or {}))


def _limit(limits: Limits, row: int, worth: float) -> Limit:
    name, column, day, bound = limits.rows[row][:4]
    return Limit(name, column, limits.order.days[day], float(f"{bound:.15g}"), worth)


def _binding(limits: Limits, plan: Plan) -> tuple[Limit, ...]:
    rooms = -limits.excess(plan.volumes) * limits.volume_unit
    totals, found = plan.volumes.sum(axis=1), dict[tuple[str, int, str], Limit]()
    for index, row in enumerate(limits.rows):
        covered = totals[row.batch] if limits.is_quality[index] else row.bound
        if covered == 0 or rooms[index] > _BINDS * covered:
            continue
        limit = _limit(limits, index, float(plan.prices[index]) * limits.easing(row, plan.volumes))
        key = (row.subject, row.day, row.column[4:] if row.batch >= 0 else row.column)
        # Where a floor meets its ceiling, only the difference of their prices means anything.
        if (floor := found.get(key)) is not None:
            worth = abs(limit.worth - floor.worth)
            limit = dataclasses.replace(floor if floor.worth > limit.worth else limit, worth=worth)
        found[key] = limit
    return tuple(found.values())


def _describe(result: Blend, limits: Limits, plan: Plan, volumes: Floats, decimals: int) -> Blend:
    order = limits.order
    found = limits.qualities(volumes)
    profits, stock, days = (order.margin * volumes).sum(axis=1), 0.0, []
    for index, day in enumerate(order.days):
        batches = np.flatnonzero(order.day == index).tolist()
        stock = stock + order.delivery[index] - volumes[batches].sum(axis=0)
        left = dict(zip(order.components, (np.round(stock, decimals) + 0.0).tolist(), strict=True))
        tables = _by_product(order, batches, volumes, found, decimals)
        days.append(DayPlan(day, float(profits[batches].sum()), *tables, left))
    recipes, means = _by_product(order, list(range(len(volumes))), volumes, found, decimals)
    return dataclasses.replace(
        result,
        success=True,
        message="Every limit is met.",
        profit=float(profits.sum()),
        recipes=recipes,
        qualities=means,
        days=tuple(days),
        binding=_binding(limits, plan),
        decimals=decimals,
    )


def _by_product(
    order: Order, batches: list[int], volumes: Floats, found: Floats, decimals: int
) -> tuple[Amounts, Amounts]:
    recipes, means = {}, {}
    for product in dict.fromkeys(order.product[batch] for batch in batches):
        own = [batch for batch in batches if order.product[batch] == product]
        recipe = np.round(volumes[own].sum(axis=0), decimals)
        mean = shares_of(volumes[own].sum(axis=1), np.nan) @ found[own]
        recipes[product] = dict(zip(order.components, recipe.tolist(), strict=True))
        means[product] = dict(zip(order.qualities, mean.tolist(), strict=True))
    return recipes, means
