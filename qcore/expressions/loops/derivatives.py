"""The derivatives of a program, as more loops.

Live memory is followed by layers of the same size. A derivative lies in a layer at the slot of the
number that it belongs to.
"""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from qcore.expressions.calculus import ONE, ZERO, add, partial, times
from qcore.expressions.loops.program import LIVE, Loop, Place, Program, is_costly, padded_layout
from qcore.expressions.tree import Call, Expression, Number, call, fold, in_order, merged

# An infinite slope is made finite, so that a zero factor gives zero: as in sqrt(k t) at t = 0.
_STEEPEST = {"sqrt": 1e100, "power": 1e100, "**": 1e100, "exp": 1e300}
_CHOOSING = ("where", "min", "max")

Slopes = dict[int, Expression]  # by layer


def _slope(node: Call, k: int, may_be_nan: bool = False) -> Expression:
    slope = partial(node, k)
    if isinstance(slope, Number) or not (may_be_nan or node.function in _STEEPEST):
        return slope
    return Call("clamp", (slope, Number(_STEEPEST.get(node.function, 1e300))))


def _is_live(node: Expression) -> bool:
    return isinstance(node, Place) and node.name == LIVE


def _pull_back(loop: Loop, layer: int, may_be_nan: bool) -> dict[Place, Expression]:
    """What one pass adds to the output's derivative by each live number that it reads."""
    nodes, live = in_order(loop.roots), set()
    for node in nodes:
        if _is_live(node) or any(id(part) in live for part in getattr(node, "arguments", ())):
            live.add(id(node))
    pulls: dict[int, Expression] = defaultdict(lambda: ZERO)
    for place, root in (*loop.stores, *loop.sums):
        pulls[id(root)] = add(pulls[id(root)], place.shifted(layer))
    for node in reversed(nodes):
        if isinstance(node, Call) and (pull := pulls[id(node)]) != ZERO:
            for k, part in enumerate(node.arguments):
                if id(part) in live:
                    pulls[id(part)] = add(pulls[id(part)], times(pull, _slope(node, k, may_be_nan)))
    found = ((node, pulls[id(node)]) for node in nodes if isinstance(node, Place))
    return {node.shifted(layer): pull for node, pull in found if _is_live(node) and pull != ZERO}


def reverse(program: Program) -> tuple[list[Loop], list[Loop], int]:
    """Loops that evaluate, loops that then find a gradient, and the live slots that they need.

    Before the second, clear layer 1 and put a 1 at the slot of the output. The gradient ends at the
    slots of the variables. The first loops keep their costly results after that layer.
    """
    size = 2 * program.live_size
    forward, backward = [], []
    every_node = in_order(root for loop in program.evaluate for root in loop.roots)
    # The side that a choice leaves aside is often NaN.
    may_be_nan = any(isinstance(node, Call) and node.function in _CHOOSING for node in every_node)
    for loop in program.evaluate:
        pulls = _pull_back(loop, program.live_size, may_be_nan)
        roots = merged([*loop.roots, *pulls.values()])
        loop, wanted = loop.with_roots(roots), roots[len(loop.roots) :]
        at_hand = {id(root): place for place, root in loop.stores}
        computed, stores = set(map(id, in_order(loop.roots))), list(loop.stores)
        for node in _frontier(wanted, at_hand, computed):
            strides, room = padded_layout(loop.shape)
            at_hand[id(node)] = Place(LIVE, size, strides)
            stores.append((at_hand[id(node)], node))
            size += room
        forward.append(dataclasses.replace(loop, stores=stores))
        sums = list(zip(pulls, _reading(wanted, at_hand), strict=True))
        if sums:
            backward.append(Loop(loop.shape, [], sums, loop.is_serial, is_backward=True))
    return forward, backward[::-1], size


def _frontier(roots: list[Expression], at_hand: dict[int, Place], computed: set[int]) -> list[Call]:
    """The costly results of the first pass that `roots` would otherwise work out again."""
    seen, waiting, found = set(at_hand), list(roots), []
    while waiting:
        if isinstance(node := waiting.pop(), Call) and id(node) not in seen:
            seen.add(id(node))
            if id(node) in computed and is_costly(node):
                found.append(node)
            else:
                waiting += node.arguments
    return found


def _reading(roots: list[Expression], at_hand: dict[int, Place]) -> list[Expression]:
    def combine(node: Call, parts: list[Expression]) -> Expression:
        return at_hand.get(id(node)) or Call(node.function, tuple(parts))

    leaf: Callable[[Expression], Expression] = lambda node: node  # noqa: E731
    return fold(roots, leaf, combine)


def pairs_of(variables: int) -> list[tuple[int, int]]:
    """The lower triangle, row by row."""
    return [(j, k) for j in range(variables) for k in range(j + 1)]


