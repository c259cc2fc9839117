"""Products of arrays, all of them sums over labelled axes; norms; and polynomials."""

import functools
import itertools
import string
from collections.abc import Sequence
from typing import Any

import numpy as np

from qcore.expressions.graph import arrays
from qcore.expressions.graph.arrays import ORIGIN, read, size_of
from qcore.expressions.graph.nodes import Node, NotTraceableError, axis, number
from qcore.expressions.graph.scalars import cast, common_kind
from qcore.expressions.library.complex_numbers import multiply
from qcore.expressions.library.reductions import outer, squared
from qcore.expressions.tracer.context import call, current
from qcore.expressions.tracer.registry import Operand, define, defines
from qcore.expressions.tracer.values import as_array, broadcast_dims, node_of, wrap

_FIRST_SUMMED_LABEL = 50


def contract(
    operands: Sequence[Any], labels: Sequence[Sequence[Any]], wanted: Sequence[Any]
) -> Any:
    """The product of the operands, summed over the labels that are not wanted."""
    nodes = [*map(node_of, operands)]
    kind, lengths = common_kind(nodes), dict[Any, Any]()
    for node, own in zip(nodes, labels, strict=True):
        for label, length in zip(own, node.shape, strict=True):
            (lengths[label],) = broadcast_dims((length,), (lengths.get(label, 1),))
    summed = [label for label in lengths if label not in wanted]
    inner = tuple(lengths[label] for label in summed)

    def term(places: dict[Any, Node]) -> Node:
        factors = (
            cast(
                read(
                    node,
                    *(
                        ORIGIN if n == 1 else places[k]
                        for k, n in zip(own, node.shape, strict=True)
                    ),
                ),
                kind,
            )
            for node, own in zip(nodes, labels, strict=True)
        )
        return functools.reduce(multiply, factors)

    def element(*at: Node) -> Node:
        places = dict(zip(wanted, at, strict=True))
        if (
            0
            < size_of(inner)
            <= (arrays.SMALL if any(map(arrays.is_unrolled, nodes)) else arrays.TINY)
        ):
            steps = itertools.product(*(map(number, range(n)) for n in inner))
            return functools.reduce(
                Node.__add__, (term(places | dict(zip(summed, s, strict=True))) for s in steps)
            )
        is_alone = all(position.op == "const" for position in at)
        axes = (
            arrays.axes_for(inner)
            if is_alone
            else [axis(_FIRST_SUMMED_LABEL + k, n) for k, n in enumerate(inner)]
        )
        whole = term(places | dict(zip(summed, arrays.along(axes), strict=True)))
        return arrays.reduce("max" if kind == "b" else "+", whole, axes)

    result = arrays.tabulate(tuple(lengths[label] for label in wanted), element, nodes)
    current().spend(len(result.args) * int(min(size_of(inner), arrays.SMALL)))
    return wrap(result)


def _require_match(a: Any, b: Any) -> None:
    if a != b:
        raise NotTraceableError("it multiplies matrices whose shapes may not match")


@defines("numpy.matmul numpy.linalg.matmul")
def _matmul(a: Operand, b: Operand, /) -> Any:
    _require_match(a.dims[-1], b.dims[-min(b.ndim, 2)])
    left, right = (
        [*range(2 - a.ndim, 0), *"ik"[-a.ndim :]],
        [*range(2 - b.ndim, 0), *"kj"[: b.ndim]],
    )
    stacked = range(2 - max(a.ndim, b.ndim), 0)
    return contract([a, b], [left, right], [*stacked, *"i" * (a.ndim > 1), *"j" * (b.ndim > 1)])


