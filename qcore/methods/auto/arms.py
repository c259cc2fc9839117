"""The arms of `auto`. Each is a way to set up runs of one part, with its share of the budget."""

import dataclasses
import math
from typing import Any

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.deferred import on_demand
from qcore.compiling.flags import compiled
from qcore.compiling.native import Record
from qcore.kernels._mutation import moved_gene
from qcore.kernels._random import below, derive, uniform
from qcore.methods.auto.minima import Minima, average, cross
from qcore.methods.general.cma_run import default_size
from qcore.methods.part import Part
from qcore.methods.protocol import Search, Shape, next_key

_FIRST_SPAN = 0.2  # with no x0, the search begins near the centre of the box


class Arm(Record):
    part: int
    share: float
    delay: float  # the evaluations that it owes at first
    tests_sum: bool  # once its part gives up, it would do so every time
    for_kinks: bool  # it runs only while the best point is one at which a descent stalled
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
    most_of_rest: float  # the share of the evaluations left that a run may plan for
    growth: float  # of size and budget, from run to run
    generations: float  # the fewest that the evaluations left must pay for
    seeded: float  # the share of its first population that is taken from the minima

    # A run is cut short after so many evaluations, and sooner if it is behind the best.
    limit: float
    limit_behind: float

    best_rank: int  # at which any of its fresh runs has ended
    dry: int  # evaluations since it last found one of the best minima
    runs: int
    debt: float  # the evaluations that it has been charged, over its share


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """The settings of an arm. `Arm` explains each."""

    part: str
    share: float
    delay: float = 0.0
    tests_sum: bool = False
    for_kinks: bool = False
    explores: bool = False
    fresh: float = 0.0
    averaged: float = 0.0
    crossed: float = 0.0
    nudged: float = 0.0
    span: float = 1.0
    reach: float = 0.1
    reach_spread: float = 1.0
    size: float = 0.0
    size_spread: float = 1.0
    budget: float = 0.0
    most_of_rest: float = 1.0
    growth: float = 1.0
    generations: float = 80.0  # about what a small CMA-ES needs to converge
    seeded: float = 0.0
    limit: float = math.inf
    limit_behind: float = math.inf


def choose_arms(shape: Shape) -> dict[str, Recipe]:
    """The arms by name; among equal debts the first runs first.

    The shares and delays were tuned on the suites that docs/auto.md names.
    state.py names the places of the first three and the last four.
    """
    n, small = shape.variables, default_size(shape.variables)
    # With no real variable there is no slope to follow.
    downhill = "mutation" if shape.integers == n else "descent"
    # Only a descent sees the values of constraints, and the rest go by rank.
    descent_share = 1.5 if shape.has_equalities else 0.8 if shape.constraints else 0.17
    behind_descents = 100 * n if shape.constraints else 0
    # In evaluations. A quasi-Newton descent that needs more iterations than these is crawling.
    iteration = math.inf if shape.constraints else 3 if shape.exact else n + 2
    down: dict[str, Any] = {
        "part": downhill,
        "budget": 10 * n,
        "limit": max(100 + 10 * n, 4000 / (n + 2)) * iteration,
        "limit_behind": (40 + 3 * n) * iteration,
    }
    adapted = 2000 + 60 * n * n  # CMA-ES has learnt any fixed shape by then
    arms = {
        # It runs only when called, from a new best point that is already close.
        "polish": Recipe(**down, share=0.0, reach=1e-3),
        # Its samples buy no progress, so under a budget it waits until they are a small part.
        "survey": Recipe(
            part="survey",
            share=0.05,
            delay=300 + 20 * n * n,
            fresh=1.0,
            limit=math.inf if shape.open_ended else 1000 + 300 * iteration,
        ),
        # It either solves the problem or gives up at once, so a small share is enough.
        "lines": Recipe(part="lines", share=0.02, fresh=0.5, tests_sum=True),
        "descent": Recipe(**down, share=descent_share, fresh=1.0, explores=True),
        # Differences cannot follow a kink to its end.
        "close": Recipe(
            part="cmaes", share=0.2, for_kinks=True, reach=1e-3, size=2 * small, limit=adapted / 2
        ),
        # For kinks, and small ripples round the best point; reach and size vary, as in BIPOP.
        "near": Recipe(
            part="cmaes",
            share=0.24,
            delay=behind_descents,
            averaged=0.15,
            reach_spread=0.025,
            size=small,
            size_spread=3.5,
            limit=adapted,
        ),
        # It needs a few minima to blend. Integers move only here, so they double its share.
        "blend": Recipe(
            **down,
            share=0.2 if shape.integers else 0.1,
            delay=20 * n,
            averaged=0.2 if shape.integers else 0.5,
            crossed=0.2 if shape.integers else 0.5,
            nudged=0.6 if shape.integers else 0.0,
            reach=0.01,
        ),
        # For variables that act separately, but do not add up.
        "mutation": Recipe(
            part="mutation", share=0.08, delay=behind_descents, fresh=0.5, budget=60 * n
        ),
        # These two see a trend under many minima. They are costly, so they start late.
        "wide": Recipe(
            part="cmaes",
            share=0.42,
            delay=100 * n + behind_descents,
            fresh=0.85 if shape.open_ended else 0.65,  # only a fresh run is evidence
            averaged=0.35,
            span=0.6,
            reach=0.15,
            size=3 * small,
            growth=1.2,
            limit=adapted,
        ),
        "lshade": Recipe(
            part="lshade",
            share=0.2,
            delay=100 * n + behind_descents,
            fresh=1.0,
            size=max(2 * n, 10),
            budget=400 * n,
            growth=1.5,
            generations=250,
        ),
        # It recombines the minima that the others have found.
        "refine": Recipe(
            part="lshade", share=0.15, delay=300 * n, size=12, budget=300 * n, seeded=0.7
        ),
        # L-SHADE is at its best in one long run, which is called for if it suits the problem.
        "long": Recipe(
            part="lshade",
            share=0.0,
            fresh=1.0,
            size=18 * n,
            budget=math.inf,
            most_of_rest=0.95 if shape.constraints else 0.7,
            generations=200,
        ),
    }
    if shape.constraints:  # its trials would break them
        del arms["lines"]
    return arms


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
    part.budget = int(min(arm.budget * grown, arm.most_of_rest * left + 1.0))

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


@on_demand
def _nudge_integers(x: Vector, search: Search, key: int) -> None:
    """Move one to three integers by one, which a descent cannot do."""
    for move in range(1 + below(key, 0, 3)):
        j = below(key, 1 + move, x.size)
        while not search.integer[j]:
            j = (j + 1) % x.size
        step = (1.0 if uniform(key, 4 + move) < 0.5 else -1.0) / (search.high[j] - search.low[j])
        x[j] = moved_gene(x[j], step, search.low[j], search.high[j])
