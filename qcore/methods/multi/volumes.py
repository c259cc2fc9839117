"""Choosing points by the volume that each adds, in three dimensions or more.

A point is a column of `height`, and covers the box between the origin and itself. `is_chosen`
comes with the points that must be kept, and leaves with `count`.
"""

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.arrays import BoolVector, Cube, IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import allocating, compiled
from qcore.kernels._random import uniform

_ROUNDS = 2  # of exchanges, each twice the work of the first choice: only for three objectives
_CUTS_IN_ORDER = 3  # for each objective: the largest cuts come first, and leave fewer pieces
_RAYS = 2048


@compiled
def _next_choice(gain: Vector, is_wanted: BoolVector, is_taken: BoolVector) -> int:
    best, most = 0, -np.inf
    for i in range(gain.size):
        if (is_wanted[i] or gain[i] > most) and not is_taken[i]:
            if is_wanted[i]:
                return i
            best, most = i, gain[i]
    return best


@allocating
def choose_by_boxes(height: Matrix, is_chosen: BoolVector, count: int) -> None:
    """Take the point that adds the most, again and again; then exchange each for a better."""
    objectives, size = height.shape
    gain, is_taken = np.empty(size), np.zeros(size, np.bool_)
    fill(gain, 1.0)
    for j in range(objectives):
        for i in range(size):
            gain[i] *= height[j, i]
    chosen, is_fixed = np.empty(count, np.int64), np.zeros(count, np.bool_)
    boxes, near = np.empty((64, 2, objectives)), np.empty(size, np.int64)
    spare = np.empty((objectives + 2, size))
    for turn in range(count * (1 + _ROUNDS * (objectives == 3))):
        k = turn % count
        if is_fixed[k]:
            continue
        others = chosen[: min(turn, count)]
        for sign in range(1 if turn >= count else -1, -2, -2):  # give one back, and take one
            if sign < 0:
                chosen[k] = _next_choice(gain, is_chosen, is_taken)
                is_fixed[k] = is_chosen[chosen[k]]
            is_taken[chosen[k]] = sign < 0
            while True:
                used = _own_boxes(height, chosen[k], others, boxes, spare[0])
                if used >= 0:
                    break
                boxes = np.empty((2 * boxes.shape[0], 2, objectives))
            _share_out(boxes[:used], height, sign, gain, near, spare)
    copy(is_chosen, is_taken)


@compiled
def _own_boxes(height: Matrix, point: int, others: IntVector, boxes: Cube, common: Vector) -> int:
    """Cut what only this point covers into boxes, and count them: -1 if there is no room."""
    objectives, used = height.shape[0], 1
    for k in range(others.size):
        common[k] = others[k] != point
    for j in range(objectives):
        boxes[0, 0, j], boxes[0, 1, j] = 0.0, height[j, point]
        for k in range(others.size):
            common[k] *= min(height[j, others[k]], height[j, point])
    in_order = min(_CUTS_IN_ORDER * objectives, others.size)
    for turn in range(-in_order, others.size):
        k = max(turn, 0)
        for rival in range(others.size if turn < 0 else 0):
            k = rival if common[rival] > common[k] else k
        if common[k] == 0.0:
            continue
        other, common[k] = others[k], 0.0
        for b in range(used - 1, -1, -1):
            meets = True
            for j in range(objectives):
                meets &= boxes[b, 0, j] < height[j, other]
            if not meets:
                continue
            if used + objectives > boxes.shape[0]:
                return -1
            for j in range(objectives):  # keep what reaches beyond the other point
                if boxes[b, 1, j] > height[j, other]:
                    copy(boxes[used], boxes[b])
                    boxes[used, 0, j] = boxes[b, 1, j] = height[j, other]
                    used += 1
            used -= 1
            copy(boxes[b], boxes[used])
    return used


@compiled
def _share_out(
    boxes: Cube, height: Matrix, sign: int, gain: Vector, near: IntVector, spare: Matrix
) -> None:
    """Add to each point's gain, or take from it, as much of the boxes as it covers."""
    objectives, count = height.shape[0], 0
    overlap, total = spare[objectives], spare[objectives + 1]
    fill(overlap, 1.0)
    for j in range(objectives):
        low, own = np.inf, height[j]
        for b in range(boxes.shape[0]):
            low = min(low, boxes[b, 0, j])
        for i in range(own.size):
            overlap[i] *= own[i] > low
    for i in range(gain.size):
        near[count] = i
        count += overlap[i] > 0.0
    for j in range(objectives):
        for i in range(count):
            spare[j, i] = height[j, near[i]]
    fill(total[:count], 0.0)
    for b in range(boxes.shape[0]):
        fill(overlap[:count], 1.0)
        for j in range(objectives):
            low, high, own = boxes[b, 0, j], boxes[b, 1, j], spare[j]
            for i in range(count):
                side = (own[i] if own[i] < high else high) - low
                overlap[i] *= side if side > 0.0 else 0.0
        for i in range(count):
            total[i] += overlap[i]
    for i in range(count):
        gain[near[i]] += sign * total[i]


@allocating
def choose_by_rays(height: Matrix, is_chosen: BoolVector, count: int) -> None:
    """Take the point that adds the most, with the volume summed along rays from the origin.

    Along a ray, a point's volume is a power of how far it reaches (Shang and others 2018).
    """
    objectives, size = height.shape
    slowness = np.empty((_RAYS, objectives), np.float32)
    for ray in range(_RAYS):  # each ends at a uniform point of one of the unit cube's far faces
        for j in range(objectives):
            slowness[ray, j] = 1.0 if j == ray % objectives else 1.0 / (1.0 - uniform(ray, j))
    singles, spare = np.empty((objectives, size), np.float32), np.empty((2, size), np.float32)
    for j in range(objectives):
        for i in range(size):
            singles[j, i] = height[j, i]
    gain, reached, is_taken = np.zeros(size), np.zeros(_RAYS), np.zeros(size, np.bool_)
    for ray in range(_RAYS):
        _share_stretch(singles, slowness[ray], 0.0, np.inf, 1.0, gain, spare)
    for _ in range(count):
        best = _next_choice(gain, is_chosen, is_taken)
        is_chosen[best] = is_taken[best] = True
        for ray in range(_RAYS):
            reach = np.inf
            for j in range(objectives):
                reach = min(reach, singles[j, best] * slowness[ray, j])
            if reach > reached[ray]:
                _share_stretch(singles, slowness[ray], reached[ray], reach, -1.0, gain, spare)
                reached[ray] = reach


@compiled
def _share_stretch(
    height: NDArray[np.float32],
    slowness: NDArray[np.float32],
    near: float,
    far: float,
    sign: float,
    gain: Vector,
    spare: NDArray[np.float32],
) -> None:
    """Add to each point's gain, or take from it, as much of a stretch of a ray as it covers."""
    reach, volume = spare[0], spare[1]
    fill(reach, far)
    for j in range(slowness.size):
        own, slow = height[j], slowness[j]
        for i in range(reach.size):
            along = own[i] * slow
            reach[i] = along if along < reach[i] else reach[i]
    fill(volume, 1.0)
    power, before = slowness.size, near**slowness.size
    while power:  # by squaring
        for i in range(reach.size if power & 1 else 0):
            volume[i] *= reach[i]
        power >>= 1
        for i in range(reach.size if power else 0):
            reach[i] *= reach[i]
    for i in range(gain.size):
        gain[i] += sign * (volume[i] - before if volume[i] > before else 0.0)
