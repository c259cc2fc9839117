"""The public methods of the laws of `scipy.stats`, around SciPy's own formulas, which are traced.

SciPy picks out the points within the support. Here a formula gets them all, and a mask chooses.
"""

import functools
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.tracer.calls import is_users
from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.interpreter import interpret
from qcore.expressions.tracer.registry import METHODS, defines
from qcore.expressions.tracer.values import StandIn, as_array

# Methods of classes in `scipy.stats`, by their qualified names. Each takes the law first.
LAW_METHODS: dict[str, Callable[..., Any]] = {}
where = functools.partial(call, np.where)


def _find(function: Any, is_open: bool) -> Callable[..., Any] | None:
    if "scipy.stats" not in sys.modules or not callable(function):
        return None
    method: Any = function if isinstance(function, types.MethodType) else function.__call__
    if not isinstance(method, types.MethodType) or "scipy.stats" not in str(method.__module__):
        return None
    law, own = method.__self__, LAW_METHODS.get(method.__qualname__)
    if own is not None and (is_open or is_users(law)):
        return functools.partial(own, law)
    if is_users(law):  # what it inherits may call the user's own formulas, so must be traced too
        source: Any = method.__func__
        return lambda *args, **keywords: interpret(source, (law, *args), keywords)
    return None


METHODS.append(_find)


class Frozen(StandIn):
    """A law whose parameters are stand-ins."""

    def __init__(self, law: Any, /, *args: Any, **keywords: Any) -> None:
        self.dist, self.args, self.kwds = law, args, keywords

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not callable(method := getattr(self.dist, name, None)):
            raise AttributeError(name)
        return lambda *own, **named: call(method, *own, *self.args, **self.kwds, **named)


def array_of(value: Any) -> Any:
    return as_array(call(np.asarray, value))


class _Member:
    """A law with its parameters."""

    def __init__(self, law: Any, shapes: Any, loc: Any, scale: Any) -> None:
        self.law, self.shapes = law, [*map(array_of, shapes)]
        self.loc, self.scale = array_of(loc), array_of(scale)
        self.is_discrete = hasattr(law, "pmf")
        self.is_valid = array_of(self.ask("_argcheck")).astype(bool) & (self.scale > 0)

    def ask(self, name: str, *points: Any) -> Any:
        return call(getattr(self.law, name), *points, *self.shapes)

    def formula(self, name: str, x: Any) -> Any:
        """SciPy's formulas expect arrays of one shape, and no single numbers."""
        operands = call(np.broadcast_arrays, x, *self.shapes)
        if operands[0].ndim:
            return array_of(call(getattr(self.law, name), *operands))
        value = call(getattr(self.law, name), *(array_of(a)[None] for a in operands))
        return np.ravel(array_of(value))[0]

    def standard(self, x: Any) -> Any:
        moved = array_of(x) - self.loc
        return array_of(moved if self.is_discrete else moved / self.scale)

    def covers(self, z: Any) -> Any:
        if self.is_discrete:
            low, high = self.ask("_get_support")
            return (z >= low) & (z <= high) & self.ask("_nonzero", z)
        return self.ask("_support_mask", z)

    def checked(self, value: Any) -> Any:
        return where(self.is_valid, value, np.nan)


def _member(law: Any, args: Any, keywords: Any) -> _Member:
    if hasattr(law, "xk"):
        raise NotTraceableError("it uses a law that is given by a table")
    return _Member(law, *law._parse_args(*args, **keywords))


def _density(name: str, law: Any, x: Any, /, *args: Any, **keywords: Any) -> Any:
    member = _member(law, args, keywords)
    z, is_log = member.standard(x), name.startswith("_log")
    value = member.formula(name, z)
    value = call(np.clip, value, 0, 1) if name == "_pmf" else value
    value = where(member.covers(z), value, where(np.isnan(z), np.nan, -np.inf if is_log else 0.0))
    scale = member.checked(member.scale)  # which is seldom an array
    return value - call(np.log, scale) if is_log else value / scale


def _probability(
    name: str, ends: tuple[float, float], law: Any, x: Any, /, *args: Any, **keywords: Any
) -> Any:
    member = _member(law, args, keywords)
    z, (low, high) = member.standard(x), member.ask("_get_support")
    value = member.formula(name, z)
    value = call(np.clip, value, 0, 1) if member.is_discrete and "log" not in name else value
    is_below = z < low if member.is_discrete else z <= low
    value = where(is_below, ends[0], where(z >= high, ends[1], value))
    return member.checked(where(np.isnan(z), np.nan, value))


def _quantile(name: str, law: Any, q: Any, /, *args: Any, **keywords: Any) -> Any:
    member, q = _member(law, args, keywords), array_of(q)
    low, high = member.ask("_get_support")
    low = low - 1 if member.is_discrete else low
    first, last = (low, high) if name == "_ppf" else (high, low)
    ends = where(q == 0, first, where((q >= 1) & (q <= 1), last, np.nan))
    z = where((q > 0) & (q < 1), member.formula(name, q), ends)
    return member.checked(z * member.scale + member.loc)


