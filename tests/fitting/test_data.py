"""Counts, complex values, images and curves of different lengths; and bounds in every form."""

import warnings

import numpy as np
import pandas
import pytest
from scipy import special
from scipy.optimize import Bounds, curve_fit, least_squares, minimize

import qcore
from benchmarks.fit_cases import decay, peak, spot

T = np.linspace(0, 4, 40)
BOUNDS, TRUE = [(0, 10), (0, 5), (-1, 1)], np.array([3.0, 1.2, 0.3])
COUNT_BOUNDS = [(0, 500), (0, 5), (0, 50)]
Y = decay(T, *TRUE) + 0.05 * np.random.default_rng(0).standard_normal(T.size)


def deviance(mean, counts):
    return 2 * special.kl_div(counts, mean).sum(axis=-1)


@pytest.mark.parametrize("jit", [None, False])
def test_counts_get_the_most_likely_parameters(jit):
    counts = np.random.default_rng(1).poisson(decay(T, 20, 1.2, 0.8)).astype(float)
    counts[7] = np.nan
    t, kept = np.delete(T, 7), np.delete(counts, 7)
    result = qcore.fit(decay, T, counts, COUNT_BOUNDS, loss="poisson", seed=1, jit=jit)
    peer = minimize(
        lambda p: deviance(decay(t, *p), kept), [20, 1, 1], method="Nelder-Mead", tol=1e-11
    )
    assert (kept == 0).any() and result.cost == pytest.approx(peer.fun, rel=1e-9)
    np.testing.assert_allclose(result.params, peer.x, rtol=1e-5)
    (a, rate, _), mean = peer.x, decay(t, *peer.x)
    columns = np.array([np.exp(-rate * t), -a * t * np.exp(-rate * t), np.ones(t.size)])
    np.testing.assert_allclose(result.cov, np.linalg.inv(columns / mean @ columns.T), rtol=1e-3)
    assert result.rss == pytest.approx(np.sum((mean - kept) ** 2), rel=1e-5)
    assert result.aic == pytest.approx(peer.fun + 6)


@pytest.mark.parametrize("true", [(20, 1.2, 2), (400, 1.2, 10)])
def test_the_intervals_of_counts_cover(true):
    counts = np.random.default_rng(2).poisson(decay(T, *true), (4000, T.size))
    result = qcore.fit(decay, T, counts, COUNT_BOUNDS, loss="poisson", seed=1)
    assert (result.cost <= deviance(decay(T, *true), counts)).all()
    covered = (np.abs(result.params - true) <= 1.96 * result.stderr).mean(axis=0)
    assert (covered > 0.93).all() and (covered < 0.97).all()


def test_a_mean_count_is_kept_from_going_negative():
    counts = np.random.default_rng(0).poisson(3 * T + 0.1, (300, T.size))
    result = qcore.fit(lambda t, a, b: a * t + b, T, counts, [(-9, 9), (-8, 8)], loss="poisson")
    held = qcore.fit(lambda t, a, b: a * t + b, T, counts, [(-9, 9), (0, 8)], loss="poisson")
    assert held.at_bound.any() and result.params[:, 1].min() > -2e-3
    np.testing.assert_allclose(result.params, held.params, atol=0.01)


def test_a_table_of_predictors_goes_to_the_model_whole():
    with warnings.catch_warnings(action="error"):
        result = qcore.fit(lambda x, *p: decay(x.t, *p), pandas.DataFrame({"t": T}), Y, BOUNDS)
    np.testing.assert_allclose(result.params, qcore.fit(decay, T, Y, BOUNDS).params, rtol=1e-6)


def circuit(f, r0, r1, c):
    return r0 + r1 / (1 + 2j * np.pi * f * r1 * c)


@pytest.mark.parametrize("jit", [None, False])
def test_complex_data_are_their_two_parts(jit):
    f, random = np.geomspace(1e5, 1, 27), np.random.default_rng(0)
    z = circuit(f, 10, 100, 1e-5) + random.normal(0, 0.5, (27, 2)) @ [1, 2j]
    bounds, sigma = [(0, 100), (0, 1e3), (0, 1e-2)], 0.5 + 1j
    result = qcore.fit(circuit, f, z, bounds, sigma=sigma, seed=1, jit=jit)

    def parts(f, r0, r1, microfarads):
        values = circuit(f, r0, r1, 1e-6 * microfarads)
        return np.r_[values.real, values.imag]

    spread = np.repeat([0.5, 1.0], 27)
    params, cov = curve_fit(parts, f, np.r_[z.real, z.imag], [10, 100, 10], spread, ftol=1e-14)
    np.testing.assert_allclose(result.params * [1, 1, 1e6], params, rtol=1e-6)
    np.testing.assert_allclose(result.stderr * [1, 1, 1e6], np.sqrt(np.diag(cov)), rtol=1e-4)
    assert result.dof == 51
    low, high = result.band(f)
    assert (low.imag < result.predict(f).imag).all() and (result.predict(f).real < high.real).all()
    z[3] = np.nan
    assert qcore.fit(circuit, f, z, bounds, seed=1, jit=jit).dof == 49


@pytest.mark.parametrize(
    "model",
    [spot, lambda xy, a, *rest: spot(xy, a, *rest) + 0 * np.sum(a * xy[0], axis=0)],
    ids=["pointwise", "needs the grid"],
)
def test_images_are_fitted_as_images(model):
    xy, bounds = np.meshgrid(np.arange(9.0), np.arange(7.0)), [(0, 99), (0, 8), (0, 6), (0.3, 4)]
    true = np.random.default_rng(0).uniform([20, 2, 2, 1, 0], [50, 6, 4, 2, 5], (2, 3, 5))
    stack = spot(xy, *np.moveaxis(true, -1, 0)[..., None, None])
    result = qcore.fit(model, xy, stack, [*bounds, (0, 9)], seed=1)
    np.testing.assert_allclose(result.params, true, rtol=1e-7)
    np.testing.assert_allclose(result.predict(xy), stack, rtol=1e-7)
    own = np.broadcast_to(xy, (2, 3, 2, 7, 9))
    result = qcore.fit(model, own, stack, [*bounds, (0, 9)], x_per_curve=True, seed=1)
    np.testing.assert_allclose(result.params, true, rtol=1e-7)


