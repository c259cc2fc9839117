"""Python's own operators, built-in functions and `math`."""

import functools
import inspect
import itertools
import operator
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qcore.expressions.graph.integers import bounds
from qcore.expressions.graph.nodes import NotTraceableError, as_node, pair
from qcore.expressions.graph.scalars import cast
from qcore.expressions.library.ufuncs import call_ufunc, write_result
from qcore.expressions.tracer import sequences
from qcore.expressions.tracer.calls import adopted, is_users, natively
from qcore.expressions.tracer.context import call, current
from qcore.expressions.tracer.indexing import get_item, set_item
from qcore.expressions.tracer.opcodes import nothing
from qcore.expressions.tracer.registry import define, defines
from qcore.expressions.tracer.sequences import Items, OwnList, item_at, items_of, length_of
from qcore.expressions.tracer.states import usable
from qcore.expressions.tracer.values import (
    PYTHON_NUMBERS,
    Array,
    StandIn,
    as_array,
    elementwise,
    has_stand_in,
    is_numeric,
    is_python_number,
    node_of,
    plain,
    wrap,
)

_ARITHMETIC = """add:add sub:subtract mul:multiply truediv:divide floordiv:floor_divide
    mod:remainder pow:power matmul:matmul and_:bitwise_and or_:bitwise_or xor:bitwise_xor
    lshift:left_shift rshift:right_shift"""
_OTHER_OPERATORS = """lt:less le:less_equal gt:greater ge:greater_equal eq:equal ne:not_equal
    neg:negative pos:positive abs:absolute invert:invert"""
_UFUNC_OF_MATH = {"pow": "float_power", "lgamma": "gammaln", "phase": "angle"}
_UFUNC_OF_MATH |= {f"a{name}": f"arc{name}" for name in "sin cos tan tan2 sinh cosh tanh".split()}
_MATH = """acos acosh asin asinh atan atan2 atanh cbrt copysign cos cosh degrees erf erfc exp exp2
    expm1 fabs fmod gamma isfinite isinf isnan lgamma log10 log1p log2 pow radians sin sinh sqrt tan
    tanh"""
_CMATH = "cos cosh exp log10 phase sin sinh sqrt tan tanh"


def _as_python(value: Any, kind: str | None = None) -> Any:
    node = node_of(as_array(value).item())
    return wrap(node if kind is None else cast(node, kind), is_python=True)


def _fail_in_try(test: Any, kind: type[Exception]) -> None:
    """Outside a `try`, such a point gets NaN or infinity, as it would from NumPy."""
    if current().handlers:
        current().fail(node_of(test), kind)


