"""Components of a model that may change places, such as two decays, and one order for them."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats

Components = NDArray[np.int64]  # a row of parameters for each role, and a column for each component
_ROUNDINGS = 1e4  # by which a sum in another order may differ
_MOST_TRIES = 1000  # ways to match up the roles
_EVEN_TRIALS = 3  # the first, which are not drawn towards zero


def _size(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def find_components(
    predict: Callable[[Floats], Floats], trials: Floats, kinds: Sequence[Hashable], precision: float
) -> list[Components]:
    """A guess from the model's values. Only parameters of one kind may change places.

    The trials should span decades: where every decay has died away, any rates may change places.
    """

    def is_same(a: Floats, b: Floats, scale: Floats) -> bool:
        is_finite = np.isfinite(a)
        allowed = _ROUNDINGS * precision * max(_size(scale), least_size)
        return bool(is_finite.any() and (np.abs(a - b)[is_finite] <= allowed).all())

    def is_symmetry(components: Components) -> bool:
        for trial, values in known:
            for k in range(1, components.shape[1]):
                swapped = trial.copy()
                swapped[components[:, [0, k]]] = trial[components[:, [k, 0]]]
                if not is_same(values, predict(swapped), values):
                    return False
        return bool(known)

    if len(set(kinds)) == len(kinds):
        return []
    with np.errstate(all="ignore"):
        known = [(trial, v) for trial in trials if np.isfinite(v := predict(trial)).any()]
        # Tiny values may be differences of ordinary terms, and so have their rounding errors.
        least_size = min((_size(values) for _, values in known[:_EVEN_TRIALS]), default=0.0)
        # Where all of a kind are equal, moving one does just what moving its counterpart does.
        first = np.array([kinds.index(kind) for kind in kinds])
        even, other = trials[0, first], trials[1, first]
        base, alike = predict(even), defaultdict[int, list[int]](list)
        moved = [
            predict(np.where(np.arange(first.size) == j, other, even)) for j in range(first.size)
        ]
        for j, values in enumerate(moved):
            twins = (k for k in alike if first[k] == first[j] and is_same(moved[k], values, base))
            alike[next(twins, j)].append(j)
        roles, found = [role for role in alike.values() if len(role) > 1], []
        while roles:
            tries = itertools.islice(_matchings(roles.pop(0), roles), _MOST_TRIES)
            if (components := next(filter(is_symmetry, tries), None)) is not None:
                found.append(components)
                roles = [role for role in roles if role[0] not in components]
    return found


def _matchings(role: list[int], others: list[list[int]]) -> Iterator[Components]:
    """The role with some of the others, the fewest first, each as listed or in reverse."""
    fitting = [other for other in others if len(other) == len(role)]
    for count in range(len(fitting) + 1):
        for chosen in itertools.combinations(fitting, count):
            for turned in itertools.product(*((other, other[::-1]) for other in chosen)):
                yield np.array([role, *turned])


def by_telling_role(
    components: Components, merit: Callable[[int], Any], chain: Sequence[int] = ()
) -> Components:
    """With first the role by which to sort: the chain, or else the one of the most merit."""
    for k, role in enumerate(components.tolist()):
        if sorted(role) == sorted(chain):
            return np.roll(components, -k, axis=0)[:, [role.index(j) for j in chain]]
    best = max(range(len(components)), key=lambda k: merit(int(components[k, 0])))
    return np.roll(components, -best, axis=0)[:, np.argsort(components[best])]


def sources_in_order(
    components: Components, like: Floats | None, params: Floats
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The rows that are out of order, and for each of their parameters where it should come from.

    The first role is to ascend, or to stand in the order that it has in `like`.
    """
    places = np.argsort(params[:, components[0]], axis=1, kind="stable")
    if like is not None:
        ranks = np.argsort(like[:, components[0]], axis=1, kind="stable").argsort(axis=1)
        places = np.take_along_axis(places, ranks, axis=1)
    rows = np.flatnonzero((places != np.arange(places.shape[1])).any(axis=1))
    source = np.tile(np.arange(params.shape[1]), (rows.size, 1))
    for role in components:
        source[:, role] = role[places[rows]]
    return rows, source
