"""`blend`."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qcore.apps._engine import Seed, Settings
from qcore.apps.blend._conflict import find_conflict, nearest_plan
from qcore.apps.blend._descent import MET, LocalSolver, Plan, Solver
from qcore.apps.blend._limits import Limits
from qcore.apps.blend._order import Order, read_order
from qcore.apps.blend._pools import Pools, PoolSolver
from qcore.apps.blend._quality import Coefficients, Floats, shares_of
from qcore.apps.blend._results import Amounts, Blend, DayPlan, Limit
from qcore.apps.blend._rounding import round_recipes
from qcore.apps.blend._search import search_paths, search_recipes
from qcore.apps.blend._worth import worths
from qcore.tables import InputError, TableSource, did_you_mean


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
    """Find the most profitable recipes that meet every limit.

    Parameters
    ----------
    components
        A table with the columns name, available and cost, and one for each quality that is
        limited. It may have min_use, max_use and pool. A table is a file, a data frame, a dict
        of columns or a list of dicts.
    products
        A table with the columns name and price, and limits such as max_volume and min_ron. A
        `day` column in both tables makes a schedule.
    coefficients
        Changes to the octane model, as `Coefficients` or as a dict of its fields.
    method, options, max_evals, seed
        As for `qcore.minimize`.

    Examples
    --------
    >>> ores = {"name": ["a", "b"], "iron": [50, 70], "available": [None, 50], "cost": [2, 6]}
    >>> blend(ores, [{"name": "feed", "price": 9, "max_volume": 100, "min_iron": 60}]).recipes
    {'feed': {'a': 50.0, 'b': 50.0}}
    """
    how, model = Settings.checked(method, options, max_evals, seed), _model(coefficients)
    order = read_order(components, products)
    _refuse_endless_profit(order, model, how.seed)
    result = _solve(Limits(order, model), how)
    if order.unused:
        said = "Every limit that was read is met." if result.success else result.message
        message = f"{said} Not used: {'; '.join(order.unused)}."
        return dataclasses.replace(result, message=message, unused=order.unused)
    return result


def _solver(limits: Limits) -> Solver:
    return PoolSolver(limits) if Pools(limits.order).shares else LocalSolver(limits)


def _refuse_endless_profit(order: Order, model: Coefficients, seed: int) -> None:
    """Try one unit of each product that has no ceiling, made of unlimited stock alone."""
    is_endless = np.isinf(order.reach)
    if not (is_endless & (order.margin > 0)).any():
        return
    ray = dataclasses.replace(
        order,
        delivery=np.where(np.isinf(order.delivery), np.inf, 0.0),
        min_use=np.zeros_like(order.min_use),
        max_use=np.where(np.isinf(order.max_use), np.inf, 0.0),
        min_volume=np.zeros_like(order.min_volume),
        max_volume=np.where(is_endless.any(axis=1), 1.0, 0.0),
    )
    plan, _ = search_paths(_solver(Limits(ray, model)), Settings("auto", None, None, seed))
    profits = (order.margin * plan.volumes).sum(axis=1)
    if plan.excess <= MET and profits.max() > 1e-6 * abs(order.margin).max():
        batch = int(profits.argmax())
        used = [name for name, v in zip(order.components, plan.volumes[batch], strict=True) if v]
        raise InputError(
            f"the profit has no limit, since any amount of {order.product[batch]!r} can be made "
            f"from {', '.join(used)}; give it a max_volume, or say how much of them is available"
        )


def _solve(limits: Limits, how: Settings) -> Blend:
    solver = _solver(limits)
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
    found: dict[tuple[str, int, str], Limit] = {}
    for index, worth in worths(limits, plan).items():
        row, limit = limits.rows[index], _limit(limits, index, worth)
        key = (row.subject, row.day, row.column[4:] if row.batch >= 0 else row.column)
        # Where a floor meets its ceiling, at most one of them holds the plan back.
        if key not in found or not found[key].worth > worth:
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
        means[product] = {order.qualities[q]: float(mean[q]) for q in order.reported}
    return recipes, means
