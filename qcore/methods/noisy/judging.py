"""Fresh values at a few chosen points. None of them chose the point, so their mean is unbiased."""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.methods.protocol import Search, Shape
from qcore.methods.ranking import rank_of

MOST_POINTS = 3
_LEAD = 1.5  # standard errors by which a later point must beat an earlier one


class Judge(Record):
    points: Matrix  # the likeliest to be best comes first
    count: int
    wanted: int  # evaluations, which go to the points in turn
    made: int

    seen: IntVector  # each point's finite values
    mean: Vector
    squares: Vector
    violation: Vector


def lay_out_judge(shape: Shape) -> Blueprint[Judge]:
    columns = dict.fromkeys(("seen", "mean", "squares", "violation"), MOST_POINTS)
    return Judge.blueprint(points=(MOST_POINTS, shape.variables), **columns)


@compiled
def begin(judge: Judge, count: int, each: int) -> None:
    judge.count, judge.wanted, judge.made = count, count * each, 0
    fill(judge.seen, 0)
    fill(judge.squares, 0.0)


@compiled
def propose(judge: Judge, search: Search) -> int:
    count = min(judge.wanted - judge.made, search.x.shape[0], search.max_evals - search.evaluations)
    for i in range(count):
        copy(search.x[i], judge.points[(judge.made + i) % judge.count])
    return count


@compiled
def hear(judge: Judge, search: Search) -> None:
    for i in range(search.count):
        k, value = (judge.made + i) % judge.count, search.value[i]
        if judge.seen[k] == 0:
            copy(judge.points[k], search.x[i])  # `repair` may have changed it
            judge.mean[k], judge.violation[k] = value, search.violation[i]
        if math.isfinite(value):  # by Welford's (1962) update
            judge.seen[k] += 1
            miss = value - judge.mean[k]
            judge.mean[k] += miss / judge.seen[k]
            judge.squares[k] += miss * (value - judge.mean[k])
    judge.made += search.count


@inlined
def standard_error(judge: Judge, k: int) -> float:
    seen = judge.seen[k]
    return math.sqrt(judge.squares[k] / (seen * (seen - 1.0))) if seen > 1 else math.nan


@compiled
def winner(judge: Judge, search: Search) -> int:
    best = 0
    for k in range(1, judge.count):
        doubt = _LEAD * math.hypot(standard_error(judge, k), standard_error(judge, best))
        value = judge.mean[k] + (doubt if doubt < math.inf else 0.0)
        if rank_of(value, judge.violation[k], search.tolerance) < rank_of(
            judge.mean[best], judge.violation[best], search.tolerance
        ):
            best = k
    return best
