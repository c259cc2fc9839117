"""The errors of sin, cos, exp and log, against the C library's long double functions."""

import numpy as np
import pytest

from qcore import math as vector_math

NAMES = ["sin", "cos", "exp", "log"]
COUNT = 200_000
TINY, HUGE = np.finfo(float).smallest_subnormal, np.finfo(float).max

needs_long_double = pytest.mark.skipif(
    np.finfo(np.longdouble).nmant < 63, reason="long double is no wider than double here"
)


def worst_ulps(name, x):
    """Where the true value is NaN or overflows, ours must be the same."""
    ours = getattr(vector_math, name)(x)
    with np.errstate(all="ignore"):
        exact = getattr(np, name)(x.astype(np.longdouble))
        rounded = exact.astype(float)
    finite = np.isfinite(rounded)
    np.testing.assert_array_equal(ours[~finite], rounded[~finite])
    _, exponent = np.frexp(exact[finite])
    ulp = np.ldexp(np.longdouble(1), np.maximum(exponent - 53, -1074))
    ulp[exact[finite] == 0] = TINY
    return float((np.abs(ours[finite] - exact[finite]) / ulp).max())


def with_neighbours(x, steps=4):
    return (np.asarray(x, float).view(np.int64)[:, None] + np.arange(-steps, steps + 1)).view(float)


@needs_long_double
@pytest.mark.parametrize("name", NAMES)
def test_any_bit_pattern(name):
    x = np.random.default_rng(1).integers(-(2**63), 2**63, COUNT).view(float)
    assert np.isnan(x).any()
    assert worst_ulps(name, x) < 1


@needs_long_double
@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        *((name, -reach, reach) for name in ("sin", "cos") for reach in (1, 10, 1e4, 2e9, 1e17)),
        ("exp", -1, 1),
        ("exp", -750, 712),
        ("exp", -746, -707),  # subnormal results
        ("log", 0.5, 2),
        ("log", 1 - 1e-8, 1 + 1e-8),
        ("log", 0, 1e-307),  # subnormal arguments
        ("log", 0, 1e6),
    ],
)
def test_dense_range(name, low, high):
    assert worst_ulps(name, np.random.default_rng(2).uniform(low, high, COUNT)) < 1


@needs_long_double
@pytest.mark.parametrize("name", ["sin", "cos"])
def test_angles_that_nearly_cancel(name):
    turns = np.unique(np.geomspace(1, 1e15, 20_000).round())
    # The nearest of all doubles to a multiple of π/2 (Muller 2016), and other close ones.
    hardest = [
        6381956970095103 * 2.0**797,
        6411027962775774 * 2.0**-47,
        7763785107565477 * 2.0**-29,
    ]
    x = with_neighbours([*(turns * np.pi / 2), *hardest, 2.0**30, HUGE / 2, 1e22])
    assert worst_ulps(name, np.concatenate([x, -x])) < 1


@needs_long_double
def test_where_exp_and_log_change_branch():
    halves = (np.arange(-1076, 1025) + 0.5) * np.log(2)
    assert worst_ulps("exp", with_neighbours([*halves, np.log(HUGE), np.log(TINY), -746, 710])) < 1
    powers = 2.0 ** np.arange(-1070, 1024)
    assert worst_ulps("log", with_neighbours([*powers, *(powers * np.sqrt(2))])) < 1


@pytest.mark.parametrize("name", NAMES)
def test_special_values(name):
    x = np.array([0.0, -0.0, np.nan, np.inf, -np.inf, -TINY])
    ours = getattr(vector_math, name)(x)
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    np.testing.assert_array_equal(ours, expected)
    assert (np.signbit(ours) == np.signbit(expected))[~np.isnan(expected)].all()


def test_exact_values():
    assert vector_math.log(1.0) == 0
    assert vector_math.exp([-HUGE, HUGE]).tolist() == [0, np.inf]


@pytest.mark.parametrize("name", NAMES)
def test_a_vector_lane_gives_the_bits_of_a_lone_call(name):
    rng = np.random.default_rng(3)
    x = rng.normal(size=500) * 10.0 ** rng.choice([-5, 0, 2, 12, 200], 500)
    function = getattr(vector_math, name)
    np.testing.assert_array_equal(function(x), [function(one) for one in x])
