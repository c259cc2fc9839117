"""NumPy's functions mean in a trace what they mean in NumPy, and have the right derivatives."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import integrate, linalg, optimize, special

from tests.expressions.checking import Compiled, check, in_turn

X = [0.7, -0.4, 1.3]
SCOPE = {"np": np, "special": special, "integrate": integrate, "linalg": linalg}
SCOPE |= {"optimize": optimize, "windows": sliding_window_view}
# v is a vector, m a matrix of three columns, z is complex, y is data and g holds groups 0 to 2.
PRELUDE = """
def function(x, y, g):
    v = np.sin(x[0] * y + x[1]) + x[2] * 0.1 * y
    m = np.cos(np.outer(y, x) + x)
    z = v + 1j * x[0] * y
"""
# Those of the first list give as many values for a row of any length.
OF_ANY_LENGTH = """
    v.sum(); v.mean(); v.var(ddof=1); v.std(); v.max(); v.min(); np.prod(1 + v / 9); np.ptp(v)
    m.sum(0); m.mean(axis=1).sum(); m.max(0); m.min(1).sum(); np.std(m, axis=0, keepdims=True)
    np.cumsum(v) @ y; np.cumprod(1 + v / 9)[-1]; np.maximum.accumulate(v).sum(); np.cumsum(m, 0)[-2]
    np.logaddexp.reduce(v); special.logsumexp(m, axis=0); special.softmax(v) @ y
    np.average(m, 0, y**2); np.nanmean(np.where(y > 0, v, np.nan)); np.sum(v, where=y > 0)
    v[np.argmax(v)]; m.argmin(0); np.any(v > 1); np.all(m > -2, 0); np.count_nonzero(v > 0) * x
    v @ v; m.T @ m; (m @ x) @ y; np.dot(y, m); np.einsum("ij,i,ik->jk", m, y, m); np.trace(m.T @ m)
    np.einsum("...j,j", m, x).sum(); np.tensordot(m, m, (0, 0)); np.vdot(z, z).real; np.cov(m.T)
    np.corrcoef(v, y); np.cross(m, x).sum(0); np.linalg.norm(m); np.linalg.norm(v, -np.inf)
    np.linalg.norm(m, 1); np.linalg.norm(v, 3); np.linalg.norm(m, axis=1).sum()
    np.polyval(x, v).sum(); v[1:] @ v[:-1]; v[2:] @ v[1:-1]; v[::2].sum(); v[::-1] @ y; v[-3:]
    m[1, ::-1]; m[:, 1] @ y; np.diff(v, 2).sum(); np.diff(v, prepend=0) @ y; np.diff(v > 0).sum()
    np.trapezoid(v, y); np.gradient(v) @ y; integrate.cumulative_trapezoid(v, y, initial=0) @ y
    x[g] @ v; v[g] @ y; m[np.arange(len(y)), g].sum(); np.take(x, g - 3) @ y; np.choose(g, x) @ y
    v[y > 0].sum(); v[g == 1].mean(); v[v > 0].std(); (v[v > 0] * y[v > 0]).sum(); m[y > 0].sum(0)
    m[m > 0].sum(); len(v[v > 0]) * x; np.diff(v[y > 0]).sum(); v[np.where(g == 2)[0]].sum()
    np.bincount(g, v, 3); np.bincount(g, v) @ np.bincount(g)
    np.histogram(y, [-9, 0, 9], weights=v)[0]; np.sort(v) @ y; v[np.argsort(y)] @ y
    np.sort(m, 0)[1]; np.sort(m, 1).sum(0); np.median(v); np.quantile(v, [0.1, 0.77])
    np.percentile(m, 30, axis=0); np.median(abs(v - np.median(v)))
    np.nanmedian(np.where(y > 0, v, np.nan)); np.partition(v, 2)[2]
    np.quantile(v, 0.4, method="higher"); np.searchsorted(np.sort(y), v) @ v
    np.digitize(v, [-0.5, 0, 0.5]) @ v; np.isin(g, [0, 2]) @ v
    np.searchsorted(np.linspace(-1, 1, 41), v, "right") @ v; np.unique(g).sum() * x
    np.concatenate([v, x, y]).std(); np.r_[0, v[:-1]] @ y; np.append(v, x[0])[1:] @ y
    np.roll(v, 2) @ y; np.column_stack([v, y]).T @ y; np.stack([v, y], 1).sum(0)
    np.vstack([m, x]).std(0); m.ravel().std(); m.T.reshape(-1)[4]; np.flip(m)[0]
    np.pad(v, (2, 0))[:-2] @ y; windows(v, 3).prod(1).sum(); np.diag(v).sum()
    np.tril(np.outer(v, y), -1).sum(); np.eye(len(v)) @ v @ y; np.full(len(y), x[0]) @ y
    np.linspace(x[0], x[1], len(y)) @ y; np.arange(len(y)) @ v; np.ones_like(v) @ v
    np.vander(v, 3).sum(0); np.where(v > 0, np.sqrt(v), y).sum(); np.clip(v, -0.5, x[0]).sum()
    np.select([v > 1, v > 0], [v, y]).sum()
    np.piecewise(y, [y < 0], [lambda u: u * x[0], x[1]]).sum()
    np.nan_to_num(np.log(v), True, 2.0).sum()
    np.vectorize(lambda a, b: a if a > b else b * a)(v, y).sum(); np.sinc(v).sum()
    np.round(v, 1).sum(); abs(z).sum(); np.angle(z).sum(); (z**2 / (1 + z)).imag.sum()
    np.sqrt(z).real @ y; np.log(z).imag @ y; np.tanh(z).real.sum(); (z**1.3).real.sum()
    np.exp(z).mean().imag; (z @ m).real; np.cumsum(z)[-1].imag; (v // 0.3).sum(); (v % -0.3).sum()
    (g // 2 + g % 2 + g**2 + (g << 1) + (g & 1)) @ v; np.fmod(v, 0.4).sum(); np.arctan2(v, y).sum()
    np.hypot(v, y).sum(); np.arcsinh(v).sum(); np.arctanh(v / 9).sum(); np.cbrt(v).sum()
    (abs(v) ** y).sum(); (v**g).sum(); np.log10(v**2).sum(); np.logaddexp(v, 0).sum()
    np.arctan(9 * v).sum()
"""
OF_ONE_LENGTH = """
    np.kron(m[:2], m[2:4]); np.tile(x, (2, 2)); np.repeat(v, 2); np.delete(v, 1)
    np.insert(v, 2, x[0]); np.pad(v, 2, "reflect"); np.block([[m[:2], m[2:4]]]); linalg.toeplitz(v)
    np.split(v, [2, 4])[1]; np.meshgrid(x, v)[0]; m.reshape(3, -1).T; m.ravel("F")
    np.moveaxis(m[None], 0, -1); np.diag(x, 1); np.sum(m, 0, float); (v > 0) @ (y > 0)
    integrate.simpson(v, y); integrate.simpson(v[1:]); np.sort(x); np.unwrap(v, 9)
    np.polynomial.chebyshev.chebval(v, x); np.polynomial.polynomial.polyval(v, x)
    np.geomspace(x[0], x[2], 5); np.take_along_axis(m, np.argsort(m, 1), 1); np.dstack([m, m])
"""
WRITES = """
    a = np.zeros((3, 3)); np.fill_diagonal(a, x); a[0, 1:] = v[:2]; result = a
    a = np.zeros(len(y)); np.copyto(a, v, where=y > 0); np.put(a, [0, 2], x[:2]); result = a @ y
    a = np.ones(3); np.add.at(a, g, v); np.maximum.at(a, g, y); result = a
    a = np.zeros(3); a[g] = v; result = a
    a = np.ones_like(v); np.multiply(v, y, a); np.divide(v, y, out=a, where=y > 0); result = sum(a)
    a = v.copy(); a[a < 0] = 0; a[y > 0] *= x[0]; a[v > 0.2] = np.sqrt(v[v > 0.2]); result = a @ y
    a = v.copy(); a[1:] += a[:-1]; a[::-1] = a; b = a[2:]; b *= 2; result = a @ y
    a = m.copy(); a.T[1] = y; a[:, 0] -= a[:, 2]; a.ravel()[4] = 9; a[g == 0] = x; result = y @ a
    a = np.zeros(len(y), complex); a += z; a.real = y; a[0] = 1j; result = abs(a).sum()
    a = np.zeros(3, int); a[:] = 3 * x; a.sort(); result = a * x
"""


def lines_of(text):
    return [part.strip() for line in text.splitlines() for part in line.split(";") if part.strip()]


def row(count):
    random = np.random.default_rng(count)
    return np.r_[1.0, 0.5, random.normal(size=count - 2)], np.r_[
        0, 1, 2, random.integers(0, 3, count - 3)
    ]


def function_of(body):
    exec(f"{PRELUDE}    {body}\n    return result", scope := dict(SCOPE))
    return scope["function"]


BODIES = [f"result = {line}" for line in lines_of(OF_ANY_LENGTH)]
BODIES += [line.strip() for line in WRITES.strip().splitlines()]


# A short row is written out, and a long one is a loop. With `lengths` rows are ragged.
FIXED, RAGGED = [(5, 1, None), (21, 1, None), (21, 2, None)], [(21, 1, [4, 21])]


@pytest.mark.parametrize(
    ("body", "count", "order", "lengths"),
    in_turn(BODIES, FIXED + RAGGED)
    + in_turn([f"result = {line}" for line in lines_of(OF_ONE_LENGTH)], FIXED),
)
def test_values_and_derivatives(body, count, order, lengths):
    keywords = {"rows": [row(4), row(16)], "lengths": lengths} if lengths else {}
    check(function_of(body), X, *row(count), order=order, step=1e-5, slope_rtol=1e-5, **keywords)


def test_a_long_sort():
    y = np.random.default_rng(0).integers(0, 300, 4100) / 300
    check(
        lambda x, y: np.sort(x[0] * y)[::400] + np.argsort(y, stable=True)[::400], [0.7], y, order=0
    )


@pytest.mark.parametrize("count", [32, 45])
def test_a_sort_by_exchanges(count):
    y = np.random.default_rng(0).normal(size=count)
    odd = np.r_[np.nan, np.inf, y[2:-3].round(), -np.inf, np.nan, np.inf]
    check(lambda x, y: np.sort(np.sin(x[0] * y + x[1])), X[:2], y)
    check(lambda x, y: np.sort(x[0] * y), [0.7], odd, order=0, points=[[-1.0]])
    check(lambda x, y: np.argsort(x[0] * y, stable=True), [0.7], odd, order=0, points=[[-1.0]])


def test_many_variables():
    def function(x, y):
        total = np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2) + np.sum(np.cumsum(x) * y)
        for k in range(len(x)):
            total = 0.99 * total + np.sin(x[k] * total * 1e-3)
        return total

    check(function, np.linspace(-1, 1, 40), np.cos(np.arange(40)))


EDGES = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 1e-310, 1e200, -1e308, np.inf, -np.inf, np.nan]
UFUNCS = [
    f for f in vars(np).values() if isinstance(f, np.ufunc) and f.nout == 1 and not f.signature
]
LEFT_OUT = ("nextafter", "spacing", "ldexp")


@pytest.mark.parametrize(
    "ufunc",
    dict.fromkeys(
        f
        for f in UFUNCS
        if "d" * f.nin in [t[: f.nin] for t in f.types] and f.__name__ not in LEFT_OUT
    ),
)
def test_every_ufunc_at_the_edges(ufunc):
    operands = [grid.ravel() for grid in np.meshgrid(*[EDGES] * ufunc.nin)]
    compiled = Compiled(lambda x, *row: ufunc(*(x[0] * a for a in row)), 1, operands, order=0)
    with np.errstate(all="ignore"):
        right = np.array(ufunc(*operands), float)
    np.testing.assert_allclose(
        compiled.call("values", [1.0], operands)[0], [right] * 2, 1e-12, 1e-300
    )


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (lambda x: np.sqrt(4 + 1j * x[0]).imag, 0.25),
        (lambda x: np.sqrt(x[0] + 2j).real, 0.25),
        (lambda x: np.arcsinh(3 * x[0]), 3),
        (lambda x: np.sum(np.sqrt((1 + x[0]) * np.arange(5.0) ** 2)), 5),
        (
            lambda x: np.sum(
                np.where(np.arange(5) > 0, (1 + x[0]) * np.log(np.arange(5.0) * (1 + x[0])), 0)
            ),
            4 + np.log(24),
        ),
        (
            lambda x: np.sum(1 / (1 + ((1 + x[0]) / np.array([0.0, 1, 1, 1, 1])) ** (1.5 + x[0]))),
            -1.5,
        ),
    ],
)
def test_slopes_at_special_points(function, slope):
    compiled = Compiled(function, 1, order=1)
    for mode in ("forward", "reverse"):
        np.testing.assert_allclose(compiled.call(mode, [0.0])[0], slope)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: np.sum(np.outer(x, abs(y * np.arange(len(y))) ** (1.5 + x[1])) ** 2),
        lambda x, y: np.sum(np.sin(np.where(y > 0, np.sqrt(y) * abs(x[1] + 1j * y[0]), x[0]))),
    ],
)
def test_second_derivatives_where_the_data_are_zero_or_masked(function):
    check(function, X, row(17)[0])
