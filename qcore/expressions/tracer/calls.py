"""What a call does in a trace.

A trace calls the function once in place of thousands of times, so nothing may have a side effect:
the user's own functions are interpreted, and a library's are called only if known to be pure.
"""

import functools
import inspect
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import DTYPES, NotTraceableError
from qcore.expressions.tracer.context import current
from qcore.expressions.tracer.interpreter import interpret, is_library
from qcore.expressions.tracer.registry import INTERPRETED, METHODS, definition_of
from qcore.expressions.tracer.sequences import OwnList
from qcore.expressions.tracer.values import Array, StandIn, as_array, has_stand_in, plain

_OURS = "qcore.expressions."
_PURE_PACKAGES = "numpy scipy math cmath itertools _operator statistics pandas".split()
_PURE_BUILTINS = """abs bool chr complex divmod float format frozenset int max min ord pow range
repr round set slice str""".split()
_IMPURE = tuple(  # how their names begin
    "save load genfrom fromfile tofile seterr set_ memmap rvs random sample read_ plot".split()
)
_READING = frozenset("copy count get index items keys values".split())


def name_of(function: Any) -> str:
    """As a user would write it."""
    name = getattr(function, "__name__", type(function).__name__)
    owner = getattr(function, "__self__", None)
    if owner is not None and not inspect.ismodule(owner):
        return f"{getattr(owner, '__name__', type(owner).__name__.removeprefix('Own'))}.{name}"
    public = [part for part in (_module_of(function) or "").split(".") if not part.startswith("_")]
    return ".".join([*public[:2], name]).removeprefix("builtins.")


def _module_of(function: Any) -> str:
    owner = getattr(function, "__self__", None)
    if owner is not None and not inspect.ismodule(owner):
        return str((owner if isinstance(owner, type) else type(owner)).__module__)
    return (
        "numpy" if isinstance(function, np.ufunc) else getattr(function, "__module__", None) or ""
    )


def is_users(value: Any) -> bool:
    if isinstance(value, types.FunctionType):
        return not is_library(value.__module__) or value.__code__.co_filename.startswith("<qcore")
    module = str(type(value).__module__)
    return not (is_library(module) or module.startswith("_cython"))  # which has no bytecode


