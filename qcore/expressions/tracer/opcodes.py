"""The instructions of Python 3.11 to 3.14 that do not jump. Any other stops the trace."""

import builtins
import operator
import sys
import types
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.tracer.bytecode import Step
from qcore.expressions.tracer.context import UncaughtError, call, current
from qcore.expressions.tracer.sequences import Cursor, OwnList, items_of
from qcore.expressions.tracer.states import UNBOUND, Conflict, usable
from qcore.expressions.tracer.values import has_stand_in, plain

NULL: Any = type("Null", (), {})()  # fills the place of `self` in a plain call
YIELDED = "<yielded>"  # a generator is run to its end at once, into a list of this name

_SYMBOLS = {
    **{"+": "add", "-": "sub", "*": "mul", "/": "truediv", "//": "floordiv", "%": "mod"},
    **{
        "**": "pow",
        "@": "matmul",
        "&": "and",
        "|": "or",
        "^": "xor",
        "<<": "lshift",
        ">>": "rshift",
    },
}
_OPERATORS = {f"{sign}=": f"i{name}" for sign, name in _SYMBOLS.items()} | _SYMBOLS
_OPERATORS |= {
    "<": "lt",
    "<=": "le",
    ">": "gt",
    ">=": "ge",
    "==": "eq",
    "!=": "ne",
    "[]": "getitem",
}
_FUNCTION_PARTS = {8: "closure", 4: "annotations", 2: "kwdefaults", 1: "defaults", 16: "annotate"}


class Frame(Protocol):
    function: types.FunctionType
    names: dict[str, Any]
    stack: list[Any]
    keywords: tuple[str, ...]


Opcode = Callable[[Frame, Step], None]
OPCODES: dict[str, Opcode] = {}


def _does(names: str) -> Callable[[Opcode], Opcode]:
    def register(opcode: Opcode) -> Opcode:
        OPCODES.update(dict.fromkeys(names.split(), opcode))
        return opcode

    return register


def _pop(frame: Frame, count: int) -> list[Any]:
    taken = frame.stack[len(frame.stack) - count :]
    del frame.stack[len(frame.stack) - count :]
    return [*map(usable, taken)]


def _computes(names: str, count: int | None, function: Callable[..., Any]) -> None:
    """`function(step, *operands)` replaces so many operands; by default, the step's own number."""

    def opcode(frame: Frame, step: Step) -> None:
        frame.stack.append(function(step, *_pop(frame, step.arg if count is None else count)))

    _does(names)(opcode)


def _consumes(names: str, count: int, function: Callable[..., Any]) -> None:
    _does(names)(lambda frame, step: function(step, *_pop(frame, count)) and None)


def _adds_to(name: str, count: int, method: str) -> None:
    """For a comprehension or a display, whose container lies further down the stack."""

    def opcode(frame: Frame, step: Step) -> None:
        items = _pop(frame, count)
        getattr(frame.stack[-step.arg], method)(*items)

    _does(name)(opcode)


def _operate(symbol: str, *operands: Any) -> Any:
    return call(getattr(operator, f"__{_OPERATORS[symbol]}__"), *operands)


def _matches(error: BaseException, kinds: Any) -> bool:
    return isinstance(error, kinds) and not isinstance(error, UncaughtError)


def _is(step: Step, a: Any, b: Any) -> Any:
    if any(type(v) is bool for v in (a, b)) and has_stand_in([a, b]):
        raise NotTraceableError("it compares a number with True or False by `is`")
    return (a is b) != bool(step.arg)


def _contains(step: Step, item: Any, container: Any) -> Any:
    found = call(operator.contains, container, item)
    return call(operator.not_, found) if step.arg else found


def _intrinsic(step: Step, value: Any) -> Any:
    known = {"INTRINSIC_LIST_TO_TUPLE": tuple, "INTRINSIC_UNARY_POSITIVE": operator.pos}
    if step.text not in known:
        raise NotTraceableError(f"it uses the instruction {step.text}")
    return call(known[step.text], value)


