"""The table of library functions that take stand-ins. `library/` fills it."""

import functools
import inspect
import sys
import types
from collections import defaultdict
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar

from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.values import as_array

F = TypeVar("F", bound=Callable[..., Any])
Operand = Annotated[Any, "array"]
"""An argument that a definition gets as an `Array`, unless it is None."""


class Definition(NamedTuple):
    function: Callable[..., Any]
    # Even where all is known: it gives a view, writes to its argument, or works on containers.
    always: bool


DEFINITIONS: dict[str, Definition] = {}  # by a dotted name at which the original is found
# For ufuncs, laws and other objects with no one name. Each is given what is called, and whether its
# arguments hold stand-ins, and returns a definition or None.
METHODS: list[Callable[[Any, bool], Callable[..., Any] | None]] = []
INTERPRETED: set[types.CodeType] = set()
_by_last_name: dict[str, list[str]] = defaultdict(list)
_found: dict[Any, Definition] = {}


def define(names: str, function: Callable[..., Any], *, always: bool = False) -> None:
    """A name with no dot lies in the module of the name before it."""
    module = ""
    for name in names.split():
        own, _, last = name.rpartition(".")
        module = own or module
        DEFINITIONS[f"{module}.{last}"] = Definition(function, always)
        _by_last_name[last].append(f"{module}.{last}")


def defines(
    names: str = "", *, always: bool = False, interpreted: bool = False
) -> Callable[[F], F]:
    """With `interpreted`, it is traced as a user's function is, and so may loop and branch."""

    def register(function: F) -> F:
        wanted = [k for k, hint in function.__annotations__.items() if hint is Operand]
        places = [
            k
            for k, name in enumerate(
                inspect.getargs(function.__code__).args[: function.__code__.co_argcount]
            )
            if name in wanted
        ]
        if interpreted:
            INTERPRETED.add(function.__code__)

        @functools.wraps(function)
        def converting(*args: Any, **keywords: Any) -> Any:
            listed = [
                as_array(a) if k in places and a is not None else a for k, a in enumerate(args)
            ]
            named = {
                k: as_array(a) if k in wanted and a is not None else a for k, a in keywords.items()
            }
            return call(function, *listed, **named) if interpreted else function(*listed, **named)

        define(names, converting, always=always)
        return converting  # type: ignore[return-value]

    return register


def original_of(name: str) -> Any:
    """None unless its module has been imported."""
    parts = name.split(".")
    split = max(k for k in range(len(parts)) if k == 0 or ".".join(parts[:k]) in sys.modules)
    found: Any = sys.modules.get(".".join(parts[:split]))
    for part in parts[split:]:
        found = getattr(found, part, None) if not inspect.ismodule(found) else vars(found).get(part)
    return found


def definition_of(function: Any) -> Definition | None:
    try:
        return _found[function]
    except (KeyError, TypeError):
        last = getattr(function, "__name__", None) or type(function).__name__
    for name in _by_last_name.get(last, ()):
        original = original_of(name)
        if original is function or (inspect.isroutine(original) and original == function):
            return _found.setdefault(function, DEFINITIONS[name])
    return None
