"""A copy of a user's function that takes stand-ins, and that cannot have a side effect.

A trace calls the function once in place of thousands of times. So a function that counts, logs,
sleeps or draws random numbers must not be traced: the copy can reach only what is known to be pure.
"""

import dis
import enum
import functools
import inspect
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qcore.expressions.tracing.libraries import BUILTINS, read_only, replacement
from qcore.expressions.tracing.tape import NotTraceableError, Tape

_ATOMS = (type(None), int, float, complex, str, bytes, range, slice, frozenset, enum.Enum)
_LIBRARIES = {"numpy", "scipy", "numba", "math", "cmath", "operator", "itertools", "functools"}
_WRITING = {"STORE_GLOBAL", "DELETE_GLOBAL", "STORE_ATTR", "DELETE_ATTR"}
_DEEPEST = 20


@functools.lru_cache(maxsize=256)
def _globals_read(code: types.CodeType, shared: frozenset[str]) -> frozenset[str]:
    """Refuse code that writes outside itself. `shared` are the cells that outlive a call."""
    instructions = list(dis.get_instructions(code))
    operations = [instruction.opname for instruction in instructions]
    # An exception that the trace never raises would be handled in the real run.
    has_handler = operations.count("PUSH_EXC_INFO") > operations.count("WITH_EXCEPT_START")
    if has_handler or "IMPORT_NAME" in operations:
        raise NotTraceableError("it catches exceptions, or imports")
    for step in instructions:
        if step.opname in _WRITING or (step.opname == "STORE_DEREF" and step.argval in shared):
            raise NotTraceableError(f"it changes {step.argval}, which outlives the call")
    names = {step.argval for step in instructions if step.opname == "LOAD_GLOBAL"}
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            names |= _globals_read(inner, shared & frozenset(inner.co_freevars))
    return frozenset(names)


def _refuse_change(*operands: Any) -> None:
    raise NotTraceableError("it changes a list or a dict that outlives the call")


class _List(list[Any]):
    append = extend = insert = pop = remove = clear = reverse = sort = _refuse_change  # type: ignore[assignment]
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse_change  # type: ignore[assignment]


class _Dict(dict[Any, Any]):
    update = pop = popitem = clear = setdefault = _refuse_change  # type: ignore[assignment]
    __setitem__ = __delitem__ = __ior__ = _refuse_change  # type: ignore[assignment]


class _View:
    """A module or an object, whose attributes are isolated as they are read."""

    def __init__(self, owner: Any, isolation: "Isolation") -> None:
        self.__owner, self.__isolation = owner, isolation

    def __getattr__(self, name: str) -> Any:
        found = inspect.getattr_static(self.__owner, name, None)
        if isinstance(found, property):
            return self.__isolation.of(found.fget)(self)
        vars(self)[name] = value = self.__isolation.of(getattr(self.__owner, name))
        return value

    def __call__(self, *operands: Any, **keywords: Any) -> Any:
        return self.__isolation.of(self.__owner.__call__)(*operands, **keywords)


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _is_users(module: str | None) -> bool:
    package = _package(module)
    return package not in _LIBRARIES and package not in sys.stdlib_module_names


def _cells(function: types.FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            yield None


class Isolation:
    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._done: dict[int, tuple[Any, Any]] = {}  # each keeps its original, and so its id

    def of(self, value: Any, depth: int = 0) -> Any:
        if isinstance(value, (*_ATOMS, np.generic, np.dtype)):
            return value
        if id(value) not in self._done:
            if depth > _DEEPEST:
                raise NotTraceableError("its data are nested too deeply")
            self._done[id(value)] = value, self._convert(value, depth + 1)
        return self._done[id(value)][1]

    def _convert(self, value: Any, depth: int) -> Any:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return read_only(value)
        if type(value) in (list, tuple) or (isinstance(value, tuple) and hasattr(value, "_make")):
            items = [self.of(item, depth) for item in value]
            make = getattr(value, "_make", _List if isinstance(value, list) else tuple)
            return make(items)
        if isinstance(value, type) and value.__module__ == "qcore":  # it holds named variables
            return value
        if isinstance(value, Mapping):
            return _Dict({key: self.of(item, depth) for key, item in value.items()})
        if isinstance(value, types.ModuleType):
            return _View(value, self)
        if isinstance(value, functools.partial):
            arguments, keywords = self.of(value.args, depth), self.of(value.keywords, depth)
            return functools.partial(self.of(value.func, depth), *arguments, **keywords)
        if (own := replacement(value, self._tape)) is not None:
            return own
        if isinstance(value, types.MethodType):
            return types.MethodType(self.of(value.__func__, depth), self.of(value.__self__, depth))
        if _package(type(value).__module__) == "pandas" and hasattr(value, "iloc"):
            return value.copy()
        source = getattr(value, "py_func", value)  # of a Numba function
        if isinstance(source, types.FunctionType) and _is_users(source.__module__):
            return self._copy_function(value, source, depth)
        if isinstance(value, types.SimpleNamespace) or _is_users(type(value).__module__):
            return _View(value, self)
        name = getattr(value, "__name__", type(value).__name__)
        raise NotTraceableError(f"it uses {name}, which may have side effects")

    def _copy_function(self, original: Any, source: types.FunctionType, depth: int) -> Any:
        code = source.__code__
        names = _globals_read(code, frozenset(code.co_freevars))
        scope: dict[str, Any] = {"__builtins__": BUILTINS | {"__import__": __import__}}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        twin = types.FunctionType(code, scope, source.__name__, None, cells)
        self._done[id(original)] = original, twin  # it may call itself
        for name in names:
            if name in source.__globals__:
                scope[name] = self.of(source.__globals__[name], depth)
            elif name not in BUILTINS:
                raise NotTraceableError(f"it uses {name}, which may have side effects")
        for cell, content in zip(cells, _cells(source), strict=True):
            cell.cell_contents = self.of(content, depth)
        twin.__defaults__ = self.of(source.__defaults__, depth)
        twin.__kwdefaults__ = self.of(source.__kwdefaults__, depth)
        return twin
