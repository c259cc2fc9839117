import tracemalloc
from concurrent import futures

import numpy as np
import pandas
import pytest
from scipy.optimize import curve_fit, least_squares

import qcore
from benchmarks import nist
from benchmarks.fit_cases import FAMILIES, decay
from qcore import Status

T = np.linspace(0, 4, 40)
BOUNDS = [(0, 10), (0, 5), (-1, 1)]
TRUE = np.array([3.0, 1.2, 0.3])


def noisy(*shape, seed=0):
    return decay(T, *TRUE) + 0.05 * np.random.default_rng(seed).standard_normal((*shape, T.size))


def fit(y, bounds=BOUNDS, **keywords):
    return qcore.fit(decay, T, y, bounds, **{"seed": 1} | keywords)


def same_fit(first, second):
    keys = ("params", "cov", "rss", "nfev", "status")
    return all(np.array_equal(first[key], second[key], equal_nan=True) for key in keys)


@pytest.mark.parametrize("jit", [None, False])
@pytest.mark.parametrize(
    "weights",
    [{}, {"sigma": 0.02 + 0.03 * T}, {"sigma": 0.02 + 0.03 * T, "absolute_sigma": True}],
)
def test_agrees_with_curve_fit(weights, jit):
    result = fit(noisy(), jit=jit, **weights)
    params, cov = curve_fit(decay, T, noisy(), TRUE, xtol=1e-14, ftol=1e-14, **weights)
    np.testing.assert_allclose(result.params, params, rtol=1e-6)
    np.testing.assert_allclose(result.cov, cov, rtol=1e-4)
    scaled = (decay(T, *params) - noisy()) / weights.get("sigma", 1)
    assert result.rss == pytest.approx(scaled @ scaled)
    assert (result.success, result.dof, result.names) == (True, 37, ("a", "rate", "offset"))


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_losses_agree_with_least_squares(loss):
    y = noisy()
    y[[5, 17, 30]] += 3
    result = fit(y, loss=loss, f_scale=0.1)
    peer = least_squares(lambda p: decay(T, *p) - y, TRUE, loss=loss, f_scale=0.1, ftol=1e-14)
    np.testing.assert_allclose(result.params, peer.x, rtol=1e-4)
    assert result.cost == pytest.approx(2 * peer.cost)


def test_missing_points_are_left_out():
    y, is_kept = noisy(), np.arange(T.size) % 3 > 0
    expected = qcore.fit(decay, T[is_kept], y[is_kept], BOUNDS, seed=1)
    for gappy in (np.where(is_kept, y, np.nan), np.ma.array(y, mask=~is_kept)):
        np.testing.assert_allclose(fit(gappy).cov, expected.cov, rtol=1e-5)
        assert fit(gappy).dof == expected.dof


@pytest.mark.parametrize("name", ["two peaks", "ringing", "dose response", "spot", "delayed rise"])
def test_the_global_minimum_is_found_with_no_start(name):
    family = FAMILIES[name]
    curves, true_rss = family.draw(2000, seed=7)
    result = qcore.fit(family.model, family.x, curves, family.bounds, seed=1)
    rss = ((family.model(family.x, *result.params.T[:, :, None]) - curves) ** 2).sum(axis=1)
    np.testing.assert_allclose(result.rss, rss, rtol=1e-9)
    assert np.mean(rss <= true_rss) >= 0.995


@pytest.mark.parametrize("name", nist.MODELS)
@pytest.mark.xdist_group("nist")
def test_nist_certified_values(name, data_folder):
    reached, stderr_errors, _ = nist.score(name, data_folder, seeds=5)
    assert reached.all()
    # Lanczos1's residuals are rounding errors, and so are its deviations.
    assert (stderr_errors < (1e-3 if name != "Lanczos1" else 1e-2)).all()


def test_one_bad_curve_costs_no_other_its_fit():
    curves = noisy(1000)
    clean = fit(curves)
    curves[3], curves[4], curves[5, 7] = 0.25, np.nan, np.inf
    result = fit(curves)
    assert same_fit(result[6:], clean[6:]) and result.success.sum() == 998
    assert result.status[4] == result.status[5] == Status.NOT_FINITE
    assert np.isnan(result.params[4]).all() and "no points" in result[4].message
    assert result.rss[3] < 1e-20


def test_an_idle_parameter_leaves_the_others_their_errors():
    def peak(t, height, place, offset):
        return height * np.exp(-((t - place) ** 2)) + offset

    y = 0.5 + 0.05 * np.random.default_rng(0).standard_normal(T.size)
    result = qcore.fit(peak, T, y, [(0, 0), (0, 4), (-1, 1)], seed=1)
    assert list(result.stderr[:2]) == [0, np.inf]
    assert result.stderr[2] == pytest.approx(y.std(ddof=1) / T.size**0.5)


