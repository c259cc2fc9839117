"""Text to graph and back. Only what this grammar spells out can be written:

sum     = product (("+" | "-") product)*
product = factor (("*" | "/") factor)*
factor  = ("+" | "-") factor | atom [("**" | "^") factor]
atom    = number | name | function "(" sum ("," sum)* ")" | "(" sum ")"
"""

import math
import re
import unicodedata
from typing import NamedTuple

from qcore.expressions.formulas.algebra import UFUNCS, fold, names, substitute
from qcore.expressions.graph.nodes import Node, in_order, number, symbol
from qcore.expressions.graph.operations import FUNCTIONS
from qcore.expressions.graph.scalars import folded
from qcore.spelling import did_you_mean

MAX_LENGTH = 10_000
MAX_NESTING = 50
MAX_OPERATIONS = 20_000  # that named functions may add to one formula

_PI = ("pi", "\N{GREEK SMALL LETTER PI}")
_ALIASES = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "minimum": "min",
    "maximum": "max",
    "pow": "**",
}
# What word processors put in place of the keyboard's signs.
_SIGNS = {
    "^": "**",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
    "\N{DIVISION SIGN}": "/",
    "==": "=",
}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_WORD = rf"[^\W{_SUPERSCRIPTS}]"
_NAME = rf"(?!\d){_WORD}+(?:\.{_WORD}+)*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{_NAME})
    |`(?P<quoted>[^`]+)`
    |(?P<superscript>[{_SUPERSCRIPTS}]+)
    |(?P<sign>\*\*|==|[-+*/(),={"".join(sign for sign in _SIGNS if len(sign) == 1)}])
    |(?P<other>\S)""",
    re.VERBOSE,
)


class FormulaError(ValueError):
    """A formula that is not allowed arithmetic."""


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _Function(NamedTuple):
    parameters: tuple[str, ...]
    body: Node
    operations: int


class Definitions:
    """Named constants and functions. They are written out where a formula uses them, so its graph
    still holds only arithmetic. Each may use those defined before it.

    >>> known = Definitions()
    >>> known.add_constant("cp", "4.2")
    >>> known.add_function("h(T) = cp * (T - 25)")
    >>> to_text(parse("h(T1)", known))
    '4.2*(T1 - 25)'
    """

    def __init__(self) -> None:
        self.constants: dict[str, Node] = {}
        self.functions: dict[str, _Function] = {}
        self.used: set[str] = set()

    def add_constant(self, name: str, formula: str) -> None:
        """Name the value of a formula that has no variables."""
        self._check_new(name)
        value = parse(formula, self)
        if unknown := names(value):
            raise FormulaError(f"{name!r} uses {unknown[0]!r}, which is no constant above it")
        self.constants[name] = value

    def add_function(self, definition: str) -> None:
        """Add a function from text such as 'h(T) = 4.2 * T'."""
        parser = _Parser(definition, self)
        name = parser.signature()
        self._check_new(name)
        if name.lower() in FUNCTIONS or name.lower() in _ALIASES:
            raise FormulaError(f"{name!r} is a built-in function; choose another name")
        body = parser.sum()
        parser.finish()
        operations = sum(bool(node.args) for node in in_order([body]))
        self.functions[name] = _Function(tuple(parser.parameters.values()), body, operations)

    def _check_new(self, name: str) -> None:
        if name in self.constants or name in self.functions or name in _PI:
            raise FormulaError(f"{name!r} is defined already; choose another name")


def parse(text: str, known: Definitions | None = None) -> Node:
    """The graph of a formula, which may use the constants and functions in `known`."""
    parser = _Parser(text, known)
    expression = parser.sum()
    parser.finish()
    return expression


def parse_equation(text: str, known: Definitions | None = None) -> tuple[Node, Node]:
    """The graphs of the two sides of `left = right`."""
    parser = _Parser(text, known)
    left = parser.sum()
    if not parser.accept("="):
        parser.finish()
        raise parser.error("an equation needs '=' between its two sides")
    right = parser.sum()
    parser.finish()
    return left, right


def to_text(expression: Node) -> str:
    """A formula that parses to the same graph."""
    strengths = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "**": 4}
    atom = 5

    def leaf(node: Node) -> tuple[str, int]:
        if node.op == "const":
            text = repr(float(node.attr)).removesuffix(".0")
            return text, strengths["neg"] if text.startswith("-") else atom
        plain = re.fullmatch(_NAME, node.attr) and node.attr not in _PI
        return node.attr if plain else f"`{node.attr}`", atom

    def bracket(part: tuple[str, int], needed: int) -> str:
        text, strength = part
        return text if strength >= needed else f"({text})"

    def combine(node: Node, parts: list[tuple[str, int]]) -> tuple[str, int]:
        own = strengths.get(node.op, atom)
        if own == atom:
            return f"{node.op}({', '.join(text for text, _ in parts)})", own
        if node.op == "neg":
            return "-" + bracket(parts[0], own), own
        left, right = (own + 1, own) if node.op == "**" else (own, own + 1)
        sign = f" {node.op} " if own == 1 else node.op
        return bracket(parts[0], left) + sign + bracket(parts[1], right), own

    return fold([expression], leaf, combine)[0][0]


class _Parser:
    def __init__(self, text: str, known: Definitions | None = None) -> None:
        if not isinstance(text, str):
            raise FormulaError(f"a formula must be text in quotes, not {type(text).__name__}")
        if len(text) > MAX_LENGTH:
            raise FormulaError(
                f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}"
            )
        self.text = unicodedata.normalize("NFC", text)
        self.tokens: list[_Token] = []
        for match in _TOKEN.finditer(self.text):
            kind = match.lastgroup or "other"
            spelled = _SIGNS.get(match[kind], match[kind]) if kind == "sign" else match[kind]
            self.tokens.append(_Token(kind, spelled, match.start()))
        self.tokens.append(_Token("end", "", len(self.text)))
        self.index = 0
        self.depth = 0
        self.known = known or Definitions()
        self.parameters: dict[str, str] = {}
        self.operations = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.index]

    def accept(self, *signs: str) -> _Token | None:
        token = self.token
        if token.kind != "sign" or token.text not in signs:
            return None
        self.index += 1
        return token

    def error(self, cause: str, token: _Token | None = None) -> FormulaError:
        position = (token or self.token).position
        start, stop = max(position - 30, 0), position + 30
        excerpt = "..." * (start > 0) + self.text[start:stop] + "..." * (stop < len(self.text))
        return FormulaError(f"in {excerpt!r}, at character {position + 1}: {cause}")

    def unexpected(self, wanted: str) -> FormulaError:
        kind, text, _ = self.token
        if kind == "other":
            return self.error(
                f"{text!r} is not allowed; a formula has numbers, names, + - * / ** and brackets"
            )
        found = "the formula ends" if kind == "end" else f"found {text!r}"
        return self.error(f"expected {wanted}, but {found}")

    def finish(self, closing: str = "") -> None:
        """Pass the closing bracket, or the end of the text."""
        if self.accept(closing) if closing else self.token.kind == "end":
            return
        if self.token.kind in ("number", "name", "quoted") or self.token.text == "(":
            raise self.unexpected("an operator (write a product with '*', as in 2*x)")
        if self.token.text == "," and self.tokens[self.index - 1].kind == "number":
            raise self.unexpected("an operator (write decimals with a point, as in 0.5)")
        raise self.unexpected(repr(closing) if closing else "an operator or the end")

    def apply(self, function: str, token: _Token, *arguments: Node) -> Node:
        return self.finite(folded(function, *arguments), token)

    def finite(self, node: Node, token: _Token) -> Node:
        if node.op == "const" and not math.isfinite(node.attr):
            raise self.error("this does not come to a finite number", token)
        return node

    def signature(self) -> str:
        """Pass 'name(a, b) =', note the parameters, and return the name."""
        name, wanted = self.token, "a definition such as h(T) = 4.2 * T"
        self.index += name.kind == "name"
        if name.kind != "name" or not self.accept("("):
            raise self.unexpected(wanted)
        while not self.parameters or self.accept(","):
            if self.token.kind != "name" or self.token.text in (*self.parameters, *_PI):
                raise self.unexpected("a new name for an argument")
            # No variable can have a backtick in its name, so none is mistaken for a parameter.
            self.parameters[self.token.text] = f"`{name.text}`{self.token.text}"
            self.index += 1
        if not (self.accept(")") and self.accept("=")):
            raise self.unexpected(wanted)
        return name.text

    def sum(self) -> Node:
        node = self.product()
        while sign := self.accept("+", "-"):
            node = self.apply(sign.text, sign, node, self.product())
        return node

    def product(self) -> Node:
        node = self.factor()
        while sign := self.accept("*", "/"):
            node = self.apply(sign.text, sign, node, self.factor())
        return node

    def factor(self) -> Node:
        # Every recursion passes here, so this is the one place that limits it.
        if self.depth > MAX_NESTING:
            raise self.error(f"brackets, signs and powers nest more than {MAX_NESTING} deep")
        self.depth += 1
        if sign := self.accept("+", "-"):
            node = self.factor() if sign.text == "+" else self.apply("neg", sign, self.factor())
        else:
            node, token = self.atom(), self.token
            if self.accept("**"):
                node = self.apply("**", token, node, self.factor())
            elif token.kind == "superscript":
                self.index += 1
                exponent = number(float(unicodedata.normalize("NFKC", token.text)))
                node = self.apply("**", token, node, self.finite(exponent, token))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        if self.accept("("):
            node = self.sum()
            self.finish(")")
            return node
        token = self.token
        if token.kind not in ("number", "name", "quoted"):
            raise self.unexpected("a number, a name or '('")
        self.index += 1
        if token.kind == "number":
            return self.finite(number(float(token.text)), token)
        if token.kind == "name" and self.accept("("):
            return self.function(token)
        if token.kind == "name" and token.text in _PI:
            return number(math.pi)
        if token.text in self.known.constants and token.text not in self.parameters:
            self.known.used.add(token.text)
            return self.known.constants[token.text]
        return symbol(self.parameters.get(token.text, token.text))

    def arguments(self) -> list[Node]:
        arguments = [self.sum()]
        while self.accept(","):
            arguments.append(self.sum())
        self.finish(")")
        return arguments

    def named_function(self, token: _Token) -> Node:
        parameters, body, operations = self.known.functions[token.text]
        self.known.used.add(token.text)
        arguments = self.arguments()
        if len(arguments) != len(parameters):
            count = f"{len(parameters)} argument{'s' * (len(parameters) > 1)}"
            raise self.error(f"{token.text} takes {count}, not {len(arguments)}", token)
        self.operations += operations
        if self.operations > MAX_OPERATIONS:
            cause = f"written out, the functions come to over {MAX_OPERATIONS:,} operations"
            raise self.error(cause, token)
        return self.finite(substitute(body, dict(zip(parameters, arguments, strict=True))), token)

    def function(self, token: _Token) -> Node:
        if token.text in self.known.functions:
            return self.named_function(token)
        spelled = token.text.lower().removeprefix("np.")
        if spelled not in FUNCTIONS and spelled not in _ALIASES:
            allowed = [*self.known.functions, *FUNCTIONS]
            advice = did_you_mean(spelled, allowed) or f" Those are {', '.join(allowed)}."
            raise self.error(
                f"{token.text!r} is not one of the allowed functions.{advice}"
                " Write a product with '*'.",
                token,
            )
        function, arguments = _ALIASES.get(spelled, spelled), self.arguments()
        while function in ("min", "max") and len(arguments) > 2:
            arguments[-2:] = [folded(function, *arguments[-2:])]
        wanted = UFUNCS[function].nin
        if len(arguments) != wanted:
            count = "one argument" if wanted == 1 else "two arguments"
            raise self.error(f"{token.text} takes {count}, not {len(arguments)}", token)
        return self.apply(function, token, *arguments)
