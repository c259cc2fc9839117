"""The sparse analysis against the dense one, and against a closed form."""

import pytest

from benchmarks.sites import site
from qcore.apps.reconcile import _solver, _sparse_lu, reconcile
from tests.apps.reconcile.plants import case, network

KINDS = {
    "flows": {"streams": 60},
    "flows of every size": {"streams": 200, "spread": 5, "unmeasured": 0.3},
    "components": {"streams": 20, "components": 3, "unmeasured": 0.4},
    "absent components": {"components": 4, "absent": 0.5, "streams": 10},
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_both_analyses_agree(monkeypatch, kind, seed):
    plant = network(seed, **KINDS[kind])
    a, b, c = list(plant.measurements)[1:4]
    if seed % 2:
        plant.model["correlation"] = [{"between": [a, b], "r": 0.6}, {"between": [c, b], "r": -0.3}]
    for name, (value, sigma) in list(plant.measurements.items())[2::37]:
        plant.measurements[name] = (value + 12 * sigma, sigma)
    dense = reconcile(plant.model, plant.measurements, max_evals=1)
    monkeypatch.setattr(_solver, "_MOST_DENSE", 0)
    sparse = reconcile(plant.model, plant.measurements, max_evals=1)
    assert sparse.global_test == dense.global_test
    assert sparse.sigma == pytest.approx(dense.sigma, rel=1e-5, abs=1e-9, nan_ok=True)
    named = [{m for e in r.eliminations for m in (e.name, *e.alike)} for r in (sparse, dense)]
    assert named[0] == named[1]
    for ours, theirs in zip(sparse.eliminations[-1:], dense.eliminations[-1:], strict=True):
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-6, abs=1e-6)
        assert ours.global_test == theirs.global_test


def test_each_update_is_the_solution_without_those_meters():
    plant = site(1500)
    result = reconcile(plant.model, plant.meters)
    assert result.objective == pytest.approx(plant.closed_form())
    assert len(result.suspects) >= 3 and set(result.suspects) <= plant.faulty
    last, without = result.eliminations[-1], reconcile(*plant[:2], drop=result.suspects)
    assert (last.objective, last.estimate) == pytest.approx(
        (without.objective, without.values[last.name])
    )
    assert last.global_test == without.global_test


def test_the_factors_get_more_room_when_they_need_it(monkeypatch):
    monkeypatch.setattr(_sparse_lu, "_ROOM_FOR_PIVOTING", 0)
    monkeypatch.setattr(_sparse_lu, "_LEAST_ROOM", 200)
    assert reconcile(*case("juice")).objective == pytest.approx(190.64, abs=0.005)
