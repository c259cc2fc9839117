import math

from hypothesis import given, settings
from hypothesis import strategies as st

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
