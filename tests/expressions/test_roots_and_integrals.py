"""Roots and integrals against SciPy's."""
# ruff: noqa: E501

import math

import numpy as np
import pytest
from scipy import integrate, optimize

from qcore.expressions.recording import FAILED, RAISED
from tests.expressions.checking import Compiled, check
from tests.expressions.test_numpy import lines_of

X = [0.7, 0.4, 1.3]
Y = np.linspace(0.2, 2.0, 20)
SCOPE = {"np": np, "math": math, **vars(optimize), **vars(integrate)}
PRELUDE = """
def function(x, y):
    a, b, c = x
    f = lambda t, m=c: t - b * np.sin(a * t) - m
    slope = lambda t, m=c: 1 - a * b * np.cos(a * t)
    system = lambda z: [z[0] ** 3 + a * z[1] - c, np.exp(b * z[1]) - z[0] - 0.5]
    g = lambda t, m=c: math.exp(-a * t * t) * math.cos(b * t + m)
    return """
ORDERS = {
    "brentq(f, 0, 5 * c)": 2,
    "fsolve(system, [1, 1])": 2,
    "newton(f, y, args=(y,))": 1,
    "[quad(g, b, m * c)[0] for m in y]": 1,
    "quad(lambda t: t ** (b - 1) * (1 - t) ** (a - 1), 0, 1)[0]": 1,
}
LINES = """
    bisect(f, 5, 0), toms748(f, 0, 5, args=(b,)), root_scalar(f, bracket=[0, 5]).root
    newton(f, 1.0), newton(f, c, slope), root_scalar(f, x0=1).root
    newton(f, y, slope, (y,)); [brentq(f, 0, 5, (m,)) for m in y]
    np.vectorize(lambda m: brentq(f, 0, 5, m))(y); root(system, [0, 0]).x
    quad(g, -np.inf, np.inf)[0]
    np.vectorize(lambda m: quad(g, 0, m, m)[0])(y)
    quad(lambda t: np.log(t) * g(t), 0, c)[0]
    quad(lambda t: 1 / (1e-4 * b + (t - a) ** 2), -5, 5)[0]; quad(lambda t: (1 - t) ** -c, 0, -np.inf)[0]
    quad(lambda t: g(t) if t < a else t, 0, 2, points=[a])[0]
    quad_vec(lambda t: np.exp(-a * t * y), 0, c)[0]; fixed_quad(np.cos, a, c, n=7)[0]
    dblquad(lambda s, t: g(s * t), 0, c, 0, lambda t: b + t)[0]
    brentq(lambda u: quad(g, 0, u, 0.0)[0] - b, 0, 2)
"""


def function_of(line):
    exec(PRELUDE + line, scope := dict(SCOPE))
    return scope["function"]


@pytest.mark.parametrize("line", [*ORDERS, *lines_of(LINES)])
def test_values_and_slopes(line):
    order = ORDERS.get(line, 0)
    check(function_of(line), X, Y, order=order, rtol=2e-8, slope_rtol=1e-5, step=1e-3)


@pytest.mark.parametrize(
    ("line", "outcome"),
    [
        ("brentq(f, 3, 5)", RAISED),
        ("brentq(lambda t: np.log(t - a), 0, 5)", RAISED),
        ("newton(lambda t: t * t + a, 1.0, lambda t: 2 * t)", RAISED),
        ("fsolve(lambda t: t * t + a, 1.0)", FAILED),
        ("quad(lambda t: a / t, 0, 1)[0]", FAILED),
    ],
)
def test_what_has_no_answer(line, outcome):
    compiled = Compiled(function_of(line), 3, [Y], order=0)
    assert compiled.call("values", np.array(X), [Y])[1] == outcome
    compiled.call("values", np.full(3, np.nan), [Y])  # it ends


def test_slack_is_the_error_that_the_call_allows():
    line = "brentq(f, 0, 5, xtol=1e-3), quad(g, 0, 1, epsabs=1e-2)[0]"
    compiled = Compiled(function_of(line), 3, [Y], order=0)
    exact, loose = (compiled.call("values", np.array(X), [Y], slack)[0][0] for slack in (0, 1))
    np.testing.assert_allclose(loose - exact, [1e-3, 1e-2], 1e-5)
