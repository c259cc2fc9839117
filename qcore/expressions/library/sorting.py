"""Sorting, searching and order statistics.

An order is found as each element's rank, which takes no branch, and values are then moved by it.
A vector of a middling, fixed length goes through a network of exchanges instead.
"""

import functools
from typing import Any

import numpy as np

from qcore.expressions.graph import arrays
from qcore.expressions.graph.arrays import along, axes_for, read, scatter
from qcore.expressions.graph.integers import capacity
from qcore.expressions.graph.nodes import Node, NotTraceableError, as_node, axis, number
from qcore.expressions.graph.scalars import apply, cast, clip, equal, is_nan, where
from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.registry import Operand, define, defines
from qcore.expressions.tracer.values import Array, as_array, elementwise, node_of, wrap

_MOST_COUNTED = 1024  # up to this length, comparing all pairs is quicker than merging
_NETWORK_LENGTHS = range(32, 4097)  # for more, its table of pairs outgrows the caches
_MOST_SCANNED = 16  # and up to this, a search compares with every element
_OTHER_LABEL = 60
_GREATEST = 2**63 - 1


def _key(value: Node) -> Node:
    """An integer in the same order, with NaN last."""
    if value.dtype != "f":
        return cast(value, "i")
    bits = apply("bits", value + 0.0)
    return where(is_nan(value), _GREATEST, where(bits < 0, apply("xor", bits, _GREATEST), bits))


def _moved(values: Node, ranks: Node) -> Node:
    """Each value at its rank along the last axis."""
    if arrays.is_unrolled(ranks):
        count = range(capacity(ranks.shape[-1]))

        def pick(*at: Node) -> Node:
            found = read(values, *at[:-1], number(0))
            for k in map(number, count[1:]):
                found = where(
                    equal(read(ranks, *at[:-1], k), at[-1]), read(values, *at[:-1], k), found
                )
            return found

        return arrays.tabulate(ranks.shape, pick, [ranks])
    axes = axes_for(ranks.shape)
    at, empty = along(axes), arrays.full(ranks.shape, number(0, values.dtype))
    place = clip(read(ranks, *at), 0, max(capacity(ranks.shape[-1]) - 1, 0))
    return scatter(empty, read(values, *at), [*at[:-1], place], axes, adds=values.dtype == "f")


def _counted_ranks(keys: Node) -> Node:
    def rank(*at: Node) -> Node:
        def is_before(k: Node) -> Node:
            other, own = read(keys, *at[:-1], k), read(keys, *at)
            return cast(where(k < at[-1], other <= own, other < own), "i")

        if arrays.is_unrolled(keys):
            return sum(map(is_before, map(number, range(capacity(keys.shape[-1])))), number(0))
        other = axis(_OTHER_LABEL, keys.shape[-1])
        return arrays.reduce("+", is_before(other), [other])

    return arrays.tabulate(keys.shape, rank, [keys])


def _bisect(is_past: Any, count: Node, most: int) -> Node:
    """For how many of the first `count` positions it holds, if it holds for some first ones."""
    found = number(0)
    for power in reversed(range(most.bit_length())):
        further = found + 2**power
        found = where((further <= count) & is_past(further - 1), further, found)
    return found


def _merged_order(keys: Node) -> Node:
    """Runs double in each pass. An element finds its place in the neighbouring run by bisection."""
    size, most = as_node(keys.shape[-1]), capacity(keys.shape[-1])
    order = arrays.tabulate(keys.shape, lambda *at: at[-1])
    for width in (2**power for power in range((most - 1).bit_length())):

        def rank(*at: Node, keys: Node = keys, width: int = width) -> Node:
            run, own = apply(">>", at[-1], width.bit_length() - 1), read(keys, *at)
            start, is_later = apply("xor", run, 1) * width, equal(apply("and", run, 1), 1)

            def is_before(k: Node) -> Node:
                other = read(keys, *at[:-1], clip(start + k, 0, most - 1))
                return where(is_later, other <= own, other < own)

            passed = _bisect(is_before, apply("min", size - start, width), width)
            return at[-1] + passed - where(is_later, width, 0)

        ranks = arrays.tabulate(keys.shape, rank)
        keys, order = _moved(keys, ranks), _moved(order, ranks)
    return order


