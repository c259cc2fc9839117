"""Arithmetic formulas from files and flags: parsed against an allow-list, never run as Python."""

from qcore.expressions.formulas.algebra import derivative, names, substitute
from qcore.expressions.formulas.functions import evaluate, to_function, to_model
from qcore.expressions.formulas.parser import (
    Definitions,
    FormulaError,
    parse,
    parse_equation,
    to_text,
)

__all__ = [
    "Definitions",
    "FormulaError",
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
