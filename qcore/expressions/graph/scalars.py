"""Arithmetic on nodes. It folds constants, and simplifies only where no bit changes."""

import functools
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from qcore.expressions.graph.integers import affine, is_nonnegative, terms_of
from qcore.expressions.graph.nodes import (
    DTYPES,
    FALSE,
    KINDS,
    ONE,
    TRUE,
    ZERO,
    Node,
    NotTraceableError,
    make,
    number,
    pair,
)
from qcore.expressions.graph.operations import RESULT_KINDS, meaning

_MINUS_ONE = number(-1.0)
# Indexing spends its time in these, so they do not go through NumPy.
_ON_INTEGERS: dict[str, Any] = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_ON_INTEGERS |= {"<": operator.lt, "<=": operator.le, "==": operator.eq, "min": min, "max": max}


def folded(op: str, *args: Node) -> Node:
    """The operation as it stands, or its value if all operands are constants."""
    dtype = RESULT_KINDS.get(op, args[-1].dtype)
    for arg in args:
        if arg.op != "const":
            return make(op, args, None, dtype)
    with np.errstate(all="ignore"):
        return number(meaning(op)(*(DTYPES[arg.dtype].type(arg.attr) for arg in args)), dtype)


def apply(op: str, *operands: Any) -> Node:
    """Python numbers take the dtype of the nodes beside them."""
    args = operands
    for operand in operands:
        if type(operand) is not Node:
            kind = next((arg.dtype for arg in operands if type(arg) is Node), "f")
            args = tuple(arg if type(arg) is Node else number(arg, kind) for arg in operands)
            break
    if op == "where":
        return where(*args)
    simpler = _SIMPLIFY[args[0].dtype](op, *args)
    return folded(op, *args) if simpler is None else simpler


def _simpler_float(op: str, a: Node, b: Node | None = None, *others: Node) -> Node | None:
    if op == "*" and b is not None:
        for factor, other in ((a, b), (b, a)):
            if factor is ONE or factor is _MINUS_ONE:
                return other if factor is ONE else -other
    if (op == "/" and b is ONE) or (op == "-" and b is ZERO) or (op == "float"):
        return a
    if op == a.op and op in ("neg", "abs", "detach", "nan_to_zero"):
        return a.args[0] if op == "neg" else a
    if op == "abs" and a.op == "neg":
        return abs(a.args[0])
    return a if op == "detach" and not a.free else None


