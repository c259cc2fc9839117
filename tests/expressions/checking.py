"""Comparing a traced function with its Python, and its derivatives with differences."""

import os

import numpy as np

from qcore.expressions.codegen.machine import Function
from qcore.expressions.codegen.statements import OUTCOME
from qcore.expressions.derivatives import orders
from qcore.expressions.derivatives.reverse import NotReversibleError
from qcore.expressions.graph import arrays
from qcore.expressions.programs import Graph
from qcore.expressions.recording import (
    Lengths,
    Recording,
    as_floats,
    real_vector,
)


def in_turn(cases, settings):
    """Each case with one of the settings; with QCORE_EXHAUSTIVE, with all of them."""
    if "QCORE_EXHAUSTIVE" in os.environ:
        return [(case, *setting) for case in cases for setting in settings]
    return [(case, *settings[k % len(settings)]) for k, case in enumerate(cases)]


class Compiled:
    """`function(x, *row)` in every way: both widths, both modes, and second derivatives.

    The derivatives are those of a weighted sum of its values. With `lengths`, rows are ragged.
    """

    def __init__(self, function, count, row=(), *, order=2, exact=False, lengths=None):
        recording = Recording(count)
        with recording.running():
            length = lengths and recording.length(Lengths.of(lengths))
            stand_ins = [recording.own(np.asarray(part), length) for part in row]
            values = real_vector(recording.follow(function, recording.x(), *stand_ins))
        outcome = recording.outcome()
        self.count, self.size, self.order, self._is_ragged = (
            count,
            values.shape[0],
            order,
            bool(lengths),
        )
        self.weights = np.cos(np.arange(self.size))
        self.graph = Graph(recording, [outcome, recording.unless_failed(values)], exact=exact)
        # With a key of its own, since the plan is not in a module that the cache can vouch for.
        self.programs = [
            self.graph.program(self._plan, __name__, order, mode) for mode in (True, False)
        ]

    def _plan(self, roots, variables):
        outcome, values = roots
        weights = arrays.constant(self.weights)
        (axis,) = axes = arrays.axes_for(values.shape)
        at = arrays.along(axes)
        total = arrays.reduce("+", arrays.read(values, *at) * arrays.read(weights, *at), [axis])
        results, vector = {"values": values}, arrays.stack([total], (1,))
        if self.order:
            results["forward"] = orders.by_columns(vector, variables)[1]
            try:
                results["reverse"] = orders.by_rows(vector, variables)[1]
            except NotReversibleError:
                results["reverse"] = results["forward"]
        if self.order > 1:
            results["hessian"] = orders.hessian(total, variables)[2]
        return {name: Function([(outcome, OUTCOME, 0), (v, 0, 0)]) for name, v in results.items()}

    def call(self, name, x, row=(), slack=0.0):
        """The results from both widths, and the outcome."""
        parts = [as_floats(np.asarray(part)[None])[0] for part in row]
        flat = np.concatenate([[len(row[0])] if self._is_ragged else [], *parts])
        size = {"values": self.size, "hessian": self.count**2}.get(name, self.count)
        found = [program.call(name, flat, [x], size, slack) for program in self.programs]
        return np.array([results[0] for results, _ in found]), int(found[0][1][0])


def in_python(function, x, row=()):
    with np.errstate(all="ignore"):
        return np.ravel(np.array(function(np.array(x, float), *row), float))


def differences(function, x, step):
    """Of the fourth order, with a row for each variable."""
    moves = step * np.maximum(np.abs(x), 0.1) * np.eye(len(x))
    at = lambda k: np.array([function(x + k * move) for move in moves]).T  # noqa: E731
    return ((8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * np.diag(moves))).T


def check(
    function,
    x,
    *row,
    order=2,
    rtol=1e-10,
    slope_rtol=1e-6,
    step=1e-4,
    points=(),
    rows=(),
    lengths=None,
):
    """At a smooth point `x`, for this row and any other `rows`. At other `points`, only values."""
    x = np.array(x, float)
    compiled = Compiled(function, len(x), row, order=order, lengths=lengths)

    def assert_near(found, right, share):
        floor = share * np.abs(right[np.isfinite(right)]).max(initial=0) * 0.1 + 1e-300
        np.testing.assert_allclose(found, np.broadcast_to(right, found.shape), share, floor)

    for own in (row, *rows):
        for point in (x, *points):
            assert_near(
                compiled.call("values", point, own)[0], in_python(function, point, own), rtol
            )
        if order:
            slopes = differences(
                lambda p, own=own: in_python(function, p, own) @ compiled.weights, x, step
            )
            for mode in ("forward", "reverse"):
                assert_near(compiled.call(mode, x, own)[0] + 1e-3, slopes + 1e-3, slope_rtol)
        if order > 1:
            bends = differences(lambda p, own=own: compiled.call("forward", p, own)[0][0], x, step)
            assert_near(
                compiled.call("hessian", x, own)[0] + 1e-3, bends.ravel() + 1e-3, 10 * slope_rtol
            )
    return compiled
