"""Putting each answer's components in order, where the model confirms that this costs nothing.

A symmetry is only guessed, from samples. So every reordered point is evaluated.
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from qcore.engine.lanes import loop
from qcore.engine.lanes.layout import lay_out
from qcore.engine.passes import Numbers
from qcore.engine.problem.checks import Floats, blocks
from qcore.engine.running.lane_pool import SLICE_SECONDS, LanePool
from qcore.fitting.answers import Answers
from qcore.fitting.fitter import Fitter
from qcore.fitting.models.symmetry import Components, sources_in_order
from qcore.methods.general.least_squares.curve import FACTS, MAGNITUDE, POISSON

_SAME_COST = 1e-7  # of the cost, which a descent's last step may only have predicted
_ROUNDINGS = 100.0  # by which the model's values may differ when summed in another order


class Reordering:
    """For one group of components, which is sorted by its first role."""

    def __init__(self, components: Components, is_chained: bool, is_shared: bool) -> None:
        self.components, self.is_chained = components, is_chained
        self._is_shared = is_shared  # so the curves must all change, or none
        # Each curve's last point and its cost, since a callback sees the same answers many times.
        self._points, self._costs = np.empty((0, 0)), np.empty(0)

    def apply(self, fitter: Fitter, curves: Numbers, answers: Answers, like: Floats | None) -> bool:
        """In place, on the answers for these curves. False if any must stay as it was."""
        rows, source = sources_in_order(self.components, like, answers.params)
        if rows.size == 0:
            return True
        points = answers.params[rows[:, None], source]
        costs = self._costs_at(fitter, curves[rows], points)
        holds = _are_same(fitter, curves[rows], answers.cost[rows], costs)
        if self._is_shared and not holds.all():
            return False
        rows, source = rows[holds], source[holds]
        answers.params[rows] = points[holds]
        answers.cov[rows] = answers.cov[rows[:, None, None], source[:, :, None], source[:, None, :]]
        return bool(holds.all())

    def _costs_at(self, fitter: Fitter, curves: Numbers, points: Floats) -> Floats:
        if self._costs.size == 0:
            self._costs = np.empty(fitter.problem.rows)
            self._points = np.full((self._costs.size, points.shape[1]), np.nan)
        new = np.flatnonzero((self._points[curves] != points).any(axis=1))
        for block in blocks(new.size, fitter.problem.length):
            some = new[block]
            self._costs[curves[some]] = _evaluate(fitter, curves[some], points[some])
            self._points[curves[some]] = points[some]
        return self._costs[curves]


def _evaluate(fitter: Fitter, curves: Numbers, points: Floats) -> Floats:
    """As the run did, with every parameter pinned. NaN where the model raises."""
    way, settings = fitter.last_way, fitter.asked.settings
    own = way.problem
    whole = dataclasses.replace(fitter.problem, fun=own.fun, traced=own.traced, summary=0)
    piece = dataclasses.replace(
        whole.take(curves),
        residuals=own.residuals,
        low=points,
        high=points,
        starts=np.empty((1, 0, points.shape[1])),
    )
    layout = lay_out(piece, settings, next(piece.pieces(settings, 1))[0])
    with LanePool(
        piece, curves, layout, seed=settings.seed, compiled=way.is_compiled, threads=1, batch=True
    ) as pool:
        pool.fill()
        while pool.run_slice(SLICE_SECONDS) != loop.FINISHED:
            continue
    return pool.results()["fun"].copy()


def _are_same(fitter: Fitter, curves: Numbers, before: Floats, after: Floats) -> NDArray[np.bool_]:
    problem, share = fitter.problem, _ROUNDINGS * fitter.precision
    with np.errstate(invalid="ignore"):
        excess = np.where(np.isfinite(before), np.abs(after - before) - _SAME_COST * before, 0.0)
    # Where the fit is all but exact, what rounding can do depends on the size of y.
    unsure = np.flatnonzero(excess > 0.0)
    for block in blocks(unsure.size, problem.length):
        some = unsure[block]
        magnitude = np.asarray(problem.take(curves[some]).data[0])[:, MAGNITUDE - FACTS]
        blur = share * np.sqrt(magnitude)
        excess[some] -= blur * (blur + 2.0 * np.sqrt(before[some]))
        if problem.loss == POISSON:  # a deviance is a difference of terms as large as the counts
            excess[some] -= fitter.precision * magnitude
    return excess <= 0.0
