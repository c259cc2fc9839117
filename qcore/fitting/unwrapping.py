"""A copy of a model that accepts traced values where `math` or Numba would refuse them."""

import math
import types
from collections.abc import Callable
from typing import Any

from qcore.compiling.user_functions import copy_function, is_compiled, is_users
from qcore.fitting.tracing import Traced

_UFUNC_NAMES = {"pow": "power", "lgamma": "gammaln"}
_UFUNC_NAMES |= {f"a{name}": f"arc{name}" for name in "sin cos tan tan2 sinh cosh tanh".split()}


def _lenient(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*operands: Any) -> Any:
        traced = next((value for value in operands if isinstance(value, Traced)), None)
        if traced is None:
            return function(*operands)
        if function is math.log and len(operands) == 2:
            return call(operands[0]) / call(operands[1])
        name = function.__name__
        return traced.trace.apply(_UFUNC_NAMES.get(name, name), *operands)

    return call


def traceable(value: Any, done: dict[int, Any] | None = None) -> Any:
    """Only the copy's own globals change; the user's function and modules stay as they are."""
    done = {} if done is None else done
    if value is math:
        return types.SimpleNamespace(**{k: traceable(v) for k, v in vars(math).items()})
    if isinstance(value, types.BuiltinFunctionType) and value.__module__ == "math":
        return _lenient(value)
    source = value.py_func if is_compiled(value) else value
    if not (isinstance(source, types.FunctionType) and is_users(source)):
        return value
    if source.__module__.startswith("qcore."):
        return value
    if id(source) not in done:
        done[id(source)], convert_references = copy_function(source)
        convert_references(lambda reference: traceable(reference, done))
    return done[id(source)]
