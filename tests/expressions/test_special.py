"""The special functions that traced code works out for itself, against SciPy's."""

import itertools

import numpy as np
import pytest
from scipy import special

from qcore.expressions.codegen.machine import Function
from qcore.expressions.graph.passes import has_kinks
from qcore.expressions.programs import Graph
from qcore.expressions.recording import Recording, real_vector
from tests.expressions.checking import Compiled, check, in_python

SIZES = np.geomspace(1e-6, 1e6, 400)
X = np.r_[-SIZES, np.linspace(-26, 26, 799), SIZES, 0.0]
# With what is added to the size of a value, before its error is taken as a share of that.
VECTORISED = {
    **{name: (getattr(special, name), 1e-290) for name in "erf erfc erfcx ndtr i0e i1e".split()},
    **{name: (getattr(special, name), 0.3) for name in ("j0", "j1", "gammaln", "psi")},
    "wofz above": (lambda x: special.wofz(x * (1 + 0.01j * np.sign(X))).imag, 0.01),
    "wofz below": (lambda x: special.wofz(x - 0.5j).real, 0.01),
    "voigt": (lambda x: special.voigt_profile(x, 0.7, 0.2), 1e-290),
}
EDGES = [-np.inf, -800, -3.5, -1, -1e-9, 0, 1e-9, 0.02, 0.5, 1, 2, 31.5, 800, np.inf, np.nan]
FINITE = EDGES[1:-2]


def values_at(function, points):
    """Of a function of as many arrays as the points have columns, with all of them variable."""
    columns = np.array(points, float).T

    def whole(x, *row):
        return np.array(function(*[x[0] * column for column in row]))

    found = Compiled(whole, 1, columns, order=0).call("values", [1.0], columns)[0]
    return found, np.broadcast_to(in_python(whole, [1.0], columns), found.shape)


def each(names):
    functions = [getattr(special, name) for name in names.split()]
    return lambda *operands: [function(*operands) for function in functions]


@pytest.mark.parametrize("name", VECTORISED)
def test_vectorised(name):
    function, floor = VECTORISED[name]
    recording = Recording(1)
    with recording.running():
        values = real_vector(recording.follow(lambda x: function(x[0] * X), recording.x()))

    def plan(roots, variables):
        return {k: Function([(roots[0], 0, 0)], is_rough=k == "rough") for k in ("fine", "rough")}

    program = Graph(recording, [values], exact=False).program(plan, __name__, None)
    true = function(X)
    is_used = np.isfinite(true) & (abs(X) < (1e3 if name[0] == "j" else np.inf))
    for kind, share in (("fine", 3e-13), ("rough", 1e-4)):
        found = program.call(kind, np.zeros(0), [[1.0]], X.size)[0][0]
        assert (abs(found[is_used] - true[is_used]) < share * (abs(true[is_used]) + floor)).all()


def test_slopes_of_the_vectorised():
    def function(x, y):
        z = special.wofz(x[0] * y + 1j * (x[1] - y))
        rest = each("erf erfc erfcx ndtr i0e i1e j0 j1 gammaln psi")(x[0] * y)
        return sum(rest) + z.real + 2 * z.imag + special.voigt_profile(y, x[0], x[1])

    check(function, [0.9, 0.2], np.linspace(-1.5, 1.6, 20), order=1, step=1e-5)


@pytest.mark.parametrize(
    ("names", "grids"),
    [
        ("expit log_expit logit log_ndtr entr exprel exp10 exp2 cosm1 factorial", [EDGES]),
        ("loggamma zeta", [[*FINITE[1:], np.nan]]),
        ("xlogy xlog1py huber", [EDGES, EDGES]),
        ("rel_entr kl_div pseudo_huber boxcox boxcox1p comb", [FINITE, FINITE]),
        ("inv_boxcox inv_boxcox1p powm1", [FINITE[1:-1], FINITE[1:-1]]),
        ("betaln", [[1e-9, 0.5, 3, 10.5, 400, 1e12]] * 2),
        ("zeta", [[0.5, 1, 1.01, 2, 7, 90], [0, 0.01, 1, 50, 1e5]]),
        ("polygamma", [[0, 1, 2, 5], [-20.3, 0.01, 1, 50]]),
        ("voigt_profile", [[-3, 0, 1, np.inf], [0, 1e-4, 1], [0, 0.3]]),
    ],
)
def test_edge_values(names, grids):
    np.testing.assert_allclose(*values_at(each(names), [*itertools.product(*grids)]), 2e-11, 1e-300)