@functools.cache
def _network(count: int) -> tuple[Any, Any]:
    """The pairs of Batcher's merge exchange (Knuth 1998, section 5.2.2)."""
    places, top = np.arange(count), 1 << (count - 1).bit_length() - 1
    powers = [top >> k for k in range(top.bit_length())]
    pairs = []
    for p in powers:
        for gap, side in [(p, 0), *((q - p, p) for q in powers if q > p)]:
            firsts = places[(places & p == side) & (places + gap < count)]
            pairs.append([firsts, firsts + gap])
    return tuple(np.concatenate(pairs, axis=1))


@defines(interpreted=True)
def _exchanged_order(keys: Operand, firsts: Operand, seconds: Operand, is_stable: bool) -> Any:
    keys, order = keys.copy(), np.arange(len(keys))
    for k in range(len(firsts)):
        i, j = firsts[k], seconds[k]
        a, b, of_a, of_b = keys[i], keys[j], order[i], order[j]
        swaps = (b < a) | ((b == a) & (of_b < of_a) & is_stable)
        keys[i], keys[j] = np.minimum(a, b), np.maximum(a, b)
        order[i], order[j] = np.where(swaps, of_b, of_a), np.where(swaps, of_a, of_b)
    return order


def _arranged(a: Any, axis: int | None, gives_order: bool) -> Any:
    lines = a.reshape(-1) if axis is None else np.moveaxis(a, axis, -1)
    if a.kind == "c":
        raise NotTraceableError("it sorts complex numbers")
    keys, most = node_of(elementwise(_key, lines)), capacity(lines.dims[-1])
    has_network = lines.dims == (most,) and most in _NETWORK_LENGTHS
    if has_network or most > _MOST_COUNTED:
        if has_network:
            order = _exchanged_order(Array(keys), *_network(most), gives_order)
        else:
            order = Array(_merged_order(keys))
        order = np.clip(order, 0, most - 1)
        result: Any = order if gives_order else np.take_along_axis(lines, order, -1)
    else:
        values = arrays.tabulate(keys.shape, lambda *at: at[-1]) if gives_order else lines.node
        result = Array(_moved(values, _counted_ranks(keys)))
    return np.copy(result if axis is None else np.moveaxis(result, -1, axis))


