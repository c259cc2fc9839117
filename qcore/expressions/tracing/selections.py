"""`values[mask]`, where the mask is a stand-in: all the values are kept, beside the mask."""

import dataclasses
from typing import Any

import numpy as np

from qcore.expressions.tracing.tape import NotTraceableError, Tape
from qcore.expressions.tracing.values import FUNCTIONS, Array, Traced

_NEUTRAL = {np.sum: 0, np.prod: 1, np.max: -np.inf, np.min: np.inf, np.any: False, np.all: True}


@dataclasses.dataclass(eq=False)
class Selection(Traced):
    mask: Array
    values: Any
    precedence = 2

    @property
    def tape(self) -> Tape:  # type: ignore[override]
        return self.mask.tape

    @property
    def size(self) -> Any:
        return np.sum(self.mask)

    def operate(self, name: str, *operands: Any) -> Any:
        operands = tuple(_under(self.mask, operand) for operand in operands)
        return Selection(self.mask, self.values.operate(name, *operands))

    def call(self, function: Any, operands: Any, keywords: Any) -> Any:
        if len(operands) > 1 or keywords or function not in (*_NEUTRAL, np.mean):
            raise NotTraceableError(f"it calls {function.__name__} on a selection by a mask")
        if function is np.mean:
            return np.sum(self) / self.size
        return function(np.where(self.mask, self.values, _NEUTRAL[function]))


def _under(mask: Array, operand: Any) -> Any:
    """The operand for every element, chosen or not."""
    if isinstance(operand, Selection) and np.array_equal(operand.mask.ids, mask.ids):
        return operand.values
    if isinstance(operand, Selection) or np.ndim(operand):
        raise NotTraceableError("it combines selections by different masks")
    return operand


def _select(mask: Array, values: Array) -> Selection:
    if mask.shape != values.shape:
        raise NotTraceableError("it selects by a mask of another shape")
    return Selection(mask, values.copy())


def _place(target: Array, mask: Array, value: Any) -> Any:
    """What `target` becomes by `target[mask] = value`."""
    return np.where(mask, _under(mask, value), _select(mask, target).values)


# Under keys of their own, since NumPy's functions of these names change or flatten their operands.
FUNCTIONS.update(select=_select, place=_place)
