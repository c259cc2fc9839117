"""A system of differential equations as a graph, and what an integrator reads from that graph."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from qcore.expressions.derivatives.forward import Tangents, forward, zero_like
from qcore.expressions.derivatives.orders import by_columns
from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import (
    ONE,
    ZERO,
    Node,
    NotTraceableError,
    axis,
    fresh_label,
    in_order,
    is_live,
    number,
    symbol,
)
from qcore.expressions.graph.scalars import any_of, apply, cast, equal, where
from qcore.expressions.tracer.context import call, current
from qcore.expressions.tracer.values import Array, node_of, wrap

_GOLDEN = (math.sqrt(5) - 1) / 2


def _unknown(size: int | None = None) -> Node:
    """A number or a vector, made of new symbols."""
    if size is None or size > arrays.SMALL:
        return symbol(fresh_label(), "f", () if size is None else (size,))
    return arrays.stack([_unknown() for _ in range(size)], (size,))


def _pairs(unknown: Node, value: Node) -> dict[Node, Node]:
    """Each of its symbols, with that part of the value."""
    if unknown.op == "stack":
        return dict(zip(unknown.args, arrays.elements(value), strict=True))
    return {unknown: value}


def _function(unknowns: Sequence[Node], results: Sequence[Node]) -> Callable[..., Any]:
    """Substituting is far quicker than tracing again."""

    def evaluate(*values: Any) -> Any:
        given: dict[Node, Node] = {}
        for unknown, value in zip(unknowns, values, strict=True):
            given |= _pairs(unknown, arrays.converted(node_of(value), "f"))
        found = tuple(map(wrap, arrays.substitute(results, given)))
        return found if found[1:] else found[0]

    return evaluate


def _rate(node: Node, time: Node) -> Node | None:
    """Its slope, if it is a linear function of the time."""
    rates: dict[Node, Node | None] = {time: ONE}
    for item in in_order([node], {time}, lambda n: n.args if time in n.free else ()):
        varying = [arg for arg in item.args if time in arg.free]
        rates[item] = None if varying else ZERO
        if varying and None not in (parts := [rates[arg] for arg in item.args]):
            if item.op in ("+", "-", "neg"):
                rates[item] = apply(item.op, *parts)
            elif not varying[1:] and (item.op == "*" or (item.op, *varying) == ("/", item.args[0])):
                rates[item] = apply(item.op, *(rates[a] if a in varying else a for a in item.args))
    return rates[node]


def nudge(value: Node, salt: int = 0) -> Node:
    """A change of about its own size, in no special direction. It is zero for what is fixed."""

    def element(*at: Node) -> Node:
        own, place = arrays.read(value, *at), cast(at[-1] if at else ZERO, "f") + (1 + salt)
        share = 1.0 + 0.5 * apply("sin", place * place * _GOLDEN)
        return apply("detach", share * where(equal(own, 0.0), 1.0, own)) if is_live(own) else ZERO

    return arrays.tabulate(value.shape, element, [value])


class Equations:
    """y' = rhs(t, y), for `size` real numbers, traced once.

    Its methods take the time multiplied by `direction`, which is 1 or -1, so that it always rises.
    """

    def __init__(self, rhs: Callable[..., Any], size: int, direction: Any = 1.0) -> None:
        self.size, self.direction = size, direction
        self._time, self._middle, self._state = _unknown(), _unknown(), _unknown(size)
        self._symbols = frozenset([self._time, *self._state.free])
        with current().catching() as failures:
            slope = node_of(direction * rhs(direction * Array(self._time), Array(self._state)))
        if slope.shape != (size,) or slope.dtype != "f":
            raise NotTraceableError("it has a right-hand side that is not a real number per state")
        # A trial step may go where the solution never does, so an exception only rejects the step.
        raises = any_of(failures.values())
        slope = arrays.mapped(functools.partial(where, raises, math.nan), slope.shape, slope)
        self._outer = slope.free - self._symbols
        self._switches: list[Node] = []
        (self._slope,) = arrays.rewrite([slope], self._held)

    def _held(self, node: Node, args: list[Node]) -> Node | None:
        """Note when a test of the time changes, and make that test at the middle of the step."""
        if node.op not in ("<", "<=") or self._time not in node.free or node.args[0].dtype != "f":
            return None
        if any(item.op != "axis" for item in node.free - self._outer - {self._time}):
            return None
        gap = node.args[1] - node.args[0]
        if (rate := _rate(gap, self._time)) is None:
            return None
        self._switches.append(-arrays.substitute([gap], {self._time: ZERO})[0] / rate)
        return arrays.substitute([node], {self._time: self._middle})[0]

    def next_switch(self, t: Any) -> Any:
        """The first time after `t` at which the right-hand side may jump."""
        now, first = node_of(t), number(math.inf)
        for switch in dict.fromkeys(self._switches):
            # New axes, since `t` may come from a loop over the same ones.
            inner: dict[Node, Node] = {}
            for item in arrays.free_axes(switch, self._outer):
                inner[item] = axis(fresh_label(), arrays.substitute(item.args, inner)[0])
            (moment,) = arrays.substitute([switch], inner)
            own = arrays.reduce("min", where(moment > now, moment, math.inf), [*inner.values()])
            first = where(own < first, own, first)
        return wrap(first)

    def _parameters(self) -> list[Node]:
        """What it takes from outside that may have a derivative."""
        nodes = in_order([self._slope], parts=lambda n: () if n.free <= self._outer else n.args)
        return [n for n in nodes if n.free <= self._outer and n.dtype == "f" and is_live(n)]

    def stepper(self, method: Callable[..., Any], *, is_implicit: bool) -> Callable[..., Any]:
        """From t, h, y and a probe, to the method's results and then to their tangents.

        The probe is the derivative of y along one `nudge` of all the parameters.
        """
        t, h, y, probe = _unknown(), _unknown(), _unknown(self.size), _unknown(self.size)
        unknowns, middle = (self._middle, self._time, self._state), wrap(t + 0.5 * h)
        given = [functools.partial(_function(unknowns, [self._slope]), middle)]
        if is_implicit:
            matrix = by_columns(self._slope, [*_pairs(self._state, y)])[1]
            given.append(_function(unknowns, [matrix])(middle, wrap(t), wrap(y)))
        with current().catching():  # a singular matrix gives NaN, which rejects the step
            results = call(method, *given, wrap(t), wrap(y), wrap(h))
        changes = {p: nudge(p, self.size + k) for k, p in enumerate(self._parameters())}
        seeds: dict[Node, Tangents] = {n: {0: v} for n, v in (changes | _pairs(y, probe)).items()}
        values, tangents = forward([*map(node_of, results)], seeds)
        moved = [own.get(0, zero_like(value)) for value, own in zip(values, tangents, strict=True)]
        moved = [arrays.mapped(functools.partial(apply, "detach"), v.shape, v) for v in moved]
        return _function((t, h, y, probe), [*values, *moved])
