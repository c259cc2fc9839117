"""The special functions that traced code works out for itself, against SciPy's."""

import ctypes

import numpy as np
import pytest
from qcore.expressions.jacobians import Tabulation
from qcore.expressions.tracing.trace import Trace
from scipy import special

SIZES = np.geomspace(1e-6, 1e6, 400)
X = np.r_[-SIZES, np.linspace(-26, 26, 799), SIZES, 0.0]
# With what is added to the size of a value, before its error is taken as a share of that.
FUNCTIONS = {
    **{name: (getattr(special, name), 1e-290) for name in "erf erfc erfcx ndtr i0e i1e".split()},
    **{name: (getattr(special, name), 0.3) for name in ("j0", "j1")},
    "wofz above": (lambda x: special.wofz(x * (1 + 0.01j * np.sign(X))).imag, 0.01),
    "wofz below": (lambda x: special.wofz(x - 0.5j).real, 0.01),
    "voigt": (lambda x: special.voigt_profile(x, 0.7, 0.2), 1e-290),
}


def traced(function, is_rough):
    """Of a X, at a = 1: the values, and their derivatives by a."""
    trace = Trace.of(1, exact=False, across_data=True)
    table = Tabulation(trace, [trace.follow(lambda: 2 * function(trace.x()[0] * X))], X.size)
    memories = table.program.fixed.copy(), np.zeros(table.live_slots), np.zeros((2, X.size))
    memories[1][0], code = 1.0, table.code((0,), is_rough=is_rough)
    for address in code.addresses.values():
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(address)(*(m.ctypes.data for m in memories))
    return memories[2] / 2


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_slopes(name):
    function, floor = FUNCTIONS[name]
    true, (values, slopes) = function(X), traced(function, False)
    is_used = np.isfinite(true) & (abs(X) < (1e3 if name[0] == "j" else np.inf))
    allowed = (abs(true) + floor)[is_used]
    assert (abs(values[is_used] - true[is_used]) < 3e-13 * allowed).all()
    assert (abs(traced(function, True)[0][is_used] - true[is_used]) < 1e-4 * allowed).all()
    near = abs(X) < 5
    rises = (function(X * (1 + 1e-6))[near] - function(X * (1 - 1e-6))[near]) / 2e-6
    np.testing.assert_allclose(slopes[near], rises, rtol=1e-6, atol=1e-8)