def test_smooth_through_their_special_cases():
    def function(x, y):
        zero, one = x[0] * y, x[1] * y
        return (
            sum(each("expit log_expit log_ndtr exprel cosm1 exp10")(zero))
            + sum(each("boxcox boxcox1p inv_boxcox inv_boxcox1p powm1")(one, zero))
            + sum(each("xlogy xlog1py")(zero, one))
            + sum(each("huber pseudo_huber")(one, zero))
            + sum(each("rel_entr kl_div betaln")(one, 9 + zero))
            + special.logit(0.5 + zero)
            + special.voigt_profile(one, zero**2, 0.3)
        )

    check(function, [0.0, 1.1], np.linspace(0.5, 2, 20), order=1, step=1e-3)


def test_second_derivatives_at_zero():
    check(lambda x: each("expit log_expit log_ndtr exprel")(x[0]), [0.0], step=1e-3)


def test_those_written_in_python():
    def function(x):
        a, b = x
        branches = special.lambertw(a).real, special.lambertw(-b / 10, -1).real
        rest = special.multigammaln(a + 2, 3), special.poch(a - 2, 0.5), special.poch(a, 3)
        return [*branches, *rest, special.zeta(a + 2, b), special.polygamma(2, b)]

    points = [[0, 3.67], [-0.3678, 1e-9], [1e9, 2.6], [-0.24, 2.4]]
    check(function, [0.7, 1.3], order=0, points=points)
    check(lambda x: [special.lambertw(x[0]).real, special.zeta(x[0], x[1])], [2.7, 1.3], order=1)


def test_incomplete_gamma_over_its_range():
    shapes = [1e-3, 0.5, 1, 2, 7.3, 150, 2e4]
    points = [(a, a * r) for a in shapes for r in (0, 1e-30, 0.1, 0.9, 1, 1.02, 3, 40, np.inf)]
    points += [(0, 1), (0, 0), (-1, 1), (1, -1), (np.nan, 1), (1, np.nan), (np.inf, 1), (1e7, 1e7)]
    found, true = values_at(each("gammainc gammaincc chdtr"), points)
    np.testing.assert_allclose(found, true, 1e-10, 1e-300)
    points.remove((1, -1))  # where SciPy's releases differ
    np.testing.assert_allclose(*values_at(each("chdtrc"), points), 1e-10, 1e-300)


def test_incomplete_beta_over_its_range():
    shapes = [0.01, 0.5, 1, 3, 40.5, 1e5]
    places = [-1, 0, 1e-20, 0.01, 0.499, 0.5, 0.9, 1 - 1e-9, 1, 2, np.nan]
    points = [*itertools.product(shapes, shapes, places), (-1, 1, 0.5), (1, np.nan, 0.5)]
    np.testing.assert_allclose(*values_at(each("betainc betaincc"), points), 1e-10, 1e-280)
    places = [-np.inf, -1e9, -20, -1.7, 0, 0.1, 2, np.inf, np.nan]
    points = [*itertools.product([-1, 0.1, 1, 4, 300, 1e12, np.inf], places)]
    np.testing.assert_allclose(*values_at(each("stdtr"), points), 1e-11)


def test_distribution_functions():
    def function(k, n, p):
        counts = each("bdtr bdtrc nbdtr nbdtrc")(k.astype(int), n.astype(int), p)
        return counts + each("fdtr fdtrc gdtr gdtrc")(k + 1, n, p) + each("pdtr pdtrc")(k, n * p)

    points = [*itertools.product([0, 2.5, 6, 9], [1, 6], [0, 0.3, 1])]
    np.testing.assert_allclose(*values_at(function, points), 1e-11)


@pytest.mark.parametrize(
    ("function", "order"),
    [
        (lambda x, y: np.log(special.gammaincc(x[0], 20 * x[1] * y)), 2),
        (lambda x, y: special.betainc(x[0], x[1], y), 1),
        (lambda x, y: special.stdtr(x[0], x[1] - 3 + 5 * y), 1),
        (lambda x, y: special.gammaincinv(x[0], y * x[1] / 4), 1),
    ],
)
def test_slopes_by_shapes(function, order):
    """From 0, and at whole shapes, where a continued fraction ends and its derivatives do not."""
    check(function, [2.0, 3.0], np.linspace(0, 1, 20), order=order)


@pytest.mark.parametrize(
    ("function", "is_kinked"),
    [
        (lambda x: special.voigt_profile(x[0], x[1], 0.3), False),
        (lambda x: special.expit(x[0]) + special.log_ndtr(x[1]), False),
        (lambda x: np.where(x[0] < 0, 0, special.expit(x[0])), True),
        (lambda x: special.voigt_profile(abs(x[0]), x[1], 0.3), True),
    ],
)
def test_a_change_of_formula_is_no_kink(function, is_kinked):
    assert has_kinks(Compiled(function, 2, order=0).graph.roots) == is_kinked
