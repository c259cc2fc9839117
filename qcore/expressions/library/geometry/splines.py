"""SciPy's interpolants in one variable, all as piecewise polynomials (de Boor 1978)."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.library.geometry.interpolation import (
    entries,
    floats,
    interval_of,
    is_scipys,
    require,
    widened,
)
from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.registry import METHODS, Operand, define, defines
from qcore.expressions.tracer.values import StandIn, as_array, has_stand_in, plain

_DEGREES = {"zero": 0, "linear": 1, "slinear": 1, "quadratic": 2, "cubic": 3}
_ENDS = {"natural": (2, 0.0), "clamped": (1, 0.0)}
_FITPACK_MODES = {0: True, 1: (0.0, 0.0), 2: "raise", 3: "const"}
_FITPACK_MODES_BY_NAME = {"extrapolate": 0, "zeros": 1, "raise": 2, "const": 3}


def _horner(terms: list[Any], run: Any) -> Any:
    total = terms[-1]
    for term in terms[-2::-1]:
        total = total * run + term
    return total


def _with_axis(values: Any, count: int, axis: int) -> Any:
    """The first so many axes are the points', and belong where the data had theirs."""
    return np.moveaxis(values, [*range(count)], [*range(axis, axis + count)]) if axis else values


def _beyond(values: Any, x: Any, knots: Any, outside: Any, axis: int) -> Any:
    """It heeds an `outside` that is "raise", the values below and above, or False for NaN."""
    below, above = x < knots[0], x > knots[-1]
    if outside == "raise":
        require(~(below | above))
    elif outside is False or type(outside) is tuple:
        for test, fill in zip((below, above), outside or (np.nan, np.nan), strict=True):
            values = call(np.where, widened(test, np.ndim(values) - np.ndim(x)), fill, values)
    return _with_axis(values, np.ndim(x), axis)


