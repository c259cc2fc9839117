import math

import numba
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from qcore.engine.lanes.clipping import clip_into
from qcore.methods.ranking import rank_of

POINTS = st.tuples(st.floats(), st.floats(min_value=0, width=32))


def slow_key(value, violation):
    if math.isnan(value):
        return 2, 0
    return (1, violation) if violation > 0.5 else (0, value)


@settings(deadline=None, derandomize=True, max_examples=500)
@given(POINTS, POINTS)
def test_ranks_sort_as_the_rule_says(first, second):
    ranks = rank_of(*first, 0.5), rank_of(*second, 0.5)
    keys = slow_key(*first), slow_key(*second)
    assert (ranks[0] < ranks[1], ranks[0] == ranks[1]) == (keys[0] < keys[1], keys[0] == keys[1])


def test_points_of_every_length_are_clipped():
    @numba.njit
    def clip(point, x, low, high):
        clip_into(point, x, low, high)

    random = np.random.default_rng(0)
    for size in range(20):
        x = random.choice([-np.inf, -3.0, 0.25, 3.0, np.inf, np.nan], size)
        low, high, room = -random.random(size), random.random(size), np.full(size + 1, 7.0)
        clip(room[:size], x, low, high)
        assert room.tolist() == [*np.fmin(np.fmax(x, low), high), 7.0]
