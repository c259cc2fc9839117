"""The expression tree, and the one walk over it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

T = TypeVar("T")

OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
}

FUNCTIONS: dict[str, np.ufunc] = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.absolute,
    "sign": np.sign,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "min": np.minimum,
    "max": np.maximum,
}

# Everything that a formula can do.
UFUNCS = OPERATORS | FUNCTIONS

# What only a trace can hold, with the number of its operands. Truth values are 0 and 1.
TRACED_ONLY = {
    **dict.fromkeys(("copy", "floor", "rint"), 1),
    **dict.fromkeys(("<", "<=", "==", "copysign", "fmod"), 2),
    "where": 3,
    "power": 3,  # a ** b, given log(a) as well
    "residual": 2,  # a product that is a term of a sum of squares
    "whole": 1,  # the floor, as the index into a table of a continuous function
    "seam": 2,  # a < b, where it chooses between two forms of one smooth function
    "lookup": 1,  # the constant in that slot of fixed memory
    **dict.fromkeys(("wofz.re", "wofz.im"), 2),
    # Of two vectors, their sizes, the first result that is wanted, and how many are.
    **dict.fromkeys(ROUTINES := ("convolve", "fourier"), 6),
    "clamp": 2,  # a, held within ±b; NaN becomes b
}
SPECIAL = "special."  # before the name of a function of `scipy.special`
ROUGH = "rough."  # before any name: seven digits will do


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Call:
    """An operator or function. Compared by identity, since a long sum is too deep to recurse."""

    function: str
    arguments: tuple["Expression", ...]

    def __post_init__(self) -> None:
        ufunc = UFUNCS.get(self.function)
        wanted = TRACED_ONLY.get(self.function) if ufunc is None else ufunc.nin
        if len(self.arguments) != wanted and not self.function.startswith((SPECIAL, ROUGH)):
            raise ValueError(f"no function {self.function!r} takes {len(self.arguments)} values")


Expression = Number | Name | Call


def call(function: str, *arguments: Expression) -> Expression:
    """A Call, or its value when every argument is a number."""
    values = [argument.value for argument in arguments if isinstance(argument, Number)]
    if len(values) < len(arguments) or function not in UFUNCS:
        return Call(function, arguments)
    with np.errstate(all="ignore"):
        return Number(float(UFUNCS[function](*values)))


def fold(
    roots: Iterable[Expression],
    leaf: Callable[[Number | Name], T],
    combine: Callable[[Call, list[T]], T],
) -> list[T]:
    """Reduce each tree from its leaves, left to right, visiting a shared node once."""
    roots = list(roots)
    results: dict[int, T] = {}
    stack = roots[::-1]
    while stack:
        node = stack[-1]
        if id(node) in results:
            stack.pop()
        elif not isinstance(node, Call):
            results[id(node)] = leaf(node)
        elif waiting := [child for child in node.arguments if id(child) not in results]:
            stack.extend(reversed(waiting))
        else:
            results[id(node)] = combine(node, [results[id(child)] for child in node.arguments])
    return [results[id(root)] for root in roots]


def names(*expressions: Expression) -> tuple[str, ...]:
    """The variables of the expressions, in order of first appearance."""
    found: dict[str, None] = {}

    def note(leaf: Number | Name) -> None:
        if isinstance(leaf, Name):
            found[leaf.name] = None

    fold(expressions, note, lambda node, children: None)
    return tuple(found)


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """The expression with some of its variables replaced."""

    def replace(leaf: Number | Name) -> Expression:
        return replacements.get(leaf.name, leaf) if isinstance(leaf, Name) else leaf

    return fold([expression], replace, lambda node, children: call(node.function, *children))[0]


def merged(roots: Iterable[Expression]) -> list[Expression]:
    """The same expressions, in which equal parts are one object."""
    known: dict[object, Expression] = {}

    def combine(node: Call, parts: list[Expression]) -> Expression:
        key = node.function, *map(id, parts)
        if key not in known:
            known[key] = Call(node.function, tuple(parts))
        return known[key]

    return fold(roots, lambda leaf: known.setdefault(leaf, leaf), combine)


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Every node once, after its arguments."""
    nodes: list[Expression] = []
    fold(roots, nodes.append, lambda node, parts: nodes.append(node))
    return nodes
