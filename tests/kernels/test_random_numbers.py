import numpy as np
import pytest
from scipy import stats

from qcore.compiling.flags import compile_user_function
from qcore.kernels._bulk_random import as_laplace, as_uniform, bulk_uniform, fill_draws
from qcore.kernels._lanewise import lanewise
from qcore.kernels._random import (
    below,
    derive,
    fill_uniform,
    normal,
    normal_pair,
    uniform,
    uniform_pair,
)

COUNT = 200_000
COLUMNS = ("uniform", "first", "second", "first normal", "second normal", "normal", "below 7")


@compile_user_function
def draw(keys, indices, bits, numbers):
    for k in range(keys.size):
        key, index, row = keys[k], indices[k], numbers[k]
        bits[k] = derive(key, index)
        row[0] = uniform(key, index)
        row[1], row[2] = uniform_pair(key, index)
        row[3], row[4] = normal_pair(key, index)
        row[5], row[6] = normal(key, index), below(key, index, 7)


def draws(keys, indices):
    keys, indices = (np.array(a, np.int64) for a in np.broadcast_arrays(keys, indices))
    bits, numbers = np.empty_like(keys), np.empty((keys.size, len(COLUMNS)))
    draw(keys, indices, bits, numbers)
    return dict(zip(COLUMNS, numbers.T, strict=True), bits=bits)


@pytest.fixture(scope="module", params=["one key", "one index"])
def stream(request):
    counter = np.arange(COUNT)
    return draws(5, counter) if request.param == "one key" else draws(counter, 0)


def test_the_hash_is_splitmix64():
    """Seeded runs and checkpoints depend on these: the reference code's outputs for 1234567."""
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert draws(1234567, range(3))["bits"].view(np.uint64).tolist() == published


@pytest.mark.parametrize("name", ["uniform", "first", "second"])
def test_uniforms(stream, name):
    assert stream[name].min() >= 0 and stream[name].max() < 1
    assert stats.kstest(stream[name], "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", ["first normal", "second normal", "normal"])
def test_normals(stream, name):
    assert stats.kstest(stream[name], "norm").pvalue > 1e-3
    in_the_tails = int((np.abs(stream[name]) > 3.5).sum())
    assert stats.binomtest(in_the_tails, COUNT, 2 * stats.norm.sf(3.5)).pvalue > 1e-3


def test_whole_numbers(stream):
    values, counts = np.unique(stream["below 7"], return_counts=True)
    assert values.tolist() == list(range(7))
    assert stats.chisquare(counts).pvalue > 1e-3


def test_pairs_and_neighbours_are_independent(stream):
    for a, b in [
        (stream["first"], stream["second"]),
        (stats.norm.cdf(stream["first normal"]), stats.norm.cdf(stream["second normal"])),
        (stream["uniform"][::2], stream["uniform"][1::2]),
    ]:
        cells, *_ = np.histogram2d(a, b, bins=20, range=[(0, 1)] * 2)
        assert stats.chisquare(cells.ravel()).pvalue > 1e-3


def test_every_bit_is_fair_and_no_key_repeats(stream):
    ones = (stream["bits"][:, None] >> np.arange(64) & 1).mean(axis=0)
    assert np.abs(ones - 0.5).max() < 4.5 * 0.5 / np.sqrt(COUNT)
    assert np.unique(stream["bits"]).size == COUNT


def key_that_gives(bits):
    """Undo the hash, to reach the draws that sampling never would."""
    for shift, factor in (31, 0x94D049BB133111EB), (27, 0xBF58476D1CE4E5B9), (30, 1):
        bits = (bits ^ bits >> shift ^ bits >> 2 * shift) * pow(factor, -1, 2**64) % 2**64
    return (bits - 0x9E3779B97F4A7C15 + 2**63) % 2**64 - 2**63


def test_the_most_extreme_draws_stay_in_range():
    extreme = draws([key_that_gives(0), key_that_gives(2**64 - 1)], 0)
    assert extreme["bits"].tolist() == [0, -1]
    assert extreme["uniform"].tolist() == [0, 1 - 2**-53]
    assert extreme["first"].tolist() == extreme["second"].tolist() == [0, 1 - 2**-32]
    assert extreme["below 7"].tolist() == [0, 6]
    sizes = np.abs([extreme["first normal"], extreme["second normal"]])
    assert sizes.min() > 0 and 7 < sizes.max() < 8


@pytest.mark.parametrize("size", [1, 2, 20_001])
def test_filled_uniforms_reach_every_place_and_are_independent(size):
    out = np.full(size, np.nan)
    fill_uniform(out, 5)
    assert ((out >= 0) & (out < 1)).all() and np.unique(out).size > 0.999 * size
    if size > 2:
        assert stats.kstest(out, "uniform").pvalue > 1e-3
        assert abs(np.corrcoef(out[: size // 2], out[size // 2 : -1])[0, 1]) < 0.04


_laplace_and_uniform = lanewise(8)(lambda draw: (as_laplace(draw), as_uniform(draw)))


@compile_user_function
def shape_draws(draws, laplace, even):
    _laplace_and_uniform((laplace, even), (draws,))


def test_bulk_draws_become_uniform_and_laplace_numbers():
    draws, (laplace, even) = np.empty(10_003, np.int32), np.empty((2, 10_003))
    fill_draws(draws, key := derive(3, 0), 50)
    draws[-4:] = -(2**31), -1, 0, 2**31 - 1
    shape_draws(draws, laplace, even)
    assert even[:100].tolist() == [bulk_uniform(key, 50 + k) for k in range(100)]
    exact = -np.sign(draws + 0.5) * np.log(np.abs(draws + 0.5) / 2**31)
    np.testing.assert_allclose(laplace, exact, rtol=0, atol=2e-5)
