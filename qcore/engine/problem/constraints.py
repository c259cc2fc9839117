"""Reading constraints in all their forms into functions, a matrix and limits."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qcore.engine.problem.checks import Floats, check_row_count, real_array

_DICT_KEYS = {"type", "fun", "jac", "args"}


@dataclasses.dataclass(frozen=True)
class Constraint:
    """Require `lower <= fun(x, ...) <= upper`, where `fun` takes the objective's arguments.

    Parameters
    ----------
    fun
        It returns one number or several.
    lower, upper
        The limits, for all the values or for each. Equal limits make an equality. In a batch a
        limit may have the shape `(problems, values)`.
    jac
        If given, it takes the same arguments as `fun` and returns the derivatives, with a row
        for each value.

    Examples
    --------
    >>> import qcore
    >>> at_least_two = Constraint(lambda x: x[0], lower=2)
    >>> qcore.minimize(lambda x: x[0] ** 2, [(-5, 5)], constraints=at_least_two, seed=1).x.round(3)
    array([2.])
    """

    fun: Callable[..., Any]
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    jac: Callable[..., Any] | None = None


@dataclasses.dataclass(frozen=True)
class ConstraintFunction:
    fun: Callable[..., Any]
    own_args: tuple[Any, ...] | None  # None: it takes the objective's arguments
    size: int
    jac: Callable[..., Any] | None


@dataclasses.dataclass(frozen=True)
class Constraints:
    """The linear ones come first among the limits, which have one row or one for each problem."""

    linear: Floats
    functions: tuple[ConstraintFunction, ...]
    lower: Floats
    upper: Floats


def constraint_values(returned: Any, size: int | None = None) -> Floats:
    if returned is None:
        raise ValueError("A constraint function returned None; it must return its value or values")
    values = real_array(returned, "what a constraint function returns", "[x[0] - x[1], x[2]]")
    if size is not None and values.size != size:
        raise ValueError(
            f"A constraint function returned {values.size} values where {size} were expected: "
            "one for each limit, and as many at every point"
        )
    return values.ravel()


def read_jacobian(returned: Any, values: int, variables: int) -> Floats:
    dense = returned.toarray() if hasattr(returned, "toarray") else returned
    slopes = real_array(dense, "what jac returns", "[2 * x[0], 1.0]")
    if slopes.size != values * variables or (
        values > 1 and slopes.shape[0] != values and variables > 1
    ):
        wanted = (variables,) if values == 1 else (values, variables)
        raise ValueError(
            f"jac returned the shape {slopes.shape}; it must be {wanted}, with a derivative by "
            "each variable"
        )
    return slopes.reshape(values, variables)


def _from_dict(name: str, given: Mapping[str, Any]) -> tuple[Any, tuple[Any, ...], Any, Any]:
    kind = str(given.get("type")).lower()
    if kind not in ("eq", "ineq") or "fun" not in given or given.keys() - _DICT_KEYS:
        raise ValueError(f"{name} must be like {{'type': 'eq' or 'ineq', 'fun': f, 'args': ()}}")
    return given["fun"], as_arguments(given.get("args", ())), 0.0, 0.0 if kind == "eq" else np.inf


def as_arguments(args: Any) -> tuple[Any, ...]:
    """As in SciPy, anything but a tuple is one argument."""
    return args if isinstance(args, tuple) else (args,)


def _read_matrix(name: str, matrix: Any, variables: int) -> Floats:
    dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    rows = np.atleast_2d(real_array(dense, f"{name}.A", "[[1, 1, 0]]"))
    if rows.ndim != 2 or rows.shape[1] != variables or not np.isfinite(rows).all():
        raise ValueError(
            f"{name}.A must be finite, with a column for each of {variables} variables"
        )
    return rows


def _read_limits(name: str, lower: Any, upper: Any, size: int, rows: int) -> list[Floats]:
    limits = []
    for side, given in (("lower", lower), ("upper", upper)):
        limit = np.atleast_2d(real_array(given, f"the {side} limit of {name}", "0 or -np.inf"))
        if limit.ndim > 2 or limit.shape[1] not in (1, size):
            raise ValueError(
                f"{name} has {size} values, but its {side} limit has the shape {np.shape(given)}; "
                "give one limit, one a value, or in a batch the shape (problems, values)"
            )
        check_row_count(f"the {side} limit of {name}", len(limit), rows)
        limits.append(np.broadcast_to(limit, (len(limit), size)))
    low, high = limits
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(
            f"{name} can never hold: give lower <= upper, and -inf or inf for no limit"
        )
    return limits


def _side_by_side(limits: list[Floats]) -> Floats:
    rows = 1 if all(len(limit) == 1 for limit in limits) else max(map(len, limits))
    columns = [np.broadcast_to(limit, (rows, limit.shape[1])) for limit in limits]
    return np.hstack([np.empty((rows, 0)), *columns])


def read_constraints(
    given: Any,
    variables: int,
    rows: int,
    probe: Callable[[Callable[..., Any], tuple[Any, ...] | None], Any],
) -> Constraints:
    """`probe(fun, own_args)` calls a function once, to learn how many values it has."""
    listed = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    matrices, functions, linear_limits, other_limits = [], [], [], []
    for index, item in enumerate(listed):
        name = f"constraints[{index}]"
        if np.any(getattr(item, "keep_feasible", False)):
            raise ValueError(f"{name}: keep_feasible is not offered; use repair= to the same end")
        if hasattr(item, "A") and hasattr(item, "lb"):
            matrices.append(_read_matrix(name, item.A, variables))
            linear_limits.append(_read_limits(name, item.lb, item.ub, len(matrices[-1]), rows))
            continue
        own_args: tuple[Any, ...] | None
        if isinstance(item, Constraint):
            fun, own_args, lower, upper = item.fun, None, item.lower, item.upper
        elif isinstance(item, Mapping):
            fun, own_args, lower, upper = _from_dict(name, item)
        elif hasattr(item, "fun") and hasattr(item, "lb"):
            fun, own_args, lower, upper = item.fun, (), item.lb, item.ub
        else:
            raise TypeError(
                f"{name} is a {type(item).__name__}; use qcore.Constraint(fun, lower, upper), "
                "or SciPy's NonlinearConstraint, LinearConstraint or dict"
            )
        if not callable(fun):
            raise TypeError(f"the function of {name} is not callable: {fun!r}")
        if isinstance(item, Mapping) and isinstance(item.get("args"), list):
            # SciPy spreads a list. A function that cannot take it so gets it as one argument.
            with contextlib.suppress(Exception):
                probe(fun, tuple(item["args"]))
                own_args = tuple(item["args"])
        size = constraint_values(probe(fun, own_args)).size
        jac = item.get("jac") if isinstance(item, Mapping) else getattr(item, "jac", None)
        functions.append(ConstraintFunction(fun, own_args, size, jac if callable(jac) else None))
        other_limits.append(_read_limits(name, lower, upper, size, rows))
    limits = linear_limits + other_limits
    return Constraints(
        linear=np.vstack([np.empty((0, variables)), *matrices]),
        functions=tuple(functions),
        lower=_side_by_side([low for low, _ in limits]),
        upper=_side_by_side([high for _, high in limits]),
    )
