import numba
import numpy as np
import pytest

import qcore.math


@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos"])
def test_python_and_compiled_calls_give_numpys_values_and_the_same_bits(name):
    function, x = getattr(qcore.math, name), np.geomspace(1e-5, 500, 60).reshape(6, 10).T
    np.testing.assert_array_max_ulp(function(x), getattr(np, name)(x), 2)
    on_array, on_number = numba.njit(lambda x: (function(x), function(x[2, 3])))(x)
    np.testing.assert_array_equal(on_array, function(x))
    assert on_number == function(x[2, 3]) == on_array[2, 3]


def test_integers_are_taken_and_complex_numbers_refused():
    assert qcore.math.exp([0, 1]).tolist() == [1, np.e]
    with pytest.raises(TypeError, match="real numbers"):
        qcore.math.exp(1j)