def about_its_mean(t, a, rate, offset):
    return decay(t - t.mean(), a, rate, offset)


@pytest.mark.parametrize("model", [decay, about_its_mean])
def test_each_curve_is_fitted_at_its_own_length(model):
    random = np.random.default_rng(0)
    times = [np.linspace(0, 2, count) for count in (9, 31, 14)]
    curves = [model(t, *TRUE) + random.normal(0, 0.02, t.size) for t in times]
    sigmas = [0.02 + 0.01 * t for t in times]
    with warnings.catch_warnings(action="error"):
        result = qcore.fit(model, times, curves, BOUNDS, sigma=sigmas, seed=1)
    for k, (t, y, sigma) in enumerate(zip(times, curves, sigmas, strict=True)):
        params, cov = curve_fit(model, t, y, TRUE, sigma, ftol=1e-14)
        np.testing.assert_allclose(result.params[k], params, rtol=1e-5)
        np.testing.assert_allclose(result.cov[k], cov, rtol=1e-3)
    assert result.dof.tolist() == [6, 28, 11]


@pytest.mark.parametrize(
    "given",
    [
        {"bounds": {"offset": (-1, 1), "a": (0, 10), "rate": (0, 5)}},
        {"bounds": ([0, 0, -1], [10, 5, 1])},
        {"bounds": (-1, [10, 5, 1])},
        {"bounds": (-1, 10)},
        {"bounds": [qcore.Log(1e-3, 1e3), (0, 5), (-1, 1)]},
        {"bounds": Bounds([0, 0, -1], 10)},
        {"bounds": {"rate": (0, np.inf)}, "p0": {"rate": 1, "a": 1, "offset": 0}},
        {"bounds": (0, np.inf), "p0": [1, 1, 1]},
        {"p0": [1, 1, 0]},
    ],
)
def test_bounds_may_come_in_any_form(given):
    expected = least_squares(lambda p: decay(T, *p) - Y, TRUE, ftol=1e-15).x
    np.testing.assert_allclose(qcore.fit(decay, T, Y, **given).params, expected, rtol=1e-6)


def test_a_number_in_named_bounds_pins():
    result = qcore.fit(decay, T, Y, {"a": (0, 10), "rate": (0, 5), "offset": 0.25})
    assert (result.params[2], result.stderr[2], result.dof) == (0.25, 0, 38)


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize("effort", [0, 1])
@pytest.mark.parametrize("limit", [1e9, 1e20, np.inf])
def test_huge_bounds_stand_for_none(limit, effort, jit):
    t = np.linspace(0, 10, 50)
    keywords = {"p0": (1, 5, 2), "effort": effort, "jit": jit, "seed": 1}
    result = qcore.fit(peak, t, peak(t, 2, 4, 1), [(-limit, limit)] * 3, **keywords)
    np.testing.assert_allclose(result.params, [2, 4, 1], rtol=1e-8)


def test_two_pairs_stay_pairs_and_a_bound_warns_of_the_other_reading():
    def model(t, a, k):
        return a * np.exp(-k * t)

    with pytest.warns(UserWarning, match=r"\(lows, highs\)"):
        result = qcore.fit(model, T, model(T, 5, 0.7), ([0, 0.1], [10, 20]))
    assert result.params.tolist() == [0.1, 10]
    with pytest.raises(ValueError, match=r"\(lows, highs\)"):
        qcore.fit(model, T, T, ([1, 0.1], [10, 20]))


def test_clock_time_is_warned_of_only_where_it_hurts():
    t = 1.7e9 + np.linspace(0, 600, 200)

    def wave(t, a, period, phase):
        return a * np.sin(2 * np.pi * t / period + phase)

    with pytest.warns(UserWarning, match="Subtract the first"):
        qcore.fit(wave, t, wave(t - t[0], 2, 46, 1), [(0, 5), (20, 99), (-4, 4)], seed=1)
    with warnings.catch_warnings(action="error"):
        result = qcore.fit(peak, t, peak(t, 2, t[90], 30), [(0, 5), t[[0, -1]], (5, 99)], seed=1)
    np.testing.assert_allclose(result.params - [0, t[90], 0], [2, 0, 30], atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": None}, "give bounds"),
        ({"bounds": {"a": (0, 1), "rate": (0, 1)}}, "no pair for offset"),
        ({"bounds": {"a": (0, 1), "rat": (0, 1), "offset": 0}}, "rate"),
        ({"bounds": [qcore.Integer(0, 9), *BOUNDS[1:]]}, "only continuous"),
        ({"p0": {"a": 1}}, "no start for rate, offset"),
        ({"loss": "poisson", "y": Y - 1}, "needs counts"),
        ({"loss": "poisson", "sigma": 1.0}, "leave out sigma"),
        ({"sigma": 1j + 1}, "sigma is complex"),
        ({"y": [Y, Y[:9]]}, "x must be a list"),
        ({"x": [T, T[:8]], "y": [Y, Y[:9]]}, r"x\[1\] has the shape \(8,\)"),
    ],
)
def test_bad_input_says_what_to_change(change, message):
    with pytest.raises(ValueError, match=message):
        qcore.fit(**{"model": decay, "x": T, "y": Y, "bounds": BOUNDS} | change)
