"""The slopes of the objective and the constraints: exact, or by differences within the box.

Slopes are per width of the box, so that no variable's unit matters. Row 0 is the objective, and
row 1 + i is constraint i. Integers have no width, and so no slope.
"""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.methods.general.descent.algebra import EPSILON
from qcore.methods.protocol import Search, Shape

_MOST_PROBES = 64  # in one step, so that memory stays linear in the dimension
FORWARD_SPACING = EPSILON**0.5
_FIRST_SPACING = 1e-5
LEAST_CLEARANCE, MOST_CLEARANCE = 300.0, 1e5


class Slopes(Record):
    width: Vector
    movable: IntVector  # the variables that are not integers
    movables: int

    centre: Vector  # the objective and the constraints at the point
    jacobian: Matrix
    noise: Vector  # the rounding error of each row of `centre`
    curvature: Vector  # the objective's; from central differences, and 0 if lost in the noise
    # How far each variable can go, in widths: to its bound, or 0 where values cease to be finite.
    room_down: Vector
    room_up: Vector

    central: bool
    spacing: Vector  # of central differences
    clearance: float  # spacings are tuned to make second differences this many rounding errors
    was_too_fine: bool  # some spacing was so far off that it is worth differencing again
    was_too_coarse: bool
    near: Vector  # the offsets of each variable's probes
    far: Vector
    done: int  # variables so far; -1 while the exact slopes are awaited
    has_exact: bool
    is_exact: bool  # all of them are, so there are no probes


def lay_out_slopes(shape: Shape) -> tuple[Blueprint[Slopes], int]:
    """The record, and the most points in one of its steps."""
    size, rows = shape.variables, 1 + shape.constraints
    vectors = ("width", "movable", "curvature", "room_down", "room_up", "spacing", "near", "far")
    blueprint = Slopes.blueprint(
        has_exact=any(shape.exact),
        is_exact=all(shape.exact or [False]),
        centre=rows,
        noise=rows,
        jacobian=(rows, size),
        **dict.fromkeys(vectors, size),
    )
    return blueprint, min(2 * size, _MOST_PROBES)


@inlined
def typical_size(x: float, width: float) -> float:
    """The length against which a change in this variable is small or large.

    A very wide box says little about its variable, so near 0 that length leans towards 1.
    """
    return min(width, max(abs(x), min(0.01 * width, max(1.0, 1e-8 * width))))


@compiled
def reset_slopes(slopes: Slopes, search: Search, x: Vector) -> None:
    slopes.movables, slopes.clearance = 0, MOST_CLEARANCE
    fill(slopes.noise, 0.0)
    for j in range(x.size):
        width = 0.0 if search.integer[j] else min(search.high[j] - search.low[j], 1e308)
        slopes.width[j] = width
        slopes.spacing[j] = _FIRST_SPACING * typical_size(x[j], width)
        slopes.curvature[j] = slopes.room_down[j] = slopes.room_up[j] = 0.0
        for k in range(slopes.centre.size):
            is_linear = 0 < k <= search.linear.shape[0]
            slopes.jacobian[k, j] = search.linear[k - 1, j] * width if is_linear else 0.0
        if width > 0.0:
            slopes.movable[slopes.movables] = j
            slopes.movables += 1


@inlined
def begin_slopes(slopes: Slopes, central: bool) -> None:
    slopes.central, slopes.done = central or slopes.is_exact, -1 if slopes.has_exact else 0
    slopes.was_too_fine = slopes.was_too_coarse = False


