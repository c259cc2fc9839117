"""Parameters that all curves share: each curve's own are eliminated from its quadratic model.

What is left, the Schur complement, is a small model of the shared ones. So time and memory are
linear in the number of curves.
"""

import numpy as np
from numpy.typing import NDArray

from qcore.methods.general import box_quadratic

Floats = NDArray[np.float64]

_RIDGE = 1e-14  # on a unit diagonal: it keeps a singular matrix invertible
_MOST_INFLATION = 1e12  # of a variance by the other parameters; with more it is undetermined


def _inverse(gram: Floats, size: Floats, is_used: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Of each matrix's used part, and by what factor its diagonal exceeds 1 / `size`."""
    is_used = is_used & (size > 0)
    unit = is_used / np.sqrt(np.where(is_used, size, 1.0))
    scale, diagonal = unit[..., :, None] * unit[..., None, :], np.arange(size.shape[-1])
    scaled = gram * scale
    scaled[..., diagonal, diagonal] += np.where(is_used, _RIDGE, 1.0)
    inverse = np.linalg.inv(scaled)
    return inverse * scale, np.where(size > 0, np.abs(inverse[..., diagonal, diagonal]), np.inf)


class Elimination:
    """`gram` and `slope` are each curve's, by all parameters. `moves` marks its own free ones."""

    def __init__(
        self, gram: Floats, slope: Floats, shared: list[int], moves: NDArray[np.bool_]
    ) -> None:
        self._shared, self._moves, self._own_gram = shared, moves, gram
        sizes, coupling = np.diagonal(gram, axis1=1, axis2=2), gram[:, :, shared]
        self._inverse, self._inflation = _inverse(gram, sizes, moves)
        # How each curve's best parameters follow the shared ones.
        self.response = -self._inverse @ coupling
        self.response[:, shared] = np.eye(len(shared))
        self._gram = np.einsum("cjs,cjt->st", coupling, self.response)
        self._slope = np.einsum("cj,cjs->s", slope, self.response)
        self._sizes = sizes[:, shared].sum(axis=0)

    def step(self, damping: float, below: Floats, above: Floats) -> tuple[Floats, float]:
        """Of the shared parameters, within these limits, and the gain that it promises."""
        fields = box_quadratic.box_quadratic_fields(below.size) | {"below": below, "above": above}
        fields |= {"gram": 0.5 * (self._gram + self._gram.T), "slope": self._slope}
        fields["damping"] = damping * np.abs(np.diagonal(self._gram))
        model = box_quadratic.BoxQuadratic.blueprint(**fields).build()
        gain = box_quadratic.solve(model)
        return model.step.copy(), gain

    def ranks(self) -> NDArray[np.int64]:
        """How many of its own parameters each curve determines, given the shared ones."""
        hat = np.einsum("cjk,ckj->c", self._inverse, self._own_gram)
        return np.asarray(np.rint(hat), np.int64)

    def covariance(self) -> tuple[Floats, NDArray[np.bool_]]:
        """Of each curve's parameters and the shared ones, and which of them are undetermined."""
        shared, inflation = _inverse(self._gram, self._sizes, self._sizes > 0)
        cov = self._inverse + self.response @ shared @ self.response.transpose(0, 2, 1)
        is_unknown = self._moves & (self._inflation > _MOST_INFLATION)
        is_loose = inflation > _MOST_INFLATION
        # What follows an undetermined shared parameter has most of its variance from it.
        loose = self.response[:, :, is_loose] ** 2 @ np.diagonal(shared)[is_loose]
        is_unknown |= loose > 1e3 * np.diagonal(self._inverse, axis1=1, axis2=2)
        is_unknown[:, self._shared] = is_loose
        return cov, is_unknown
