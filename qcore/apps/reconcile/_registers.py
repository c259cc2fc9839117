"""Formulas as a list of operations on registers, so that no model needs compiling."""

import enum
import math
from collections.abc import Sequence

import numpy as np

from qcore.compiling.arrays import IntVector, Vector
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint, Record
from qcore.expressions.formulas.algebra import fold
from qcore.expressions.graph.nodes import Node, number


class Op(enum.IntEnum):
    ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, NEG = range(6)
    EXP, EXPM1, LOG, LOG1P, LOG2, LOG10, SQRT, ABS, SIGN, MIN, MAX = range(6, 17)
    SIN, COS, TAN, ASIN, ACOS, ATAN, ATAN2, SINH, COSH, TANH = range(17, 27)


_OPERATORS = {"+": Op.ADD, "-": Op.SUBTRACT, "*": Op.MULTIPLY, "/": Op.DIVIDE, "**": Op.POWER}


class Tape(Record):
    """The first registers are the variables; the others are constants and results."""

    registers: Vector
    operation: IntVector
    left: IntVector
    right: IntVector
    result: IntVector


class TapeWriter:
    """Gives each distinct constant and subexpression one register."""

    def __init__(self, variables: Sequence[str]) -> None:
        self._variables = {name: index for index, name in enumerate(variables)}
        self._registers = [0.0] * len(variables)
        self._constants: dict[float, int] = {}
        self._steps: dict[tuple[int, int, int], int] = {}
        self.one = self._leaf(number(1.0))

    def registers_of(self, expressions: Sequence[Node]) -> list[int]:
        return fold(expressions, self._leaf, self._step)

    def blueprint(self) -> Blueprint[Tape]:
        operation, left, right = np.array(list(self._steps), dtype=np.int64).reshape(-1, 3).T
        return Tape.blueprint(
            registers=np.array(self._registers),
            operation=operation,
            left=left,
            right=right,
            result=np.array(list(self._steps.values()), dtype=np.int64),
        )

    def _allocate(self, value: float) -> int:
        self._registers.append(value)
        return len(self._registers) - 1

    def _leaf(self, node: Node) -> int:
        if node.op == "symbol":
            return self._variables[node.attr]
        if node.attr not in self._constants:
            self._constants[node.attr] = self._allocate(node.attr)
        return self._constants[node.attr]

    def _step(self, node: Node, parts: list[int]) -> int:
        function = node.op
        operation = _OPERATORS[function] if function in _OPERATORS else Op[function.upper()]
        step = (int(operation), parts[0], parts[-1])
        if step not in self._steps:
            self._steps[step] = self._allocate(0.0)
        return self._steps[step]


@compiled
def _apply(op: int, a: float, b: float) -> float:
    if op == Op.ADD:
        return a + b
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.MULTIPLY:
        return a * b
    if op == Op.DIVIDE:
        return a / b
    if op == Op.POWER:
        return a * a if b == 2.0 else math.pow(a, b)
    if op == Op.NEG:
        return -a
    if op == Op.EXP:
        return math.exp(a)
    if op == Op.EXPM1:
        return math.expm1(a)
    if op == Op.LOG:
        return math.log(a)
    if op == Op.LOG1P:
        return math.log1p(a)
    if op == Op.LOG2:
        return math.log2(a)
    if op == Op.LOG10:
        return math.log10(a)
    if op == Op.SQRT:
        return math.sqrt(a)
    if op == Op.ABS:
        return abs(a)
    if op == Op.SIGN:
        return 1.0 if a > 0.0 else -1.0 if a < 0.0 else a
    if op == Op.MIN:
        return a if a < b or a != a else b
    if op == Op.MAX:
        return a if a > b or a != a else b
    if op == Op.SIN:
        return math.sin(a)
    if op == Op.COS:
        return math.cos(a)
    if op == Op.TAN:
        return math.tan(a)
    if op == Op.ASIN:
        return math.asin(a)
    if op == Op.ACOS:
        return math.acos(a)
    if op == Op.ATAN:
        return math.atan(a)
    if op == Op.ATAN2:
        return math.atan2(a, b)
    if op == Op.SINH:
        return math.sinh(a)
    if op == Op.COSH:
        return math.cosh(a)
    return math.tanh(a)


@compiled
def play(tape: Tape, x: Vector) -> None:
    registers = tape.registers
    for j in range(x.size):
        registers[j] = x[j]
    for k in range(tape.operation.size):
        a, b = registers[tape.left[k]], registers[tape.right[k]]
        registers[tape.result[k]] = _apply(tape.operation[k], a, b)