def dispatch(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    definition = definition_of(function)
    if definition is not None and definition.always:
        return _defined(definition.function, function, args, keywords)
    function = getattr(function, "py_func", function)  # of a Numba function
    if isinstance(function, functools.partial):
        return dispatch(function.func, (*function.args, *args), function.keywords | keywords)
    if isinstance(function, types.FunctionType):
        if is_users(function) or _is_interpreted(function):
            return interpret(function, args, keywords)
        if function.__module__.startswith(_OURS):
            return function(*args, **keywords)
    owner = getattr(function, "__self__", None)
    if _has_traced_body(function):
        return dispatch(function.__func__, (owner, *args), keywords)
    if isinstance(owner, list | dict | tuple | str):
        return _container_method(function, owner, args, keywords)
    if isinstance(function, type) and (
        not is_library(function.__module__) or issubclass(function, BaseException)
    ):
        return _instance(function, args, keywords)
    if isinstance(function, type) and function.__module__.startswith(_OURS):
        return function(*args, **keywords)
    if not inspect.isclass(function) and (
        issubclass(type(function), StandIn) or is_users(function)
    ):
        return dispatch(function.__call__, args, keywords)
    return _library_call(function, args, keywords)


def _library_call(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """It is *open*, and must be traced, if it gets a stand-in, a callback or a place to write."""
    given = [*args, *keywords.values()]
    is_open = has_stand_in(given) or any(map(_is_callback, given)) or "out" in keywords
    if isinstance(function, np.ufunc):
        is_open |= len(args) > function.nin
    for find in METHODS:
        if (method := find(function, is_open)) is not None:
            return _defined(method, function, args, keywords)
    if not is_open:
        return natively(function, args, keywords)
    if (definition := definition_of(function)) is not None:
        return _defined(definition.function, function, args, keywords)
    owner = getattr(function, "__self__", None)
    if type(owner) is np.ndarray or isinstance(owner, np.generic):
        return dispatch(getattr(as_array(owner), function.__name__), args, keywords)
    return _from_source(function, args, keywords)


def _has_traced_body(method: Any) -> bool:
    """Whether it is a bound method of the user's, or of a stand-in."""
    if not isinstance(method, types.MethodType):
        return False
    if type(method.__self__) is OwnList and method.__name__ not in ("append", "extend"):
        return False
    return is_users(method.__func__) or _module_of(method).startswith(_OURS)


def _is_interpreted(function: types.FunctionType) -> bool:
    """One of our own that has loops or branches, or one that traced code has made."""
    return "is_made_in_trace" in vars(function) or function.__code__ in INTERPRETED


def _is_callback(value: Any) -> bool:
    if isinstance(value, types.FunctionType):
        return is_users(value) or _is_interpreted(value) or value.__module__.startswith(_OURS)
    return (
        callable(value)
        and not inspect.isclass(value)
        and (
            is_users(value)
            or isinstance(value, functools.partial | types.MethodType)
            or hasattr(value, "py_func")
        )
    )


def _defined(definition: Callable[..., Any], function: Any, args: Any, keywords: Any) -> Any:
    out = None
    if "out" in keywords and "out" not in getattr(
        inspect.unwrap(definition), "__annotations__", ()
    ):
        keywords = dict(keywords)
        out = keywords.pop("out")
    try:
        result = definition(*args, **keywords)
    except TypeError as error:
        if isinstance(error, NotTraceableError) or "argument" not in str(error):
            raise
        cause = str(error).rpartition("() ")[2]
        raise NotTraceableError(
            f"it calls {name_of(function)} in a way that is not traced ({cause})"
        ) from error
    if out is None:
        return result
    if type(out) is not Array:
        raise NotTraceableError("it writes to an array that is not its own")
    out[...] = result
    return out


def _container_method(method: Any, owner: Any, args: Any, keywords: Any) -> Any:
    is_own = type(owner) is OwnList or current().owns(owner)
    if not (is_own or isinstance(owner, tuple | str) or method.__name__ in _READING):
        raise NotTraceableError(f"it changes a {type(owner).__name__} that outlives the call")
    if type(owner) is OwnList:
        owner.written_out()
    if method.__name__ == "sort":
        owner[:] = dispatch(sorted, (owner,), keywords)
        return None
    result = method(*args, **keywords)
    return adopted(result) if method.__name__ == "copy" else result


def _instance(kind: Any, args: Any, keywords: Any) -> Any:
    if issubclass(kind, BaseException):
        return kind.__new__(kind)
    if issubclass(kind, tuple) and hasattr(kind, "_make"):
        return kind(*args, **keywords)
    if kind.__new__ is not object.__new__ or not hasattr(
        instance := object.__new__(kind), "__dict__"
    ):
        raise NotTraceableError(f"it makes a {kind.__name__}")
    current().own(instance)
    if isinstance(kind.__init__, types.FunctionType):
        interpret(kind.__init__, (instance, *args), keywords)
    return instance


def _require_pure(function: Any, keywords: Mapping[str, Any]) -> None:
    module, name = _module_of(function), getattr(function, "__name__", "")
    is_pure = module.partition(".")[0] in _PURE_PACKAGES or module == "qcore.math"
    if module == "builtins":
        is_pure = name in _PURE_BUILTINS or isinstance(
            getattr(function, "__self__", None), int | float | complex
        )
    if module.startswith("pandas") and name.startswith("to_"):
        is_pure = name in ("to_numpy", "to_list", "to_dict")
    if (
        not is_pure
        or "random" in module
        or "qmc" in module
        or name.startswith(_IMPURE)
        or keywords.get("inplace")
    ):
        raise NotTraceableError(f"it calls {name_of(function)}, which may have side effects")


def natively(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    _require_pure(function, keywords)
    if isinstance(owner := getattr(function, "__self__", None), np.ndarray):
        function = getattr(plain(owner), function.__name__)
    given, named = plain(args), plain(keywords)
    if _module_of(function).startswith("scipy"):  # some of it wants arrays that it could write to
        given = tuple(a.copy() if isinstance(a, np.ndarray) else a for a in given)
    try:
        result = function(*given, **named)
    except ValueError as error:
        if "read-only" not in str(error):
            raise
        raise NotTraceableError(f"it has {name_of(function)} write to an array") from error
    return adopted(result, [a for a in args if type(a) is Array])


def adopted(value: Any, sources: Any = ()) -> Any:
    """What a pure function has just made, as the trace's own. It may be a view of its `sources`."""
    if type(value) is np.ndarray and value.ndim and DTYPES.get(value.dtype.kind) == value.dtype:
        viewed = [a.buffer for a in sources if not value.flags.writeable and a.dims]
        if not (value.flags.writeable or viewed):
            return value
        array = Array(arrays.constant(value), is_writable=value.flags.writeable)
        array.buffer.is_in_c_order = value.flags.c_contiguous
        array.buffer.link([other for buffer in viewed for other in buffer.relatives()])
        return array
    if type(value) in (list, tuple):
        items = (
            adopted(item, sources) if type(item) is np.ndarray and sources is not None else item
            for item in value
        )
        return OwnList(items) if type(value) is list else tuple(items)
    return current().own(value) if type(value) is dict else value


def _from_source(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Much of NumPy and SciPy is itself plain Python over what is defined."""
    _require_pure(function, keywords)
    source = function
    if isinstance(function, types.MethodType):
        source, args = function.__func__, (function.__self__, *args)
    source = getattr(source, "_implementation", source)
    if not isinstance(source, types.FunctionType | type | np.ufunc) and inspect.isfunction(
        type(source).__call__
    ):
        source, args = type(source).__call__, (source, *args)
    refusal = NotTraceableError(f"it calls {name_of(function)}, which is not traced")
    if not isinstance(source, types.FunctionType):
        raise refusal
    try:
        return interpret(source, args, keywords)
    except NotTraceableError as error:
        if error.line is not None:
            raise
        refusal.original = error
        raise refusal from error
