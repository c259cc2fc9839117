"""Calling a ufunc on stand-ins, with NumPy's own choice of dtypes."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.codegen.instructions import has_compiled
from qcore.expressions.graph.nodes import Node, NotTraceableError
from qcore.expressions.graph.operations import SPECIAL
from qcore.expressions.graph.scalars import apply, cast, where
from qcore.expressions.library.complex_numbers import COMPLEX
from qcore.expressions.library.real_numbers import REAL
from qcore.expressions.tracer.context import call, current
from qcore.expressions.tracer.registry import METHODS, Operand, defines, definition_of
from qcore.expressions.tracer.values import (
    Array,
    as_array,
    elementwise,
    is_python_number,
    kind_of,
    node_of,
)

# Of `scipy.special`, those that are not called as SciPy compiled them.
SPECIAL_FUNCTIONS: dict[str, Callable[..., Node]] = {}
# A ufunc's `reduce`, `accumulate`, `outer` and `at`. Each takes the ufunc first.
UFUNC_METHODS: dict[str, Callable[..., Any]] = {}
_WEAK = {"b": np.dtype(bool), "i": int, "f": float, "c": complex}


def _dtype_of(operand: Any, node: Node) -> Any:
    if is_python_number(operand):
        return _WEAK[node.dtype]
    return operand.dtype if hasattr(operand, "dtype") else as_array(operand).dtype


@functools.cache
def _resolved(ufunc: np.ufunc, *dtypes: Any) -> tuple[Callable[..., Node], list[str]]:
    """Its function on nodes, and the kinds that it takes."""
    name, is_numpys = ufunc.__name__, getattr(np, ufunc.__name__, None) is ufunc
    if all(isinstance(dtype, type) for dtype in dtypes):
        dtypes = tuple(map(np.dtype, dtypes))
    if is_numpys:
        kinds = [*map(kind_of, ufunc.resolve_dtypes((*dtypes, *[None] * ufunc.nout)))][: ufunc.nin]
    else:
        kinds = ["c" if name == "wofz" or np.result_type(*dtypes).kind == "c" else "f"] * ufunc.nin
    table = COMPLEX if "c" in kinds else REAL if is_numpys else REAL | SPECIAL_FUNCTIONS
    if name in table:
        return table[name], kinds
    if "c" not in kinds and not is_numpys and has_compiled(name):
        return functools.partial(apply, SPECIAL + name), kinds
    raise NotTraceableError(
        f"it calls {name}{' on complex numbers' * ('c' in kinds)}, which is not traced"
    )


def call_ufunc(
    ufunc: np.ufunc, /, *operands: Any, out: Any = None, where: Any = True, dtype: Any = None
) -> Any:
    operands, outs = (
        operands[: ufunc.nin],
        operands[ufunc.nin :] or (out if type(out) is tuple else (out,)),
    )
    if dtype is not None:
        operands = tuple(call(np.asarray, operand, dtype) for operand in operands)
    nodes = [*map(node_of, operands)]
    function, kinds = _resolved(ufunc, *map(_dtype_of, operands, nodes))
    if ufunc is np.power and kinds[1] == "i":
        current().fail(node_of(np.any(np.less(Array(nodes[1]), 0))), ValueError)
    result = elementwise(lambda *own: function(*map(cast, own, kinds)), *nodes)
    if outs[0] is None:
        if where is not True:
            raise NotTraceableError(f"it calls {ufunc.__name__} with where= and no out=")
        return result
    return write_result(outs[0], result if where is True else _where(where, result, outs[0]))


def write_result(target: Any, result: Any) -> Any:
    if type(target) is not Array or not target.dims:
        raise NotTraceableError("it writes to an array that is not its own")
    if not np.can_cast(as_array(result).dtype, target.dtype, "same_kind"):
        raise NotTraceableError(f"it writes other numbers into an array of {target.dtype}")
    target[...] = result
    return target


def _find(function: Any, is_open: bool) -> Callable[..., Any] | None:
    if isinstance(function, np.ufunc):
        is_own = is_open and definition_of(function) is None
        return (
            functools.update_wrapper(functools.partial(call_ufunc, function), call_ufunc)
            if is_own
            else None
        )
    owner = getattr(function, "__self__", None)
    if isinstance(owner, np.ufunc) and (is_open or function.__name__ == "at"):
        method = UFUNC_METHODS.get(function.__name__)
        return method and functools.partial(method, owner)
    if is_open and getattr(function, "__module__", None) == "qcore.math":
        return functools.partial(call_ufunc, getattr(np, function.__name__))
    return None


METHODS.append(_find)


@defines("numpy.where")
def _where(condition: Operand, *choices: Any) -> Any:
    if not choices:
        return np.nonzero(condition)
    return elementwise(lambda test, a, b: where(cast(test, "b"), a, b), condition, *choices)


@defines("numpy.select")
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed([*zip(condlist, choicelist, strict=True)]):
        default = _where(condition, choice, default)
    return default


@defines("numpy.piecewise")
def _piecewise(x: Operand, condlist: Any, funclist: Any, *args: Any, **keywords: Any) -> Any:
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    values = [call(piece, x, *args, **keywords) if callable(piece) else piece for piece in funclist]
    rest = values.pop() if len(values) > len(conditions) else 0.0
    chosen = _select(conditions[::-1], values[::-1], np.zeros_like(x) + rest)  # the last wins
    return call(np.asarray, chosen, x.dtype)


@defines("numpy.choose")
def _choose(a: Operand, choices: Any) -> Any:
    current().fail(node_of(np.any((a < 0) | (a >= len(choices)))), ValueError)
    return _select([a == k for k in range(len(choices))], [*choices])


@defines("numpy.clip")
def _clip(
    a: Operand, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    a = np.copy(a) if low is None else call(np.maximum, a, low)
    return a if high is None else call(np.minimum, a, high)


@defines("numpy.round around")
def _round(a: Operand, decimals: int = 0) -> Any:
    if a.kind != "f":
        return np.copy(a) if decimals >= 0 else _round(a * 1.0, decimals).astype(int)
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


@defines("numpy.nan_to_num")
def _nan_to_num(
    x: Operand, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    most = float(np.finfo(float).max)
    high, low = most if posinf is None else posinf, -most if neginf is None else neginf
    result = (
        _select([np.isnan(x), x > most, x < -most], [nan, high, low], x)
        if x.kind in "fc"
        else x + 0
    )
    return result if copy or not x.dims else write_result(x, result)


@defines("numpy.isclose")
def _isclose(
    a: Operand, b: Operand, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False
) -> Any:
    is_close = ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b)
    return is_close | (np.isnan(a) & np.isnan(b)) if equal_nan else is_close


@defines("numpy.allclose")
def _allclose(*args: Any, **keywords: Any) -> Any:
    return call(bool, np.all(_isclose(*args, **keywords)))


@defines("numpy.sinc scipy.special.sinc")
def _sinc(x: Operand) -> Any:
    """Near zero a series, whose derivatives do not cancel."""
    angle = np.pi * x
    square = angle * angle
    series = 1 - square / 6 * (1 - square / 20 * (1 - square / 42))
    return _where(abs(angle) < 0.02, series, np.sin(angle) / angle)


@defines("numpy.angle")
def _angle(z: Operand, deg: bool = False) -> Any:
    angle = np.arctan2(z.imag, z.real)
    return np.degrees(angle) if deg else angle


@defines("numpy.divmod builtins.divmod")
def _divmod(a: Any, b: Any) -> Any:
    return a // b, a % b


@defines("numpy.fix")
def _fix(x: Operand) -> Any:
    return np.trunc(x)
