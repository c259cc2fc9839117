"""What the parts of this folder share. Each makes one run, until its `ask` returns 0."""

from typing import Any

import numpy as np

from qcore.compiling.arrays import IntVector, Vector
from qcore.compiling.flags import inlined
from qcore.methods.protocol import MethodState, Search, Shape

ORDERED, ITEM = 0, -1  # in `kinds`: a real or an integer, and a place of a permutation


class Run(MethodState):
    kinds: IntVector  # for each variable: ORDERED, ITEM, or the number of its categories

    # For the owner to set before `start`.
    origin: Vector  # a valid point
    is_fresh: bool  # the origin is a random one, and not to be trusted
    reach: float  # how far to look at first, as a share of the box
    size: int  # the population
    until: int  # the count of evaluations at which it must end


def kinds_of(shape: Shape) -> IntVector:
    kinds = np.full(shape.variables, ORDERED, np.int64)
    for place, count in shape.categories:
        kinds[place] = count
    for first, size in shape.orders:
        kinds[first : first + size] = ITEM
    return kinds


def run_fields(shape: Shape) -> dict[str, Any]:
    return {"kinds": kinds_of(shape), "origin": shape.variables}


@inlined
def feasible_value(search: Search, i: int) -> float:
    return float(search.value[i]) if search.violation[i] <= search.tolerance else np.nan
