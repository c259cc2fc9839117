"""The choice of a front's points, against moocore."""

import itertools

import moocore
import numpy as np
import pytest

from qcore.methods.multi.subset import best_subset


def on_sphere(count, objectives, seed=0):
    points = np.abs(np.random.default_rng(seed).normal(size=(count, objectives)))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return (points - points.min(axis=0)) / np.ptp(points, axis=0)


def volume(points):
    return moocore.hypervolume(points, ref=1.1)


@pytest.mark.parametrize("objectives", [2, 3, 6])
@pytest.mark.parametrize("count", [1, 40, 1500])
def test_only_undominated_points_stay_whatever_their_ties(objectives, count):
    values = np.random.default_rng(count).integers(0, 6, (count, objectives)).astype(float)
    values[:, -1] -= values[:, :-1].sum(axis=1)
    found = values[best_subset(values, count)]
    assert sorted(found.tolist()) == sorted(moocore.filter_dominated(values).tolist())
    assert (np.diff(found[:, 0]) >= 0).all()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("count", [2, 3, 6, 11])
def test_two_objectives_get_the_best_subset_that_has_both_ends(count, seed):
    values = on_sphere(12, 2, seed)
    values = values[values[:, 0].argsort()]
    inner = itertools.combinations(range(1, 11), count - 2)
    most = max(volume(values[[0, *rows, 11]]) for rows in inner)
    assert volume(values[best_subset(values, count)]) == pytest.approx(most, rel=1e-12)


@pytest.mark.parametrize(("objectives", "share"), [(3, 1.0), (4, 1.0), (5, 1.0), (6, 0.98)])
def test_more_objectives_do_as_well_as_an_exact_greedy_choice(objectives, share):
    values = on_sphere(120, objectives)
    chosen = sorted(
        {(values[:, j] + 1e-3 * values.sum(axis=1)).argmin() for j in range(objectives)}
    )
    while len(chosen) < 16:
        chosen.append(max(range(120), key=lambda row: volume(values[[*chosen, row]])))
    rows = best_subset(values, 16)
    assert len(set(rows)) == 16 and volume(values[rows]) >= share * volume(values[chosen]) - 1e-12
    assert len(best_subset(values, 1)) == 1
