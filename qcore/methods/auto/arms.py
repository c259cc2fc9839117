"""The arms of `auto`. Each is a way to set up runs of one part, with its share of the budget."""

import math
from typing import Any

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Record
from qcore.kernels._mutation import moved_gene
from qcore.kernels._random import below, derive, uniform
from qcore.methods.auto.minima import Minima, average, cross
from qcore.methods.auto.part import Part
from qcore.methods.general.cma_run import default_size
from qcore.methods.protocol import Search, Shape, next_key

_FIRST_SPAN = 0.2  # with no x0, the search begins near the centre of the box


class Arm(Record):
    part: int
    share: float
    delay: float  # the evaluations that it owes at first
    tests_sum: bool  # once its part gives up, it would do so every time
    explores: bool  # its runs are cheap, so they are what counts the objective's minima

    # The odds of each kind of origin; what is left goes to the best point, as does the first run.
    fresh: float
    averaged: float
    crossed: float
    nudged: float
    span: float  # of fresh origins, as a share of the box

    # After the first run these are multiplied by up to their spread, log-uniformly.
    reach: float
    reach_spread: float
    size: float
    size_spread: float
    budget: float
    growth: float  # of size and budget, from run to run
    generations: float  # the fewest that the evaluations left must pay for

    runs: int
    debt: float  # the evaluations that it has been charged, over its share


def choose_arms(shape: Shape) -> dict[str, dict[str, Any]]:
    """The arms by name; among equal debts the first runs first. `polish` runs only when called."""
    n, small = shape.variables, default_size(shape.variables)
    # With no real variable there is no slope to follow.
    downhill = "mutation" if shape.integers == n else "descent"
    local = {"part": downhill, "budget": 10 * n}
    arms: dict[str, dict[str, Any]] = {
        "polish": local | {"share": 0.0, "reach": 1e-3},
        "lines": {"part": "lines", "share": 0.02, "fresh": 0.5, "tests_sum": True},
        "descent": local | {"share": 0.17, "fresh": 1.0, "explores": True},
        "near": {"part": "cmaes", "share": 0.24, "averaged": 0.15}
        | {"reach_spread": 0.025, "size": small, "size_spread": 3.5},
        "blend": local
        | {"share": 0.1, "delay": 20 * n, "averaged": 0.5, "crossed": 0.5, "reach": 0.01},
        "mutation": {"part": "mutation", "share": 0.04, "fresh": 0.5, "budget": 60 * n},
        "wide": {"part": "cmaes", "share": 0.42, "delay": 100 * n, "fresh": 0.65, "averaged": 0.35}
        | {"span": 0.6, "reach": 0.15, "size": 3 * small, "growth": 1.2},
        "lshade": {"part": "lshade", "share": 0.14, "delay": 100 * n, "fresh": 1.0}
        | {"size": max(1.6 * n, 10), "budget": 400 * n, "growth": 2.0, "generations": 250},
    }
    if shape.integers:
        arms["blend"] |= {"share": 0.2, "averaged": 0.2, "crossed": 0.2, "nudged": 0.6}
    if shape.constraints:  # only the descent sees their values, and the rest go by rank
        del arms["lines"]
        arms["descent"]["share"] = 1.5 if shape.has_equalities else 0.8
        arms["near"]["delay"] = arms["mutation"]["delay"] = 50 * n
    usual = {"span": 1.0, "reach": 0.1, "reach_spread": 1.0, "size_spread": 1.0}
    usual |= {"growth": 1.0, "generations": 80}
    return {name: usual | arm for name, arm in arms.items()}


@compiled
def set_up_run(arm: Arm, part: Part, minima: Minima, search: Search) -> bool:
    """Fill in the part's fields. True if the run owes nothing to the earlier ones."""
    key, left = next_key(search), search.max_evals - search.evaluations
    later = 1.0 if arm.runs else 0.0
    grown = math.pow(arm.growth, float(min(arm.runs, 100)))
    size = arm.size * grown * math.pow(arm.size_spread, later * uniform(key, 0))
    size = min(size, max(left / arm.generations, min(arm.size, 10.0)))
    part.size = int(min(size, float(search.rank.size)))
    part.reach = arm.reach * math.pow(arm.reach_spread, later * uniform(key, 1))
    part.budget = int(min(arm.budget * grown, float(left)))

    origin, chance, key = part.origin, uniform(key, 2), derive(key, 3)
    is_fresh = search.evaluations == 0 or (arm.runs > 0 and chance < arm.fresh)
    copy(origin, search.best_x)
    if is_fresh:
        span = arm.span if search.evaluations else _FIRST_SPAN
        for j in range(origin.size):
            share = 0.5 + span * (uniform(key, j) - 0.5)
            origin[j] = search.low[j] + (search.high[j] - search.low[j]) * share
    elif arm.runs > 0:
        chance -= arm.fresh
        if chance < arm.averaged:
            average(minima, key, origin)
        elif chance < arm.averaged + arm.crossed:
            cross(minima, key, origin)
        elif chance < arm.averaged + arm.crossed + arm.nudged:
            _nudge_integers(origin, search, key)
    return is_fresh


@inlined
def _nudge_integers(x: Vector, search: Search, key: int) -> None:
    """Move one to three integers by one, which a descent cannot do."""
    for move in range(1 + below(key, 0, 3)):
        j = below(key, 1 + move, x.size)
        while not search.integer[j]:
            j = (j + 1) % x.size
        step = (1.0 if uniform(key, 4 + move) < 0.5 else -1.0) / (search.high[j] - search.low[j])
        x[j] = moved_gene(x[j], step, search.low[j], search.high[j])
