"""How a reduction takes in one more term, and how its lanes are joined at the end."""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir

from qcore.expressions.codegen.instructions import Instructions
from qcore.expressions.graph.arrays import neutral
from qcore.expressions.graph.nodes import ONE, ZERO, Node, number
from qcore.kernels._elementary import BIAS, FRACTION, LEAST_NORMAL, log_normal_range
from qcore.kernels._lanes import Lanes, rarely

_POSITION = ir.IntType(32)


class Fold:
    """It keeps a running value for each of its `starts`, and takes them from an iterator."""

    def __init__(self, node: Node, instructions: Instructions, has_factors: bool) -> None:
        self._has_factors = has_factors  # the term is computed in the loop, and not read
        self._term, self._instructions = node.args[0], instructions
        self._op = "+" if node.attr == "log" else node.attr
        self.starts = [neutral(self._op, node.dtype)]

    def _apply(self, op: str, *operands: Lanes) -> Any:
        return self._instructions.apply(op, operands, None)

    def join(
        self, running: Iterator[Lanes], get: Callable[[Node], Lanes], going: Any
    ) -> list[Lanes]:
        """`going` are the lanes that have a term, unless all have."""
        total, term = next(running), self._term
        is_product = term.op == "*" and term.dtype == "f" and not self._instructions.exact
        if self._op == "+" and is_product and self._has_factors:
            joined = self._apply("fma", *map(get, term.args), total)
        else:
            joined = self._apply(self._op, total, get(term))
        return [joined if going is None else going.choose(joined, total)]

    def result(self, running: Iterator[Lanes]) -> Lanes:
        return next(running)

    def across(self, lanes: Lanes) -> Any:
        """In an order that is the same on every processor."""
        while lanes.width > 2:
            half, shuffle = lanes.width // 2, lanes.builder.shuffle_vector
            orders = (ir.VectorType(_POSITION, half)([*range(k, k + half)]) for k in (0, half))
            halves = [lanes.holding(shuffle(lanes.value, lanes.value, order)) for order in orders]
            lanes = self._apply(self._op, *halves)
        return self._apply(self._op, *lanes.split())


class _Logarithms(Fold):
    """A product whose exponent is kept apart, and the sum of the logarithms of any odd factors."""

    def __init__(self, node: Node, instructions: Instructions, has_factors: bool) -> None:
        super().__init__(node, instructions, has_factors)
        self.starts = [ONE, number(0), ZERO]

    def join(
        self, running: Iterator[Lanes], get: Callable[[Node], Lanes], going: Any
    ) -> list[Lanes]:
        product, exponent, odd = next(running), next(running), next(running)
        factor = get(self._term) if going is None else going.choose(get(self._term), 1.0)
        is_usual = (factor >= LEAST_NORMAL) & (factor < 1.0 / LEAST_NORMAL)
        bits = (product * is_usual.choose(factor, 1.0)).bits()
        return [
            (bits & FRACTION | BIAS << 52).floats(),
            exponent + ((bits >> 52) - BIAS),
            rarely(~is_usual, lambda: odd + self._apply("log", factor), odd),
        ]

    def result(self, running: Iterator[Lanes]) -> Lanes:
        product, exponent, odd = next(running), next(running), next(running)
        total: Lanes = log_normal_range(product, self._apply("float", exponent)) + odd
        return total


FOLDS = {"log": _Logarithms}
