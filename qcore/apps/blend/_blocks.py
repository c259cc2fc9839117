"""Newton's equations for a plan, solved by their structure.

    | H    A' | | volume step |   | volume side |
    | A   -D  | | price step  | = | row side    |

Each batch and its own rows make a small dense block. Only the rows of stock join the blocks, and
they are solved last, day by day, so the work grows in step with the length of a schedule.
"""

from qcore.apps.blend._limits import Rows, add_up_stock
from qcore.apps.blend._quality import AKI, MON, RON, curvature
from qcore.compiling.arrays import Cube, IntVector, Matrix, Vector, fill, flat
from qcore.compiling.flags import compiled
from qcore.compiling.native import Record


class Blocks(Record):
    rows: Rows
    stiffness: Matrix  # the barrier's part of H, which is diagonal
    give: Vector  # D
    price: Vector
    volume_side: Matrix
    row_side: Vector
    volume_step: Matrix
    price_step: Vector
    inverse: Cube  # of each block
    response: Cube  # (day, component, component): how the day's use answers its prices
    day_start: IntVector  # of each day's rows of stock
    front: Cube  # of each day
    carried: Matrix  # the response of the days so far, with their limits allowed for
    stock_price: Matrix  # (day, component)
    work: Vector


@compiled
def _invert(matrix: Matrix, size: int) -> int:
    """Invert the leading part of a symmetric matrix in place; count its negative eigenvalues."""
    negatives = 0
    for k in range(size):
        pivot_row, reciprocal = matrix[k], 1.0 / matrix[k, k]
        negatives += reciprocal < 0.0
        pivot_row[k] = 1.0
        for j in range(size):
            pivot_row[j] *= reciprocal
        for i in range(size):
            if i != k:
                row, factor = matrix[i], matrix[i, k]
                row[k] = 0.0
                for j in range(size):
                    row[j] -= factor * pivot_row[j]
    return negatives


@compiled
def _is_total(rows: Rows, i: int, end: int) -> bool:
    """Whether a row of a front counts earlier days too. A limit on use is for its day alone."""
    return bool(i >= end or rows.first_day[i] < rows.day[i])


@compiled
def _factorise_day(blocks: Blocks, day: int) -> int:
    """Eliminate one day's rows of stock from its front, and count the negative pivots.

    To these rows all later totals of a component look alike, so one more row stands for them.
    """
    rows, front, first, negatives = blocks.rows, blocks.front[day], blocks.day_start[day], 0
    own, n = blocks.day_start[day + 1] - first, blocks.carried.shape[0]
    for k in range(own + n):
        a = rows.component[first + k] if k < own else k - own
        a_sign = rows.factor[first + k] if k < own else 1.0
        for j in range(k, own + n):
            b = rows.component[first + j] if j < own else j - own
            b_sign = rows.factor[first + j] if j < own else 1.0
            front[k, j] = a_sign * b_sign * blocks.response[day, a, b]
            if _is_total(rows, first + k, first + own) and _is_total(rows, first + j, first + own):
                front[k, j] += blocks.carried[a, b]
        front[k, k] += blocks.give[first + k] if k < own else 0.0
    for k in range(own):
        negatives += front[k, k] < 0.0
        for i in range(k + 1, own + n):
            factor, row, pivot_row = front[k, i] / front[k, k], front[i][i:], front[k][i:]
            for j in range(own + n - i):
                row[j] -= factor * pivot_row[j]
    for a in range(n):
        for b in range(a, n):
            blocks.carried[a, b] = blocks.carried[b, a] = front[own + a, own + b]
    return negatives


