"""The four trainings of Lv, Chen and Yu (2008), section 4, with that paper's settings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import qcore
from qcore.apps.sensor._conventions import check_count
from qcore.apps.sensor._network import Loss
from qcore.compiling.arrays import Vector

ITERATIONS = {"a": 2000, "b": 800, "c": 500, "bp": 30_000}

_BOUND = 1.1
_POPULATION = 40
_MOST_PARTICLES = 10**7  # each holds a whole network, so more would not fit in memory
# The paper's rate of 0.0005 is for a sum over its 253 rows, and our error is a mean.
_LEARNING_RATE = 0.0005 * 253
_STALLS = 5


@dataclass(frozen=True)
class Swarm:
    """The search that schemes A, B and C hand to the engine."""

    method: str
    options: Mapping[str, Any]

    def search(
        self,
        loss: Loss,
        generations: int,
        random: np.random.Generator,
        *,
        start: Vector | None = None,
        repair: Callable[[Vector], None] | None = None,
    ) -> Vector:
        options = dict(self.options)
        if self.method.lower() == "cpso":
            # The paper's p = 0.7 flips three weights in ten at every evaluation.
            options = {"population": _POPULATION, "p": 1.0} | options
        population = options.get("population", _POPULATION)
        check_count("option 'population'", population, 1, _MOST_PARTICLES)
        # Weights from all over the box saturate the units, and the swarm then does worse than
        # the mean. So it starts as gradient descent does, from small ones.
        starts = np.array([_small_weights(loss, random) for _ in range(population)])
        if start is not None:
            starts[0] = start
        # Gradient descent may end outside the paper's box; the box must hold its result.
        reach = np.maximum(_BOUND, np.abs(starts[0]))
        result = qcore.minimize(
            loss.of_swarm,
            np.column_stack([-reach, reach]),
            method=self.method,
            options=options,
            x0=starts,
            repair=repair,
            vectorized=True,
            jit=False,
            max_evals=population * (generations + 2),
            seed=random,
        )
        return np.asarray(result.x)


def train_by_scheme(
    scheme: str, loss: Loss, iterations: int, swarm: Swarm, random: np.random.Generator
) -> Vector:
    if scheme == "a":
        return swarm.search(loss, iterations, random)
    if scheme == "b":
        return swarm.search(loss, iterations, random, repair=_gradient_step(loss, random))
    start = _small_weights(loss, random)
    if scheme == "bp":
        return _gradient_descent(loss, start, iterations)
    steps = iterations * ITERATIONS["bp"] // ITERATIONS["c"]
    return swarm.search(loss, iterations, random, start=_gradient_descent(loss, start, steps))


def _small_weights(loss: Loss, random: np.random.Generator) -> Vector:
    count = loss.hidden * (loss.features + 2) + 1
    return np.asarray(random.uniform(-1, 1, count) / np.sqrt(loss.features + 1))


def _gradient_descent(loss: Loss, weights: Vector, steps: int) -> Vector:
    """Until the steps are spent, or five in a row bring no gain."""
    rate, stalls = _LEARNING_RATE, 0
    error, gradient = loss.with_gradient(weights)
    for _ in range(steps):
        trial = weights - rate * gradient
        trial_error, trial_gradient = loss.with_gradient(trial)
        if trial_error < error:
            weights, error, gradient, stalls = trial, trial_error, trial_gradient, 0
            continue
        # Not in the paper: its fixed rate diverges on other data, so a failed step halves it.
        rate /= 2
        overshot = not trial_error < error * (1 + 1e-9)
        stalls += not overshot
        if stalls == _STALLS:
            break
    return weights


def _gradient_step(loss: Loss, random: np.random.Generator) -> Callable[[Vector], None]:
    """Scheme B's step of a particle, between the swarm's move and its evaluation."""

    def step(weights: Vector) -> None:
        weights -= _LEARNING_RATE * loss.with_gradient(weights)[1]
        # A weight that leaves the box comes back to a random fraction of the bound.
        outside = np.flatnonzero(~(np.abs(weights) <= _BOUND))
        weights[outside] = np.copysign(_BOUND, weights[outside]) * random.random(len(outside))

    return step
