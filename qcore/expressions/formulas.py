"""Arithmetic formulas from files and flags: parsed against an allow-list, never run as Python."""

from qcore.expressions.calculus import derivative
from qcore.expressions.functions import evaluate, to_function, to_model
from qcore.expressions.parser import Definitions, FormulaError, parse, parse_equation, to_text
from qcore.expressions.tree import Call, Expression, Name, Number, fold, names, substitute

__all__ = [
    "Call",
    "Definitions",
    "Expression",
    "FormulaError",
    "Name",
    "Number",
    "derivative",
    "evaluate",
    "fold",
    "names",
    "parse",
    "parse_equation",
    "substitute",
    "to_function",
    "to_model",
    "to_text",
]