@compiled
def factorise(blocks: Blocks, damping: float) -> bool:
    """False if the step would lead to a saddle, so that more damping is needed."""
    rows, n, surplus = blocks.rows, blocks.stiffness.shape[1], 0
    fill(blocks.response, 0.0)
    for b in range(blocks.stiffness.shape[0]):
        block, first = blocks.inverse[b], rows.own_start[b]
        own, ron_weight, mon_weight = rows.own_start[b + 1] - first, 0.0, 0.0
        fill(block, 0.0)
        for k in range(own):
            i = first + k
            weight, half = blocks.price[i] * rows.factor[i], 0.5 * (rows.quality[i] == AKI)
            ron_weight += weight * (half + (rows.quality[i] == RON))
            mon_weight += weight * (half + (rows.quality[i] == MON))
            block[n + k, n + k] = -blocks.give[i]
            for c in range(n):
                block[n + k, c] = block[c, n + k] = rows.slopes[i, c]
        curvature(rows.mixer, b, ron_weight, mon_weight, block)
        for c in range(n):
            block[c, c] += blocks.stiffness[b, c] + damping
        surplus += _invert(block, n + own) - own
        for c in range(n):
            for k in range(n):
                blocks.response[rows.batch_day[b], c, k] += block[c, k]
    fill(blocks.carried, 0.0)
    for day in range(blocks.front.shape[0]):
        surplus -= _factorise_day(blocks, day)
    return surplus == 0  # one negative eigenvalue for each row, and no more


@compiled
def spread_stock_prices(blocks: Blocks, prices: Vector) -> None:
    """Fill `stock_price` with what the shared rows charge for each component on each day."""
    rows = blocks.rows
    fill(blocks.stock_price, 0.0)
    for i in range(rows.slopes.shape[0], prices.size):
        for day in range(rows.first_day[i], rows.day[i] + 1):
            blocks.stock_price[day, rows.component[i]] += rows.factor[i] * prices[i]


@compiled
def _solve_batches(blocks: Blocks) -> None:
    rows, n, side = blocks.rows, blocks.stiffness.shape[1], blocks.work
    for b in range(blocks.stiffness.shape[0]):
        first = rows.own_start[b]
        size = n + rows.own_start[b + 1] - first
        for c in range(n):
            side[c] = blocks.volume_side[b, c] - blocks.stock_price[rows.batch_day[b], c]
        for k in range(n, size):
            side[k] = blocks.row_side[first + k - n]
        for k in range(size):
            total = 0.0
            for j in range(size):
                total += blocks.inverse[b, k, j] * side[j]
            if k < n:
                blocks.volume_step[b, k] = total
            else:
                blocks.price_step[first + k - n] = total


@compiled
def _solve_stock(blocks: Blocks) -> None:
    """Turn the stock rows of `price_step` from left sides into prices: a pass each way."""
    rows, price, later = blocks.rows, blocks.price_step, blocks.work[: blocks.carried.shape[0]]
    fill(later, 0.0)
    for day in range(blocks.front.shape[0]):
        front, first, end = blocks.front[day], blocks.day_start[day], blocks.day_start[day + 1]
        for i in range(first, end):
            earlier = later[rows.component[i]] if _is_total(rows, i, end) else 0.0
            price[i] += earlier - blocks.row_side[i]
        for i in range(first, end):
            row = front[i - first]
            share = price[i] / row[i - first]
            for j in range(i + 1, end):
                price[j] -= share * row[j - first]
            for c in range(later.size):
                later[c] -= share * row[end - first + c]
    fill(later, 0.0)
    for day in range(blocks.front.shape[0] - 1, -1, -1):
        front, first, end = blocks.front[day], blocks.day_start[day], blocks.day_start[day + 1]
        for i in range(end - 1, first - 1, -1):
            row = front[i - first]
            for j in range(i + 1, end):
                price[i] -= row[j - first] * price[j]
            for c in range(later.size):
                price[i] -= row[end - first + c] * later[c]
            price[i] /= row[i - first]
        for i in range(first, end):
            later[rows.component[i]] += price[i] if _is_total(rows, i, end) else 0.0


@compiled
def solve(blocks: Blocks) -> float:
    """Fill the steps, and return the length of the volumes' step."""
    fill(blocks.stock_price, 0.0)
    _solve_batches(blocks)
    add_up_stock(blocks.rows, blocks.volume_step, blocks.price_step)
    _solve_stock(blocks)
    spread_stock_prices(blocks, blocks.price_step)
    _solve_batches(blocks)
    length, step = 0.0, flat(blocks.volume_step)
    for j in range(step.size):
        length += abs(step[j])
    return length