class Piecewise(StandIn):
    """`terms` multiply the rising powers of x less a knot. Each has a row for each piece."""

    def __init__(self, knots: Any, terms: list[Any], outside: Any = True, axis: int = 0) -> None:
        self._knots, self._terms = floats(knots), [*map(floats, terms)]
        self._outside, self._axis = True if outside is None else outside, axis % terms[0].ndim

    def _changed(self, **parts: Any) -> Any:
        other = copy.copy(self)
        vars(other).update(parts)
        return other

    def __call__(self, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
        outside = self._outside if extrapolate is None else extrapolate
        x, knots, terms = floats(x), self._knots, self._derived(nu)
        if outside == "periodic":
            x = knots[0] + (x - knots[0]) % (knots[-1] - knots[0])
        elif outside == "const":
            x = call(np.where, x < knots[0], knots[0], call(np.where, x > knots[-1], knots[-1], x))
        piece = interval_of(knots, x)
        run = widened(x - entries(knots, piece), terms[0].ndim - 1)
        values = _horner([entries(term, piece) for term in terms], run)
        values = values if terms[1:] else call(np.where, np.isnan(run), np.nan, values)
        return _beyond(values, x, knots, outside, self._axis)

    def _derived(self, nu: int) -> list[Any]:
        terms = [term * float(math.perm(k, nu)) for k, term in enumerate(self._terms)]
        return terms[nu:] or terms[:1]

    def _integrated(self) -> list[Any]:
        terms = [term / (k + 1.0) for k, term in enumerate(self._terms)]
        widths = widened(np.diff(self._knots), terms[0].ndim - 1)
        areas = np.cumsum(_horner(terms, widths) * widths, 0)
        return [call(np.concatenate, [np.zeros_like(areas[:1]), areas[:-1]]), *terms]

    def derivative(self, nu: int = 1) -> Any:
        return self._changed(_terms=self._derived(nu)) if nu >= 0 else self.antiderivative(-nu)

    def antiderivative(self, nu: int = 1) -> Any:
        if nu <= 0:
            return self.derivative(-nu)
        outside = self._outside != "periodic" and self._outside
        return self._changed(_terms=self._integrated(), _outside=outside).antiderivative(nu - 1)

    def integrate(self, a: Any, b: Any, extrapolate: Any = None) -> Any:
        outside, knots = self._outside if extrapolate is None else extrapolate, self._knots
        area = Piecewise(knots, self._integrated(), outside)
        if outside != "periodic":
            return area(b) - area(a)
        first, last = (np.floor((end - knots[0]) / (knots[-1] - knots[0])) for end in (a, b))
        return area(b) - area(a) + (last - first) * area(knots[-1], 0, True)


class _BSpline(Piecewise):
    """It is zero, for an integral, where it is not extrapolated."""

    is_clamped = True

    def integrate(self, a: Any, b: Any, extrapolate: Any = None) -> Any:
        outside = self._outside if extrapolate is None else extrapolate
        return super().integrate(a, b, outside or "const")

    def antiderivative(self, nu: int = 1) -> Any:
        if not self.is_clamped or self._outside == "periodic":  # SciPy's constant is another
            raise NotTraceableError("it takes the antiderivative of a spline with open ends")
        return super().antiderivative(nu)


class _Fitpack(_BSpline):
    def __call__(self, x: Any, nu: int = 0, ext: Any = None) -> Any:
        outside = self._outside if ext is None else _mode(ext)
        is_ignored = nu > 0 and outside == "const"  # by FITPACK, which then extrapolates
        return super().__call__(x, nu, is_ignored or outside)

    def derivative(self, n: int = 1) -> Any:
        outside = _mode(1) if self._outside == "const" and n else self._outside
        return self._changed(_terms=self._derived(n), _outside=outside)

    def integral(self, a: Any, b: Any) -> Any:
        return self.integrate(a, b, False)


def _mode(ext: Any) -> Any:
    return _FITPACK_MODES[_FITPACK_MODES_BY_NAME.get(ext, ext)]


def _as(kind: type[Piecewise], spline: Any, outside: Any = True, axis: int = 0) -> Any:
    return kind(spline._knots, spline._terms, outside, axis)


def _table(x: Any, y: Any, axis: int = 0) -> Any:
    """The knots, the values along the first axis, and the width and slope of each piece."""
    x, y = floats(x), as_array(np.moveaxis(floats(y), axis, 0))
    if x.dims != y.dims[:1]:
        raise NotTraceableError("it interpolates in a table whose columns may differ in length")
    widths = widened(np.diff(x), y.ndim - 1)
    return x, y, widths, np.diff(y, axis=0) / widths


def _hermite(table: Any, slopes: Any, outside: Any, axis: int) -> Piecewise:
    x, y, widths, chords = table
    require(widths > 0)
    require(np.isfinite(y))
    excess = (slopes[:-1] + slopes[1:] - 2 * chords) / widths
    terms = [y[:-1], slopes[:-1], (chords - slopes[:-1]) / widths - excess, excess / widths]
    return Piecewise(x, terms, outside, axis)


@defines("scipy.interpolate.CubicHermiteSpline")
def _cubic_hermite(x: Any, y: Any, dydx: Operand, axis: int = 0, extrapolate: Any = None) -> Any:
    return _hermite(_table(x, y, axis), np.moveaxis(dydx, axis, 0), extrapolate, axis)


def _end_condition(end: Any, unit: Any, widths: Any, chords: Any, sign: int) -> tuple[Any, Any]:
    """A row of the equations for the slopes, and its right side. The arrays start at this end."""
    h = widths[0]
    if end != "not-a-knot":
        order, value = _ENDS[end] if isinstance(end, str) else end
        if order == 1:
            return unit[0], value + np.zeros_like(chords[0])
        if order == 2:
            return 2 * unit[0] + unit[1], 3 * chords[0] - 0.5 * sign * value * h
        raise NotTraceableError(f"it ends a spline with a derivative of order {order}")
    if len(widths) == 1:
        return unit[0], chords[0]
    span = h + widths[1]
    side = ((h + 2 * span) * widths[1] * chords[0] + h**2 * chords[1]) / span
    return widths[1] * unit[0] + span * unit[1], side


@defines("scipy.interpolate.CubicSpline")
def _cubic_spline(
    x: Any, y: Any, axis: int = 0, bc_type: Any = "not-a-knot", extrapolate: Any = None
) -> Any:
    table = x, y, wide, chords = _table(x, y, axis)
    widths, unit = np.diff(x), as_array(np.eye(len(x)))
    ends = (bc_type, bc_type) if isinstance(bc_type, str) else tuple(bc_type)
    before, after = widths[:-1, None], widths[1:, None]
    rows = after * unit[:-2] + 2 * (before + after) * unit[1:-1] + before * unit[2:]
    sides = 3 * (wide[1:] * chords[:-1] + wide[:-1] * chords[1:])
    if ends[0] == "periodic":
        require(abs(y[0] - y[-1]) <= 1e-15 * (1 + abs(y[-1])))
        extrapolate = "periodic" if extrapolate is None else extrapolate
        row = widths[0] * (unit[-2] + 2 * unit[0]) + widths[-1] * (2 * unit[0] + unit[1])
        first = row, 3 * (widths[0] * chords[-1] + widths[-1] * chords[0])
        last = unit[0] - unit[-1], np.zeros_like(chords[0])
    else:
        first = _end_condition(ends[0], unit, widths, chords, 1)
        last = _end_condition(ends[1], unit[::-1], widths[::-1], chords[::-1], -1)
        if len(x) == 3 and ends == ("not-a-knot",) * 2:  # they are one condition: take a parabola
            last = unit[1] + unit[2], 2 * chords[1]
    matrix, side = (
        call(np.concatenate, [as_array(a)[None], middle, as_array(b)[None]])
        for a, middle, b in zip(first, (rows, sides), last, strict=True)
    )
    if has_stand_in(matrix):
        slopes = np.linalg.solve(matrix, side.reshape(len(x), -1) if y.ndim > 2 else side)
    else:
        slopes = np.tensordot(np.linalg.inv(matrix), side, 1)
    return _hermite(table, slopes.reshape(y.shape), extrapolate, axis)


def _monotone_end(widths: Any, chords: Any) -> Any:
    slope = chords[:1] + (chords[:1] - chords[1:2]) * widths[:1] / (widths[:1] + widths[1:2])
    overshoots = (np.sign(chords[:1]) != np.sign(chords[1:2])) & (abs(slope) > 3 * abs(chords[:1]))
    kept = np.where(overshoots, 3 * chords[:1], slope)
    return np.where(np.sign(slope) != np.sign(chords[:1]), 0.0, kept)


@defines("scipy.interpolate.PchipInterpolator")
def _pchip(x: Any, y: Any, axis: int = 0, extrapolate: Any = None) -> Any:
    """Fritsch and Butland (1984), with Moler's (2004) ends."""
    table = x, y, widths, chords = _table(x, y, axis)
    if len(x) == 2:
        return _hermite(table, call(np.concatenate, [chords, chords]), extrapolate, axis)
    a, b = chords[:-1], chords[1:]
    first, second = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    is_monotone = np.sign(a) * np.sign(b) > 0
    inner = np.where(is_monotone, (first + second) * a * b / (first * b + second * a), 0.0)
    slopes = [_monotone_end(widths, chords), inner, _monotone_end(widths[::-1], chords[::-1])]
    return _hermite(table, call(np.concatenate, slopes), extrapolate, axis)


@defines("scipy.interpolate.pchip_interpolate")
def _pchip_interpolate(xi: Any, yi: Any, x: Any, der: int = 0, axis: int = 0) -> Any:
    return _pchip(xi, yi, axis)(x, der)


@defines("scipy.interpolate.Akima1DInterpolator")
def _akima(x: Any, y: Any, axis: int = 0, *, method: str = "akima", extrapolate: Any = None) -> Any:
    """Akima (1970)."""
    table = x, y, _, m = _table(x, y, axis)
    if len(x) == 2:
        return _hermite(table, call(np.concatenate, [m, m]), extrapolate or False, axis)
    for _ in range(2):
        m = call(np.concatenate, [2 * m[:1] - m[1:2], m, 2 * m[-1:] - m[-2:-1]])
    weights = abs(m[1:] - m[:-1]) + {"akima": 0.0, "makima": 0.5}[method] * abs(m[1:] + m[:-1])
    total = weights[2:] + weights[:-2]
    mean = (weights[2:] * m[1:-2] + weights[:-2] * m[2:-1]) / total
    slopes = np.where(total > 1e-9 * np.max(total), mean, 0.5 * (m[3:] + m[:-3]))
    return _hermite(table, slopes, extrapolate or False, axis)


@defines("scipy.interpolate.PPoly")
def _ppoly(c: Operand, x: Operand, extrapolate: Any = None, axis: int = 0) -> Any:
    if x.known is not None and x.known[0] > x.known[-1]:
        raise NotTraceableError("it interpolates between knots that do not rise")
    require(np.diff(x) >= 0)
    terms = np.moveaxis(c, (axis, axis + 1), (0, 1)) * 1.0
    return Piecewise(x * 1.0, [*terms[::-1]], extrapolate, axis)


@defines("scipy.interpolate.BSpline")
def _bspline(t: Operand, c: Operand, k: int, extrapolate: Any = True, axis: int = 0) -> Any:
    from scipy.interpolate import BSpline

    if (t := t.known) is None:
        raise NotTraceableError("it makes a B-spline whose knots are not known until the run")
    count, knots = len(t) - k - 1, np.unique(t[k : len(t) - k]) * 1.0
    c = as_array(np.moveaxis(c, axis, 0)[:count])
    basis = BSpline(np.array(t), np.eye(count) if c.known is None else np.array(c.known), k)
    terms = [basis(knots[:-1], nu) / math.factorial(nu) for nu in range(k + 1)]
    terms = [np.tensordot(term, c, 1) for term in terms] if c.known is None else terms
    spline = _BSpline(knots, terms, extrapolate, axis)
    spline.is_clamped = t[0] == t[k]
    return spline


@defines("scipy.interpolate.make_interp_spline")
def _interpolating(
    x: Any,
    y: Any,
    k: int = 3,
    t: Any = None,
    bc_type: Any = None,
    axis: int = 0,
    check_finite: bool = True,
) -> Any:
    from scipy.interpolate import make_interp_spline

    x, y, widths, chords = _table(x, y, axis)
    if k == 1 and t is None and bc_type is None:
        require(widths > 0)
        return _BSpline(x, [y[:-1], chords], True, axis)
    if k == 3 and t is None and has_stand_in([x, y, bc_type]):
        pair = (bc_type, bc_type) if bc_type is None or isinstance(bc_type, str) else bc_type
        if bc_type is not None and not all(isinstance(e, str) or len(e or ()) == 1 for e in pair):
            raise NotTraceableError("it gives a spline other than one condition at each end")
        ends = [e if isinstance(e, str) else e[0] if e else "not-a-knot" for e in pair]
        spline = _cubic_spline(x, y, 0, ends)
        return _as(_BSpline, spline, spline._outside, axis)
    if has_stand_in([x, t]) or bc_type is not None:
        raise NotTraceableError(f"it makes a spline of degree {k} with such knots or ends")
    values = np.eye(len(x)) if y.known is None else np.array(y.known)
    basis = make_interp_spline(np.array(x.known), values, k, plain(t))
    c = np.tensordot(basis.c, y, 1) if y.known is None else basis.c
    return _as(_BSpline, _bspline(basis.t, c, k), True, axis)


@defines("scipy.interpolate.InterpolatedUnivariateSpline")
def _univariate(x: Any, y: Any, *, k: int = 3, ext: Any = 0, s: Any = 0) -> Any:
    if s != 0:
        raise NotTraceableError("it makes a smoothing spline")
    return _as(_Fitpack, _interpolating(x, y, k), _mode(ext))


define(
    "scipy.interpolate.UnivariateSpline",
    lambda x, y, *, s=None, **keywords: _univariate(x, y, s=s, **keywords),
)
# The spline stands for the tuple (t, c, k), which is seldom opened.
define("scipy.interpolate.splrep", lambda x, y, *, k=3, s=0: _univariate(x, y, k=k, s=s or 0))


def _from_tck(tck: Any) -> Any:
    if not isinstance(tck, Piecewise):
        t, c, k = tck.tck if is_scipys(tck, "BSpline") else tck
        if as_array(c).ndim != 1:
            raise NotTraceableError("it calls splev or splint for a curve")
        tck = _bspline(t, c, k)
    return _as(_Fitpack, tck)


define("scipy.interpolate.splev", lambda x, tck, der=0, ext=0: _from_tck(tck)(x, der, ext))
define("scipy.interpolate.splint", lambda a, b, tck: _from_tck(tck).integral(a, b))


class _Interp1d(StandIn):
    def __init__(
        self,
        x: Any,
        y: Any,
        kind: Any = "linear",
        axis: int = -1,
        copy: bool = True,
        bounds_error: bool | None = None,
        fill_value: Any = np.nan,
        assume_sorted: bool = False,
    ) -> None:
        x, y, _, _ = _table(x, y, axis)
        if not assume_sorted:
            order = np.argsort(x)
            x, y = entries(x, order), entries(y, order)
        self.x, self.y, _, chords = _table(np.copy(x), np.copy(y))
        self._kind, self._axis = _DEGREES.get(kind, kind), axis % y.ndim
        self._outside: Any = fill_value if type(fill_value) is tuple else (fill_value, fill_value)
        if isinstance(fill_value, str):
            beyond = {"previous": (np.nan, self.y[-1]), "next": (self.y[0], np.nan)}
            self._outside = beyond.get(kind, True)
        elif bounds_error is None or bounds_error:
            self._outside = "raise"
        if self._kind == 1:
            self._spline = Piecewise(self.x, [self.y[:-1], chords])
        elif self._kind not in (0, "previous", "next", "nearest", "nearest-up"):
            self._spline = _interpolating(self.x, self.y, self._kind)

    def __call__(self, x: Any) -> Any:
        x, knots, kind = as_array(x), self.x, self._kind
        if kind in (0, "previous"):
            values = entries(self.y, interval_of(knots, x, spare=1))
        elif isinstance(kind, str):
            edges = knots[:-1] if kind == "next" else knots[:-1] / 2 + knots[1:] / 2
            side = "right" if kind == "nearest-up" else "left"
            values = entries(self.y, call(np.searchsorted, edges, x, side))
        else:
            values = self._spline(x)
        return _beyond(values, x, knots, self._outside, self._axis)


define("scipy.interpolate.interp1d", _Interp1d)


def _converted(real: Any) -> Any:
    """One of SciPy's own objects, which was made of known numbers."""
    if is_scipys(real, "PPoly"):
        return _as(Piecewise, _ppoly(real.c, real.x), real.extrapolate, real.axis)
    if is_scipys(real, "BSpline"):
        return _as(_BSpline, _bspline(*real.tck), real.extrapolate, real.axis)
    if is_scipys(real, "UnivariateSpline"):
        knots, c = real.get_knots(), real.get_coeffs()
        k = len(c) - len(knots) + 1
        return _as(_Fitpack, _bspline(np.pad(knots, k, "edge"), c, k), _mode(real.ext))
    if is_scipys(real, "interp1d"):
        kind = real._spline.k if real._kind == "spline" else real._kind
        return _Interp1d(real.x, real.y, kind, real.axis, True, real.bounds_error, real.fill_value)
    return None


def _find(function: Any, is_open: bool) -> Callable[..., Any] | None:
    name = getattr(function, "__name__", "__call__")
    if is_open and name in ("__call__", "integrate", "integral"):
        own = _converted(getattr(function, "__self__", function))
        return None if own is None else getattr(own, name)
    return None


METHODS.append(_find)
