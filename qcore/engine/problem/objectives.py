"""What a problem with several objectives has beside one with a single objective."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qcore.engine.problem.checks import Floats, read_count, real_array
from qcore.engine.problem.labels import places_of
from qcore.spelling import nearest_name

_EXAMPLE = "(cost, weight)"


class Fronts(NamedTuple):
    """Views of the summaries of some rows. A front is padded with NaN, and in the user's signs."""

    x: Floats  # rows by points by variables
    fun: Floats
    violation: Floats
    best_fun: Floats  # at the engine's best point, which may be infeasible


@dataclasses.dataclass(frozen=True)
class Objectives:
    """It is empty for a problem with one objective."""

    names: tuple[str, ...] = ()
    maximize: tuple[bool, ...] = ()
    points: int = 0  # the most that a front may have

    def __len__(self) -> int:
        return len(self.names)

    @property
    def signs(self) -> Floats:
        return np.where(self.maximize, -1.0, 1.0)

    def summary_size(self, variables: int) -> int:
        return self.points * (variables + len(self) + 1) + len(self)

    def fronts(self, summary: Floats) -> Fronts:
        count = len(self)
        width = (summary.shape[1] - count) // self.points
        table = summary[:, :-count].reshape(len(summary), self.points, width)
        x, fun = table[..., : -count - 1], table[..., -count - 1 : -1]
        return Fronts(x, fun, table[..., -1], summary[:, -count:])

    def points_in(self, summary: Floats) -> Floats:
        """The variables of one row's front."""
        x: Floats = self.fronts(summary[None]).x[0]
        return x[: np.count_nonzero(~np.isnan(x[:, 0]))]


def read_names(value: Any, name: str) -> tuple[str, ...]:
    """The objectives' names, from those or from their count."""
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        names = tuple(value)
    else:
        count = read_count(value, f"{name}, unless it is a list of names,")
        names = tuple(f"f{k}" for k in range(min(count, 1000)))
    if not 2 <= len(set(names)) == len(names) < 1000:
        raise ValueError(
            f"{name} must be a count from 2 to 999, or as many different names, not {value!r:.80}"
        )
    return names


def read_marks(value: Any, name: str) -> Any:
    """One bool for all the objectives, or a tuple: of bools, or of names."""
    if not isinstance(value, str) and np.ndim(value) == 0:
        return bool(value)
    marks = (value,) if isinstance(value, str) else tuple(value)
    if all(isinstance(mark, str) for mark in marks):
        return marks
    if not all(np.ndim(mark) == 0 and mark in (True, False) for mark in marks):
        raise ValueError(
            f"{name} must be True or False for each objective, such as [True, False], or the "
            f"names of those to maximise, not {value!r:.80}"
        )
    return tuple(map(bool, marks))


def read_objectives(names: tuple[str, ...], marks: Any, points: int) -> Objectives:
    if isinstance(marks, bool):
        marks = (marks,) * len(names)
    elif all(isinstance(mark, str) for mark in marks):
        for mark in set(marks) - set(names):
            raise ValueError(f"maximize names {mark!r}, no objective. {nearest_name(mark, names)}")
        marks = tuple(name in marks for name in names)
    if len(marks) != len(names):
        raise ValueError(
            f"maximize has {len(marks)} marks for {len(names)} objectives; give True or False "
            "for each"
        )
    return Objectives(names, marks, points)


def objective_values(returned: Any, count: int | None = None) -> Floats:
    """What the function returned at one point. `count` is how many values it must be."""
    if returned is None or isinstance(returned, Mapping | set):
        raise ValueError(
            f"The objective must return a tuple or an array, such as {_EXAMPLE}, not "
            f"{returned!r:.80}. To name its values, pass objectives=['cost', 'weight']."
        )
    if isinstance(returned, tuple | list):
        if any(value is None for value in returned):
            raise ValueError("The objective returned None for a value; use NaN if it failed")
        returned = [v[0] if isinstance(v, np.ndarray) and v.shape == (1,) else v for v in returned]
    values = real_array(returned, "What the objective returns", _EXAMPLE).ravel()
    if count is None and values.size < 2:
        raise ValueError(
            f"The objective returned {'one value' if values.size else 'no values'}, and pareto "
            f"needs two or more, such as {_EXAMPLE}. For one objective use qcore.minimize."
        )
    if count is not None and values.size != count:
        raise ValueError(
            f"The objective returned {'one value' if values.size == 1 else f'{values.size} values'}"
            f" where {count} were expected. It must return as many at every point: one for each "
            "objective, and NaN for each where it fails."
        )
    return values


def objective_table(returned: Any, points: Sequence[int], count: int | None, source: str) -> Floats:
    """The values of the points with these numbers, a row for each."""
    table = real_array(returned, source, "[[0.5, 1.0], [0.7, 0.2]]")
    table = table[None] if table.shape == (count,) and len(points) == 1 else table
    if table.ndim != 2 or table.shape != (len(points), count or max(table.shape[1], 2)):
        raise ValueError(
            f"{source} must have the shape ({len(points)}, {count or '2 or more'}), a row for each "
            f"point and a column for each objective, not {table.shape}"
        )
    ordered: Floats = table[places_of(returned, points, source)] if len(points) > 1 else table
    return ordered


def vectorized_table(returned: Any, points: int, count: int | None) -> Floats:
    """A tuple has an array for each objective. Anything else has a row for each point."""
    source = "What a vectorized objective returns"
    if isinstance(returned, tuple):
        returned = real_array(returned, source, "(costs, weights)").T
    return objective_table(returned, range(points), count, source)
