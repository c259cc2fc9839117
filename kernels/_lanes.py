"""Arithmetic that writes LLVM instructions, for one number or for a vector of them.

A formula on `Lanes` reads as ordinary Python, and gives the same bits at any width.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

FLOAT, WORD, TRUTH = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_POSITION = ir.IntType(32)


def widened(element: Any, width: int) -> Any:
    return element if width == 1 else ir.VectorType(element, width)


def declare(module: Any, name: str, returns: Any, takes: Sequence[Any]) -> Any:
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(returns, takes), name)


def _operator(on_floats: str, on_words: str, *, swapped: bool = False) -> Any:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        operands = self.value, self.like(other).value
        emit = getattr(self.builder, on_floats if self.element == FLOAT else on_words)
        return self.holding(emit(*(operands[::-1] if swapped else operands)))

    return apply


def _comparison(symbol: str) -> Any:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        builder = self.builder
        emit = builder.fcmp_ordered if self.element == FLOAT else builder.icmp_signed
        return self.holding(emit(symbol, self.value, self.like(other).value))

    return apply


@dataclasses.dataclass(eq=False)
class Lanes:
    """Floats, 64-bit words or truth values. A comparison with NaN is false."""

    builder: Any
    value: Any

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", swapped=True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", swapped=True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    equals = _comparison("==")

    @property
    def width(self) -> int:
        return int(getattr(self.value.type, "count", 1))

    @property
    def element(self) -> Any:
        return getattr(self.value.type, "element", self.value.type)

    def holding(self, value: Any) -> "Lanes":
        return Lanes(self.builder, value)

    def like(self, other: Any, element: Any = None) -> "Lanes":
        """`other` itself, or a Python number in every lane."""
        if isinstance(other, Lanes):
            return other
        element = element or self.element
        number = float(other) if element == FLOAT else int(other)
        kind = widened(element, self.width)
        return self.holding(kind(number if self.width == 1 else [element(number)] * self.width))

    def __neg__(self) -> "Lanes":
        return self.holding(self.builder.fneg(self.value))

    def __invert__(self) -> "Lanes":
        return self.holding(self.builder.xor(self.value, self.like(1).value))

    def __abs__(self) -> "Lanes":
        return self.intrinsic("fabs")

    def intrinsic(self, name: str, *others: Any) -> "Lanes":
        values = [self.value, *(self.like(other).value for other in others)]
        suffix = "f64" if self.width == 1 else f"v{self.width}f64"
        kinds = [value.type for value in values]
        function = declare(self.builder.module, f"llvm.{name}.{suffix}", kinds[0], kinds)
        return self.holding(self.builder.call(function, values))

    def fma(self, factor: Any, term: Any) -> "Lanes":
        """self * factor + term, rounded once."""
        return self.intrinsic("fma", factor, term)

    def polynomial(self, coefficients: Sequence[float]) -> "Lanes":
        """Horner's rule, the constant term first."""
        highest = self.like(coefficients[-1])
        return functools.reduce(lambda total, c: total.fma(self, c), coefficients[-2::-1], highest)

    def choose(self, if_true: Any, if_false: Any) -> "Lanes":
        """Between floats, unless one of the two is a `Lanes` of words."""
        element = next((v.element for v in (if_true, if_false) if isinstance(v, Lanes)), FLOAT)
        values = (self.like(value, element).value for value in (if_true, if_false))
        return self.holding(self.builder.select(self.value, *values))

    def bits(self) -> "Lanes":
        return self.holding(self.builder.bitcast(self.value, widened(WORD, self.width)))

    def floats(self) -> "Lanes":
        return self.holding(self.builder.bitcast(self.value, widened(FLOAT, self.width)))

    def any(self) -> Any:
        if self.width == 1:
            return self.value
        packed = self.builder.bitcast(self.value, ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", packed, packed.type(0))

    def split(self) -> list["Lanes"]:
        if self.width == 1:
            return [self]
        extract = self.builder.extract_element
        return [self.holding(extract(self.value, _POSITION(k))) for k in range(self.width)]

    def spread(self, width: int) -> "Lanes":
        """One number in so many lanes."""
        if self.width == width:
            return self
        if isinstance(self.value, ir.Constant):
            return self.holding(widened(self.element, width)([self.value] * width))
        empty = widened(self.element, width)(ir.Undefined)
        first = self.builder.insert_element(empty, self.value, _POSITION(0))
        zeros = ir.VectorType(_POSITION, width)(None)
        return self.holding(self.builder.shuffle_vector(first, empty, zeros))


def joined(numbers: Sequence[Lanes]) -> Lanes:
    first = numbers[0]
    if len(numbers) == 1:
        return first
    vector = widened(first.element, len(numbers))(ir.Undefined)
    for k, number in enumerate(numbers):
        vector = first.builder.insert_element(vector, number.value, _POSITION(k))
    return first.holding(vector)


def rarely(is_odd: Lanes, instead: Callable[[], Lanes], usual: Lanes) -> Lanes:
    """`instead()` in the odd lanes, worked out only if there are any."""
    builder = usual.builder
    before = builder.block
    with builder.if_then(is_odd.any(), likely=False):
        mended, detour = is_odd.choose(instead(), usual), builder.block
    result = builder.phi(usual.value.type)
    result.add_incoming(usual.value, before)
    result.add_incoming(mended.value, detour)
    return usual.holding(result)
