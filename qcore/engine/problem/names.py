"""Named variables: between the vector `x` and what the user's functions and results hold."""

import collections
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.flags import compile_user_function
from qcore.compiling.user_functions import Recent, is_compiled
from qcore.engine.problem.checks import Floats, real_array
from qcore.engine.problem.space import Space, Variable
from qcore.engine.problem.variables import Choice, Permutation

_MOST_BRANCHES = 32  # Numba indexes only a tuple of one type, so others are chosen by `if`
_compiled_faces = Recent(64)


def _make_params(names: tuple[str, ...], values: tuple[Any, ...]) -> Any:
    return params_class(names)(*values)


@functools.cache
def params_class(names: tuple[str, ...]) -> Any:
    """A named tuple, which Numba knows. In Python, `p["name"]` and `**p` work too."""
    made = cast(Any, collections.namedtuple)("Params", names, module="qcore")
    made.__reduce__ = lambda self: (_make_params, (names, tuple(self)))
    made.__getitem__ = lambda self, key: (
        self._asdict()[key] if isinstance(key, str) else tuple.__getitem__(self, key)
    )
    if "keys" not in names:
        made.keys = lambda self: names
    return made


def _expression(v: Variable, is_whole: bool, scope: dict[str, Any]) -> str:
    """The source of one variable's value. Only counts go into the text."""
    if isinstance(v.kind, Permutation):
        return f"x[{v.place} : {v.place + v.size}].astype(np.int64)"
    number = f"x[{v.place}]"
    if not isinstance(v.kind, Choice):
        return f"int({number})" if is_whole else number
    values = v.kind.values
    if not v.is_indexed:
        return {bool: f"{number} != 0", int: f"int({number})"}.get(type(values[0]), number)
    if len(values) > _MOST_BRANCHES or all(isinstance(value, str) for value in values):
        scope[f"values_{v.place}"] = values
        return f"values_{v.place}[int({number})]"
    names = [f"value_{v.place}_{k}" for k in range(len(values))]
    scope.update(zip(names, values, strict=True))
    return (
        "".join(f"{name} if {number} == {k} else " for k, name in enumerate(names[:-1])) + names[-1]
    )


@functools.lru_cache(maxsize=64)
def _code(source: str) -> Any:
    return compile(source, "<qcore named variables>", "exec")


def by_name(function: Any, space: Space, whole: NDArray[np.bool_]) -> Any:
    """A function of `x` that calls this function of named variables, and compiles if that does."""
    if not (space.names and callable(function)):
        return function
    scope = {"__name__": "qcore_names", "np": np, "fun": function}
    scope["Params"] = params_class(space.names)
    values = ", ".join(_expression(v, whole[v.place], scope) for v in space.variables)
    source = f"def named(x, *args):\n    return fun(Params({values}), *args)"
    exec(_code(source), scope)
    named: Any = scope.pop("named")
    named.__name__ = getattr(function, "__name__", "The function")
    if not is_compiled(function):
        return named
    key = function, source, repr(space.described())
    return _compiled_faces.get(key, lambda: compile_user_function(named))


def by_name_vectorized(function: Any, space: Space, whole: NDArray[np.bool_]) -> Any:
    """Each attribute is an array, with an element or a row for each point."""
    if not (space.names and callable(function)):
        return function
    make: Callable[..., Any] = params_class(space.names)
    return lambda x, *args: function(make(**columns(space, whole, x)), *args)


def columns(space: Space, whole: NDArray[np.bool_], x: Floats) -> dict[str, NDArray[Any]]:
    """Each name's values in the rows of `x`. A row with no point has NaN, or else None."""
    is_missing, table = np.isnan(x[:, 0]), {}
    for name, v in zip(space.names, space.variables, strict=True):
        column = x[:, v.places] if isinstance(v.kind, Permutation) else x[:, v.place]
        if isinstance(v.kind, Choice):
            values = v.kind.values
            is_plain = not v.is_indexed or all(type(value) is str for value in values)
            known = np.array(values) if is_plain else np.fromiter(values, object, len(values))
            order = v.levels.argsort()
            column = known[order[v.levels[order].searchsorted(column).clip(0, len(values) - 1)]]
        elif whole[v.place]:
            column = np.nan_to_num(column).astype(np.int64)
        if is_missing.any() and (column.dtype.kind != "f" or isinstance(v.kind, Choice)):
            column = column.astype(object)
            column[is_missing] = None
        table[name] = column.copy()
    return table


