"""Compiled test problems with known optima, which a seed can shift and rotate.

problem = qcore.problems.get("rastrigin", 10, shift=1, rotate=1)
result = qcore.minimize(**problem.arguments)
error = result.fun - problem.minimum
"""

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qcore.engine.problem.constraints import Constraint
from qcore.problems import _catalogue, _functions
from qcore.spelling import nearest_name

__all__ = ["NAMES", "PAPERS", "Problem", "get", "of_paper"]

NAMES = tuple(_catalogue.ENTRIES)
PAPERS = tuple(_catalogue.PAPERS)

_T = TypeVar("_T")
_Floats = NDArray[np.float64]
_MARGIN = 0.1  # the share of each side of the box that a shifted optimum keeps clear of


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem:
    """A test problem with a known optimum. Call it with a point to get the value there.

    Attributes
    ----------
    name
        One of `NAMES`.
    fun, args, bounds, constraints
        The problem as `qcore.minimize` takes it. `arguments` holds all four in a dict.
    x, minimum
        The best point, and the value of `fun(x, *args)` there.
    """

    name: str
    fun: Callable[..., float]
    args: tuple[Any, ...]
    bounds: _Floats
    constraints: tuple[Any, ...]
    x: _Floats
    minimum: float

    @property
    def dimension(self) -> int:
        return len(self.x)

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that state this problem to `minimize`, `minimize_batch` and `compare`."""
        return {name: getattr(self, name) for name in ("fun", "bounds", "args", "constraints")}

    def __call__(self, x: ArrayLike) -> float:
        point = np.array(x, np.float64)
        if point.shape != self.x.shape:
            raise ValueError(f"x must have the shape {self.x.shape}, not {point.shape}")
        return self.fun(point, *self.args)

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, {self.dimension} variables, minimum {self.minimum:.10g})"


def get(
    name: str,
    dimension: int | None = None,
    *,
    paper: str | None = None,
    bounds: ArrayLike | None = None,
    shift: int | None = None,
    rotate: int | None = None,
) -> Problem:
    """Build a test problem.

    Parameters
    ----------
    name
        One of `NAMES`.
    dimension
        The number of variables; by default, the problem's usual number.
    paper
        One of `PAPERS`, to take the box and the default dimension from that paper.
    bounds
        Another box: one `(low, high)` pair, or one for each variable.
    shift, rotate
        Seeds. `shift` moves the optimum to a uniform point of the middle 80 % of the box, and
        `rotate` turns the function about its optimum. Neither changes the minimum, or compiles
        anything.

    Examples
    --------
    >>> get("rastrigin", 10, shift=1)
    Problem('rastrigin', 10 variables, minimum 0)
    """
    if paper is None:
        entry = _look_up("problem", name, _catalogue.ENTRIES)
    else:
        table = _look_up("paper", paper, _catalogue.PAPERS)
        entry = _look_up(f"problem in the {paper} paper named", name, table)
    size = _check_dimension(name, entry, dimension)
    own_box = np.column_stack([np.broadcast_to(side, size) for side in (entry.low, entry.high)])
    box = own_box if bounds is None else _check_bounds(bounds, size)
    origin = np.broadcast_to(entry.x, size).astype(np.float64)

    optimum = origin
    if shift is not None:
        share = _generator("shift", shift, 0).uniform(_MARGIN, 1 - _MARGIN, size)
        optimum = box[:, 0] + share * (box[:, 1] - box[:, 0])
    elif not ((box[:, 0] <= origin) & (origin <= box[:, 1])).all():
        raise ValueError(f"The optimum of {name} is outside these bounds; widen them or give shift")
    turn = np.eye(0) if rotate is None else _rotation(rotate, own_box[:, 1] - own_box[:, 0])
    offset = (optimum if rotate is None else turn @ optimum) - origin

    constraints: list[Any] = []
    if entry.is_constrained:
        constraints.append(Constraint(_functions.slacks, lower=0.0))
        if not (shift is None and rotate is None and bounds is None):
            from scipy.optimize import LinearConstraint

            # The function's own box moves with it, since there are better points beyond.
            matrix = np.eye(size) if rotate is None else turn
            constraints.append(LinearConstraint(matrix, *(own_box.T + offset)))
    return Problem(
        name=name.lower(),
        fun=_functions.constrained_objective if constraints else _functions.box_objective,
        args=(entry.kind, offset, turn),
        bounds=box,
        constraints=tuple(constraints),
        x=optimum,
        minimum=entry.minimum + size * entry.minimum_per_variable,
    )


def of_paper(paper: str, *, shift: int | None = None, rotate: int | None = None) -> list[Problem]:
    """The problems of a paper's table, in its order, with its boxes and dimensions.

    Parameters
    ----------
    paper
        One of `PAPERS`.
    shift, rotate
        Seeds that move and turn each problem, as for `get`.

    Examples
    --------
    >>> [problem.name for problem in of_paper("rnaga")]
    ['crescent', 'heat_exchanger', 'quadratic', 'bump']
    """
    names = _look_up("paper", paper, _catalogue.PAPERS)
    return [get(name, paper=paper, shift=shift, rotate=rotate) for name in names]


def _look_up(what: str, name: str, known: Mapping[str, _T]) -> _T:
    if not isinstance(name, str) or name.lower() not in known:
        raise ValueError(f"There is no {what} {name!r}. {nearest_name(name, known)}")
    return known[name.lower()]


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _check_dimension(name: str, entry: _catalogue.Entry, dimension: int | None) -> int:
    if dimension is None:
        return entry.dimension
    if not _is_whole(dimension) or dimension < entry.least_dimension:
        raise ValueError(
            f"The dimension of {name} must be a whole number from {entry.least_dimension} up, "
            f"not {dimension!r}"
        )
    if entry.is_constrained and dimension != entry.dimension:
        raise ValueError(f"{name} always has {entry.dimension} variables; leave the dimension out")
    return int(dimension)


def _check_bounds(bounds: ArrayLike, size: int) -> _Floats:
    box = np.asarray(bounds, np.float64)
    if box.shape in ((2,), (size, 2)) and np.isfinite(box).all():
        box = np.broadcast_to(box, (size, 2)).copy()
        if (box[:, 0] < box[:, 1]).all():
            return box
    raise ValueError(f"bounds must be one finite (low, high) pair with low < high, or {size} such")


def _generator(name: str, seed: int, stream: int) -> np.random.Generator:
    if not _is_whole(seed) or seed < 0:
        raise ValueError(f"{name} must be a seed, such as 1, or None; not {seed!r}")
    return np.random.default_rng([stream, int(seed)])


def _rotation(seed: int, widths: _Floats) -> _Floats:
    """Uniform over the orthogonal matrices (Mezzadri 2007), in units of the box's sides."""
    q, r = np.linalg.qr(_generator("rotate", seed, 1).standard_normal((len(widths),) * 2))
    return np.ascontiguousarray(q * np.sign(np.diag(r)) * (widths[:, None] / widths))