def _on_python_numbers(name: str, ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
    nodes = [*map(node_of, operands)]
    if name not in ("and_", "or_", "xor"):
        nodes = [cast(node, "i") if node.dtype == "b" else node for node in nodes]
    if name == "pow" and nodes[0].dtype == nodes[1].dtype == "i":
        size, (least, most) = max(map(abs, bounds(nodes[0]))), bounds(nodes[1])
        if least < 0 or most > 62 or size**most >= 2**63:  # Python's result may not fit
            nodes[0] = cast(nodes[0], "f")
    if name in ("truediv", "floordiv", "mod"):
        _fail_in_try(wrap(~cast(nodes[1], "b")), ZeroDivisionError)
    return _as_python(call_ufunc(ufunc, *(Array(node, is_python=True) for node in nodes)))


def _users_method(operands: tuple[Any, ...], name: str) -> Any:
    """What a class of the user's makes of an operator."""
    for owner, others, prefix in (
        (operands[0], operands[1:], ""),
        (operands[-1], operands[:-1], "r"),
    ):
        method = getattr(type(owner), f"__{prefix}{name.rstrip('_')}__", None)
        is_defined = isinstance(method, types.FunctionType) and is_users(method)
        if is_defined and (result := call(method, owner, *others)) is not NotImplemented:
            return result
    return NotImplemented


def _operator(name: str, ufunc: np.ufunc) -> Callable[..., Any]:
    function = getattr(operator, name)

    def operate(*operands: Any) -> Any:
        kinds = {*map(type, operands)}
        if kinds.issubset(PYTHON_NUMBERS):
            return function(*operands)
        if not all(map(is_numeric, operands)):
            if (result := _users_method(operands, name)) is not NotImplemented:
                return result
            if Array not in kinds and not any(
                isinstance(v, np.ndarray | np.generic) for v in operands
            ):
                first, last = operands[0], operands[-1]
                if not isinstance(first, StandIn) and isinstance(last, StandIn):
                    reflected = getattr(last, f"__r{name}__", None)  # a compiled class may raise
                    if reflected and (result := reflected(first)) is not NotImplemented:
                        return result
                result = function(*(v.written_out() if type(v) is OwnList else v for v in operands))
                return OwnList(result) if type(result) is list else result
            if any(operand is None or type(operand) is str for operand in operands) and name in (
                "eq",
                "ne",
            ):
                return name == "ne"
        if not has_stand_in(operands):
            return natively(function, operands, {})
        if all(map(is_python_number, operands)):
            return _on_python_numbers(name, ufunc, operands)
        if any(isinstance(v, list | tuple) for v in operands) and any(
            map(is_python_number, operands)
        ):
            raise NotTraceableError(
                "it repeats a list, a number of times that is not known until the run"
            )
        return call(ufunc, *operands)

    return operate


def _in_place(name: str) -> Callable[[Any, Any], Any]:
    function = getattr(operator, name)

    def operate(target: Any, other: Any) -> Any:
        if isinstance(target, list | dict | set):
            if name != "add":
                raise NotTraceableError(f"it changes a {type(target).__name__} with an operator")
            call(target.extend, other)  # type: ignore[union-attr]
            return target
        if hasattr(target, "iloc") or (
            getattr(target, "ndim", False) and not isinstance(target, Items)
        ):
            return write_result(target, call(function, target, other))
        result = _users_method((target, other), f"i{name}")
        return call(function, target, other) if result is NotImplemented else result

    return operate


for _pair in f"{_ARITHMETIC} {_OTHER_OPERATORS}".split():
    _name, _ufunc = _pair.split(":")
    _names = f"operator.{_name}" + {"abs": " builtins.abs", "pow": " builtins.pow"}.get(_name, "")
    define(_names, _operator(_name, getattr(np, _ufunc)), always=True)
    if _pair in _ARITHMETIC.split():
        define(f"operator.i{_name.rstrip('_')}", _in_place(_name), always=True)


@defines("operator.getitem", always=True)
def _get_item(owner: Any, key: Any) -> Any:
    if type(owner) is Array:
        return get_item(owner, key)
    if isinstance(owner, StandIn) and hasattr(owner, "__getitem__"):
        return owner[key]
    if (result := _users_method((owner, key), "getitem")) is not NotImplemented:
        return result
    is_open = has_stand_in(key)
    if isinstance(owner, list | tuple | range):
        if is_open or getattr(owner, "grown", None) is not None:
            return item_at(owner, key)
        item = usable(owner[key if type(key) in (int, slice, str) else operator.index(key)])
        return OwnList(item) if type(key) is slice and isinstance(owner, list) else item
    if owner is np.s_:
        return key
    if owner is np.r_ or owner is np.c_:
        return _joined(owner, key)
    if is_open and isinstance(owner, Mapping):
        raise NotTraceableError("it looks up a key that is not known until the run")
    if is_open:
        return get_item(owner, key)
    if isinstance(owner, Mapping):
        return usable(owner[key])
    result = plain(owner)[plain(key)]
    return adopted(result) if isinstance(owner, np.ndarray) or owner is np.mgrid else result


def _joined(owner: Any, key: Any) -> Any:
    if not has_stand_in(key):
        return adopted(owner[plain(key)])
    parts = [
        np.r_[part] if isinstance(part, slice) else part
        for part in (key if type(key) is tuple else [key])
    ]
    return call(np.hstack if owner is np.r_ else np.column_stack, parts)


def _require_own(owner: Any) -> None:
    if type(owner) is not OwnList and not current().owns(owner):
        kind = "an array" if isinstance(owner, np.ndarray) else f"a {type(owner).__name__}"
        raise NotTraceableError(f"it changes {kind} that outlives the call")


@defines("operator.setitem", always=True)
def _set_item(owner: Any, key: Any, value: Any) -> None:
    if type(owner) is Array:
        return set_item(owner, key, value)
    _require_own(owner)
    if type(owner) is OwnList and (has_stand_in(key) or owner.grown is not None):
        if isinstance(key, slice):
            raise NotTraceableError("it assigns to a slice of a list in a loop")
        return owner.put(key, value)
    owner[key] = value
    return None


@defines("operator.delitem", always=True)
def _delete_item(owner: Any, key: Any) -> None:
    _require_own(owner)
    del (owner.written_out() if type(owner) is OwnList else owner)[key]


@defines("operator.contains", always=True)
def _contains(container: Any, item: Any) -> Any:
    if isinstance(container, Mapping) or not has_stand_in([container, item]):
        return (item if isinstance(container, Mapping) else plain(item)) in container
    return _bool(
        np.any(
            as_array(sorted(container) if isinstance(container, set | frozenset) else container)
            == item
        )
    )


@defines("builtins.getattr", always=True)
def _get_attribute(owner: Any, name: str, *default: Any) -> Any:
    if not isinstance(owner, types.ModuleType | Array | np.ndarray | type):
        found = inspect.getattr_static(type(owner), name, None)
        if isinstance(found, property) and is_users(found.fget):
            return call(found.fget, owner)
    elif isinstance(owner, np.ndarray):
        owner = plain(owner)
    return getattr(owner, name, *default)


@defines("builtins.setattr", always=True)
def _set_attribute(owner: Any, name: str, value: Any) -> None:
    if type(owner) is Array and name in ("real", "imag"):
        parts = (value, owner.imag) if name == "real" else (owner.real, value)
        owner[...] = elementwise(lambda re, im: pair(cast(re, "f"), cast(im, "f")), *parts)
    elif not current().owns(owner):
        raise NotTraceableError(f"it changes {name}, which outlives the call")
    else:
        vars(owner)[name] = value


define("builtins.object.__setattr__", _set_attribute, always=True)


def _example(value: Any) -> Any:
    """A value of the type for which it stands."""
    if type(value) is not Array:
        return range(0) if type(value) is Items else [] if type(value) is OwnList else value
    example = np.zeros((0,) * value.ndim, value.dtype)[()]
    return example.item() if value.is_python else example


define("builtins.isinstance", lambda value, kinds: isinstance(_example(value), kinds), always=True)
define("builtins.type", lambda value: type(_example(value)), always=True)
define("builtins.hasattr", lambda value, name: hasattr(_example(value), name), always=True)
define("builtins.callable", callable, always=True)
define("builtins.issubclass", issubclass, always=True)
define("typing.cast", lambda kind, value: value, always=True)
define("scipy._lib._array_api.array_namespace", lambda *arrays, **keywords: np, always=True)
define("builtins.slice", slice, always=True)
define("functools.partial", functools.partial, always=True)
define("numpy.isscalar", lambda value: np.isscalar(_example(value)))
define("numpy.iterable", lambda value: np.iterable(_example(value)))
define("numpy.iscomplexobj", lambda value: as_array(value).kind == "c")
define("numpy.isrealobj", lambda value: as_array(value).kind != "c")
define("numpy.result_type", lambda *values: np.result_type(*map(_example, values)))
define("builtins.len", lambda v: wrap(as_node(length_of(v)), is_python=True), always=True)
define("builtins.list", lambda items=(): sequences.listed(items), always=True)
define("builtins.tuple", lambda items=(): tuple(items_of(items)), always=True)
define("builtins.dict", lambda *a, **k: current().own(dict(*a, **k)), always=True)
define("types.SimpleNamespace", lambda **k: current().own(types.SimpleNamespace(**k)), always=True)
define("builtins.range", sequences.range_of)
define("numba.prange", lambda *ends: call(range, *ends), always=True)
define("builtins.zip", sequences.zipped, always=True)
define("builtins.enumerate", sequences.enumerated, always=True)
define("builtins.reversed", sequences.backwards, always=True)
define("builtins.iter", lambda items: items_of(items), always=True)
define("warnings.simplefilter filterwarnings", nothing, always=True)
define("warnings.catch_warnings numpy.errstate", lambda **keywords: np.errstate(), always=True)
for _name in "chain combinations permutations product repeat islice zip_longest".split():
    define(f"itertools.{_name}", getattr(itertools, _name), always=True)


@defines("itertools.pairwise", always=True)
def _pairwise(iterable: Any) -> Items:
    items = items_of(iterable)
    count = sequences.range_of(1, wrap(as_node(items.length))).length
    return Items(count, lambda k: (items.item(k), items.item(k + 1)), is_iterator=True)


@defines("builtins.bool operator.truth", always=True)
def _bool(value: Any = False) -> Any:
    if type(value) is Array:
        return _as_python(value, "b")
    if isinstance(value, Items | OwnList):
        return wrap(as_node(length_of(value)) > 0, is_python=True)
    return bool(value)


define("operator.not_", lambda value: wrap(~node_of(_bool(value)), is_python=True), always=True)
define("builtins.float", lambda value: _as_python(value, "f"))
define("builtins.int operator.index math.trunc", lambda value: _as_python(value, "i"))
define("math.floor", lambda value: _as_python(np.floor(value), "i"))
define("math.ceil", lambda value: _as_python(np.ceil(value), "i"))
define("builtins.complex", lambda re, im=0.0: _as_python(re + 1j * im))


@defines("builtins.round")
def _round(number: Any, ndigits: int | None = None) -> Any:
    if ndigits is None:
        return _as_python(np.rint(number), "i")
    return _as_python(np.round(number, ndigits)) if number.is_python else np.round(number, ndigits)


@defines("builtins.sum", always=True, interpreted=True)
def _sum(items: Any, /, start: Any = 0) -> Any:
    for item in items:
        start = start + item
    return start


@defines("math.prod", always=True, interpreted=True)
def _product(items: Any, /, *, start: Any = 1) -> Any:
    for item in items:
        start = start * item
    return start


define("math.fsum", lambda items: _as_python(_sum(items), "f"))


@defines("builtins.any", always=True, interpreted=True)
def _any(items: Any, /) -> Any:
    found = False
    for item in items:
        found |= bool(item)
    return found


@defines("builtins.all", always=True, interpreted=True)
def _all(items: Any, /) -> Any:
    holds = True
    for item in items:
        holds &= bool(item)
    return holds


@defines(interpreted=True)
def _fold(function: Any, items: Any, total: Any, first: int) -> Any:
    for k in range(first, len(items)):
        total = function(total, items[k])
    return total


@defines("functools.reduce", always=True)
def _reduce(function: Any, items: Any, *initial: Any) -> Any:
    items = items if type(items) is Array else sequences.listed(items)
    return _fold(function, items, initial[0] if initial else _get_item(items, 0), 1 - len(initial))


@defines(interpreted=True)
def _best(items: Any, beats: Any, key: Any) -> Any:
    best = items[0]
    measure = best if key is None else key(best)
    for k in range(1, len(items)):
        own = items[k] if key is None else key(items[k])
        if beats(own, measure):
            best, measure = items[k], own
    return best


def _extreme(beats: Any) -> Callable[..., Any]:
    def choose(*operands: Any, key: Any = None) -> Any:
        items = operands if operands[1:] else operands[0]
        return _best(items if type(items) is Array else sequences.listed(items), beats, key)

    return choose


define("builtins.max", _extreme(operator.gt))
define("builtins.min", _extreme(operator.lt))


@defines("builtins.map", always=True, interpreted=True)
def _map(function: Any, *iterables: Any) -> Any:
    return (function(*items) for items in zip(*iterables))  # noqa: B905


@defines("builtins.filter", always=True, interpreted=True)
def _filter(function: Any, items: Any) -> Any:
    return (item for item in items if (item if function is None else function(item)))


@defines("itertools.accumulate", always=True, interpreted=True)
def _accumulate(iterable: Any, func: Any = operator.add, *, initial: Any = None) -> Any:
    if initial is not None:
        yield initial
    for item in iterable:
        initial = item if initial is None else func(initial, item)
        yield initial


@defines("builtins.sorted", always=True)
def _sorted(iterable: Any, /, *, key: Any = None, reverse: bool = False) -> Any:
    items = sequences.listed(iterable)
    keys = items if key is None else sequences.listed(_map(key, items))
    if not has_stand_in(keys):
        order = sorted(range(len(items)), key=plain(keys).__getitem__, reverse=reverse)
        return OwnList(items[k] for k in order)
    if as_array(keys).ndim != 1:
        raise NotTraceableError("it sorts by a key that is not one number")
    places = np.argsort(-as_array(keys) if reverse else as_array(keys))
    return sequences.listed(as_array(items)[places])


def _from_math(name: str, kind: str) -> Callable[..., Any]:
    def compute(*operands: Any) -> Any:
        from scipy import special

        own = _UFUNC_OF_MATH.get(name, name)
        values = [_as_python(operand, kind) for operand in operands]
        result = call(getattr(np, own, None) or getattr(special, own), *values)
        if current().handlers and kind == "f" and not name.startswith("is"):
            is_ordinary = functools.reduce(operator.and_, map(np.isfinite, values))
            has_pole = name.startswith(("log", "atanh", "lgamma"))
            _fail_in_try(is_ordinary & np.isnan(result), ValueError)
            _fail_in_try(is_ordinary & np.isinf(result), ValueError if has_pole else OverflowError)
        return _as_python(result)

    return compute


def _logarithm(kind: str) -> Callable[..., Any]:
    log = _from_math("log", kind)
    return lambda x, base=None: log(x) if base is None else log(x) / log(base)


for _module, _kind, _listed in (("math", "f", _MATH), ("cmath", "c", _CMATH)):
    define(f"{_module}.log", _logarithm(_kind))
    for _name in _listed.split():
        define(f"{_module}.{_name}", _from_math(_name, _kind))
define("math.hypot", lambda x, *rest: _as_python(functools.reduce(np.hypot, rest, abs(x)), "f"))
define("math.dist", lambda p, q: _as_python(np.linalg.norm(as_array(p) - as_array(q))))
define("math.factorial", lambda n: _as_python(np.rint(_from_math("gamma", "f")(n + 1))))


@defines("math.isclose")
def _isclose(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    allowed = call(np.maximum, rel_tol * call(np.maximum, abs(a), abs(b)), abs_tol)
    return _bool((a == b) | ((abs(a - b) <= allowed) & np.isfinite(a - b)))