def test_parameters_that_only_act_together_are_undetermined():
    y = 2 * T + 1 + 0.05 * np.random.default_rng(0).standard_normal(T.size)
    result = qcore.fit(lambda t, a, b, c: a * b * t + c, T, y, [(0.1, 5)] * 3, seed=1)
    assert np.isinf(result.stderr[:2]).all()
    assert result.stderr[2] == pytest.approx(np.polyfit(T, y, 1, cov=True)[1][1, 1] ** 0.5, 1e-4)


def test_a_bound_that_binds_is_reported():
    result = fit(noisy(), [(0, 2), (0, 5), (0.3, 0.3)])
    assert result.params[[0, 2]].tolist() == [2, 0.3]
    assert result.at_bound.tolist() == [True, False, False]


@pytest.mark.parametrize(
    "recast",
    [
        lambda y: y.astype(np.float32),
        lambda y: y.astype(np.uint16),
        lambda y: np.asfortranarray(y),
        lambda y: np.broadcast_to(y, y.shape),
        pandas.DataFrame,
    ],
)
def test_any_form_of_data_is_as_float64(recast):
    counts = np.round(20 * noisy(6)).clip(0)
    bounds = [(0, 200), (0, 5), (-20, 20)]
    assert same_fit(fit(recast(counts), bounds), fit(counts, bounds))


def test_a_stack_keeps_its_shape_whatever_the_threads():
    stack = noisy(4, 5)
    result = fit(stack, workers=1)
    with futures.ThreadPoolExecutor(2) as executor:
        assert same_fit(result, fit(stack, workers=executor))
    assert result.cov.shape == (4, 5, 3, 3) and result.rss.shape == (4, 5)
    assert same_fit(result, fit(stack, workers=2))
    assert result.to_frame().loc[(2, 3), "rate"] == result[2, 3].params[1] == result.params[2, 3, 1]


def test_each_curve_may_have_its_own_x_and_bounds():
    times = np.sort(np.random.default_rng(0).uniform(0, 4, (3, 20)))
    bounds = np.array([BOUNDS] * 3, float)
    bounds[1, 1] = 1.2
    result = qcore.fit(decay, times, decay(times, *TRUE), bounds, x_per_curve=True, seed=1)
    np.testing.assert_allclose(result.params, [TRUE] * 3, rtol=1e-7)


@pytest.mark.parametrize("method", ["ircqea", "cpso", "rnaga"])
def test_a_papers_method_can_be_the_global_stage(method):
    result = fit(noisy(), method=method)
    np.testing.assert_allclose(result.params, fit(noisy()).params, rtol=1e-5)
    assert result.nfev > 10 * fit(noisy()).nfev


def test_a_start_is_tried_first_and_the_budget_is_hard():
    family = FAMILIES["ringing"]
    true = [2, 0.1, 21, 1, 0]
    y = family.model(family.x, *true)
    result = qcore.fit(family.model, family.x, y, family.bounds, p0=[1, 0.2, 21.1, 0, 0], effort=0)
    np.testing.assert_allclose(result.params, true, atol=1e-7)
    assert fit(noisy(), max_evals=20).nfev <= 20


def test_a_stopped_fit_resumes_to_the_same_bits(tmp_path):
    curves, path = noisy(30_000), tmp_path / "fit.npz"
    assert not fit(curves, checkpoint=path, max_time=0.01).success.all()
    assert same_fit(fit(curves, checkpoint=path), fit(curves))
    with pytest.raises(qcore.CheckpointError):
        qcore.fit(lambda t, a, b, c: a / (1 + b * t) + c, T, curves, BOUNDS, checkpoint=path)


@pytest.mark.parametrize("dtype", [np.float32, np.uint16])
def test_a_stack_is_never_copied_whole(dtype):
    t = np.linspace(0, 4, 500)
    stack = np.tile(np.round(decay(t, 900, 1.2, 50)).astype(dtype), (200, 200, 1))
    bounds = [(0, 2000), (0, 5), (0, 100)]
    qcore.fit(decay, t, stack[0], bounds, p0=[800, 1, 40], effort=0)
    tracemalloc.start()
    result = qcore.fit(decay, t, stack, bounds, p0=[800, 1, 40], effort=0, workers=2)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.success.all() and peak - kept < stack.size * 8 / 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": BOUNDS[:2]}, "bounds has 2 pairs"),
        ({"bounds": [(0, np.inf), *BOUNDS[1:]]}, "finite"),
        ({"y": np.zeros((40, 7))}, "moveaxis"),
        ({"sigma": -1.0}, "must be positive"),
        ({"sigma": np.ones(3)}, "sigma has the shape"),
        ({"p0": [11, 1, 0]}, "p0"),
        ({"loss": "hubber"}, "huber"),
        ({"method": "lm"}, "not needed"),
    ],
)
def test_bad_input_says_what_to_change(change, message):
    with pytest.raises(ValueError, match=message):
        qcore.fit(**{"model": decay, "x": T, "y": noisy(), "bounds": BOUNDS} | change)
