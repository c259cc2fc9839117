"""One trace of some functions, with both sides of each `if` on a number."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qcore.expressions.tracing.complex_values import from_parts
from qcore.expressions.tracing.isolation import Isolation
from qcore.expressions.tracing.libraries import frozen
from qcore.expressions.tracing.tape import Ids, NotTraceableError, Tape
from qcore.expressions.tracing.values import Array, Scalar, gathered, ids_of, wrapped

_MOST_PATHS = 32


def can_stand_in_for(value: Any) -> bool:
    """Whether it is NumPy data in which floats do the same arithmetic."""
    is_plain = type(value) is np.ndarray or isinstance(value, np.generic)
    return is_plain and value.dtype in (np.float64, np.int64, np.bool_, np.complex128)


def as_floats(table: Any) -> Any:
    """A table with a row for each problem, as the trace's inputs: real parts, then imaginary."""
    flat = table.reshape(len(table), math.prod(table.shape[1:]))
    return np.hstack([flat.real, flat.imag]) if flat.dtype.kind == "c" else flat


@dataclasses.dataclass
class Trace:
    """Make the stand-ins, then `follow` each function."""

    tape: Tape
    variables: Ids
    inputs: list[Ids] = dataclasses.field(default_factory=list)

    @classmethod
    def of(cls, variables: int, *, exact: bool, across_data: bool = False) -> "Trace":
        tape = Tape(exact=exact, across_data=across_data)
        return cls(tape, tape.new_ids((variables,), True))

    def __post_init__(self) -> None:
        self.isolated = Isolation(self.tape).of

    def x(self) -> Array:
        """The variables. A function may overwrite its copy."""
        return Array(self.tape, self.variables.copy(), "f")

    def input(self, example: Any) -> Any:
        """A stand-in for data like these, which the compiled code will be given for each row."""
        if example.dtype.kind == "c":
            return from_parts(self.input(example.real), self.input(example.imag))
        self.inputs.append(self.tape.new_ids(example.shape, False))
        return frozen(wrapped(self.tape, self.inputs[-1], example.dtype.kind))

    def follow(self, call: Callable[[], Any]) -> Ids:
        """The ids of what `call()` returns, flattened."""
        tape, paths = self.tape, iter(range(_MOST_PATHS))

        def explore(script: Sequence[bool]) -> Any:
            if next(paths, None) is None:
                raise NotTraceableError("it branches on its numbers too often")
            tape.script, tape.tests = list(script), []
            value, tests, answers = np.ravel(gathered(call())), tape.tests, tape.script
            for depth in reversed(range(len(script), len(tests))):
                other = explore([*answers[:depth], False])
                if other.shape != value.shape:
                    raise NotTraceableError("the number of its values changes")
                value = np.where(Scalar(tape, tests[depth], "b"), value, other)
            return value

        try:
            with np.errstate(all="ignore"):
                return np.array(ids_of(tape, explore([])))
        except NotTraceableError:
            raise
        except Exception as error:  # whatever it did to a stand-in, it may well do to numbers
            raise NotTraceableError(f"{type(error).__name__}: {error}") from error