def forward(
    program: Program,
    *,
    curvature: bool = False,
    by: Sequence[int] | None = None,
    may_overflow: bool = False,
) -> tuple[list[Loop], int]:
    """Loops that evaluate and differentiate in one pass, and the live slots that they need.

    Layer 1 + j gets the derivatives by variable j, for each j in `by`. With `curvature` the layers
    after those get the Gauss-Newton matrix of a sum of squares, in the order of `pairs_of`. Memory
    must start as zeros, since a derivative that is always zero is never written. With
    `may_overflow`, the derivative through an infinite exponential may be NaN, which saves time.
    """
    count, size = program.variables, program.live_size
    by = range(count) if by is None else by
    pairs = {pair: 1 + count + k for k, pair in enumerate(pairs_of(count) if curvature else [])}
    is_used = np.zeros((size, 1 + count + len(pairs)), bool)
    is_used[list(by), [1 + j for j in by]] = True
    units = [(Place(LIVE, j, (), shift=(1 + j) * size), ONE) for j in by]
    loops = [Loop((), units, [])]
    for loop in program.evaluate:
        if loop.is_routine:
            loops.append(_through_routine(program, loop, is_used))
            continue
        while True:  # a recurrence passes its derivatives on to itself
            before = np.count_nonzero(is_used) if loop.is_serial else 0
            extended = _push_forward(program, loop, is_used, pairs, may_overflow)
            if not loop.is_serial or np.count_nonzero(is_used) == before:
                break
        loops.append(extended.merged())
    return loops, size * is_used.shape[1]


def _through_routine(program: Program, loop: Loop, is_used: np.ndarray) -> Loop:
    """A transform is linear in its two operands together, and a convolution in each."""
    place, node = loop.stores[0]
    assert isinstance(node, Call)
    (a, b, *sizes), size = node.arguments, program.live_size
    slopes: list[Slopes] = [{}, {}]
    for found, operand, count in zip(slopes, (a, b), sizes, strict=False):
        if isinstance(operand, Place) and operand.name == LIVE:
            slots = program.slots(operand, (int(count.value),))  # type: ignore[union-attr]
            layers = np.flatnonzero(is_used[slots].any(axis=0)).tolist()
            found.update({layer: operand.shifted(layer * size) for layer in layers})
    stores = list(loop.stores)
    for layer in sorted(slopes[0].keys() | slopes[1].keys()):
        da, db = (found.get(layer, ZERO) for found in slopes)
        pairs = [(da, db)]
        if node.function == "convolve":
            pairs = [pair for pair in ((da, b), (a, db)) if ZERO not in pair]
        terms = tuple(Call(node.function, (*pair, *sizes)) for pair in pairs)
        stores.append((place.shifted(layer * size), Call("+", terms) if terms[1:] else terms[0]))
        is_used[program.slots(place, loop.shape), layer] = True
    return dataclasses.replace(loop, stores=stores)


def _push_forward(
    program: Program,
    loop: Loop,
    is_used: np.ndarray,
    pairs: dict[tuple[int, int], int],
    may_overflow: bool,
) -> Loop:
    count, size = program.variables, program.live_size

    def leaf(node: Expression) -> Slopes:
        if not isinstance(node, Place) or node.name != LIVE:
            return {}
        if not any(node.strides) and node.base < count:
            return {1 + node.base: ONE} if is_used[node.base, 1 + node.base] else {}
        layers = np.flatnonzero(is_used[program.slots(node, loop.shape).ravel()].any(axis=0))
        return {layer: node.shifted(layer * size) for layer in layers.tolist()}

    def chain_rule(node: Call, parts: list[Slopes]) -> Slopes:
        if node.function == "where":
            layers = sorted(parts[1].keys() | parts[2].keys())
            sides = {layer: [part.get(layer, ZERO) for part in parts[1:]] for layer in layers}
            return {layer: call("where", node.arguments[0], *sides[layer]) for layer in layers}
        is_square = node.function == "residual"
        slopes: Slopes = defaultdict(lambda: ZERO)
        for k, part in enumerate(parts):
            is_bare = may_overflow and node.function == "exp"
            factor = node if is_bare else _slope(node, k) if part else ZERO
            for layer, slope in part.items():
                if factor != ZERO and not (is_square and layer > count):
                    slopes[layer] = add(slopes[layer], times(factor, slope))
        if is_square and pairs:
            a, b = ({layer - 1: s for layer, s in part.items() if layer <= count} for part in parts)
            for j, k in itertools.product(a, b):
                if k <= j:  # the two factors are multiples of one another
                    slopes[pairs[j, k]] = times(add(a[j], a[j]), b[k])
        return dict(slopes)

    found = iter(fold(loop.roots, leaf, chain_rule))
    stores, sums = list(loop.stores), list(loop.sums)
    for assignments in (stores, sums):
        for place, _ in list(assignments):
            slopes = next(found)
            is_used[np.ix_(program.slots(place, loop.shape).ravel(), np.array([*slopes], int))] = (
                True
            )
            assignments += [(place.shifted(layer * size), s) for layer, s in slopes.items()]
    return dataclasses.replace(loop, stores=stores, sums=sums)
