"""The short way through the compiler gives what Numba's own way gives."""

import itertools
import math

import numba
import numpy as np
import pytest

from qcore.compiling import lean_pipeline
from qcore.compiling.flags import compiled

EDGES = [-math.inf, -2.5, -0.0, 0.0, 1.0, math.inf, math.nan]


def both_ways(function):
    """As a helper of compiled code, as an entry from Python, and by Numba alone."""
    helper = compiled(function)
    return numba.njit(lambda *args: helper(*args)), helper, numba.njit(function)


def index(cube, flags, i, j, out):
    plane = cube[i]
    out[0], out[1], out[2] = cube[i, j, -1], plane[j][i], cube[-1, j][np.uint8(1)]
    out[3] = plane.size + 10 * plane.shape[1] + flags[j]
    cube[i, j, i] += 2.75
    plane[j, 0] = i
    flags[i] = j


@pytest.mark.parametrize(("dtype", "order"), [(np.float64, "C"), (np.int32, "C"), (np.uint8, "F")])
def test_indices_count_from_either_end(dtype, order):
    ways = both_ways(index)
    for i, j in itertools.product([-3, -1, 0, 2], repeat=2):
        found = []
        for way in ways:
            cube = np.arange(60).reshape(3, 4, 5).astype(dtype, order=order)
            flags, out = np.array([True, False, True]), np.zeros(4)
            way(cube, flags, i, j, out)
            found.append([*cube.flat, *flags, *out])
        assert found[0] == found[1] == found[2]


def loops(first, last, step):
    total, i = 0, -99
    for i in range(first, last):
        for k in range(i):
            total += k * i
    for k in range(first, last, step):
        total = 3 * total + k
    return total, i


def test_ranges_may_be_empty_or_run_backwards():
    ways = both_ways(loops)
    for given in itertools.product([-4, 0, 3, 7], [-4, 0, 3, 7], [-3, -1, 1, 2]):
        assert {way(*given) for way in ways} == {loops(*given)}
    with pytest.raises(ValueError, match="must not be zero"):
        ways[0](0, 3, 0)


def scalars(a, b, n):
    whole = int(min(max(-9.9, a), 9.9)) + int(n > 0) + int(n)
    return min(a, b), max(a, b, n), a < b, a != b, whole // 2, whole % 3, n / 4, n**2, n << 2


def test_extremes_and_arithmetic_keep_nan_and_the_sign_of_zero(monkeypatch):
    ways = both_ways(scalars)
    ways[0](0.0, 0.0, 0), ways[1](0.0, 0.0, 0)
    monkeypatch.setattr(lean_pipeline, "IS_TESTED_NUMBA", False)
    for given in itertools.product(EDGES, EDGES, [-7, 0, 3]):
        assert len({repr(way(*given)) for way in ways}) == 1
    assert both_ways(scalars)[0](1.0, 2.0, 3) == scalars(1.0, 2.0, 3)  # on a Numba yet to come
