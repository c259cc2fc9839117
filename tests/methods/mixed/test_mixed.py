"""The moves, the register, and what the mixed search finds."""

import itertools

import numpy as np
import pytest

import qcore
from benchmarks.jobs import mixed as jobs
from qcore import Choice, Integer, Permutation
from qcore.methods.mixed import moves, register


def edges(order):
    return set(map(frozenset, itertools.pairwise(order)))


@pytest.mark.parametrize(("move", "most_cuts"), [(0, 2), (1, 3), (2, 4)])
def test_move_joins_two_items_and_keeps_the_rest(move, most_cuts):
    for (a, b), key in itertools.product(itertools.permutations(range(7), 2), range(12)):
        order = np.arange(7.0)
        moves.bring_together(order, move, a, b, key)
        assert sorted(order) == [*range(7)] != order.tolist() and {a, b} in edges(order)
        assert len(edges(range(7)) - edges(order)) <= most_cuts


def test_crossover_and_mutation_give_orders():
    rng, child, taken = np.random.default_rng(0), np.empty(9), np.empty(9, bool)
    for key in range(200):
        one, other = 1.0 * rng.permutation(9), 1.0 * rng.permutation(9)
        moves.cross_orders(child, one, other, taken, key)
        stretch = np.flatnonzero(taken[one.astype(int)])
        assert np.ptp(stretch) + 1 == stretch.size and (child[stretch] == one[stretch]).all()
        assert np.delete(child, stretch).tolist() == [v for v in other if v not in one[stretch]]
        before = child.tolist()
        moves.mutate_order(child, key)
        assert sorted(child) == [*range(9)] and child.tolist() != before


def test_register_turns_on_its_sphere_and_loses_no_value():
    amplitudes = np.full(4, 0.5)
    register.rotate(amplitudes, np.array([0.0, 0.01, -0.01, 0.0]), 0.3, 0.02)
    assert amplitudes**2 == pytest.approx([0.25, 0.26, 0.24, 0.25], abs=2e-4)
    for _ in range(30):
        register.rotate(amplitudes, np.array([-0.1, 0.3, -0.1, -0.1]), 0.3, 0.02)
    assert amplitudes @ amplitudes == pytest.approx(1) and amplitudes[1] ** 2 > 0.93
    assert amplitudes.min() ** 2 > 0.015
    seen = [register.observe(amplitudes, (k + 0.5) / 1000) for k in range(1000)]
    assert np.bincount(seen) / 1000 == pytest.approx(amplitudes**2, abs=0.002)


@pytest.mark.parametrize("job", [jobs.sphere, jobs.proximity, jobs.families, jobs.wide])
@pytest.mark.parametrize("limit", [{"max_evals": 3000}, {}])
def test_mixed_problem_is_solved(job, limit):
    objective, bounds = job(np.random.default_rng(5))
    found = qcore.minimize(objective, bounds, seed=1, jit=False, **limit)
    assert found.fun < 1e-6 and (limit or found.status == qcore.Status.CONVERGED)


def test_coupled_integers_are_found_in_few_evaluations():
    rng = np.random.default_rng(1)
    matrix, centre = np.logspace(0, 1.5, 6) * jobs.turned(rng, 6), rng.integers(-40, 40, 6)
    found = qcore.minimize(
        lambda x: np.sum(((x - centre) @ matrix) ** 2),
        [Integer(-50, 50)] * 6,
        target=0,
        seed=1,
        jit=False,
    )
    assert found.fun == 0 and found.nfev < 400


def test_tour_round_a_circle_is_found():
    towns = np.exp(2j * np.pi * np.random.default_rng(0).permutation(40) / 40)

    def length(p):
        return np.abs(towns[p.route] - towns[np.roll(p.route, 1)]).sum()

    found = qcore.minimize(length, {"route": Permutation(40)}, max_evals=6000, seed=1)
    assert found.fun == pytest.approx(80 * np.sin(np.pi / 40))


def test_two_permutations_under_a_constraint_match_enumeration():
    cost = np.random.default_rng(2).random((2, 4, 4))

    def total(x):
        return (
            cost[0, range(4), x[:4].astype(int)].sum() + cost[1, range(4), x[4:].astype(int)].sum()
        )

    def clashes(x):
        return np.sum(x[:4] == x[4:])

    orders = map(np.concatenate, itertools.product(itertools.permutations(range(4)), repeat=2))
    least = min(total(x) for x in orders if clashes(x) == 2)
    limit = qcore.Constraint(clashes, 2, 2)
    found = qcore.minimize(total, [Permutation(4)] * 2, constraints=limit, seed=1, jit=False)
    assert found.success and found.fun == pytest.approx(least)


@pytest.mark.parametrize("value", [1.0, np.nan])
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    "bounds", [[Choice([1, 2, 3])], [Permutation(2), (0, 1)], [Choice([1, 2, 3]), (0, 1)]]
)
def test_objective_without_relief_uses_its_budget(bounds, noisy, value):
    found = qcore.minimize(lambda x: value, bounds, max_evals=700, noisy=noisy, jit=False, seed=1)
    assert found.nfev == 700 and found.success == (value == 1.0)


def test_bits_that_act_together_are_learnt():
    """Each block of four leads single flips away from its best."""
    rng = np.random.default_rng(3)
    blocks, mask = rng.permutation(60).reshape(15, 4), rng.integers(0, 2, 60)

    def traps(x):
        return np.array([1, 2, 3, 4, 0])[(x != mask)[blocks].sum(axis=1)].sum()

    found = qcore.minimize(traps, [Integer(0, 1)] * 60, target=0, max_evals=20_000, seed=1)
    assert found.fun == 0
