"""Values and NumPy functions from formulas.

No character of the user's text reaches the generated code: variables get numbered names,
numbers are printed from floats, and operations come from the allow-list.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qcore.expressions.formulas.algebra import UFUNCS, fold, names
from qcore.expressions.formulas.parser import FormulaError
from qcore.expressions.graph.nodes import Node, number, symbol
from qcore.spelling import did_you_mean

_WHOLE_POWERS = (number(2.0), number(3.0), number(4.0))


def evaluate(expression: Node, values: Mapping[str, ArrayLike]) -> Any:
    """The value at numbers or arrays. What is undefined is NaN or infinite, with no warning."""

    def leaf(node: Node) -> Any:
        if node.op == "const":
            return np.float64(node.attr)
        return np.asarray(_look_up(node.attr, values), dtype=np.float64)[()]

    with np.errstate(all="ignore"):
        return fold([expression], leaf, lambda node, parts: UFUNCS[node.op](*parts))[0]


def to_function(
    expressions: Node | Sequence[Node], argument_names: Sequence[str]
) -> Callable[..., Any]:
    """A plain function of the named arguments; of several expressions it returns a tuple."""
    variables = {name: f"v{index}" for index, name in enumerate(argument_names)}
    return _generate(expressions, [f"v{index}" for index in range(len(argument_names))], variables)


def to_model(
    expression: Node, predictors: Sequence[str], parameters: Sequence[str], unit: str = ""
) -> Callable[..., Any]:
    """`model(x, *parameters)` as for `curve_fit`; several predictors are the rows of `x`.

    `unit` is the name of the imaginary unit, if there is one.
    """
    arguments = [f"p{index}" for index in range(len(parameters))]
    variables = {unit: "1j"} | dict(zip(parameters, arguments, strict=True))
    for index, name in enumerate(predictors):
        variables[name] = "x" if len(predictors) == 1 else f"x[{index}]"
    if predictors and set(predictors).isdisjoint(names(expression)):
        # A constant model must still give one value for each point.
        expression = expression + 0.0 * symbol(predictors[0])
    return _generate(expression, ["x", *arguments], variables)


def _look_up(name: str, known: Mapping[str, Any]) -> Any:
    if name not in known:
        raise FormulaError(f"the formula's {name!r} has no value.{did_you_mean(name, known)}")
    return known[name]


def _generate(
    expressions: Node | Sequence[Node],
    arguments: Sequence[str],
    variables: Mapping[str, str],
) -> Callable[..., Any]:
    # One statement an operation: equal subexpressions merge, and nothing nests.
    steps: dict[str, str] = {}

    def leaf(node: Node) -> str:
        if node.op == "symbol":
            return str(_look_up(node.attr, variables))
        return f"({float(node.attr)!r})"

    def combine(node: Node, parts: list[str]) -> str:
        return steps.setdefault(_operation(node, parts), f"t{len(steps)}")

    if isinstance(expressions, Sequence):
        result = "(" + "".join(f"{part}, " for part in fold(expressions, leaf, combine)) + ")"
    else:
        result = fold([expressions], leaf, combine)[0]
    lines = [f"def formula({', '.join(arguments)}):"]
    lines += [f"    {target} = {operation}" for operation, target in steps.items()]
    lines.append(f"    return {result}")
    namespace: dict[str, Any] = {"np": np, "inf": math.inf, "nan": math.nan, "__name__": __name__}
    exec(compile("\n".join(lines), "<qcore formula>", "exec"), namespace)
    function: Callable[..., Any] = namespace["formula"]
    return function


def _operation(node: Node, parts: list[str]) -> str:
    function, last = node.op, node.args[-1]
    if function == "neg":
        return f"-{parts[0]}"
    if function == "**" and last in _WHOLE_POWERS:
        return " * ".join([parts[0]] * int(last.attr))
    # On plain floats Python's own / and ** raise, or go complex; the ufuncs never do.
    if function in ("+", "-", "*") or (function == "/" and last.op == "const" and last.attr):
        return f" {function} ".join(parts)
    return f"np.{UFUNCS[function].__name__}({', '.join(parts)})"