def _enter(manager: Any) -> None:
    if type(manager) is not np.errstate and type(manager).__name__ != "catch_warnings":
        raise NotTraceableError(f"it uses `with {type(manager).__name__}`")


def nothing(*args: Any, **keywords: Any) -> None:
    """For what only silences warnings, of which traced code gives none."""


def _format(value: Any, style: str = "") -> str:
    return "?" if has_stand_in(value) else format(plain(value), style)


_computes("LOAD_CONST LOAD_SMALL_INT", 0, lambda step: step.value)
_computes("PUSH_NULL", 0, lambda step: NULL)
_computes("RETURN_GENERATOR", 0, lambda step: None)
_computes("LOAD_ASSERTION_ERROR", 0, lambda step: AssertionError)
_computes(
    "LOAD_COMMON_CONSTANT",
    0,
    lambda step: getattr(builtins, step.text.strip("<>'").split()[-1].strip("'")),
)
_computes("BINARY_OP", 2, lambda step, a, b: _operate(step.text, a, b))
_computes("COMPARE_OP", 2, lambda step, a, b: _operate(step.value, a, b))
_computes("BINARY_SUBSCR", 2, lambda step, a, b: _operate("[]", a, b))
_computes("BINARY_SLICE", 3, lambda step, a, *ends: _operate("[]", a, slice(*ends)))
_computes("UNARY_NEGATIVE", 1, lambda step, a: call(operator.neg, a))
_computes("UNARY_POSITIVE", 1, lambda step, a: call(operator.pos, a))
_computes("UNARY_INVERT", 1, lambda step, a: call(operator.invert, a))
_computes("UNARY_NOT", 1, lambda step, a: call(operator.not_, a))
_computes("TO_BOOL", 1, lambda step, a: call(bool, a))
_computes("IS_OP", 2, _is)
_computes("CONTAINS_OP", 2, _contains)
_computes("CALL_INTRINSIC_1", 1, _intrinsic)
_computes("LIST_TO_TUPLE", 1, lambda step, items: tuple(items))
_computes("BUILD_TUPLE", None, lambda step, *items: items)
_computes("BUILD_LIST", None, lambda step, *items: OwnList(items))
_computes("BUILD_SET", None, lambda step, *items: set(items))
_computes("BUILD_SLICE", None, lambda step, *ends: slice(*ends))
_computes("BUILD_STRING", None, lambda step, *parts: "".join(parts))
_computes("FORMAT_SIMPLE CONVERT_VALUE", 1, lambda step, value: _format(value))
_computes("FORMAT_WITH_SPEC", 2, lambda step, value, style: _format(value, style))
_computes("GET_ITER", 1, lambda step, value: Cursor(items_of(value), 0))
_computes("IMPORT_NAME", 2, lambda step, level, names: _imported(step.value, level, names))
_consumes(
    "STORE_SUBSCR", 3, lambda step, value, into, key: call(operator.setitem, into, key, value)
)
_consumes(
    "STORE_SLICE",
    4,
    lambda step, value, into, *ends: call(operator.setitem, into, slice(*ends), value),
)
_consumes("DELETE_SUBSCR", 2, lambda step, into, key: call(operator.delitem, into, key))
_consumes("STORE_ATTR", 2, lambda step, value, owner: call(setattr, owner, step.value, value))
_adds_to("LIST_APPEND", 1, "append")
_adds_to("LIST_EXTEND", 1, "extend")
_adds_to("SET_ADD", 1, "add")
_adds_to("SET_UPDATE", 1, "update")
_adds_to("MAP_ADD", 2, "__setitem__")
_adds_to("DICT_UPDATE DICT_MERGE", 1, "update")


def _imported(name: str, level: int, names: Any) -> Any:
    if level or name.partition(".")[0] not in ("numpy", "scipy", "math", "cmath"):
        raise NotTraceableError(f"it imports {name}")
    return __import__(name, fromlist=names)