def _level_of(v: Variable, values: tuple[Any, ...], given: Any) -> float:
    """The same object is preferred, then an equal one of its type: 1 is not 1.0, nor True."""
    given = given.item() if isinstance(given, np.generic) else given
    same = [k for k, value in enumerate(values) if value is given]
    equal = same or [k for k, value in enumerate(values) if (value == given) is True]
    if not equal:
        raise ValueError(f"x0 has {given!r:.80} for {v.label}; give one of {list(values)!r:.200}")
    return float(v.levels[min(equal, key=lambda k: type(values[k]) is not type(given))])


def _numbers_of(v: Variable, given: Any) -> Floats:
    """One variable's places, in one row or in several."""
    if isinstance(v.kind, Choice):
        try:
            return np.array([_level_of(v, v.kind.values, given)])
        except ValueError:
            if not isinstance(given, list | np.ndarray) and not hasattr(given, "to_numpy"):
                raise
        return np.array([[_level_of(v, v.kind.values, item)] for item in given])
    numbers = real_array(given, f"x0[{v.label}]", "0.5")
    numbers = numbers if isinstance(v.kind, Permutation) else numbers[..., None]
    if numbers.shape[-1:] != (v.size,) or numbers.ndim > 2:
        raise ValueError(
            f"x0[{v.label}] has the shape {np.shape(given)}; it takes {v.size} a point"
        )
    low, high = v.limits
    if (outside := ~((low <= numbers) & (numbers <= high))).any():
        raise ValueError(
            f"x0[{v.label}] is {numbers[outside][0]}, outside its bounds ({low}, {high}); move it, "
            "or widen them"
        )
    return numbers


def _as_mapping(x0: Any) -> Any:
    if hasattr(x0, "nfev"):  # an earlier result
        return x0.x if getattr(x0, "params", None) is None else x0.params
    if hasattr(x0, "iloc") and all(isinstance(key, str) for key in x0.keys()):  # noqa: SIM118
        return dict(x0.items())
    return x0._asdict() if inspect.ismethod(getattr(x0, "_asdict", None)) else x0


def read_named_starts(x0: Any, space: Space) -> Any:
    """Turn what is given by name into numbers, and leave anything else as it is."""
    if not space.names:
        if isinstance(x0, Mapping) and not hasattr(x0, "x"):
            raise ValueError("x0 is a dict, so give the bounds as a dict with the same names")
        return x0
    x0 = _as_mapping(x0)
    if isinstance(x0, list | tuple) and x0 and isinstance(_as_mapping(x0[0]), Mapping):
        return np.vstack([read_named_starts(point, space) for point in x0])
    if not isinstance(x0, Mapping):
        return x0
    if set(x0) != set(space.names):
        lacks, extra = (
            [n for n in space.names if n not in x0],
            [n for n in x0 if n not in space.names],
        )
        faults = [f"lacks {lacks}"] * bool(lacks) + [f"has the unknown {extra}"] * bool(extra)
        raise ValueError(f"x0 {' and '.join(faults)}; give a value for each name in bounds")
    parts = [_numbers_of(v, x0[v.name]) for v in space.variables]
    if len(rows := {part.shape[:-1] for part in parts} - {()}) > 1:
        raise ValueError("x0 has lists of unequal length; give each name one value, or as many")
    shape = rows.pop() if rows else ()
    return np.concatenate([np.broadcast_to(p, (*shape, p.shape[-1])) for p in parts], axis=-1)
