"""`qcore blend`: the most profitable recipes that meet every limit."""

import argparse
import dataclasses
import math
from typing import Any

from qcore.apps.blend import Blend, Coefficients, DayPlan, Limit, blend
from qcore.apps.blend._order import COMPONENT_COLUMNS, PRODUCT_COLUMNS
from qcore.cli import _blend_plot, _output, _plant_options
from qcore.tables import read_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "components",
        metavar="COMPONENTS.csv",
        help=f"{', '.join(COMPONENT_COLUMNS)}; qualities; optionally min_use, max_use, pool, day",
    )
    parser.add_argument(
        "products",
        metavar="PRODUCTS.csv",
        help=f"{', '.join(PRODUCT_COLUMNS)}; min_X and max_X; optionally day",
    )
    defaults = ", ".join(f"{n}={v:g}" for n, v in dataclasses.asdict(Coefficients()).items())
    parser.add_argument(
        "--coefficient",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help=f"change the quality model; may be repeated (defaults: {defaults})",
    )
    _plant_options.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    _output.check_outputs(arguments, arguments.components, arguments.products)
    format = _output.table_format(arguments)
    result = blend(
        read_table(arguments.components, expect=COMPONENT_COLUMNS, format=format),
        read_table(arguments.products, expect=PRODUCT_COLUMNS, format=format),
        coefficients=_plant_options.assignments("--coefficient", arguments.coefficient),
        **_plant_options.settings(arguments),
    )
    if result.success and arguments.plot:
        _blend_plot.draw(result, arguments.plot)
    if result.success and arguments.out:
        _output.write_result(arguments.out, _recipe_columns(result), result.to_dict())
    if arguments.json:
        _output.print_json(result.to_dict())
    elif result.success:
        _print_plan(result)
    else:
        _output.print_text(result.message)
    return 0 if result.success else 1


def _recipe_columns(result: Blend) -> dict[str, Any]:
    rows = [
        (plan.day, product, component, volume)
        for plan in result.days
        for product, recipe in plan.recipes.items()
        for component, volume in recipe.items()
    ]
    headers = ("day", "product", "component", "volume")
    columns = dict(zip(headers, zip(*rows, strict=True), strict=True))
    if result.days[0].day is None:
        del columns["day"]
    return columns


def _print_plan(result: Blend) -> None:
    amounts = {
        v for day in result.days for row in (day.stock, *day.recipes.values()) for v in row.values()
    }
    enough = (d for d in range(result.decimals) if all(round(v, d) == v for v in amounts))
    decimals = next(enough, result.decimals)
    for plan in result.days:
        if plan.recipes:
            _print_day(plan, decimals)
    if result.binding:
        _output.print_table(_limit_columns(result.binding), "Limits that bind")
    _output.print_text(f"\nProfit {result.profit:,.2f}. {result.message}")


def _print_day(plan: DayPlan, decimals: int) -> None:
    def volumes(values: list[float]) -> list[str]:
        words = {0.0: "0", math.inf: "no limit"}
        return [words.get(value) or f"{value:.{decimals}f}" for value in values]

    qualities = list(next(iter(plan.qualities.values())))
    columns = {"": [*plan.stock, "total", "", *qualities]}
    for product, recipe in plan.recipes.items():
        amounts = volumes([*recipe.values(), math.fsum(recipe.values())])
        found = ["-" if math.isnan(q) else f"{q:.6g}" for q in plan.qualities[product].values()]
        columns[product] = [*amounts, "", *found]
    columns["(left)"] = volumes(list(plan.stock.values())) + [""] * (2 + len(qualities))
    title = None if plan.day is None else f"Day {plan.day}: profit {plan.profit:,.2f}"
    _output.print_table(columns, title)
    _output.print_text("")


def _limit_columns(limits: tuple[Limit, ...]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    if limits[0].day is not None:
        limits = tuple(sorted(limits, key=lambda limit: limit.day or 0))
        columns["day"] = [limit.day for limit in limits]
    return columns | {
        "name": [limit.name for limit in limits],
        "limit": [limit.column for limit in limits],
        "at": [f"{limit.bound:.12g}" for limit in limits],
        "profit per unit eased": [float(f"{limit.worth:.4g}") for limit in limits],
    }
