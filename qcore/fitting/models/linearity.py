"""Finding, from values alone, parameters in which a model is linear all at once."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from qcore.engine.problem.checks import Floats

_TRIALS = 8
_ROUNDINGS = 500.0  # what a straight line may be off by
_CLEAR_CHANGE = 1e5  # times that


def trial_parameters(low: Floats, high: Floats) -> Floats:
    """Fixed points of the box: some even, some drawn by decades towards zero."""
    random = np.random.default_rng(0)
    even = low + random.uniform(0.1, 0.9, (_TRIALS, low.size)) * (high - low)
    nearest_zero = np.clip(0.0, low, high)
    shrink = 10.0 ** -(
        np.array([0, 0, 0, 1, 2, 3, 5, 7])[:, None] * random.uniform(0.7, 1, low.size)
    )
    return np.asarray(np.clip(nearest_zero + (even - nearest_zero) * shrink, low, high))


def find_linear(
    predict: Callable[[Floats], Floats], low: Floats, high: Floats, precision: float
) -> list[int]:
    trials = trial_parameters(low, high)

    def is_straight(moved: Sequence[int]) -> bool:
        """Whether the model is a straight line from corner to corner in these parameters."""
        which, has_changed = np.isin(np.arange(low.size), moved), False
        for k, base in enumerate(trials):
            # Opposite senses, so that products cannot cancel along every diagonal.
            flipped = (np.cumsum(which) >> k % 3) % 2 == k // 3 % 2
            start, end = np.where(flipped, low, high), np.where(flipped, high, low)
            share = float(((trials[-1 - k] - start) / (end - start))[moved[0]])
            points = (start, end, np.clip(start + share * (end - start), low, high))
            values = np.array([predict(np.where(which, point, base)) for point in points])
            values = values[:, np.isfinite(values).any(axis=0)]
            if not np.isfinite(values).all():
                if k < 3 and np.abs(values[np.isfinite(values)]).max() < 1e100:
                    return False
                continue  # an overflow says nothing
            first, last, between = values
            allowed = _ROUNDINGS * precision * np.abs(values).max(initial=0.0) + 1e-290
            if (np.abs(first + share * (last - first) - between) > allowed).any():
                return False
            clear = min(_CLEAR_CHANGE, 0.01 / (_ROUNDINGS * precision)) * allowed
            has_changed |= bool((np.abs(last - first) > clear).any())
        return has_changed

    with np.errstate(all="ignore"):
        singly = [j for j in range(low.size) if low[j] < high[j] and is_straight([j])]
        if len(singly) < 2 or is_straight(singly):
            return singly
        clashes = [pair for pair in itertools.combinations(singly, 2) if not is_straight(pair)]
    chosen: list[int] = []
    for j in sorted(singly, key=lambda j: sum(j in pair for pair in clashes)):
        if not any((min(j, k), max(j, k)) in clashes for k in chosen):
            chosen.append(j)
    return sorted(chosen)


def find_baseline(
    predict: Callable[[Floats], Floats], trials: Floats, linear: list[int]
) -> list[int]:
    """Those linear parameters whose terms are the same whatever the others are."""

    def term(j: int, trial: Floats) -> Floats:
        ends = (np.where(np.arange(trial.size) == j, trials[k, j], trial) for k in (0, 1))
        return np.asarray(np.subtract(*map(predict, ends)))

    with np.errstate(all="ignore"):
        terms = {j: (term(j, trials[0]), term(j, trials[1])) for j in linear}
        return [j for j, (a, b) in terms.items() if np.abs(a - b).max() <= 1e-6 * np.abs(a).max()]