def _simpler_integer(op: str, a: Node, b: Node | None = None) -> Node | None:
    if b is None:
        return affine([(a, -1)]) if op == "neg" else a if op in ("int", "detach") else None
    if a.op == b.op == "const" and op in _ON_INTEGERS:
        return number(_ON_INTEGERS[op](a.attr, b.attr))
    if op in ("+", "-"):
        return affine([(a, 1), (b, 1 if op == "+" else -1)])
    if op == "*" and "const" in (a.op, b.op):
        return affine([(a, b.attr) if b.op == "const" else (b, a.attr)])
    if op in ("<", "<=", "==", "min", "max"):
        gap = b - a
        if op == "==":
            is_apart = is_nonnegative(gap - 1) or is_nonnegative(-gap - 1)
            return TRUE if a is b else FALSE if is_apart else None
        if is_nonnegative(gap - (op == "<")):
            return {"min": a, "max": b}.get(op, TRUE)
        if is_nonnegative(-gap - (op == "<=")):
            return {"min": b, "max": a}.get(op, FALSE)
    if op in ("//", "%") and b.op == "const" and b.attr > 0:
        terms, constant = terms_of(a)
        whole: Node = affine(((t, c // b.attr) for t, c in terms.items() if c % b.attr == 0), 0)
        whole += constant // b.attr
        rest: Node = a - whole * b.attr
        if is_nonnegative(rest) and is_nonnegative(b - 1 - rest):
            return whole if op == "//" else rest
    return None


def _simpler_truth(op: str, a: Node, b: Node | None = None) -> Node | None:
    if b is None:
        return a.args[0] if op == a.op == "not" else a if op == "detach" else None
    if op in ("and", "or"):
        decisive = FALSE if op == "and" else TRUE
        if decisive in (a, b) or a is ~b:
            return decisive
        return b if a.op == "const" else a if b.op == "const" or a is b else None
    if op in ("+", "max", "*", "min"):
        return a | b if op in ("+", "max") else a & b
    return apply(op, cast(a, "i"), cast(b, "i")) if op in ("<", "<=", "==") else None


def _simpler_complex(op: str, a: Node, b: Node | None = None) -> Node:
    if op not in ("+", "-", "neg", "detach"):
        raise NotTraceableError(f"it takes {op} of complex numbers")
    operands = [a.args] if b is None else [a.args, b.args]
    return pair(*(apply(op, *parts) for parts in zip(*operands, strict=True)))


_SIMPLIFY: dict[str, Any] = {
    "b": _simpler_truth,
    "i": _simpler_integer,
    "f": _simpler_float,
    "c": _simpler_complex,
}


def where(test: Node, a: Any, b: Any) -> Node:
    a, b = (value if type(value) is Node else number(value) for value in (a, b))
    if a.dtype != b.dtype:
        kind = common_kind((a, b))
        a, b = cast(a, kind), cast(b, kind)
    if test.op == "not":
        test, a, b = test.args[0], b, a
    if test.op == "const" or a is b:
        return a if test.attr else b  # type: ignore[no-any-return]
    if a.dtype == "c":
        return pair(*(where(test, *parts) for parts in zip(a.args, b.args, strict=True)))
    if a.dtype == "b":
        return (test & a) | (~test & b)  # type: ignore[no-any-return]
    a = a.args[1] if a.op == "where" and a.args[0] is test else a
    b = b.args[2] if b.op == "where" and b.args[0] is test else b
    return make("where", (test, a, b), None, a.dtype)


def common_kind(nodes: Iterable[Node]) -> str:
    return max((node.dtype for node in nodes), key=KINDS.index)


def cast(node: Node, kind: str) -> Node:
    if node.dtype == kind:
        return node
    if kind == "c":
        return pair(cast(node, "f"), ZERO)
    if node.dtype == "c":
        if kind != "b":
            raise NotTraceableError("it drops the imaginary part of a complex number")
        return cast(node.args[0], "b") | cast(node.args[1], "b")
    if kind == "b":
        return node.args[0] if is_cast_truth(node) else ~equal(node, 0)
    return folded("float" if kind == "f" else "int", node)


def is_cast_truth(node: Node) -> bool:
    return node.op in ("int", "float") and node.args[0].dtype == "b"


def equal(a: Node, b: Any) -> Node:
    return apply("==", a, b)


def is_nan(a: Node) -> Node:
    return ~equal(a, a)


def clip(a: Any, low: Any, high: Any) -> Node:
    return apply("max", apply("min", a, high), low)


def all_of(tests: Iterable[Node]) -> Node:
    return functools.reduce(Node.__and__, tests, TRUE)


def any_of(tests: Iterable[Node]) -> Node:
    return functools.reduce(lambda a, b: a | b, tests, FALSE)


def _operator(op: str, *, swapped: bool = False) -> Any:
    return (lambda a, b: apply(op, b, a)) if swapped else (lambda *operands: apply(op, *operands))


for _name, _op in {"add": "+", "sub": "-", "mul": "*", "truediv": "/"}.items():
    setattr(Node, f"__{_name}__", _operator(_op))
    setattr(Node, f"__r{_name}__", _operator(_op, swapped=True))
for _name, _op in {"floordiv": "//", "mod": "%", "lt": "<", "le": "<=", "invert": "not"}.items():
    setattr(Node, f"__{_name}__", _operator(_op))
for _op in ("and", "or", "neg", "abs"):
    setattr(Node, f"__{_op}__", _operator(_op))
for _name, _op in {"gt": "<", "ge": "<="}.items():
    setattr(Node, f"__{_name}__", _operator(_op, swapped=True))
