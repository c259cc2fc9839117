"""Compiling a user's plain function, with the plain functions that it calls."""

import contextlib
import hashlib
import inspect
import threading
import types
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

from qcore.compiling.flags import Front, compile_user_function
from qcore.compiling.numba_internals import CPUDispatcher, cpu_target

T = TypeVar("T")
_LIBRARIES = {"numpy", "numba", "scipy", "math", "cmath", "random", "builtins"}


class Recent:
    """The things made most recently, so that calls in a row compile nothing again."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._items: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        # Nothing waits for the lock: a fork may have left it held for ever.
        item: T | None = self._items.get(key)
        if item is None:
            item = self._items.setdefault(key, make())
        if self._lock.acquire(blocking=False):
            with contextlib.suppress(KeyError):
                self._items.move_to_end(key)
            while len(self._items) > self._most:
                self._items.popitem(last=False)
            self._lock.release()
        return item


_compiled = Recent(128)


def is_compiled(function: Any) -> bool:
    if isinstance(function, CPUDispatcher):
        return not function.targetoptions.get("forceobj")
    return isinstance(function, Front)


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _cell_value(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def _references(function: types.FunctionType) -> Iterator[Any]:
    scope = function.__globals__
    yield from (
        scope[name] for name in dict.fromkeys(_names_in(function.__code__)) if name in scope
    )
    yield from map(_cell_value, function.__closure__ or ())
    yield from function.__defaults__ or ()


def is_users(value: Any) -> bool:
    module = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
    return (module or "").partition(".")[0] not in _LIBRARIES


class _Identity:
    """Equal only for the same object, which it keeps alive so that its id is not used again."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def _fingerprint(value: Any, names: frozenset[str], seen: frozenset[int]) -> Hashable:
    """All that Numba would freeze into the code, so that a changed global is compiled anew."""
    if id(value) in seen:
        return None
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        return type(value).__name__, repr(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    seen |= {id(value)}
    if isinstance(value, tuple):
        return type(value), *(_fingerprint(item, names, seen) for item in value)
    if isinstance(value, types.FunctionType) and is_users(value):
        names = frozenset(_names_in(value.__code__))
        return value.__code__, *(_fingerprint(item, names, seen) for item in _references(value))
    if isinstance(value, types.ModuleType) and is_users(value):
        used = sorted(names & vars(value).keys())
        return value.__name__, *(_fingerprint(vars(value)[name], names, seen) for name in used)
    return _Identity(value)


def _needs_compiling(value: Any) -> bool:
    if not (isinstance(value, types.FunctionType) and is_users(value)):
        return False
    cpu_target.typing_context.refresh()
    try:
        cpu_target.typing_context.resolve_value_type(value)
    except ValueError:
        return True
    return False  # it has a Numba overload


def copy_function(source: Any) -> tuple[Any, Callable[[Callable[[Any], Any]], None]]:
    """A copy with globals and cells of its own, and a function that converts what they hold."""
    scope = dict(source.__globals__)
    cells = tuple(types.CellType(_cell_value(cell)) for cell in source.__closure__ or ())
    twin = types.FunctionType(source.__code__, scope, source.__name__, source.__defaults__, cells)
    twin.__kwdefaults__, twin.__qualname__ = source.__kwdefaults__, source.__qualname__

    def convert_references(convert: Callable[[Any], Any]) -> None:
        for name in scope.keys() & set(_names_in(source.__code__)):
            scope[name] = convert(scope[name])
        for cell in cells:
            cell.cell_contents = convert(cell.cell_contents)

    return twin, convert_references


def _rebuild(function: Any, check_bounds: bool, in_callees: bool, done: dict[Any, Any]) -> Any:
    """Compile a copy of `function` that sees compiled copies of its helpers."""
    if function in done:
        return done[function]
    twin, convert_references = copy_function(getattr(function, "py_func", function))
    done[function] = compile_user_function(twin, check_bounds=check_bounds)

    def convert(value: Any) -> Any:
        unchecked = in_callees and isinstance(value, CPUDispatcher) and is_compiled(value)
        if unchecked or _needs_compiling(value):
            return _rebuild(value, check_bounds, in_callees, done)
        return value

    convert_references(convert)
    return done[function]


def compile_function(function: Any, *, check_bounds: bool = False, in_callees: bool = True) -> Any:
    """The function as Numba will compile it on its first call, with its globals as they are now.

    `in_callees` extends `check_bounds` to the functions that the user has compiled.
    """
    if is_compiled(function):
        if not check_bounds:
            return function
    elif not isinstance(function, types.FunctionType):
        raise TypeError(f"a {type(function).__name__} is not a plain function")
    source = getattr(function, "py_func", function)
    in_callees = in_callees and check_bounds and any(map(is_compiled, _reachable(source)))
    key = _fingerprint(function, frozenset(), frozenset()), check_bounds, in_callees
    return _compiled.get(key, lambda: _rebuild(function, check_bounds, in_callees, {}))


def _reachable(value: Any) -> list[Any]:
    """It, and all that it refers to through the user's own functions."""
    found, waiting = {}, [value]
    while waiting:
        if id(item := waiting.pop()) not in found:
            found[id(item)] = item
            source = item.py_func if isinstance(item, CPUDispatcher) else item
            if isinstance(source, types.FunctionType) and is_users(source):
                waiting += [*_references(source), source.__code__]
    return list(found.values())


def is_random(function: Any) -> bool:
    """Whether it may draw from NumPy's or Python's global stream."""
    for item in _reachable(function):
        if isinstance(item, types.CodeType) and "random" in _names_in(item):
            return True
        owner = (
            type(item.__self__) if inspect.isroutine(item) and hasattr(item, "__self__") else None
        )
        if "random" in (
            owner.__module__ if owner else item.__name__ if inspect.ismodule(item) else ""
        ):
            return True
    return False


def needs_one_thread(function: Any) -> bool:
    """Whether it, or anything that it calls, is parallel itself or goes back to Python."""
    return any(
        (isinstance(item, CPUDispatcher) and item.targetoptions.get("parallel"))
        or (isinstance(item, types.CodeType) and "objmode" in item.co_names)
        for item in _reachable(function)
    )
