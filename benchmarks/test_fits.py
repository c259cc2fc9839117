"""Right fits a second, with no starting guess, on one core."""

import functools
import warnings

import numba
import numpy as np
import pytest
from numba.np.unsafe.ndarray import to_fixed_tuple
from scipy.optimize import curve_fit

import qcore
from benchmarks import rivals
from benchmarks.fit_cases import FAMILIES
from benchmarks.jobs import fit_peers

CURVES = {"two peaks": 100_000, "ringing": 20_000, "dose response": 20_000}
BUDGETS = (1000, 2000, 3000, 5000, 10_000, 20_000)


def group_of(name):
    family = FAMILIES[name]
    return f"Right fits a second: {name}, {len(family.bounds)} parameters, one core"


def enter(race, name, entrant, count_right, curves, **settings):
    counts = []

    def run():
        counts.append(count_right())
        return counts[-1]

    notes = race(group_of(name), entrant, run, unit="fits", warm=False, rounds=2, **settings)
    notes |= {"curves": f"{curves:,}", "right": f"{counts[-1] / curves:.2%}"}
    return counts[-1] / curves


@pytest.mark.parametrize("name", CURVES)
def test_qcore(race, name):
    family = FAMILIES[name]
    y, rss = family.draw(CURVES[name])

    def count_right(rows=None):
        fits = qcore.fit(family.model, family.x, y[:rows], family.bounds, seed=1, workers=1)
        return np.count_nonzero(fits.rss <= rss[:rows])

    count_right(2)
    assert enter(race, name, "qcore `fit`", count_right, len(y)) >= 0.995


@pytest.mark.parametrize("entrant", ["SciPy `curve_fit`", "Optimistix under `vmap`"])
def test_peer_from_picked_starts(race, one_core, entrant):
    """As a careful user would call it: Levenberg-Marquardt from peaks read off the data."""
    family = FAMILIES["two peaks"]
    (y, goals), model, x = family.draw(2000), family.model, family.x
    if entrant.startswith("SciPy"):
        solve = functools.partial(fit_peers.by_curve_fit, model, x)
    else:
        solve = fit_peers.optimistix_solver(model, x)

    def count_right():
        return np.count_nonzero(solve(y, fit_peers.peak_starts(x, y)) <= goals)

    count_right()
    enter(race, "two peaks", f"{entrant}, picked starts", count_right, len(y), peer=True)


def compiled_rss(family):
    """A loop with no allocation: the quickest form of the model that a peer can take."""
    point, x, size = numba.njit(family.model), family.x, len(family.bounds)

    @numba.njit
    def rss(params, y):
        values, total = to_fixed_tuple(params, size), 0.0
        for i in range(x.size):
            total += (point(x[i], *values) - y[i]) ** 2
        return total

    return rss


def searcher(name, rival, curves=100):
    """A function of the budget that counts the right fits, and the number of curves."""
    family = FAMILIES[name]
    (y, goals), rss = family.draw(curves), compiled_rss(family)
    rss(np.mean(family.bounds, axis=1), y[0])

    def is_right(row, budget, knows_goal):
        goal = goals[row] if knows_goal else -np.inf
        found = rival(lambda p: rss(p, y[row]), family.bounds, budget, row, goal)[0]
        return rss(np.asarray(found), y[row]) <= goals[row]

    def count_right(budget, knows_goal=False):
        return sum(is_right(row, budget, knows_goal) for row in range(curves))

    return count_right, curves


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize(
    ("entrant", "rival"), [("fcmaes Bite", rivals.fcmaes_bite), ("pygmo `sade`", rivals.pygmo_sade)]
)
def test_global_peer(race, name, entrant, rival):
    """It gets the least of the budgets with which it is right 95 times in 100."""
    count_right, curves = searcher(name, rival)
    budget = next((b for b in BUDGETS if count_right(b) >= 0.95 * curves), BUDGETS[-1])
    entrant = f"{entrant}, {budget:,} evaluations"
    enter(race, name, entrant, lambda: count_right(budget), curves, peer=True)


@pytest.mark.parametrize("name", CURVES)
def test_peer_that_knows_when_to_stop(race, name):
    """No user knows the true rss, so this is a bound on what any stop rule could make of it."""
    count_right, curves = searcher(name, rivals.fcmaes_bite)
    entrant = "fcmaes Bite, told the true rss"
    enter(race, name, entrant, lambda: count_right(BUDGETS[-1], knows_goal=True), curves)


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("starts", [1, 8])
def test_curve_fit(race, name, starts):
    family = FAMILIES[name]
    (y, goals), model = family.draw(160 // starts), numba.njit(family.model)
    low, high = np.array(family.bounds, float).T
    guesses = np.random.default_rng(1).uniform(low, high, (len(y), starts, low.size))
    model(family.x, *guesses[0, 0])

    def rss_from(guess, curve):
        try:
            found = curve_fit(model, family.x, curve, guess, bounds=(low, high))[0]
        except RuntimeError:  # out of evaluations
            return np.inf
        return np.sum((model(family.x, *found) - curve) ** 2)

    def count_right():
        with warnings.catch_warnings(action="ignore"):
            best = [min(rss_from(guess, y[row]) for guess in guesses[row]) for row in range(len(y))]
        return np.count_nonzero(best <= goals)

    enter(race, name, f"SciPy `curve_fit`, {starts} start(s)", count_right, len(y), peer=True)
