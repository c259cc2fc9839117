"""Samples spread over the box, and which of them to descend from.

They form a rank-1 lattice with a random shift. It leaves no wide gap, and the neighbours of sample
i are i plus the same few offsets, so that finding the samples with no better neighbour (Rinnooy Kan
and Timmer 1987) takes no search.
"""

import functools
import math

import numpy as np

from qcore.compiling.arrays import BoolVector, IntVector, Matrix, Vector, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.kernels._random import below, uniform
from qcore.methods.protocol import WORST_RANK, Search, next_key

# In few variables so many samples meet any well that takes up a hundredth of the box. In more, no
# affordable number would, and they serve only to choose good starts.
_SAMPLES = {1: 96, 2: 224, 3: 224}
_SAMPLES_OTHERWISE, _FEWEST_SAMPLES, _MOST_SAMPLES = 128, 8, 2**14
_MOST_WITH_NEIGHBOURS = 6  # variables: in more, nearly every sample is near an edge, and has none
_DECADES = 1e3  # a positive variable with a greater ratio of bounds is sampled partly by logarithm
_KNEE = 0.125  # of its upper bound: below this the spacing is logarithmic
_TOURNAMENT = 2


class Samples(Record):
    advance: Vector  # from one sample to the next, in the unit cube
    offsets: IntVector  # to the neighbours, the nearest first
    moves: Matrix  # the same in the unit cube

    shift: Vector
    floor: Vector  # where a variable's logarithmic part begins
    log_share: Vector  # of the samples, in that part
    rank: IntVector
    value: Vector
    is_tried: BoolVector
    hollows: IntVector  # the samples with no better neighbour
    hollow_count: int


def lay_out_samples(variables: int, effort: float) -> Blueprint[Samples]:
    count = effort * _SAMPLES.get(variables, _SAMPLES_OTHERWISE)
    count = min(max(round(count), _FEWEST_SAMPLES), _MOST_SAMPLES)
    advance, offsets, moves = _lattice(count, variables)
    return Samples.blueprint(
        advance=advance,
        offsets=offsets,
        moves=moves,
        **dict.fromkeys(("shift", "floor", "log_share"), variables),
        **dict.fromkeys(("rank", "value", "is_tried", "hollows"), count),
    )


@functools.lru_cache(maxsize=16)
def _lattice(count: int, variables: int) -> tuple[Vector, IntVector, Matrix]:
    """Variable by variable, the multiplier that keeps the samples farthest apart."""
    steps = np.arange(1, count)
    choices = steps[np.gcd(steps, count) == 1]
    choices = np.random.default_rng(0).permutation(choices)[:256]
    moves = (np.outer(choices, steps) % count / count + 0.5) % 1.0 - 0.5
    chosen: list[int] = []
    squares = np.zeros(count - 1)
    for j in range(variables):
        crowding = ((squares + moves**2) ** -4.0).sum(axis=1) if j < 32 else None
        chosen.append(j % len(choices) if crowding is None else int(crowding.argmin()))
        squares += moves[chosen[-1]] ** 2
    neighbours = 2 * math.ceil(0.7 * variables**2) if variables <= _MOST_WITH_NEIGHBOURS else 0
    nearest = np.argsort(squares, kind="stable")[:neighbours]
    return choices[chosen] / count, steps[nearest], moves[chosen][:, nearest].T.copy()


@compiled
def begin_samples(samples: Samples, search: Search) -> None:
    key = next_key(search)
    fill(samples.is_tried, False)
    for j in range(samples.shift.size):
        low, high = search.low[j], search.high[j]
        samples.shift[j] = uniform(key, j)
        # From zero, only a range that reaches far above 1 is taken to span decades.
        floor = samples.floor[j] = low if low != 0.0 or high < 10.0 * _DECADES else 1.0 / _DECADES
        folds = math.log(_KNEE * high) - math.log(floor) if 0.0 < floor < high / _DECADES else 0.0
        samples.log_share[j] = folds / (folds + 1.0 / _KNEE - 1.0)  # so the slope has no jump


@inlined
def _share(samples: Samples, i: int, j: int) -> float:
    turns = samples.shift[j] + i * samples.advance[j]
    return float(turns - np.floor(turns))


@compiled
def place_samples(samples: Samples, search: Search, first: int, out: Matrix) -> None:
    for j in range(out.shape[1]):
        low, high, log_share = search.low[j], search.high[j], samples.log_share[j]
        if log_share == 0.0:
            for i in range(out.shape[0]):
                out[i, j] = low + _share(samples, first + i, j) * (high - low)
            continue
        knee = _KNEE * high
        slope = (high - knee) / (1.0 - log_share)
        for i in range(out.shape[0]):
            past = (_share(samples, first + i, j) - log_share) * slope
            out[i, j] = knee + past if past > 0.0 else knee * math.exp(past / knee)


@inlined
def _has_better_neighbour(samples: Samples, i: int) -> bool:
    count = samples.rank.size
    for k in range(samples.offsets.size):
        other = i + samples.offsets[k]
        if samples.rank[other - count if other >= count else other] <= samples.rank[i]:
            is_inside = True  # the lattice wraps round, and the box does not
            for j in range(samples.shift.size):
                is_inside &= 0.0 <= _share(samples, i, j) + samples.moves[k, j] < 1.0
            if is_inside:
                return True
    return False


@compiled
def find_hollows(samples: Samples) -> None:
    samples.hollow_count = 0
    for i in range(samples.rank.size):
        if samples.rank[i] != WORST_RANK and not _has_better_neighbour(samples, i):
            samples.hollows[samples.hollow_count] = i
            samples.hollow_count += 1


@compiled
def next_start(samples: Samples, search: Search, at_random: bool) -> int:
    """The best hollow that is left; otherwise a good sample, which is more nearly independent."""
    rank, hollows = samples.rank, samples.hollows
    if samples.hollow_count and not at_random:
        best = 0
        for k in range(1, samples.hollow_count):
            best = k if rank[hollows[k]] < rank[hollows[best]] else best
        chosen = hollows[best]
        samples.hollow_count -= 1
        hollows[best] = hollows[samples.hollow_count]
    else:
        key, chosen = next_key(search), -1
        for k in range(_TOURNAMENT):
            i = below(key, k, rank.size)
            if not samples.is_tried[i] and (chosen < 0 or rank[i] < rank[chosen]):
                chosen = i
    if chosen < 0 or samples.is_tried[chosen]:
        return -1
    samples.is_tried[chosen] = True
    return int(chosen)