def _local(frame: Frame, name: str) -> Any:
    if (value := frame.names.get(name, UNBOUND)) is UNBOUND:
        raise NotTraceableError(f"it reads {name} before it has a value")
    if type(value) is Conflict:
        raise NotTraceableError(f"it uses {name}, which {value.reason}")
    return value


@_does(
    "LOAD_FAST LOAD_FAST_CHECK LOAD_FAST_BORROW LOAD_CLOSURE LOAD_FAST_LOAD_FAST "
    "LOAD_FAST_BORROW_LOAD_FAST_BORROW"
)
def _load_fast(frame: Frame, step: Step) -> None:
    for name in step.value if isinstance(step.value, tuple) else [step.value]:
        frame.stack.append(_local(frame, name))


@_does("STORE_FAST STORE_FAST_STORE_FAST")
def _store_fast(frame: Frame, step: Step) -> None:
    for name in step.value if isinstance(step.value, tuple) else [step.value]:
        frame.names[name] = frame.stack.pop()


@_does("STORE_FAST_LOAD_FAST")
def _store_and_load(frame: Frame, step: Step) -> None:
    frame.names[step.value[0]] = frame.stack.pop()
    frame.stack.append(_local(frame, step.value[1]))


@_does("LOAD_FAST_AND_CLEAR")
def _load_and_clear(frame: Frame, step: Step) -> None:
    frame.stack.append(frame.names.pop(step.value, UNBOUND))


@_does("DELETE_FAST")
def _delete_fast(frame: Frame, step: Step) -> None:
    frame.names[step.value] = UNBOUND


@_does("MAKE_CELL")
def _make_cell(frame: Frame, step: Step) -> None:
    frame.names[step.value] = current().own(types.CellType(frame.names.get(step.value, UNBOUND)))


@_does("LOAD_DEREF")
def _load_cell(frame: Frame, step: Step) -> None:
    if (value := frame.names[step.value].cell_contents) is UNBOUND:
        raise NotTraceableError(f"it reads {step.value} before it has a value")
    frame.stack.append(usable(value))


@_does("STORE_DEREF STORE_GLOBAL DELETE_GLOBAL")
def _store_cell(frame: Frame, step: Step) -> None:
    if step.name != "STORE_DEREF" or not current().owns(cell := frame.names[step.value]):
        raise NotTraceableError(f"it changes {step.value}, which outlives the call")
    cell.cell_contents = frame.stack.pop()


@_does("LOAD_GLOBAL")
def _load_global(frame: Frame, step: Step) -> None:
    scope = frame.function.__globals__
    value = scope[step.value] if step.value in scope else getattr(builtins, step.value)
    frame.stack += _for_call(value) if step.arg & 1 else [value]


def _for_call(function: Any) -> list[Any]:
    return [function, NULL] if sys.version_info >= (3, 13) else [NULL, function]


@_does("LOAD_ATTR LOAD_METHOD")
def _load_attribute(frame: Frame, step: Step) -> None:
    value = usable(call(getattr, *_pop(frame, 1), step.value))
    is_method = step.name == "LOAD_METHOD" or (sys.version_info >= (3, 12) and step.arg & 1)
    frame.stack += _for_call(value) if is_method else [value]


@_does("IMPORT_FROM")
def _import_from(frame: Frame, step: Step) -> None:
    frame.stack.append(getattr(frame.stack[-1], step.value))


@_does("POP_TOP POP_ITER POP_EXCEPT END_FOR")
def _discard(frame: Frame, step: Step) -> None:
    del frame.stack[-2 if step.name == "END_FOR" and sys.version_info < (3, 13) else -1 :]


@_does("COPY")
def _copy(frame: Frame, step: Step) -> None:
    frame.stack.append(frame.stack[-step.arg])


@_does("SWAP")
def _swap(frame: Frame, step: Step) -> None:
    frame.stack[-1], frame.stack[-step.arg] = frame.stack[-step.arg], frame.stack[-1]