@compiled
def ask_slopes(slopes: Slopes, search: Search, x: Vector, row: int, slot: int) -> int:
    """From this row on, write the probes of as many variables as fit in a step."""
    if slopes.done < 0:
        copy(search.x[row], x)
        search.slot[row] = 1 + slot
        return 1
    each = 2 if slopes.central else 1
    count = min(slopes.movables - slopes.done, min(search.x.shape[0], _MOST_PROBES) // each)
    for i in range(count):
        j = slopes.movable[slopes.done + i]
        low, high, width = search.low[j], search.high[j], slopes.width[j]
        step = slopes.spacing[j] if slopes.central else FORWARD_SPACING * typical_size(x[j], width)
        step = min(max(step, 16.0 * EPSILON * abs(x[j])), 0.25 * width)
        if x[j] - low < high - x[j]:  # towards the middle, where there is always room
            near, far = x[j] + step, x[j] - step if x[j] - step >= low else x[j] + 2.0 * step
        else:
            near, far = x[j] - step, x[j] + step if x[j] + step <= high else x[j] - 2.0 * step
        slopes.near[j], slopes.far[j] = near - x[j], far - x[j]
        for side in range(each):
            copy(search.x[row + each * i + side], x)
            search.x[row + each * i + side, j] = far if side else near
    return each * count


@inlined
def _output(search: Search, point: int, row: int) -> float:
    return float(search.outputs[point, row - 1] if row else search.value[point])


@compiled
def _difference(slopes: Slopes, search: Search, x: float, j: int, point: int) -> bool:
    """Fill column j. False if a forward probe met a value that is not finite."""
    width = slopes.width[j]
    near, far = slopes.near[j] / width, slopes.far[j] / width
    down, up = (search.low[j] - x) / width, (search.high[j] - x) / width
    clearance = signal = 0.0
    for k in range(slopes.centre.size):
        if 0 < k <= search.linear.shape[0] or (slopes.has_exact and search.is_exact[k]):
            continue
        slope = (_output(search, point, k) - slopes.centre[k]) / near
        if slopes.central:
            other = (_output(search, point + 1, k) - slopes.centre[k]) / far
            bend = 2.0 * (other - slope) / (far - near)
            if math.isfinite(bend):
                slope -= 0.5 * bend * near
                noise = max(slopes.noise[k], EPSILON * abs(slopes.centre[k]), 1e-300)
                clearance = max(clearance, abs(bend) * near * near / noise)
                signal = max(signal, abs(slope * near) / noise)
            else:
                blocked = far if math.isfinite(slope) else near
                down, up = (down, 0.0) if blocked > 0.0 else (0.0, up)
                slope = slope if math.isfinite(slope) else other
                if not math.isfinite(slope):
                    slope = down = up = 0.0
                bend, clearance = 0.0, max(clearance, 100.0 * slopes.clearance)
            if k == 0:
                slopes.curvature[j] = bend if clearance > 10.0 else 0.0
        elif not math.isfinite(slope):
            return False
        slopes.jacobian[k, j] = slope
    slopes.room_down[j], slopes.room_up[j] = down, up
    if slopes.central:
        old = slopes.spacing[j]
        new = old * min(max(math.sqrt(slopes.clearance / clearance), 0.01), 100.0)
        new = min(
            max(new, 1e-10 * min(abs(x), width) + 1e-12 * typical_size(x, width)), 0.01 * width
        )
        slopes.spacing[j] = new
        slopes.was_too_fine |= new > 5.0 * old and signal < MOST_CLEARANCE
        slopes.was_too_coarse |= new < 0.1 * old
    return True


@inlined
def _take_exact(slopes: Slopes, search: Search, x: Vector, row: int) -> None:
    gradient = search.gradient[search.slot[row] - 1]
    for i in range(slopes.movables):
        j = slopes.movable[i]
        width = slopes.width[j]
        slopes.room_down[j] = (search.low[j] - x[j]) / width
        slopes.room_up[j] = (search.high[j] - x[j]) / width
        for k in range(slopes.centre.size):
            if search.is_exact[k] and not 0 < k <= search.linear.shape[0]:
                slopes.jacobian[k, j] = gradient[k, j] * width
    slopes.done = slopes.movables if slopes.is_exact else 0


@compiled
def tell_slopes(slopes: Slopes, search: Search, x: Vector, row: int, count: int) -> bool:
    """Take in a step of probes; true when they were the last."""
    each = 2 if slopes.central else 1
    if slopes.done < 0:
        _take_exact(slopes, search, x, row)
        count = 0
    for i in range(count // each):
        j = slopes.movable[slopes.done]
        if not _difference(slopes, search, x[j], j, row + each * i):
            slopes.central, slopes.done = True, 0  # the other side may be finite
            return False
        slopes.done += 1
    if slopes.done < slopes.movables:
        return False
    for k in range(slopes.centre.size):
        terms = abs(slopes.centre[k])
        for i in range(slopes.movables):
            j = slopes.movable[i]
            terms += abs(slopes.jacobian[k, j] * (x[j] / slopes.width[j]))
        slopes.noise[k] = EPSILON * terms
    return True