def _nnlf(law: Any, theta: Any, x: Any) -> Any:
    loc, scale, shapes = call(law._unpack_loc_scale, theta)
    member = _Member(law, shapes, loc, scale)
    z = array_of((array_of(x) - member.loc) / member.scale)
    total = np.sum(member.formula("_logpmf" if member.is_discrete else "_logpdf", z), axis=0)
    is_possible = member.is_valid & np.all(member.ask("_support_mask", z))
    return where(is_possible, z.shape[0] * np.log(member.scale) - total, np.inf)


def _stats(law: Any, /, *args: Any, **keywords: Any) -> Any:
    *parameters, wanted = law._parse_args_stats(*args, **keywords)
    member = _Member(law, *parameters)
    named = {"moments": wanted} if law._stats_has_moments else {}
    shapes = call(np.broadcast_arrays, *member.shapes) if member.shapes else ()
    is_single = not any(shape.ndim for shape in shapes)
    shapes = [array_of(shape)[None] if is_single else shape for shape in shapes]
    found = dict(zip("mvsk", call(law._stats, *shapes, **named), strict=True))
    if found["m"] is None and ("m" in wanted or found["v"] is None):
        found["m"] = call(law._munp, 1, *shapes)
    if found["v"] is None and "v" in wanted:
        spread = call(law._munp, 2, *shapes) - found["m"] ** 2
        found["v"] = where(np.isinf(found["m"]), np.inf, spread)
    results = []
    for letter in filter(wanted.count, found):
        if found[letter] is None:
            raise NotTraceableError("it needs a moment for which SciPy has no formula")
        value = np.ravel(array_of(found[letter]))[0] if is_single else found[letter]
        value = value * member.scale ** {"m": 1, "v": 2}.get(letter, 0)
        results.append(member.checked(value + member.loc * (letter == "m")))
    return results[0] if len(results) == 1 else tuple(results)


def _support(law: Any, /, *args: Any, **keywords: Any) -> Any:
    member = _member(law, args, keywords)
    return tuple(member.checked(z * member.scale + member.loc) for z in member.ask("_get_support"))


def _logarithm(own: str, other: str, law: Any, *operands: Any) -> Any:
    """SciPy chooses the side by the median, which would take a search."""
    p, rest = (call(getattr(law, name), *operands) for name in (own, other))
    return where(p < 0.5, call(np.log, p), call(np.log1p, -rest))


def _refuse(law: Any, *operands: Any) -> Any:
    raise NotTraceableError(f"it needs what SciPy finds for {law.name} by a sum or a search")


_ENDS = {"cdf": (0.0, 1.0), "sf": (1.0, 0.0), "logcdf": (-np.inf, 0.0), "logsf": (0.0, -np.inf)}
for _kind, _name in (("rv_continuous", "pdf"), ("rv_discrete", "pmf")):
    LAW_METHODS |= {
        **{f"{_kind}.{n}": functools.partial(_density, f"_{n}") for n in (_name, f"log{_name}")},
        **{f"{_kind}.{n}": functools.partial(_probability, f"_{n}", e) for n, e in _ENDS.items()},
        **{f"{_kind}.{n}": functools.partial(_quantile, f"_{n}") for n in ("ppf", "isf")},
        f"{_kind}._cdf": _refuse,
    }
LAW_METHODS |= {
    "rv_generic.__call__": Frozen,
    "rv_generic.freeze": Frozen,
    "rv_generic.nnlf": _nnlf,
    "rv_generic.stats": _stats,
    "rv_generic.support": _support,
    # With no test for equality, which would ask for exact arithmetic.
    "rv_discrete._nonzero": lambda law, k, *shapes: np.floor(k) >= k,
    "rv_generic._ppf": _refuse,
    "rv_generic._munp": _refuse,
    "rv_continuous._logcdf": functools.partial(_logarithm, "_cdf", "_sf"),
    "rv_continuous._logsf": functools.partial(_logarithm, "_sf", "_cdf"),
}


# Under the name by which the laws call it, since it moves between releases of SciPy.
@defines("scipy.stats._continuous_distns.xpx.apply_where", always=True)
def _apply_where(
    cond: Any, args: Any, f1: Any, f2: Any = None, /, *, fill_value: Any = None, xp: Any = None
) -> Any:
    cond, *args = call(np.broadcast_arrays, cond, *(args if type(args) is tuple else (args,)))
    known = as_array(cond).known
    if known is not None and known.all():
        return call(np.array, call(f1, *args))
    other = fill_value if f2 is None else call(f2, *args)
    return where(cond, 0.0 if known is not None and not known.any() else call(f1, *args), other)


@defines("scipy._lib._util._lazywhere", always=True)
def _lazywhere(cond: Any, arrays: Any, f: Any, fillvalue: Any = None, f2: Any = None) -> Any:
    """The same, before SciPy 1.16."""
    return _apply_where(cond, tuple(arrays), f, f2, fill_value=fillvalue)


@defines("scipy._lib._util._lazyselect", always=True)
def _lazyselect(condlist: Any, choicelist: Any, arrays: Any, default: Any = 0) -> Any:
    for condition, choice in zip(condlist, choicelist, strict=True):  # the last wins
        default = _apply_where(condition, tuple(arrays), choice, fill_value=default)
    return default
