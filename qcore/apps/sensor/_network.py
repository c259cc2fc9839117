"""A network's weights, and its error on a set of rows."""

from dataclasses import dataclass

import numpy as np

from qcore.apps.sensor._arithmetic import LANES, error_and_gradient, errors, forward
from qcore.compiling.arrays import Matrix, Vector


@dataclass(frozen=True)
class Network:
    """output = bias + linear @ x + outgoing @ tanh(incoming @ x + thresholds)"""

    incoming: Matrix
    thresholds: Vector
    outgoing: Vector
    bias: float
    linear: Vector

    @classmethod
    def from_vector(cls, weights: Vector, hidden: int, features: int) -> "Network":
        units, (bias, *linear) = np.split(weights, [hidden * (features + 2)])
        units = units.reshape(hidden, features + 2)
        path = np.array(linear) if linear else np.zeros(features)
        return cls(units[:, :-2].copy(), units[:, -2].copy(), units[:, -1].copy(), bias, path)

    def to_vector(self) -> Vector:
        units = np.column_stack([self.incoming, self.thresholds, self.outgoing])
        return np.concatenate([units.ravel(), [self.bias], self.linear])

    def predict(self, features: Matrix) -> Vector:
        inputs = _pack(features)
        outputs = np.empty((len(inputs), LANES))
        forward(self.to_vector(), len(self.outgoing), inputs, np.empty((1, LANES)), outputs)
        return outputs.ravel()[: len(features)]


class Loss:
    """Half the mean squared error on some rows, as a function of the weight vector.

    `counts` is what each row counts for in the mean.
    """

    def __init__(
        self, features: Matrix, targets: Vector, hidden: int, counts: Vector | None = None
    ) -> None:
        self.hidden = hidden
        self.rows, self.features = features.shape
        inputs = _pack(features)
        share = np.full(self.rows, 1 / self.rows) if counts is None else counts / counts.sum()
        self._data = hidden, inputs, _pad(targets), _pad(share)
        self._activity = np.empty((len(inputs), hidden, LANES))
        self._misses = np.empty((len(inputs), LANES))
        self._sums = np.empty((self.features + 3, LANES))

    def of(self, weights: Vector) -> float:
        hidden, inputs, targets, share = self._data
        forward(np.array(weights), hidden, inputs, self._sums[:1], self._misses)
        return 0.5 * float(np.vdot(share, (self._misses - targets) ** 2))

    def of_swarm(self, swarm: Matrix) -> Vector:
        values = np.empty(len(swarm))
        errors(np.array(swarm, order="C"), *self._data, np.empty((len(swarm), 3, LANES)), values)
        return values

    def with_gradient(self, weights: Vector) -> tuple[float, Vector]:
        gradient = np.empty(len(weights))
        work = self._activity, self._misses, self._sums
        return error_and_gradient(np.array(weights), *self._data, *work, gradient), gradient


def _pad(rows: Matrix) -> Matrix:
    """(rows, ...) as (blocks, LANES, ...), filled up with zeros."""
    blocks = -(-len(rows) // LANES)
    padded = np.zeros((blocks * LANES, *rows.shape[1:]))
    padded[: len(rows)] = rows
    return padded.reshape(blocks, LANES, *rows.shape[1:])


def _pack(features: Matrix) -> Matrix:
    return np.ascontiguousarray(_pad(features).transpose(0, 2, 1))
