"""A second `Search`, which a method shows to one that runs inside it."""

import numpy as np

from qcore.compiling.arrays import copy
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint
from qcore.methods.protocol import Search, Shape


def lay_out_shown(shape: Shape, capacity: int) -> Blueprint[Search]:
    size = shape.variables
    return Search.blueprint(
        **dict.fromkeys(("low", "high", "integer", "best_x"), size),
        **dict.fromkeys(("rank", "value", "violation"), capacity),
        **dict.fromkeys(("lower", "upper"), shape.constraints),
        categories=np.array(shape.categories, np.int64).reshape(-1, 2),
        orders=np.array(shape.orders, np.int64).reshape(-1, 2),
        starts=(shape.starts, size),
        x=(capacity, size),
        outputs=(capacity, shape.outputs),
        linear=(shape.linear, size),
    )


@compiled
def show_problem(shown: Search, search: Search) -> None:
    copy(shown.low, search.low)
    copy(shown.high, search.high)
    copy(shown.integer, search.integer)
    copy(shown.starts, search.starts)
    copy(shown.lower, search.lower)
    copy(shown.upper, search.upper)
    copy(shown.linear, search.linear)
    shown.tolerance, shown.key = search.tolerance, search.key
