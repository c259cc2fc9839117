"""The laws of `scipy.stats`, traced, against themselves. QCORE_EXHAUSTIVE tries every law."""

import os

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm
from scipy.stats._distr_params import distcont, distdiscrete

from qcore.expressions.graph.nodes import NotTraceableError, in_order
from qcore.expressions.recording import FAILED, Recording
from tests.expressions.checking import Compiled, check, in_python

SHAPES = {name: shapes for name, shapes in reversed(distcont + distdiscrete) if type(name) is str}
COMMON = """norm t gamma beta lognorm expon weibull_min chi2 f uniform logistic laplace cauchy
    genextreme genpareto gumbel_r pareto invgamma invgauss rayleigh truncnorm skewnorm fisk poisson
    binom nbinom geom bernoulli""".split()
TAILS = ["cdf", "sf", "logcdf", "logsf"]
POINTS = np.r_[-30, -3, -1, -0.4, 0, 0.1, 0.25, 0.5, 0.9, 1:7, 2.5, 12, 40, np.nan]
Y = np.linspace(0.2, 4, 20)


def densities(law):
    return ["logpmf", "pmf"] if hasattr(law, "pmf") else ["logpdf", "pdf"]


def function_of(law, methods):
    """Of the shapes, loc and scale."""
    chosen = [(getattr(law, name), name) for name in methods]

    def function(x, y):
        values = []
        for method, name in chosen:
            points = [] if name in ("mean", "var") else [y / 8 if name in ("ppf", "isf") else y]
            values.append(method(*points, *x) + np.zeros(len(y)))
        return np.array(values)

    return function


def parameters(name):
    return [*SHAPES[name], 0] if hasattr(getattr(stats, name), "pmf") else [*SHAPES[name], 0, 2]


def traced(function, count, *row):
    recording = Recording(count)
    with recording.running():
        own = [recording.own(part, None) for part in row]
        return recording.follow(function, recording.x(), *own).node


def compare(name, methods):
    function, x = function_of(getattr(stats, name), methods), np.array(parameters(name), float)
    compiled = Compiled(function, len(x), [POINTS], order=0)
    for point in (x, np.r_[x[:-1], -1.0]):  # a bad scale, or another loc
        found, true = (
            compiled.call("values", point, [POINTS])[0][0],
            in_python(function, point, [POINTS]),
        )
        np.testing.assert_allclose(found, true, 1e-8, 1e-14)


@pytest.mark.parametrize("name", COMMON)
def test_common_laws_are_traced(name):
    law = getattr(stats, name)
    traced(function_of(law, [*densities(law), *TAILS]), len(parameters(name)), POINTS)


@pytest.mark.parametrize(
    "case",
    [
        "t logpdf cdf",
        "gamma pdf logsf ppf var",
        "uniform logpdf sf isf mean",
        "genextreme logpdf logcdf",
        "truncnorm logpdf logsf",
        "skewnorm logcdf",
        "binom pmf sf",
        "nbinom logpmf pmf cdf",
    ],
)
def test_values_in_and_out_of_the_support(case):
    name, *methods = case.split()
    compare(name, methods)


@pytest.mark.skipif("QCORE_EXHAUSTIVE" not in os.environ, reason="it takes minutes")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", sorted(SHAPES))
def test_every_law_is_right_or_refused(name):
    law, methods = getattr(stats, name), []
    for method in [*densities(law), *TAILS, "ppf", "isf", "mean", "var"]:
        try:
            traced(function_of(law, [method]), len(parameters(name)), POINTS)
            methods.append(method)
        except NotTraceableError:
            pass
    if not methods:
        pytest.skip("it is refused")
    compare(name, methods)


def test_bad_shapes_give_nan():
    def function(x, y):
        return stats.gamma.logpdf(y, x[0]), stats.t.pdf(y, x[0]), stats.poisson.cdf(y, x[0])

    check(function, [2.0], POINTS, order=0, points=[[-1.0], [np.nan]])


