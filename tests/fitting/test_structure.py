"""Ordered and shared parameters, and what a result says of its model."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit, least_squares

import qcore
from benchmarks.fit_cases import FAMILIES, decay, two_decays

T = np.linspace(0, 10, 40)
BOUNDS = [(0, 10), (0.05, 10)] * 2 + [(-1, 1)]
DECAY_BOUNDS = [(0, 10), (0, 5), (-1, 1)]


def noisy(exact, size=0.01, seed=0):
    return exact + size * np.random.default_rng(seed).standard_normal(exact.shape)


TWO = noisy(np.tile(two_decays(T, 2, 0.5, 1, 3, 0.1), (500, 1)))


def mixed(t, share, fast, slow):
    """Its symmetry is no exchange of parameters."""
    return 3 * (share * np.exp(-t / fast) + (1 - share) * np.exp(-t / slow)) + 0.1


def test_interchangeable_components_keep_one_order():
    result = qcore.fit(two_decays, T, TWO, BOUNDS, seed=1)
    assert (np.abs(result.params - [2, 0.5, 1, 3, 0.1]) < 5 * result.stderr).all()
    for k in range(4):
        cov = curve_fit(two_decays, T, TWO[k], result.params[k])[1]
        np.testing.assert_allclose(result.cov[k], cov, rtol=1e-3)
    for keywords in ({"ordered": ("tau2", "tau1")}, {"p0": [1, 4, 1, 1, 0]}):
        turned = qcore.fit(two_decays, T, TWO, BOUNDS, seed=1, **keywords)
        np.testing.assert_allclose(turned.params[:, [2, 3, 0, 1]], result.params[:, :4], rtol=1e-4)


def test_exact_curves_are_sorted_too():
    rates = np.random.default_rng(0).uniform([0.3, 2], [0.8, 5], (200, 2))
    result = qcore.fit(two_decays, T, two_decays(T, 2, rates[:, :1], 1, rates[:, 1:], 0.1), BOUNDS)
    assert (result.params[:, 1] < result.params[:, 3]).all()


def test_rises_that_saturate_in_most_of_the_box_move_with_their_heights():
    def rises(t, a1, k1, a2, k2):
        return a1 * (1 - np.exp(-k1 * t)) + a2 * (1 - np.exp(-k2 * t))

    t = np.linspace(600, 36000, 30)
    curves = noisy(np.tile(rises(t, 30, 5e-4, 70, 5e-5), (10, 1)))
    result = qcore.fit(rises, t, curves, [(0, 100), (0, 1)] * 2, seed=1)
    np.testing.assert_allclose(result.params, [[70, 5e-5, 30, 5e-4]] * 10, rtol=0.01)


def lopsided(t, a1, tau1, a2, tau2, offset):
    """Symmetric, but for a small part of the box."""
    bump = np.maximum(0.04 - (tau1 - 3) ** 2 - (tau2 - 0.5) ** 2, 0.0)
    return two_decays(t, a1, tau1, a2, tau2, offset) + bump * np.sin(3 * t)


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize("shared", [None, ("tau1", "tau2")])
@pytest.mark.parametrize("ordered", [None, ("tau1", "tau2")])
def test_a_symmetry_that_fails_at_the_answer_is_not_used(ordered, shared, jit):
    curves = noisy(np.tile(lopsided(T, 1, 3, 2, 0.5, 0.1), (4 if jit is None else 1, 1)), 0.001)
    result = qcore.fit(
        lopsided, T, curves, BOUNDS, ordered=ordered, shared=shared, seed=1, jit=jit, effort=2
    )
    residuals = lopsided(T, *result.params.T[:, :, None]) - curves
    np.testing.assert_allclose(result.rss, np.sum(residuals**2, axis=1), rtol=1e-6)
    is_ascending = result.params[:, 1] <= result.params[:, 3]
    assert is_ascending.all() if ordered else not is_ascending.all()


def test_peaks_are_sorted_by_their_places():
    family = FAMILIES["three lines"]
    result = qcore.fit(family.model, family.x, family.draw(30)[0], family.bounds, seed=1)
    assert (np.diff(result.params[:, 2::3]) >= 0).all()


@pytest.mark.parametrize("jit", [None, False])
def test_ordered_holds_where_no_symmetry_shows(jit):
    bounds, curves = [(0, 1), (0.05, 10), (0.05, 10)], TWO[: 3 if jit is False else 200]
    result = qcore.fit(mixed, T, curves, bounds, ordered=("fast", "slow"), seed=1, jit=jit)
    assert (np.abs(result.params - [2 / 3, 0.5, 3]) < 5 * result.stderr).all()
    params, cov = curve_fit(mixed, T, curves[0], [0.6, 0.5, 3], ftol=1e-14)
    np.testing.assert_allclose(result.params[0], params, rtol=1e-6)
    np.testing.assert_allclose(result.cov[0], cov, rtol=1e-3)


def test_an_order_that_binds_ends_in_a_tie():
    y = noisy(decay(T, 0.5, 1.0, 0.8))
    result = qcore.fit(decay, T, y, DECAY_BOUNDS, ordered=("offset", "a"), seed=1)
    tied = curve_fit(lambda t, a, rate: decay(t, a, rate, a), T, y, [0.7, 1], ftol=1e-14)[0]
    np.testing.assert_allclose(result.params, tied[[0, 1, 0]], rtol=1e-5)
    assert result.at_bound.tolist() == [True, False, False]


@pytest.mark.parametrize(("loss", "jit"), [("linear", None), ("linear", False), ("huber", None)])
def test_a_shared_parameter_is_that_of_one_joint_fit(loss, jit):
    heights = np.array([1.0, 2.0, 4.0, 0.5])
    curves = noisy(decay(T, heights[:, None], 0.8, 0.2), 0.05)
    keywords = {"loss": loss, "f_scale": 0.07}
    result = qcore.fit(decay, T, curves, DECAY_BOUNDS, shared="rate", jit=jit, **keywords)

    def residuals(p):
        return (decay(T, p[1:5, None], p[0], p[5:, None]) - curves).ravel()

    peer = least_squares(residuals, [0.8, *heights, *[0.2] * 4], ftol=1e-15, **keywords)
    cov = np.linalg.inv(peer.jac.T @ peer.jac) * 2 * peer.cost / (curves.size - 9)
    for k in range(4):
        own = [1 + k, 0, 5 + k]
        np.testing.assert_allclose(result.params[k], peer.x[own], rtol=1e-5)
        np.testing.assert_allclose(result.cov[k], cov[np.ix_(own, own)], rtol=1e-3, atol=1e-10)
    assert np.ptp(result.params[:, 1]) == 0 and result.success.all()
    assert result.aic.sum() == pytest.approx(160 * np.log(2 * peer.cost / 160) + 18)


def test_lifetimes_are_shared_by_curves_too_weak_to_show_them():
    random = np.random.default_rng(3)
    fast, slow = random.uniform(2, 20, (2, 20, 30, 1))
    counts = random.poisson(two_decays(T, fast, 0.5, slow, 3, 1)).astype(float)
    counts[:5] = np.nan
    bounds = [(0, 100), (0.05, 10)] * 2 + [(1, 1)]
    result = qcore.fit(
        two_decays, T, counts, bounds, shared=("tau1", "tau2"), loss="poisson", seed=1
    )
    assert result.success.tolist() == [[False] * 30] * 5 + [[True] * 30] * 15
    assert (np.abs(result.params[9, 9, [1, 3]] - [0.5, 3]) < 3 * result.stderr[9, 9, [1, 3]]).all()
    assert result.stderr[9, 9, 3] < 0.05 and np.ptp(result.params[5:, :, 1]) == 0


def test_everything_may_be_shared_and_a_callback_may_stop_it():
    curves = noisy(np.tile(decay(T, 2, 0.8, 0.2), (60, 1)))
    names = ("a", "rate", "offset")
    result = qcore.fit(decay, T, curves, DECAY_BOUNDS, shared=names, seed=1)
    params, cov = curve_fit(decay, np.tile(T, 60), curves.ravel(), ftol=1e-14)
    np.testing.assert_allclose(result.params[7], params, rtol=1e-6)
    np.testing.assert_allclose(result.cov[7], cov, rtol=1e-3)
    stopped = qcore.fit(decay, T, curves, DECAY_BOUNDS, shared=names, callback=lambda _: True)
    assert (stopped.status == qcore.Status.CALLBACK).all()


def test_a_lines_band_is_the_textbooks():
    curves, grid = noisy(np.tile(2 * T + 1, (12, 1)), 0.5), np.array([-3.0, 5.0, 20.0])
    curves[4] = np.nan
    result = qcore.fit(lambda t, a, b: a * t + b, T, curves, [(-9, 9), (-8, 8)])
    low, high = result.band(grid, 0.9)
    spread = np.sqrt(1 / T.size + (grid - T.mean()) ** 2 / (T.size * T.var()))
    reach = stats.t.ppf(0.95, T.size - 2) * np.sqrt(result.rss / (T.size - 2))[:, None] * spread
    np.testing.assert_allclose(high - result.predict(grid), reach, rtol=1e-6)
    np.testing.assert_allclose(result[7].band(grid, 0.9), [low[7], high[7]], rtol=1e-9)
    np.testing.assert_allclose(result.predict(grid)[7], np.polyval(result.params[7], grid))
    assert np.isnan(low[4]).all()


def test_predict_does_not_broadcast_a_model_that_cannot():
    def model(t, a, rate):
        return a * np.exp(-rate * t) / np.exp(-rate * t).sum()

    curves = np.array([model(T, 2, rate) for rate in np.linspace(0.5, 2, 20)])
    np.testing.assert_allclose(qcore.fit(model, T, curves, DECAY_BOUNDS[:2]).predict(T), curves)


def test_the_criteria_prefer_the_true_model():
    one = qcore.fit(decay, T, TWO[:20], DECAY_BOUNDS, seed=1)
    two = qcore.fit(two_decays, T, TWO[:20], BOUNDS, seed=1)
    assert (two.aic < one.aic).all() and (two.bic < one.bic).all()
    np.testing.assert_allclose(two.bic, 40 * np.log(two.rss / 40) + 5 * np.log(40))
    assert two[3].aic == two.to_frame().loc[3, "aic"]


def test_a_result_pickles_whatever_its_model():
    named = pickle.loads(pickle.dumps(qcore.fit(decay, T, TWO[0], DECAY_BOUNDS)))
    np.testing.assert_array_equal(named.predict(T), decay(T, *named.params))
    unnamed = pickle.loads(pickle.dumps(qcore.fit(lambda t, a: a * t, T, 2 * T, [(0, 5)])))
    with pytest.raises(ValueError, match="model="):
        unnamed.predict(T)
    assert unnamed.predict(3.0, model=lambda t, a: a * t) == pytest.approx(6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ordered": ("a",)}, "at least two"),
        ({"ordered": ("a", "rat")}, "rate"),
        ({"ordered": [("a", "rate"), ("rate", "a")]}, "contradict"),
        ({"ordered": ("a", "rate"), "p0": [2, 1, 0]}, "p0 must be ordered"),
        ({"ordered": ("a", "offset"), "bounds": [(2, 3), (0, 5), (0, 1)]}, "do not let them"),
        ({"shared": ("tau",)}, "no parameter 'tau'"),
        ({"shared": "rate", "checkpoint": "unused"}, "no checkpoint"),
    ],
)
def test_bad_input_says_what_to_change(change, message):
    with pytest.raises(ValueError, match=message):
        qcore.fit(**{"model": decay, "x": T, "y": TWO[:2], "bounds": DECAY_BOUNDS} | change)
