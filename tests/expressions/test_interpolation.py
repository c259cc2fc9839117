"""Tables, splines and polynomials against NumPy's and SciPy's."""
# ruff: noqa: E501

import numpy as np
import pytest
from scipy import interpolate

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.recording import RAISED
from tests.expressions.checking import Compiled, check
from tests.expressions.test_numpy import lines_of

X = [0.7, -0.4, 1.3]
K = np.array([0.0, 0.4, 1.1, 1.5, 2.3, 3.0])
LONG = np.linspace(0, 3, 200)
SCOPE = {name: getattr(interpolate, name) for name in interpolate.__all__} | {
    "np": np,
    "K": K,
    "LONG": LONG,
    "P": np.polynomial,
    "cubic": interpolate.CubicSpline(LONG, np.sin(LONG)),
    "linear": interpolate.interp1d(K, np.cos(K), bounds_error=False, fill_value=(1, 2)),
    "quadratic": interpolate.interp1d(K, np.cos(K), "quadratic", fill_value="extrapolate"),
    "smooth": interpolate.UnivariateSpline(LONG, np.sin(3 * LONG), s=0.1, ext=3),
    "tck": interpolate.splrep(K, np.cos(K)),
    "grid": interpolate.RegularGridInterpolator((K, -K), np.outer(K, K**2), "linear", False, None),
}
# v are values at the knots K or k. The points q are within those, and some of w are not.
PRELUDE = """
def function(x, y):
    v, k = np.sin(x[0] * K + x[1]) + x[2] * (K > 1), K * (1 + 0.1 * x[2])
    q, w = 1.5 + np.sin(x[0] + y), 3 * y + x[2]
    return """
WITH_SLOPES = "np.interp(w, k, v); CubicSpline(K, v)(w); cubic(w)"
LINES = """
    np.interp(w, k, v), np.interp(y, K, v, -1, x[0]), np.interp(w, k, v, period=2.5), np.interp(w, [1], x[:1])
    np.interp(w, LONG, np.sin(LONG)), np.interp(w, LONG**2, np.sin(LONG))
    interp1d(K[::-1], v)(q), interp1d(K, v, "cubic")(q), interp1d(K, v, "quadratic", fill_value="extrapolate")(w)
    [interp1d(K, v, kind, bounds_error=False, fill_value=(0, 9))(w) for kind in ("nearest", "previous", "next", "zero")]
    interp1d(K, np.stack([v, v**2]))(q); CubicSpline(K, np.stack([v, v**2]), 1)(w, 1)
    [CubicSpline(K, v, bc_type=ends)(w) for ends in ("not-a-knot", "natural", "clamped", ((2, x[0]), (2, x[1])))]
    CubicSpline(k, v)(w), CubicSpline(K[:3], x)(w), CubicSpline(K[:2], x[:2])(w)
    (s := CubicSpline(K, np.append(v[:5], v[0]), bc_type="periodic"))(w) + s.integrate(x[1], 7 * x[2])
    (s := PchipInterpolator(k, v))(w), s.derivative()(w), s.antiderivative(2)(w) + s.integrate(0, x[2])
    Akima1DInterpolator(K, v)(q), Akima1DInterpolator(K, v, method="makima")(q), CubicHermiteSpline(K, v, v**2)(w)
    PPoly(np.outer(x, v[1:]), k)(w), BSpline(np.arange(9.0) - 2, v, 2)(w), make_interp_spline(K, v, 5)(w)
    make_interp_spline(k, v, 1)(w), make_interp_spline(K, v, bc_type=([(1, x[0])], [(2, 0.0)]))(w)
    splev(w, splrep(K, v, s=0), der=1), splev(w, splrep(K, v, k=2), ext=1), InterpolatedUnivariateSpline(K, v, k=4, ext=3)(w)
    cubic(w), cubic.derivative()(w) + cubic.integrate(0, x[0]), linear(w), quadratic(w), splev(w, tck)
    smooth(w), smooth(w, 1) + smooth.integral(x[1], x[2]), grid((q, -w)), grid(np.column_stack([w, -q]))
    interpn((K, k), np.outer(v, v), (q, q[::-1])), interpn([K], v, w, "nearest", False, 0.0)
    np.poly1d(x)(y), np.poly1d(v).deriv()(q), np.poly1d([1, 2, 3])(q), np.poly1d(x).integ()(q)
    P.Polynomial(x)(y), P.Chebyshev(v, [0, 3]).deriv(2)(q), P.Polynomial.fit(K, K**3, 2)(q), P.Legendre(x).integ()(q)
"""
Y = np.array([-1.2, -0.28, 0.1, 0.42, 1.4])


def function_of(line):
    exec(PRELUDE + line, scope := dict(SCOPE))
    return scope["function"]


@pytest.mark.parametrize("line", lines_of(WITH_SLOPES) + lines_of(LINES))
def test_values_and_slopes(line):
    order = int(line in lines_of(WITH_SLOPES))
    check(function_of(line), X, Y, order=order, step=1e-6, slope_rtol=1e-5)


def test_a_table_in_a_ragged_row():
    def function(x, knots):
        return np.interp(x, knots, np.sin(knots * x[0])), interpolate.interp1d(knots, knots**2)(x)

    check(function, X, K - 0.9, rows=[(LONG[::9] - 1,)], lengths=[6, 23], step=1e-6, order=1)


def test_the_ends_of_a_table_have_their_inner_slopes():
    check(lambda x: np.interp(x, K, K**2), [0, 3], order=0, points=[[np.nan, np.inf]])
    compiled = Compiled(lambda x: np.interp(x, K, K**2), 2, order=1)
    slopes = compiled.call("reverse", np.array([0.0, 3.0]))[0][0]
    np.testing.assert_allclose(slopes, compiled.weights * [0.4, 5.3])


def test_a_point_out_of_bounds_raises():
    compiled = Compiled(lambda x: interpolate.interp1d(K, K)(x), 1, order=0)
    assert compiled.call("values", np.array([4.0]))[1] == RAISED


@pytest.mark.parametrize("line", ["UnivariateSpline(K, v)(q)", "np.interp(q, -K, v)"])
def test_what_is_not_covered_is_refused(line):
    with pytest.raises(NotTraceableError):
        Compiled(function_of(line), 3, [Y])
