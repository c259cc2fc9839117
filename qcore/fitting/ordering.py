"""`ordered=` as a constraint: what is fitted is each later parameter's lead over the earlier.

A lead has bounds of its own, so the search still sees a box.
"""

import dataclasses
import graphlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats
from qcore.fitting.models.model import define
from qcore.fitting.parameters import Parameters

Chain = tuple[int, ...]


def read_chains(ordered: Any, parameters: Parameters) -> list[Chain]:
    if ordered is None or (isinstance(ordered, Sequence) and not ordered):
        return []
    if not isinstance(ordered, Sequence):
        raise TypeError(f"ordered must be a tuple of names, or a list of such, not {ordered!r}")
    listed = [ordered] if isinstance(ordered[0], str) else ordered
    chains = [parameters.places(names, "ordered") for names in listed]
    if min(map(len, chains)) < 2:
        raise ValueError("ordered needs at least two names, as in ordered=('fast', 'slow')")
    return chains


class Leads:
    """parameter = floor + lead * (high - floor) / (high - low), where the floor is the least that
    its bound and the earlier parameters allow."""

    def __init__(self, chains: list[Chain], given: Parameters, shared: Sequence[int]) -> None:
        self._earlier: dict[int, list[int]] = {}
        names, used = given.names, [*itertools.chain(*chains)]
        for first, second in itertools.chain(*map(itertools.pairwise, chains)):
            self._earlier.setdefault(second, []).append(first)
            if second in shared and first not in shared:
                raise ValueError(
                    f"ordered: the shared {names[second]} cannot follow {names[first]}, which "
                    "differs from curve to curve; keep them apart by their bounds"
                )
        if np.ptp(given.low[:, used], axis=0).any() or np.ptp(given.high[:, used], axis=0).any():
            raise ValueError("ordered: these parameters must have the same bounds in every curve")
        try:
            in_turn = graphlib.TopologicalSorter(self._earlier).static_order()
            self._earlier = {j: self._earlier[j] for j in in_turn if j in self._earlier}
        except graphlib.CycleError:
            raise ValueError("ordered: its chains contradict one another") from None
        self._low, self._high = low, high = given.low[0].copy(), given.high[0].copy()
        for j, earlier in self._earlier.items():
            low[j] = low[[j, *earlier]].max()
        for j, earlier in reversed(self._earlier.items()):
            high[earlier] = np.minimum(high[earlier], high[j])
        if crossed := [names[j] for j in dict.fromkeys(used) if low[j] > high[j]]:
            raise ValueError(f"ordered: the bounds of {', '.join(crossed)} do not let them ascend")
        self._width = np.where(low < high, high - low, 1.0)
        self.inner = self._inner(given, used)

    def _floor(self, j: int, values: Floats) -> Any:
        return values[..., self._earlier[j]].max(axis=-1, initial=self._low[j])

    def _inner(self, given: Parameters, used: list[int]) -> Parameters:
        low, high, starts = given.low.copy(), given.high.copy(), given.starts.copy()
        low[:, used], high[:, used] = self._low[used], self._high[used]
        for j, earlier in self._earlier.items():
            if (given.starts[..., earlier] > given.starts[..., j, None]).any():
                raise ValueError(f"p0 must be ordered too, but its {given.names[j]} is too low")
            floor = self._floor(j, given.starts)
            room = np.maximum(self._high[j] - floor, 1e-300)
            starts[..., j] = (given.starts[..., j] - floor) / room * self._width[j]
            low[:, j], high[:, j] = 0.0, self._high[j] - self._low[j]
        return dataclasses.replace(given, low=low, high=high, starts=starts)

    def model(self, model: Any) -> Any:
        """The model of the leads."""
        arguments = ", ".join(f"p{j}" for j in range(self._low.size))
        lines = [f"def ordered(x, {arguments}):"]
        for j, earlier in self._earlier.items():
            low, high, width = (float(array[j]) for array in (self._low, self._high, self._width))
            least = [f"p{k}" for k in earlier] + [repr(low)] * bool(low > self._low[earlier].max())
            lines.append(f"floor = {'max' * (len(least) > 1)}({', '.join(least)})")
            lines.append(f"p{j} = np.float64(floor + p{j} * (({high!r} - floor) / {width!r}))")
        return define("ordered", [*lines, f"return model(x, {arguments})"], model=model)

    def restore(self, params: Floats, cov: Floats) -> None:
        """From leads to parameters, in place."""
        is_unknown: NDArray[np.bool_] = np.isinf(np.diagonal(cov, axis1=1, axis2=2))
        cov[np.isinf(cov)] = 0.0
        rows = np.arange(len(params))
        for j, earlier in self._earlier.items():
            floor, share = self._floor(j, params), params[:, j] / self._width[j]
            below = np.array(earlier)[params[:, earlier].argmax(axis=1)]
            by_lead = (self._high[j] - floor) / self._width[j]
            by_floor = np.where(params[rows, below] == floor, 1.0 - share, 0.0)
            by_floor *= self._low[j] < self._high[j]
            params[:, j] = np.where(share == 1.0, self._high[j], floor + params[:, j] * by_lead)
            for view in (cov, cov.transpose(0, 2, 1)):
                view[:, j] = by_lead[:, None] * view[:, j] + by_floor[:, None] * view[rows, below]
            is_unknown[:, j] |= is_unknown[rows, below] & (by_floor != 0.0)
        cov[is_unknown[:, :, None] | is_unknown[:, None, :]] = np.inf
