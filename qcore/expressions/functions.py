"""Values and NumPy functions from expression trees.

No character of the user's text reaches the generated code: variables get numbered names,
numbers are printed from floats, and operations come from the allow-list.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qcore.expressions.parser import FormulaError
from qcore.expressions.tree import UFUNCS, Call, Expression, Name, Number, fold, names
from qcore.spelling import did_you_mean

_WHOLE_POWERS = (Number(2.0), Number(3.0), Number(4.0))


def evaluate(expression: Expression, values: Mapping[str, ArrayLike]) -> Any:
    """The value at numbers or arrays. What is undefined is NaN or infinite, with no warning."""

    def leaf(node: Number | Name) -> Any:
        if isinstance(node, Number):
            return np.float64(node.value)
        return np.asarray(_look_up(node.name, values), dtype=np.float64)[()]

    with np.errstate(all="ignore"):
        return fold([expression], leaf, lambda node, parts: UFUNCS[node.function](*parts))[0]


def to_function(
    expressions: Expression | Sequence[Expression], argument_names: Sequence[str]
) -> Callable[..., Any]:
    """A plain function of the named arguments; of several expressions it returns a tuple."""
    variables = {name: f"v{index}" for index, name in enumerate(argument_names)}
    return _generate(expressions, [f"v{index}" for index in range(len(argument_names))], variables)


def to_model(
    expression: Expression, predictors: Sequence[str], parameters: Sequence[str], unit: str = ""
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
        expression = Call("+", (expression, Call("*", (Number(0.0), Name(predictors[0])))))
    return _generate(expression, ["x", *arguments], variables)


def _look_up(name: str, known: Mapping[str, Any]) -> Any:
    if name not in known:
        raise FormulaError(f"the formula's {name!r} has no value.{did_you_mean(name, known)}")
    return known[name]


def _generate(
    expressions: Expression | Sequence[Expression],
    arguments: Sequence[str],
    variables: Mapping[str, str],
) -> Callable[..., Any]:
    # One statement an operation: equal subexpressions merge, and nothing nests.
    steps: dict[str, str] = {}

    def leaf(node: Number | Name) -> str:
        if isinstance(node, Name):
            return str(_look_up(node.name, variables))
        return f"({float(node.value)!r})"

    def combine(node: Call, parts: list[str]) -> str:
        return steps.setdefault(_operation(node, parts), f"t{len(steps)}")

    if isinstance(expressions, Sequence):
        result = "(" + "".join(f"{part}, " for part in fold(expressions, leaf, combine)) + ")"
    else:
        result = fold([expressions], leaf, combine)[0]
    lines = [f"def formula({', '.join(arguments)}):"]
    lines += [f"    {target} = {operation}" for operation, target in steps.items()]
    lines.append(f"    return {result}")
    namespace: dict[str, Any] = {"np": np, "inf": math.inf, "nan": math.nan, "__name__": __name__}
    exec(compile("\n".join(lines), "<formula>", "exec"), namespace)
    function: Callable[..., Any] = namespace["formula"]
    return function


def _operation(node: Call, parts: list[str]) -> str:
    function, last = node.function, node.arguments[-1]
    if function == "neg":
        return f"-{parts[0]}"
    if function == "**" and isinstance(last, Number) and last in _WHOLE_POWERS:
        return " * ".join([parts[0]] * int(last.value))
    # On plain floats Python's own / and ** raise, or go complex; the ufuncs never do.
    if function in ("+", "-", "*") or (function == "/" and isinstance(last, Number) and last.value):
        return f" {function} ".join(parts)
    return f"np.{UFUNCS[function].__name__}({', '.join(parts)})"
