"""The local solver: a primal-dual barrier method with exact second derivatives.

It is elastic (Gould, Orban and Toint, 2015): any limit may be broken at a price, so an impossible
order still has a best plan, and a fixed volume needs no special case. Each volume's barrier has
its own weight. Other weights lead along another path, and often to another local optimum.
"""

import math

from qcore.apps.blend._blocks import Blocks, factorise, solve, spread_stock_prices
from qcore.apps.blend._limits import evaluate
from qcore.compiling.arrays import Matrix, Vector, flat
from qcore.compiling.flags import compiled
from qcore.compiling.native import Record

_FIRST_BARRIER = 3e-4
_LAST_BARRIER = 1e-12
_LEAST_DAMPING = 1e-8
_LEAST_GIVE = 1e-10
_MOST_STEPS = 200
_MOST_OF_THE_WAY = 0.99


class Climb(Record):
    blocks: Blocks
    gain: Matrix  # of a unit of each volume
    breach_cost: Vector  # of each row; that of a row that is left out is next to nothing
    weight: Matrix
    volumes: Matrix
    force: Matrix  # the multiplier of `volumes >= 0`
    room: Vector  # room - breach = -excess
    breach: Vector
    barrier: float
    steps: int


@compiled
def _begin(climb: Climb) -> None:
    blocks, volumes = climb.blocks, climb.volumes
    climb.barrier = _FIRST_BARRIER
    for b in range(volumes.shape[0]):
        total = 0.0
        for c in range(volumes.shape[1]):
            total += climb.weight[b, c]
        for c in range(volumes.shape[1]):
            volumes[b, c] = 0.5 * climb.weight[b, c] / total
            climb.force[b, c] = climb.barrier * climb.weight[b, c] / volumes[b, c]
    evaluate(blocks.rows, volumes)
    for i in range(blocks.price.size):
        room = max(-blocks.rows.excess[i], 0.3)
        blocks.price[i] = min(climb.barrier / room, 0.5 * climb.breach_cost[i])
        climb.room[i] = climb.barrier / blocks.price[i]
        climb.breach[i] = climb.barrier / (climb.breach_cost[i] - blocks.price[i])


@compiled
def _set_up_step(climb: Climb) -> None:
    blocks, rows, barrier, volumes = climb.blocks, climb.blocks.rows, climb.barrier, climb.volumes
    spread_stock_prices(blocks, blocks.price)
    for b in range(volumes.shape[0]):
        for c in range(volumes.shape[1]):
            blocks.stiffness[b, c] = climb.force[b, c] / volumes[b, c]
            # The -1 keeps the barrier from pushing a volume that nothing limits to infinity.
            side = climb.gain[b, c] + barrier * climb.weight[b, c] * (1.0 / volumes[b, c] - 1.0)
            for i in range(rows.own_start[b], rows.own_start[b + 1]):
                side -= blocks.price[i] * rows.slopes[i, c]
            blocks.volume_side[b, c] = side - blocks.stock_price[rows.batch_day[b], c]
    for i in range(blocks.price.size):
        price, spare = blocks.price[i], climb.breach_cost[i] - blocks.price[i]
        blocks.give[i] = climb.room[i] / price + climb.breach[i] / spare + _LEAST_GIVE
        blocks.row_side[i] = barrier / spare - barrier / price - rows.excess[i]


@compiled
def _take_step(climb: Climb) -> float:
    """Go as far along the step as keeps everything positive, and return that share of it."""
    blocks, barrier = climb.blocks, climb.barrier
    volumes, force, step = flat(climb.volumes), flat(climb.force), flat(blocks.volume_step)
    weight, primal, dual = flat(climb.weight), 1.0, 1.0
    primal_fall = dual_fall = _MOST_OF_THE_WAY
    for moving in (False, True):  # the first pass only finds the steepest relative falls
        for j in range(volumes.size):
            force_step = (barrier * weight[j] - force[j] * step[j]) / volumes[j] - force[j]
            primal_fall = max(primal_fall, -step[j] / volumes[j])
            dual_fall = max(dual_fall, -force_step / force[j])
            if moving:
                volumes[j] += primal * step[j]
                force[j] += dual * force_step
        for i in range(blocks.price.size):
            price, rise = blocks.price[i], blocks.price_step[i]
            spare = climb.breach_cost[i] - price
            room_step = (barrier - climb.room[i] * rise) / price - climb.room[i]
            breach_step = (barrier + climb.breach[i] * rise) / spare - climb.breach[i]
            primal_fall = max(primal_fall, -room_step / climb.room[i])
            primal_fall = max(primal_fall, -breach_step / climb.breach[i])
            dual_fall = max(dual_fall, max(-rise / price, rise / spare))
            if moving:
                climb.room[i] += primal * room_step
                climb.breach[i] += primal * breach_step
                blocks.price[i] = min(price + dual * rise, (1.0 - 1e-15) * climb.breach_cost[i])
        primal, dual = _MOST_OF_THE_WAY / primal_fall, _MOST_OF_THE_WAY / dual_fall
    return min(primal, dual)


@compiled
def ascend(climb: Climb) -> None:
    """Follow the path of the weights to a local optimum, and leave its rows evaluated."""
    blocks, damping = climb.blocks, _LEAST_DAMPING
    _begin(climb)
    for _ in range(_MOST_STEPS):
        climb.steps += 1
        _set_up_step(climb)
        damping, change = max(0.2 * damping, _LEAST_DAMPING), math.nan
        while damping < 1e6:
            change = solve(blocks) if factorise(blocks, damping) else math.nan
            if change < math.inf:
                break
            damping *= 5.0
        if not change < math.inf:
            break
        length = _take_step(climb)
        evaluate(blocks.rows, climb.volumes)
        misfit = 0.0
        for i in range(blocks.price.size):
            if climb.breach_cost[i] >= 1.0:
                misfit = max(misfit, blocks.rows.excess[i] - climb.breach[i])
        if climb.barrier <= _LAST_BARRIER and misfit < 1e-10 and change * damping < 1e-10:
            break
        # The barrier waits while the plan is still sliding off a saddle or onto its limits.
        lowest = max(1e-2 * misfit, 1e-2 * damping * change * change / climb.volumes.size)
        aim = max(climb.barrier * max(0.1, 1.0 - length), lowest)
        climb.barrier = max(min(climb.barrier, aim), _LAST_BARRIER)
