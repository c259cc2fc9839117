"""Turning a NumPy model into the steps for one point, by calling it with stand-in parameters.

Whatever depends on `x` alone NumPy computes there and then, and it becomes a column of numbers.
What touches a parameter is written down, if it is elementwise; anything else raises, and the model
is then run on whole arrays.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from qcore.engine.problem.checks import Floats
from qcore.fitting.elementwise import CODE

_MOST_STEPS, _MOST_PATHS, _HIGHEST_WHOLE_POWER = 1500, 32, 16


class NotPointwiseError(TypeError):
    """The model does something that a trace cannot hold."""


class Trace:
    """Steps as source text, which holds no character of the user's: only names that it made."""

    def __init__(self, points: int) -> None:
        self.points = points
        self.steps: dict[str, Traced] = {}
        self.columns: list[Floats] = []
        self.constants: dict[str, float] = {}
        self._script: list[bool] = []  # how this pass answers each `if`
        self._tests: list[Traced] = []

    def step(self, code: str, **traits: Any) -> "Traced":
        if len(self.steps) > _MOST_STEPS:
            raise NotPointwiseError("too many steps")
        return self.steps.setdefault(code, Traced(self, len(self.steps), code, **traits))

    def lift(self, value: Any) -> "Traced":
        if isinstance(value, np.ndarray) and value.dtype.hasobject and value.size == 1:
            value = value.item()
        if isinstance(value, Traced):
            return value
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" or array.size not in (1, self.points):
            raise NotPointwiseError(f"an array of {array.dtype} and shape {array.shape}")
        if array.size == 1:
            number = float(array.item())
            self.constants.setdefault(repr(number), number)
            return self.step(f"constants[{list(self.constants).index(repr(number))}]")
        column = array.astype(np.float64).ravel()
        same = (k for k, old in enumerate(self.columns) if np.array_equal(old, column, True))
        if (index := next(same, len(self.columns))) == len(self.columns):
            self.columns.append(column)
        return self.step(f"columns[{index}, i]", varies=True)

    def apply(self, name: str, *operands: Any) -> "Traced":
        if name not in CODE:
            raise NotPointwiseError(name)
        if name == "power" and (simpler := self._simple_power(*operands)) is not None:
            return simpler
        lifted = [self.lift(operand) for operand in operands]
        if name == "divide" and lifted[0].varies and not lifted[1].varies:
            return self.apply("multiply", lifted[0], self.apply("reciprocal", lifted[1]))
        code = CODE[name].format(*(operand.name for operand in lifted))
        return self.step(
            code,
            operation=name,
            operands=tuple(lifted),
            parameters=frozenset().union(*(operand.parameters for operand in lifted)),
            varies=any(operand.varies for operand in lifted),
        )

    def _simple_power(self, base: Any, exponent: Any) -> "Traced | None":
        """Whole and half powers, by multiplying."""
        if not isinstance(exponent, int | float | np.integer | np.floating):
            return None
        exponent = float(exponent)
        if exponent == 0 or not abs(exponent) <= _HIGHEST_WHOLE_POWER or 2 * exponent % 1:
            return None
        if exponent < 0:
            return self.apply("reciprocal", self.apply("power", base, -exponent))
        if exponent <= 1:
            return self.lift(base) if exponent == 1 else self.apply("sqrt", base)
        part = exponent % 1 or exponent // 2
        factors = (self.apply("power", base, share) for share in (part, exponent - part))
        return self.apply("multiply", *factors)

    def decide(self, test: "Traced") -> bool:
        if test.varies or len(self._tests) >= _MOST_PATHS:
            raise NotPointwiseError("a branch on an array, or a loop on a parameter")
        if not any(test is earlier for earlier in self._tests):
            self._tests.append(test)
            if len(self._script) < len(self._tests):
                self._script.append(True)
        return next(a for t, a in zip(self._tests, self._script, strict=False) if t is test)

    def follow(self, call: Callable[[], Any]) -> "Traced":
        """The value of `call()`. Both sides of each `if` on a parameter are traced, and joined."""
        passes = iter(range(_MOST_PATHS))

        def explore(script: list[bool]) -> Traced:
            if next(passes, None) is None:
                raise NotPointwiseError("too many branches")
            self._script, self._tests = list(script), []
            value, tests, answers = self.lift(call()), self._tests, self._script
            for depth in reversed(range(len(script), len(tests))):
                value = self.apply("where", tests[depth], value, explore([*answers[:depth], False]))
            return value

        return explore([])


def _clip(value: Any, a_min: Any = None, a_max: Any = None) -> Any:
    value = value if a_min is None else np.maximum(value, a_min)
    return value if a_max is None else np.minimum(value, a_max)


def _sinc(value: Any) -> Any:
    return np.where(value == 0, 1.0, np.sin(np.pi * value) / (np.pi * value))


_ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.clip: _clip,
    np.sinc: _sinc,
    np.ravel: lambda value: value,
    np.zeros_like: lambda value, dtype=None: 0.0,
    np.ones_like: lambda value, dtype=None: 1.0,
    np.full_like: lambda value, filling, dtype=None: filling,
}


@dataclasses.dataclass(eq=False, repr=False)
class Traced(NDArrayOperatorsMixin):
    """A step of a trace, which stands in for its value."""

    trace: Trace
    number: int
    code: str
    operation: str = ""
    operands: tuple["Traced", ...] = ()
    parameters: frozenset[int] = frozenset()  # on which it depends
    varies: bool = False  # from point to point

    @property
    def name(self) -> str:
        return f"v{self.number}"

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **keywords: Any) -> Any:
        # `total += term` names its first operand as the output, and then takes what is returned.
        outputs = keywords.pop("out", operands[:1])
        if method != "__call__" or keywords or outputs[0] is not operands[0]:
            raise NotPointwiseError(ufunc.__name__)
        return self.trace.apply(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, kinds: Any, operands: Any, keywords: Any) -> Any:
        if function is np.where and len(operands) == 3:
            return self.trace.apply("where", *operands)
        if function not in _ARRAY_FUNCTIONS:
            raise NotPointwiseError(function.__name__)
        return _ARRAY_FUNCTIONS[function](*operands, **keywords)

    def __bool__(self) -> bool:
        return self.trace.decide(self)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return _clip(self, min, max)

    def ravel(self) -> "Traced":
        return self

    flatten = copy = ravel