@defines("numpy.sort")
def _sort(a: Operand, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    return _arranged(a, axis, False)


@defines("numpy.argsort")
def _argsort(a: Operand, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Any:
    """Equal elements keep their order, as with `stable=True`."""
    return _arranged(a, axis, True)


# A sorted array is partitioned everywhere.
define("numpy.partition", lambda a, kth, axis=-1: _sort(a, axis))
define("numpy.argpartition", lambda a, kth, axis=-1: _argsort(a, axis))


@defines("numpy.searchsorted")
def searchsorted(a: Operand, v: Any, side: str = "left") -> Any:
    knots, most, known = a.node, capacity(a.dims[0]), a.known
    steps = np.diff(known * 1.0) if known is not None and most > _MOST_SCANNED else np.zeros(1)
    is_even = bool(steps[0] > 0 and np.ptp(steps) * most < 0.1 * steps[0])

    def place(value: Node) -> Node:
        kind = "f" if "f" in (value.dtype, knots.dtype) else "i"
        value = cast(value, kind)

        def is_past(k: Node) -> Node:
            knot = cast(read(knots, clip(k, 0, most - 1)), kind)
            return ~(value <= knot if side == "left" else value < knot)

        if is_even:  # the nearest knot is known, so one comparison settles it
            share = (cast(value, "f") - float(known[0])) * float(1 / steps.mean()) + 0.5
            nearest = clip(
                cast(
                    apply("detach", where(share < most, apply("max", share, 0.0), float(most))), "i"
                ),
                0,
                most - 1,
            )
            return nearest + cast(is_past(nearest), "i")
        if arrays.size_of(knots.shape) <= _MOST_SCANNED:
            return sum((cast(is_past(number(k)), "i") for k in range(most)), number(0))
        return clip(_bisect(is_past, as_node(a.dims[0]), most), 0, a.dims[0])

    return elementwise(place, v)


@defines("numpy.digitize")
def _digitize(x: Operand, bins: Operand, right: bool = False) -> Any:
    side = "left" if right else "right"
    falling = bins.shape[0] - call(np.searchsorted, bins[::-1], x, side)
    return call(np.where, bins[0] <= bins[-1], call(np.searchsorted, bins, x, side), falling)


define("bisect.bisect_left", lambda a, x: searchsorted(a, x).item())
define("bisect.bisect_right", lambda a, x: searchsorted(a, x, "right").item())


@defines("numpy.isin")
def _isin(element: Operand, test_elements: Operand, *, invert: bool = False) -> Any:
    return np.any(element[..., None] == test_elements.reshape(-1), -1) != invert


@defines("numpy.unique")
def _unique(ar: Operand, *, return_inverse: bool = False, return_counts: bool = False) -> Any:
    ordered = _sort(ar, None)
    values = ordered[(ordered != np.roll(ordered, 1)) | (call(np.arange, ordered.shape[0]) == 0)]
    extras = [searchsorted(values, ar)] if return_inverse else []
    if return_counts:
        extras.append(searchsorted(ordered, values, "right") - searchsorted(ordered, values))
    return (values, *extras) if extras else values


@defines("numpy.histogram")
def _histogram(a: Operand, bins: Operand, *, weights: Operand = None) -> Any:
    if bins.ndim != 1:
        raise NotTraceableError("it calls histogram with no list of edges")
    values, count = a.reshape(-1), bins.shape[0] - 1
    places = np.clip(searchsorted(bins, values, "right") - 1, 0, count - 1)
    shares = ((values >= bins[0]) & (values <= bins[-1])) * (
        1 if weights is None else weights.reshape(-1)
    )
    totals = call(np.zeros, count, shares.dtype)
    call(np.add.at, totals, places, shares)
    return totals, np.copy(bins)


# Hyndman and Fan's (1996) alpha and beta.
_PLOTTING = {
    "linear": (1, 1),
    "hazen": (0.5, 0.5),
    "weibull": (0, 0),
    "interpolated_inverted_cdf": (0, 1),
}
_PLOTTING |= {"median_unbiased": (1 / 3, 1 / 3), "normal_unbiased": (3 / 8, 3 / 8)}
_ROUNDED = {"lower": np.floor, "higher": np.ceil, "nearest": np.rint}
_ROUNDED["midpoint"] = lambda place: 0.5 * (np.floor(place) + np.ceil(place))  # type: ignore[assignment]


@defines()
def _quantile(
    a: Operand, q: Operand, axis: int | None, method: str, keepdims: bool, skips_nan: bool
) -> Any:
    if method not in _PLOTTING and method not in _ROUNDED:
        raise NotTraceableError(f"it takes a quantile by the method {method!r}")
    lines = _sort((a.reshape(-1) if axis is None else np.moveaxis(a, axis, -1)) * 1.0)
    count = np.sum(~np.isnan(lines), -1) if skips_nan else lines.shape[-1]
    alpha, beta = _PLOTTING.get(method, (1, 1))
    place = q[(..., *[None] * (lines.ndim - 1))] * (count + 1 - alpha - beta) + (alpha - 1)
    place = call(np.clip, _ROUNDED.get(method, np.positive)(place), 0, count - 1)
    below = as_array(call(np.floor, place)).astype(int)

    def at(index: Any) -> Any:
        last = capacity(lines.dims[-1]) - 1
        shape = as_array(index + call(np.zeros, lines.shape[:-1], int)).dims

        def rows(*p: Node) -> Node:
            own = clip(arrays.broadcast_read(node_of(index), p), 0, last)
            return read(lines.node, *p[len(p) + 1 - lines.ndim :], own)

        return wrap(arrays.tabulate(shape, rows, [lines.node]))

    low, high, share = at(below), at(call(np.minimum, below + 1, count - 1)), place - below
    result = call(np.where, share == 0, low, low + (high - low) * share)
    result = call(
        np.where, (count == 0) | (False if skips_nan else np.isnan(at(count - 1))), np.nan, result
    )
    gone = range(-a.ndim, 0) if axis is None else [axis % a.ndim - a.ndim]
    return call(np.expand_dims, result, tuple(gone)) if keepdims else result


def _order_statistics(prefix: str) -> None:
    def quantile(
        a: Any, q: Any, axis: Any = None, *, method: str = "linear", keepdims: bool = False
    ) -> Any:
        return _quantile(a, q, axis, method, keepdims, bool(prefix))

    define(f"numpy.{prefix}quantile", quantile)
    define(
        f"numpy.{prefix}percentile",
        lambda a, q, *args, **keywords: quantile(a, as_array(q) / 100, *args, **keywords),
    )
    define(
        f"numpy.{prefix}median",
        lambda a, axis=None, *, keepdims=False: quantile(a, 0.5, axis, keepdims=keepdims),
    )


_order_statistics("")
_order_statistics("nan")
