"""The common metrics of `scipy.spatial.distance`."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.library.geometry.interpolation import floats, require
from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.registry import Operand, define, defines
from qcore.expressions.tracer.values import as_array

_MODULE = "scipy.spatial.distance"


def _sum(terms: Any, w: Any = None) -> Any:
    return np.sum(terms if w is None else terms * as_array(w), -1)


def _cosine(u: Any, v: Any) -> Any:
    return np.clip(1 - _sum(u * v) / np.sqrt(_sum(u * u) * _sum(v * v)), 0.0, 2.0)


_METRICS: dict[str, Callable[..., Any]] = {
    "euclidean": lambda u, v, w=None: np.sqrt(_sum((u - v) ** 2, w)),
    "sqeuclidean": lambda u, v, w=None: _sum((u - v) ** 2, w),
    "cityblock": lambda u, v, w=None: _sum(abs(u - v), w),
    "chebyshev": lambda u, v: np.max(abs(u - v), -1),
    "minkowski": lambda u, v, p=2, w=None: _minkowski(u, v, p, w),
    "seuclidean": lambda u, v, V: np.sqrt(_sum((u - v) ** 2 / as_array(V))),
    "mahalanobis": lambda u, v, VI: np.sqrt(_sum((u - v) @ as_array(VI) * (u - v))),
    "cosine": _cosine,
    "correlation": lambda u, v: _cosine(*(a - np.mean(a, -1, keepdims=True) for a in (u, v))),
    "braycurtis": lambda u, v: _sum(abs(u - v)) / _sum(abs(u + v)),
}


def _minkowski(u: Any, v: Any, p: Any, w: Any) -> Any:
    if as_array(p).known == np.inf:
        return _METRICS["chebyshev"](u, v, *[w] * (w is not None))
    return _sum(abs(u - v) ** p, w) ** (1 / p)


def _distance(metric: Any, u: Any, v: Any, *args: Any, **keywords: Any) -> Any:
    if not isinstance(metric, str) or metric not in _METRICS:
        raise NotTraceableError(f"it measures distances by the metric {metric!r}")
    return _METRICS[metric](floats(u), floats(v), *args, **keywords)


for _name in _METRICS:
    define(f"{_MODULE}.{_name}", functools.partial(_distance, _name))


@defines(f"{_MODULE}.cdist")
def _cdist(XA: Operand, XB: Operand, metric: Any = "euclidean", **keywords: Any) -> Any:
    return _distance(metric, XA[:, None, :], XB[None, :, :], **keywords)


define("scipy.spatial.distance_matrix", lambda x, y, p=2: _cdist(x, y, "minkowski", p=p))


@defines(f"{_MODULE}.pdist")
def _pdist(X: Operand, metric: Any = "euclidean", **keywords: Any) -> Any:
    first, second = np.triu_indices(len(X), 1)
    return _distance(metric, X[first, :], X[second, :], **keywords)


@defines(f"{_MODULE}.squareform")
def _squareform(X: Operand, *, checks: bool = True) -> Any:
    if X.ndim == 2:
        if checks:
            require(X == X.T)
            require(np.diagonal(X) == 0)
        return X[np.triu_indices(len(X), 1)]
    count = math.isqrt(2 * len(X)) + 1
    places = np.zeros((count, count), int)
    places[np.triu_indices(count, 1)] = np.arange(len(X))
    return call(np.where, np.eye(count, dtype=bool), 0, X[places + places.T])