@_does("UNPACK_SEQUENCE UNPACK_EX")
def _unpack(frame: Frame, step: Step) -> None:
    items = [*items_of(*_pop(frame, 1))]
    if step.name == "UNPACK_EX":
        first, last = step.arg & 0xFF, len(items) - (step.arg >> 8)
        is_right, items = first <= last, [*items[:first], OwnList(items[first:last]), *items[last:]]
    else:
        is_right = len(items) == step.arg
    if not is_right:
        raise NotTraceableError("it unpacks the wrong number of values")
    frame.stack += items[::-1]


@_does("BUILD_MAP BUILD_CONST_KEY_MAP")
def _build_map(frame: Frame, step: Step) -> None:
    if step.name == "BUILD_MAP":
        items = _pop(frame, 2 * step.arg)
        keys, values = items[::2], items[1::2]
    else:
        *values, keys = _pop(frame, step.arg + 1)
    frame.stack.append(current().own(dict(zip(keys, values, strict=True))))


@_does("FORMAT_VALUE")
def _format_value(frame: Frame, step: Step) -> None:
    frame.stack.append(_format(*_pop(frame, 2 if step.arg & 4 else 1)))


@_does("KW_NAMES")
def _keyword_names(frame: Frame, step: Step) -> None:
    frame.keywords = frame.function.__code__.co_consts[step.arg]


@_does("CALL CALL_KW")
def _call(frame: Frame, step: Step) -> None:
    names = frame.stack.pop() if step.name == "CALL_KW" else frame.keywords
    frame.keywords = ()
    function, *args = (item for item in _pop(frame, step.arg + 2) if item is not NULL)
    split = len(args) - len(names)
    keywords = dict(zip(names, args[split:], strict=True))
    frame.stack.append(current().call(function, tuple(args[:split]), keywords))


@_does("CALL_FUNCTION_EX")
def _call_unpacking(frame: Frame, step: Step) -> None:
    has_keywords = sys.version_info >= (3, 14) or step.arg & 1
    function, args, *keywords = (v for v in _pop(frame, 3 + has_keywords) if v is not NULL)
    frame.stack.append(current().call(function, tuple(items_of(args)), dict(*keywords)))


def _with_parts(function: Any, **parts: Any) -> Any:
    closure = parts.get("closure", function.__closure__)
    made = types.FunctionType(function.__code__, function.__globals__, None, None, closure)
    made.__defaults__ = parts.get("defaults", function.__defaults__)
    made.__kwdefaults__ = parts.get("kwdefaults", function.__kwdefaults__)
    vars(made)["is_made_in_trace"] = True
    return made


@_does("MAKE_FUNCTION")
def _make_function(frame: Frame, step: Step) -> None:
    code = frame.stack.pop()
    parts = {
        name: frame.stack.pop() for bit, name in _FUNCTION_PARTS.items() if bit & (step.arg or 0)
    }
    cells = tuple(types.CellType() for _ in code.co_freevars)
    bare = types.FunctionType(code, frame.function.__globals__, None, None, cells)
    frame.stack.append(_with_parts(bare, **parts))


@_does("SET_FUNCTION_ATTRIBUTE")
def _set_function_part(frame: Frame, step: Step) -> None:
    part, function = _pop(frame, 2)
    frame.stack.append(_with_parts(function, **{_FUNCTION_PARTS[step.arg]: part}))


@_does("YIELD_VALUE")
def _yield(frame: Frame, step: Step) -> None:
    frame.names[YIELDED].append(*_pop(frame, 1))
    frame.stack.append(None)


@_does("BEFORE_WITH LOAD_SPECIAL")
def _before_with(frame: Frame, step: Step) -> None:
    _enter(frame.stack.pop())
    frame.stack += [nothing, None if step.name == "BEFORE_WITH" else NULL]


@_does("PUSH_EXC_INFO")
def _push_exception(frame: Frame, step: Step) -> None:
    frame.stack.insert(-1, None)


@_does("CHECK_EXC_MATCH")
def _check_exception(frame: Frame, step: Step) -> None:
    frame.stack[-1] = _matches(*frame.stack[-2:])
