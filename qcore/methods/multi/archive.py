"""Where a method for several objectives keeps the points from which the result is chosen."""

import math

from qcore.compiling.arrays import Matrix, Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record, record_reader
from qcore.methods.protocol import Search, Shape

# An end of the front is the best in one objective plus this share of the others, in ranges. Without
# it, a point that wins one objective by a hair and loses the rest by far would set the scales.
TRADE = 1e-3

# The ring holds so many for each point of the result. The time to choose grows with its square.
_FORMER_FOR_A_POINT, _FEWEST_FORMER, _MOST_TO_SPARE = 10, 500, 3000


class Archive(Record):
    """The population, and after it a ring of the good points for which it last had no room.

    The engine finds it in the method's state. A row whose first value is NaN is not a candidate.
    """

    x: Matrix
    values: Matrix  # all to be minimised
    violation: Vector
    members: int
    turn: int  # in the ring


archive_at = record_reader(Archive)


def lay_out_archive(shape: Shape, members: int) -> Blueprint[Archive]:
    former = max(_FORMER_FOR_A_POINT * shape.points, _FEWEST_FORMER)
    rows = members + min(former, shape.points + _MOST_TO_SPARE)
    return Archive.blueprint(
        x=(rows, shape.variables), values=(rows, shape.objectives), violation=rows, members=members
    )


@compiled
def clear(archive: Archive) -> None:
    for row in range(archive.values.shape[0]):
        archive.values[row, 0] = math.nan
    archive.turn = 0


@inlined
def is_usable(search: Search, i: int) -> bool:
    """Whether a point of the step is feasible, with a finite value for every objective."""
    return bool(search.violation[i] <= search.tolerance and search.value[i] == search.value[i])


@inlined
def keep(archive: Archive, row: int, search: Search, i: int) -> None:
    """Put a point of the step in this row."""
    copy(archive.x[row], search.x[i])
    copy(archive.values[row], search.outputs[i][search.lower.size :])
    archive.violation[row] = search.violation[i]
    if not is_usable(search, i):
        archive.values[row, 0] = math.nan


@inlined
def next_in_ring(archive: Archive) -> int:
    """The row of the oldest former member, which is now to be written over."""
    archive.turn = archive.turn + 1 if archive.members + archive.turn + 1 < len(archive.x) else 0
    return archive.members + archive.turn


@inlined
def move(archive: Archive, row: int, source: int) -> None:
    copy(archive.x[row], archive.x[source])
    copy(archive.values[row], archive.values[source])
    archive.violation[row] = archive.violation[source]
