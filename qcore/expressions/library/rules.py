"""Giving a routine a derivative of its own, written like any definition."""

import functools
from collections.abc import Callable
from typing import Any

from qcore.expressions.graph import arrays
from qcore.expressions.graph.arrays import Rule
from qcore.expressions.graph.nodes import ZERO, Node
from qcore.expressions.graph.scalars import apply
from qcore.expressions.tracer.calls import dispatch
from qcore.expressions.tracer.context import Trace
from qcore.expressions.tracer.values import Array, elementwise, node_of, wrap


def detached(a: Any) -> Any:
    """The same numbers, with no derivative."""
    return elementwise(functools.partial(apply, "detach"), a)


def rule(tangent: Callable[..., Any], cotangents: Callable[..., Any] | None = None) -> Rule:
    """Make it once, in a module. Both functions take the result and then each input.

    `tangent` also takes the change in each input, or None, and must be linear in those.
    `cotangents` also takes the result's cotangent, and returns those of the inputs that have one.
    """

    def run(function: Callable[..., Any], *nodes: Node | None) -> Any:
        with Trace(dispatch, ZERO).running():  # the trace itself has ended by now
            found = function(*(None if n is None else Array(n, is_writable=False) for n in nodes))
            return [*map(node_of, found)] if function is cotangents else node_of(found)

    forward = functools.wraps(tangent)(
        lambda f, inputs, changes: run(tangent, f, *inputs, *changes)
    )
    return Rule(forward, cotangents and (lambda f, inputs, pull: run(cotangents, f, *inputs, pull)))


def following(own: Rule, value: Any, *inputs: Any) -> Any:
    """The value, whose derivative is then the rule's and no longer that of its computation."""
    return wrap(arrays.ruled(own, node_of(value), *map(node_of, inputs)))
