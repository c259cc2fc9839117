"""Arithmetic formulas from files and flags: parsed against an allow-list, never run as Python."""

from qcore.expressions.calculus import derivative
from qcore.expressions.functions import evaluate, to_function, to_model
from qcore.expressions.parser import FormulaError, parse, parse_equation, to_text
from qcore.expressions.tree import Call, Expression, Name, Number, names, substitute

__all__ = [
    "Call",
    "Expression",
    "FormulaError",
    "Name",
    "Number",
    "derivative",
    "evaluate",
    "names",
    "parse",
    "parse_equation",
    "substitute",
    "to_function",
    "to_model",
    "to_text",
]