def test_frozen_inside_and_outside():
    outside = stats.gamma(2.5, scale=3)

    def function(x, y):
        inside = stats.lognorm(x[0], scale=x[1])
        moments = inside.mean() + inside.std() + inside.median() + inside.interval(0.9)[1]
        single = norm(0, 2).logpdf(x[0]) + stats.genextreme.logpdf(0.3, x[0]) + moments
        return inside.logsf(y) + outside.logpdf(x[1] * y) + single + norm.nnlf(x, y)

    check(function, [0.6, 1.4], Y, order=1)


def test_slopes_of_likelihoods():
    def function(x, y, counts):
        a, b, c = x
        return (
            stats.t.logpdf(y, df=a, loc=b, scale=c)
            + stats.beta.pdf(y / 5, a, c)
            + stats.truncnorm.logpdf(y, -b, 9 * c, b)
            + stats.nbinom.logpmf(counts, a, b)
        )

    check(function, [2.5, 0.4, 1.3], Y, np.arange(20), order=1)


def test_extreme_values_at_a_shape_of_zero():
    def function(x, y):
        gev, gpd = stats.genextreme(x[0], scale=x[1]), stats.genpareto(x[0], scale=x[1])
        return gev.logpdf(y) + gev.ppf(y / 5) + gpd.logpdf(y) + gpd.logsf(y)

    check(function, [0.0, 1.3], Y, order=1)


def test_ragged_rows_and_a_law_of_the_users():
    class Ramp(stats.rv_continuous):
        def _pdf(self, x, a):
            return a * x ** (a - 1)

    ramp = Ramp(a=0, b=1)

    def function(x, y):
        return ramp.logpdf(y / 5, x[0]).sum() + norm.logcdf(y, x[0], x[1]).sum()

    check(function, [2.5, 0.4], Y, order=1, rows=[(Y[:3],)], lengths=[3, 20])


def test_work_on_the_shapes_is_done_once():
    node = traced(lambda x, y: stats.t.logpdf(y, x[0]) + stats.beta.logpdf(y, x[0], 2), 1, Y)
    costly = [n for n in in_order([node]) if n.op.startswith("special")]
    assert costly and all(item.op != "axis" for n in costly for item in n.free)


def test_what_scipy_searches_for_is_refused():
    with pytest.raises(NotTraceableError):
        traced(lambda x, y: stats.exponnorm.ppf(y, x[0]), 1, Y)


def test_multivariate_normal_and_student():
    normal = stats.multivariate_normal([0, 1], [[2, 0.3], [0.3, 1]])
    student = stats.multivariate_t([0, 1], [[2, 0.3], [0.3, 1]], df=4)

    def function(x, y):
        cov = np.array([[x[0], x[1]], [x[1], 1.0]])
        return (
            stats.multivariate_normal.logpdf(y, x[1:], cov)
            + stats.multivariate_normal([0, 0], x[::2]).pdf(y[0])
            + stats.multivariate_normal.logpdf(y[:, 0], x[1], x[0])
            + stats.multivariate_t(x[1:], cov, df=x[2]).logpdf(y)
            + normal.logpdf(x[1:])
            + student.pdf(y * x[0])
        )

    y = np.sin(np.arange(40.0)).reshape(20, 2)
    compiled = check(function, [1.5, 0.4, 3.0], y, order=1)
    assert compiled.call("values", [1.0, 2.0, 3.0], [y])[1] == FAILED


def test_dirichlet_and_multinomial():
    outside = stats.dirichlet([2, 3, 4]), stats.multinomial(6, [0.2, 0.3, 0.5])

    def function(x, shares, counts):
        p = x / x.sum()
        return (
            stats.dirichlet.logpdf(shares, x)
            + stats.dirichlet(x).pdf(shares[:2, 0])
            + outside[0].logpdf(p)
            + outside[1].logpmf(counts[0])
            + stats.multinomial.pmf(counts, 6, p)
            + stats.multinomial(6, p).logpmf(counts[1])
        )

    shares = np.array([[0.2, 0.5, 0.3], [0.1, 0.1, 0.8], [0.3, 0.3, 0.4]]).T
    check(function, [1.5, 0.4, 3.0], shares, np.array([[1, 2, 3], [0, 6, 0], [1, 1, 1]]), order=1)
