"""The picture of `qcore blend --plot`."""

from typing import Any

import numpy as np

from qcore.apps.blend import Blend
from qcore.cli._output import figure

_MOST_LABELS = 60


def draw(result: Blend, path: str) -> None:
    """Each batch's recipe, above what becomes of each component's stock."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    components = list(result.days[0].stock)
    palette = colormaps["tab10" if len(components) <= 10 else "tab20"]
    colours = {name: palette(index % palette.N) for index, name in enumerate(components)}
    is_schedule = len(result.days) > 1
    size = (11, 7.5) if is_schedule else (10, 4.5)
    with figure(path, 1 + is_schedule, 2 - is_schedule, size) as (drawing, grid):
        recipes, stocks = grid.ravel()
        _draw_recipes(recipes, result, colours)
        (_draw_stock_by_day if is_schedule else _draw_stock)(stocks, result, colours)
        # Asked for their labels, the axes would pass over a name that starts with '_'.
        keys = [Patch(color=colour) for colour in colours.values()]
        drawing.legend(keys, components, loc="outside right center", frameon=False)
        drawing.suptitle(f"Profit {result.profit:,.2f}")


def _draw_recipes(axes: Any, result: Blend, colours: dict[str, Any]) -> None:
    batches = [(d, plan, name) for d, plan in enumerate(result.days) for name in plan.recipes]
    places = [index + 0.6 * d for index, (d, _, _) in enumerate(batches)]
    filled = np.zeros(len(batches))
    for component, colour in colours.items():
        volumes = [plan.recipes[name][component] for _, plan, name in batches]
        axes.bar(places, volumes, bottom=filled, color=colour)
        filled = filled + volumes
    if len(batches) <= _MOST_LABELS:
        labels = [name if plan.day is None else f"{name}, {plan.day}" for _, plan, name in batches]
        axes.set_xticks(places, labels, rotation=90 * (len(batches) > 4))
    else:
        axes.set_xticks([])
    axes.set_ylim(0, 1.05 * filled.max() or 1)
    axes.set(ylabel="volume", title="Recipes" if result.days[0].day is None else "Recipes by day")


def _draw_stock(axes: Any, result: Blend, colours: dict[str, Any]) -> None:
    used = [sum(recipe[name] for recipe in result.recipes.values()) for name in colours]
    axes.barh(list(colours), used, color=list(colours.values()))
    left = np.nan_to_num(list(result.days[0].stock.values()), posinf=0.0)
    axes.barh(list(colours), left, left=used, color="0.9", edgecolor="0.7", linewidth=0.5)
    axes.invert_yaxis()
    axes.set(xlabel="volume", title="Stock used, and left (grey)")


def _draw_stock_by_day(axes: Any, result: Blend, colours: dict[str, Any]) -> None:
    days = [str(plan.day) for plan in result.days]
    for name, colour in colours.items():
        axes.plot(days, [plan.stock[name] for plan in result.days], ".-", color=colour)
    axes.set_xticks(days[:: len(days) // 10 + 1])
    axes.set(xlabel="day", ylabel="volume", title="Stock at the end of each day")
