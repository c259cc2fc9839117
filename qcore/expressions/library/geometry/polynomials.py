"""NumPy's polynomial objects."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.registry import METHODS, define
from qcore.expressions.tracer.values import StandIn, as_array, has_stand_in, plain

_VALUES = {
    np.polynomial.Polynomial: np.polynomial.polynomial.polyval,
    np.polynomial.Chebyshev: np.polynomial.chebyshev.chebval,
    np.polynomial.Legendre: np.polynomial.legendre.legval,
    np.polynomial.Hermite: np.polynomial.hermite.hermval,
    np.polynomial.HermiteE: np.polynomial.hermite_e.hermeval,
}


class _Series(StandIn):
    def __init__(self, kind: Any, coef: Any, domain: Any = None, window: Any = None) -> None:
        if has_stand_in([domain, window]):
            raise NotTraceableError("it gives a polynomial a domain not known until the run")
        self.coef = np.atleast_1d(as_array(coef)) * 1.0
        self._kind, self._ranges = kind, plain((domain, window))

    def __call__(self, x: Any) -> Any:
        offset, scale = self._kind([1], *self._ranges).mapparms()
        return call(_VALUES[self._kind], offset + scale * as_array(x), self.coef)

    def _mapped(self, method: str, m: int) -> Any:
        """The coefficients after a linear operation, whose matrix NumPy gives."""
        units = (self._kind(unit, *self._ranges) for unit in np.eye(len(self.coef)))
        rows = [getattr(unit, method)(m).coef for unit in units]
        return self.coef @ np.array([np.pad(row, (0, len(rows[-1]) - len(row))) for row in rows])

    def deriv(self, m: int = 1) -> Any:
        return _Series(self._kind, self._mapped("deriv", m), *self._ranges)

    def integ(self, m: int = 1) -> Any:
        return _Series(self._kind, self._mapped("integ", m), *self._ranges)


class _Poly1d(StandIn):
    def __init__(self, c_or_r: Any) -> None:
        self._series = _Series(np.polynomial.Polynomial, np.atleast_1d(as_array(c_or_r))[::-1])
        self.c = self.coef = self.coeffs = self.coefficients = self._series.coef[::-1]

    def __call__(self, x: Any) -> Any:
        return call(np.polyval, self.c, x)

    def deriv(self, m: int = 1) -> Any:
        return _Poly1d(self._series.deriv(m).coef[::-1])

    def integ(self, m: int = 1) -> Any:
        return _Poly1d(self._series.integ(m).coef[::-1])


define("numpy.poly1d", _Poly1d)
for _kind in _VALUES:
    define(f"numpy.polynomial.{_kind.__name__}", functools.partial(_Series, _kind))


def _find(function: Any, is_open: bool) -> Callable[..., Any] | None:
    if is_open and type(function) in _VALUES:
        return _Series(type(function), function.coef, function.domain, function.window)
    return _Poly1d(function.coeffs) if is_open and type(function) is np.poly1d else None


METHODS.append(_find)
