"""A model's equations with their exact, sparse first and second derivatives.

Every residual and every derivative is a sum of products `coefficient * left * right`. For a
flowsheet the factors are variables; for a formula they are registers of the tape.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcore.apps.reconcile._registers import Tape, TapeWriter, play
from qcore.compiling.arrays import IntVector, Vector, fill
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint, Record
from qcore.expressions.formulas import derivative, names
from qcore.expressions.graph.nodes import Node

# A term of more variables has too many second derivatives; Newton's method does without them.
_MOST_CURVED_VARIABLES = 24


class Products(Record):
    target: IntVector
    coefficient: Vector
    left: IntVector
    right: IntVector


class Balances(Record):
    tape: Tape
    terms: Products  # into `residual`
    slopes: Products  # into `jacobian`
    row: IntVector  # of each entry of the Jacobian
    column: IntVector
    is_linear: IntVector
    linear_only: bool  # leave the other equations out for now
    residual: Vector
    turnover: Vector  # the sum of the sizes of an equation's terms
    jacobian: Vector


class Curvature(NamedTuple):
    """Entry (first, second) of an equation's Hessian has `coefficient * register` in it."""

    first: int
    second: int
    coefficient: float
    register: int
    equation: int


class BalanceWriter:
    """Collects equations of the form `sum of terms = 0`."""

    def __init__(self, variables: Sequence[str]) -> None:
        self.labels: list[str] = []
        self.curvatures: list[Curvature] = []
        self.entries: dict[tuple[int, int], int] = {}  # (equation, variable) -> place in `jacobian`
        self.nonlinear: set[int] = set()
        self._index = {name: index for index, name in enumerate(variables)}
        self._tape = TapeWriter(variables)
        self._terms: list[tuple[int, float, int, int]] = []
        self._slopes: list[tuple[int, float, int, int]] = []
        self._equation = -1

    def begin(self, label: str) -> None:
        self.labels.append(label)
        self._equation += 1

    def constant(self, value: float) -> None:
        self._terms.append((self._equation, value, self._tape.one, self._tape.one))

    def linear(self, coefficient: float, name: str) -> None:
        self._terms.append((self._equation, coefficient, self._index[name], self._tape.one))
        self._slope(name, coefficient, self._tape.one)

    def bilinear(self, coefficient: float, first: str, second: str) -> None:
        self._terms.append((self._equation, coefficient, self._index[first], self._index[second]))
        self._slope(first, coefficient, self._index[second])
        self._slope(second, coefficient, self._index[first])
        self._curve(first, second, coefficient, self._tape.one)
        self.nonlinear.add(self._equation)

    def formula(self, sign: float, expression: Node) -> None:
        for coefficient, term in summands(sign, expression):
            variables = names(term)
            slopes = [derivative(term, name) for name in variables]
            value, *registers = self._tape.registers_of([term, *slopes])
            self._terms.append((self._equation, coefficient, value, self._tape.one))
            for name, register in zip(variables, registers, strict=True):
                self._slope(name, coefficient, register)
            if not all(slope.op == "const" for slope in slopes):
                self.nonlinear.add(self._equation)
            if len(variables) <= _MOST_CURVED_VARIABLES:
                for name, slope in zip(variables, slopes, strict=True):
                    self._curve_slope(name, coefficient, slope)

    def blueprint(self) -> Blueprint[Balances]:
        count = len(self.labels)
        row, column = np.array(list(self.entries), dtype=np.int64).reshape(-1, 2).T
        return Balances.blueprint(
            tape=self._tape.blueprint(),
            terms=products(self._terms),
            slopes=products(self._slopes),
            row=row,
            column=column,
            is_linear=np.array([i not in self.nonlinear for i in range(count)], dtype=np.int64),
            residual=count,
            turnover=count,
            jacobian=row.size,
        )

    def _slope(self, name: str, coefficient: float, register: int) -> None:
        place = self.entries.setdefault((self._equation, self._index[name]), len(self.entries))
        self._slopes.append((place, coefficient, register, self._tape.one))

    def _curve(self, first: str, second: str, coefficient: float, register: int) -> None:
        a, b = self._index[first], self._index[second]
        self.curvatures.append(Curvature(a, b, coefficient, register, self._equation))
        if a != b:
            self.curvatures.append(Curvature(b, a, coefficient, register, self._equation))

    def _curve_slope(self, name: str, coefficient: float, slope: Node) -> None:
        others = [other for other in names(slope) if self._index[other] >= self._index[name]]
        registers = self._tape.registers_of([derivative(slope, other) for other in others])
        for other, register in zip(others, registers, strict=True):
            self._curve(name, other, coefficient, register)


def products(rows: Sequence[tuple[int, float, int, int]] | Vector) -> Blueprint[Products]:
    target, coefficient, left, right = np.array(rows, dtype=np.float64).reshape(-1, 4).T
    return Products.blueprint(target=target, coefficient=coefficient, left=left, right=right)


def summands(sign: float, expression: Node) -> Iterator[tuple[float, Node]]:
    """Split a sum, so that each term is differentiated by its own few variables."""
    waiting = [(sign, expression)]
    while waiting:
        sign, node = waiting.pop()
        if node.op in ("+", "-"):
            waiting.append((sign if node.op == "+" else -sign, node.args[1]))
            waiting.append((sign, node.args[0]))
        elif node.op == "neg":
            waiting.append((-sign, node.args[0]))
        else:
            yield sign, node


@compiled
def evaluate(balances: Balances, x: Vector) -> None:
    """Fill `residual`, `turnover` and `jacobian`."""
    play(balances.tape, x)
    registers, terms, slopes = balances.tape.registers, balances.terms, balances.slopes
    fill(balances.residual, 0.0)
    fill(balances.turnover, 0.0)
    fill(balances.jacobian, 0.0)
    for k in range(terms.target.size):
        equation = terms.target[k]
        if balances.is_linear[equation] or not balances.linear_only:
            term = terms.coefficient[k] * registers[terms.left[k]] * registers[terms.right[k]]
            balances.residual[equation] += term
            balances.turnover[equation] += abs(term)
    for k in range(slopes.target.size):
        entry = slopes.target[k]
        if balances.is_linear[balances.row[entry]] or not balances.linear_only:
            balances.jacobian[entry] += slopes.coefficient[k] * registers[slopes.left[k]]