@defines("numpy.tensordot")
def _tensordot(a: Operand, b: Operand, axes: Any = 2) -> Any:
    mine, theirs = (
        (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    )
    left, right = [*range(a.ndim)], [*range(a.ndim, a.ndim + b.ndim)]
    for j, k in zip(mine, theirs, strict=True):
        _require_match(a.dims[j], b.dims[k])
        right[k] = left[j]
    return contract(
        [a, b], [left, right], [k for k in left + right if (left + right).count(k) == 1]
    )


@defines("numpy.dot")
def _dot(a: Operand, b: Operand) -> Any:
    return _tensordot(a, b, (-1, -min(b.ndim, 2))) if a.ndim and b.ndim else a * b


@defines("numpy.inner")
def _inner(a: Operand, b: Operand, /) -> Any:
    return _tensordot(a, b, (-1, -1)) if a.ndim and b.ndim else a * b


define("numpy.vdot", lambda a, b: np.conj(as_array(a).reshape(-1)) @ as_array(b).reshape(-1))
define(
    "numpy.vecdot numpy.linalg.vecdot",
    lambda a, b, *, axis=-1: np.sum(np.conj(as_array(a)) * b, axis),
)
define(
    "numpy.outer numpy.linalg.outer",
    lambda a, b: outer(np.multiply, as_array(a).reshape(-1), as_array(b).reshape(-1)),
)
define("numpy.linalg.multi_dot", lambda arrays: functools.reduce(_dot, arrays))


@defines("numpy.einsum")
def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    given, arrow, result = subscripts.replace(" ", "").partition("->")
    labels, most = [], 0
    for text, operand in zip(given.split(","), operands, strict=True):
        before, dots, after = text.partition("...")
        count = as_array(operand).ndim - len(before + after) if dots else 0
        labels.append([*before, *range(-count, 0), *after])
        most = max(most, count)
    lone = sorted(c for c in string.ascii_letters if given.count(c) == 1)
    before, dots, after = result.partition("...") if arrow else ("", "...", "".join(lone))
    return contract(operands, labels, [*before, *range(-most * bool(dots), 0), *after])


@defines("numpy.kron")
def _kron(a: Operand, b: Operand) -> Any:
    count = max(a.ndim, b.ndim)
    a, b = (x[(None,) * (count - x.ndim)] for x in (a, b))
    pairs = [k + count * side for k in range(count) for side in (0, 1)]
    whole = contract([a, b], [range(count), range(count, 2 * count)], pairs)
    return np.copy(as_array(whole).reshape([m * n for m, n in zip(a.shape, b.shape, strict=True)]))


@defines("numpy.cross numpy.linalg.cross")
def _cross(a: Operand, b: Operand, *, axis: int = -1) -> Any:
    u, v = ([*np.moveaxis(x, axis, 0), 0][:3] for x in (a, b))
    parts = [u[k - 2] * v[k - 1] - u[k - 1] * v[k - 2] for k in range(3)]
    if a.dims[axis] == b.dims[axis] == 2:
        return parts[2]
    return call(np.stack, call(np.broadcast_arrays, *parts), axis)


@defines("numpy.trace")
def _trace(a: Operand, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.sum(np.diagonal(a, offset, axis1, axis2), -1)


define("numpy.linalg.trace", lambda x: _trace(x, 0, -2, -1))


@defines("numpy.cov")
def _cov(
    m: Operand,
    y: Operand = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: Any = None,
    *,
    aweights: Operand = None,
) -> Any:
    parts = [np.atleast_2d(x if rowvar else x.T) for x in (m, y) if x is not None]
    rows = call(np.concatenate, parts) if parts[1:] else parts[0]
    weights = np.ones_like(rows[0], float) if aweights is None else aweights
    total = np.sum(weights)
    gaps = rows - np.sum(rows * weights, 1, keepdims=True) / total
    lost = (int(not bias) if ddof is None else ddof) * np.sum(weights**2) / total
    return call(np.squeeze, (gaps * weights) @ np.conj(gaps).T / (total - lost))


@defines("numpy.corrcoef")
def _corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    cov = _cov(x, y, rowvar)
    spreads = np.sqrt(np.diag(cov))
    return np.clip(cov / spreads[:, None] / spreads, -1, 1)


@defines("numpy.linalg.norm scipy.linalg.norm")
def _norm(x: Operand, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    is_matrix = (x.ndim if axis is None else np.size(axis)) == 2
    if ord in (None, "fro") or (ord == 2 and not is_matrix):
        return np.sqrt(np.sum(squared(x if x.kind == "c" else x * 1.0), axis, keepdims=keepdims))
    sizes = abs(x) * 1.0
    if is_matrix:
        if keepdims or x.ndim != 2 or axis not in (None, (0, 1)):
            raise NotTraceableError("it takes such a norm of several matrices at once")
        if ord in (2, -2, "nuc"):
            values = call(np.linalg.svd, x, compute_uv=False)
            return np.sum(values) if ord == "nuc" else values[0 if ord > 0 else -1]
        return (np.max if ord > 0 else np.min)(np.sum(sizes, int(abs(ord) != 1)))
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(sizes, axis, keepdims=keepdims)
    if ord == 0:
        return np.sum(sizes != 0, axis, keepdims=keepdims) * 1.0
    return np.sum(sizes**ord, axis, keepdims=keepdims) ** (1.0 / ord)


@defines("numpy.linalg.vector_norm")
def _vector_norm(x: Operand, /, *, axis: Any = None, ord: Any = 2) -> Any:
    return _norm(x.reshape(-1) if axis is None else x, ord, axis)


@defines("numpy.polyval", interpreted=True)
def _polyval(p: Operand, x: Operand) -> Any:
    total = np.zeros_like(x)
    for coefficient in p:
        total = total * x + coefficient
    return total


@defines("numpy.polynomial.polynomial.polyval")
def _ascending_polyval(x: Operand, c: Operand) -> Any:
    return _polyval(c[::-1][(..., *[None] * (x.ndim * (c.ndim > 1)))], x)


def _series(*recurrence: Any) -> Any:
    """Of polynomials for which P(k + 1) = a(k) x P(k) - b(k) P(k - 1)."""

    def evaluate(x: Any, c: Any) -> Any:
        x, c = as_array(x), as_array(c)
        if c.ndim != 1:
            raise NotTraceableError("it evaluates several series at once")
        total, now, before = 0.0, np.ones_like(x, float), 0.0
        for k, coefficient in enumerate(c):
            total = total + coefficient * now
            now, before = recurrence[0](k) * x * now - recurrence[1](k) * before, now
        return total

    return evaluate


define("numpy.polynomial.chebyshev.chebval", _series(lambda k: 1 + (k > 0), lambda k: 1))
define(
    "numpy.polynomial.legendre.legval",
    _series(lambda k: (2 * k + 1) / (k + 1), lambda k: k / (k + 1)),
)
define("numpy.polynomial.hermite.hermval", _series(lambda k: 2, lambda k: 2 * k))
define("numpy.polynomial.hermite_e.hermeval", _series(lambda k: 1, lambda k: k))
