"""How code is compiled. No compile flag appears anywhere else.

| Decorator    | Called from Python              | Called from compiled code |
|--------------|---------------------------------|---------------------------|
| `kernel`     | `njit(parallel=True)`           | its serial twin           |
| `compiled`   | compiled, serial                | the same                  |
| `inlined`    | compiled, serial                | always inlined            |
| `portable`   | plain Python                    | compiled                  |
| `allocating` | compiled, and may create arrays | the same                  |

All but `allocating` are built without Numba's runtime, so they count no references, and cannot
create or return an array. They go through `lean_pipeline`, so they can hold no closure and no
comprehension. Nothing uses `fastmath`: it changes the last digits from build to build.
"""

import functools
import gc
import inspect
import types as python_types
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
from numba import types
from numba.extending import intrinsic

from qcore.compiling.cache import DiskCache
from qcore.compiling.lean_pipeline import LeanCompiler, LinkOnlyCompiler
from qcore.compiling.loop_limit import LimitingCompiler
from qcore.compiling.numba_internals import (
    Compiler,
    CPUDispatcher,
    cpu_target,
    global_compiler_lock,
    jit_enabled,
    use_cache,
)
from qcore.compiling.threads import pool_is_safe

F = TypeVar("F", bound=Callable[..., Any])

prange: Callable[..., range] = numba.prange

# Each is spelt out, since a flag left unset is inherited from the first caller.
_COMMON = {
    "nopython": True,
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "no_cfunc_wrapper": True,
    "_nrt": True,
}
_FROM_PYTHON = _COMMON | {"nogil": True}
_PARALLEL = _FROM_PYTHON | {"parallel": True}
_FROM_COMPILED = _COMMON | {"no_cpython_wrapper": True, "_nrt": False}
_INLINED = _FROM_COMPILED | {"forceinline": True}
_USER = _FROM_PYTHON | {"no_cfunc_wrapper": False}
_GLUE = _COMMON | {"no_cpython_wrapper": True}


def _with_room(work: Callable[[Any], Any], argument: Any) -> Any:
    return work(argument)


# Python keeps its frames in small chunks, and maps and unmaps one whenever a call crosses an edge.
# A frame just over a power of two in size gets a chunk with room for all of the compiler's calls.
_with_room.__code__ = _with_room.__code__.replace(co_stacksize=2**15)


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    def compile(self, signature: Any) -> Any:
        with jit_enabled():
            # The compiler makes millions of objects, and would spend long looking among them.
            collects = gc.isenabled()
            gc.disable()
            try:
                return _with_room(super().compile, signature)
            finally:
                if collects:
                    gc.enable()

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile once more for each constant that is passed.
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)


def _build(function: Any, options: dict[str, Any], suffix: str = "", **how: Any) -> Any:
    if suffix:  # machine code is linked by name, so each build needs its own
        renamed = python_types.FunctionType(
            function.__code__,
            function.__globals__,
            function.__name__,
            function.__defaults__,
            function.__closure__,
        )
        renamed.__qualname__ = function.__qualname__ + suffix
        function = renamed
    dispatcher = _Dispatcher(function, targetoptions=dict(options), **how)
    if function.__module__.startswith("qcore.") and function.__closure__ is None:
        use_cache(dispatcher, DiskCache(function, options))
    return dispatcher


class Front:
    """A function with one face for Python and another, `twin`, for compiled code."""

    def __init__(self, function: Callable[..., Any], twin_options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self._twin_options = twin_options

    @functools.cached_property
    def twin(self) -> Any:
        return _build(self.py_func, self._twin_options, pipeline_class=LinkOnlyCompiler)

    @functools.cached_property
    def serial(self) -> Any:
        return _build(self.py_func, _FROM_PYTHON, "_serial", pipeline_class=LeanCompiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.twin)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.serial(*args, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


class _Portable(Front):
    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.py_func(*args, **keywords)


class _Lowered(_Portable):
    def __init__(self, function: Callable[..., Any], emit: Callable[..., Any]) -> None:
        super().__init__(function, {})
        self._intrinsic = intrinsic(emit)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        typing_context = cpu_target.typing_context
        typing_context.refresh()
        return typing_context.resolve_value_type(self._intrinsic)


class _Kernel(Front):
    def __init__(self, function: Callable[..., Any], check: Callable[..., Any] | None) -> None:
        super().__init__(function, _FROM_COMPILED)
        self._check = check

    @functools.cached_property
    def parallel(self) -> Any:
        return _build(self.py_func, _PARALLEL, "_parallel")

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if keywords:
            args = inspect.signature(self.py_func).bind(*args, **keywords).args
        if self._check is not None:
            args = self._check(*args) or args
        return (self.parallel if pool_is_safe() else self.serial)(*args)


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, check: Callable[..., Any]) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, check: Callable[..., Any] | None = None) -> Any:
    """A `prange` loop over arrays and scalars.

    Calls from Python pass through `check` first, which raises, or may return converted arguments.
    """
    if function is None:
        return lambda function: _Kernel(function, check)
    return _Kernel(function, check)


def compiled(function: F) -> F:
    return cast(F, Front(function, _FROM_COMPILED))


def inlined(function: F) -> F:
    return cast(F, Front(function, _INLINED))


def portable(function: F) -> F:
    return cast(F, _Portable(function, _FROM_COMPILED))


def lowered_by(emit: Callable[..., Any]) -> Callable[[F], F]:
    """Plain Python from Python; in compiled code, the Numba intrinsic that `emit` defines."""

    def decorate(function: F) -> F:
        return cast(F, _Lowered(function, emit))

    return decorate


def allocating(function: F) -> F:
    return cast(F, _build(function, _FROM_PYTHON))


def compile_user_function(function: F, *, check_bounds: bool = False) -> F:
    """Compile code that is not ours, or that calls it: it may allocate, and is never cached."""
    options = _USER | {"boundscheck": check_bounds}
    return cast(F, _Dispatcher(function, targetoptions=options, pipeline_class=LimitingCompiler))


def address_of(
    function: Callable[..., Any], *argument_types: Any, glue: bool = False, returns: Any = None
) -> int:
    """Compile a function, to be called by address. By default it returns an integer or nothing.

    `glue` marks a function that was made at run time round a user's code.
    """
    holder = cast(Any, function)
    addresses = vars(holder).setdefault("_addresses", {})
    if argument_types in addresses:
        return int(addresses[argument_types])
    with global_compiler_lock:
        if (dispatcher := getattr(holder, "_entry", None)) is None:
            plain, options = (
                getattr(function, "py_func", function),
                _GLUE if glue else _FROM_COMPILED,
            )
            suffix, how = "" if plain is function else "_entry", Compiler if glue else LeanCompiler
            dispatcher = holder._entry = _build(plain, options, suffix, pipeline_class=how)
        dispatcher.compile(argument_types)
        result = dispatcher.overloads[argument_types]
        allowed = (types.int64, types.none) if returns is None else (returns,)
        if types.unliteral(result.signature.return_type) not in allowed:
            raise TypeError(f"{function} must return {' or '.join(map(str, allowed))}")
        address = int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))
        addresses[argument_types] = address
        return address
