"""`shared=`: a descent on the shared parameters, each of whose trials fits all the curves."""

import dataclasses
import math
from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats
from qcore.engine.status import Status
from qcore.fitting.answers import Answers
from qcore.fitting.fitter import Fitter
from qcore.fitting.problem import FitProblem
from qcore.methods.general.least_squares.elimination import Elimination

_SAMPLE = 48  # curves, on which the shared values are sought before all are fitted
_GUESSES, _DESCENTS = 8, 3  # at an effort of 1: values from single curves, and from how many to go
_MOST_SEARCHES, _MOST_STEPS, _MOST_REFUSALS = 3, 200, 6
_FAR = 0.02  # of a shared value: after a longer move, a curve's best minimum may be another
_LEAST_GAIN = 1e-12  # of the cost; each curve's own descent leaves a tenth of that


class JointFit:
    """`tidy` puts interchangeable components in order, and `present` makes the user's result."""

    def __init__(
        self,
        fitter: Fitter,
        shared: list[int],
        tidy: Callable[[NDArray[np.int64], Answers], None],
        present: Callable[[Answers], Any],
    ) -> None:
        self._fitter, self._shared, self._tidy, self._present = fitter, shared, tidy, present
        problem, asked = fitter.problem, fitter.asked
        self._low, self._high = problem.low[0, shared], problem.high[0, shared]
        self._quiet = dataclasses.replace(
            asked.controls, max_time=None, callback=None, progress=False
        )
        self._nfev = np.zeros(problem.rows, np.int64)
        self._miss_rate: float | None = None
        self._deadline, self._stopped_by = math.inf, Status.RUNNING

    def solve(self) -> Any:
        rows, asked = np.arange(self._fitter.problem.rows), self._fitter.asked
        shuffled = np.random.default_rng(asked.settings.seed).permutation(rows)
        # Much of an image may be masked.
        y = np.asarray(self._fitter.problem.data[0])
        usable = (row for row in shuffled if not np.isnan(y[row]).all())
        sample = np.sort([row for row, _ in zip(usable, range(_SAMPLE), strict=False)] or rows[:1])
        tried = [self._search(sample, guess) for guess in self._guesses(sample)]
        tried.sort(key=_merit)
        descents = max(1, math.ceil(_DESCENTS * asked.effort))
        best = min((self._settle(sample, found) for found in tried[:descents]), key=_merit)
        if sample.size < rows.size:
            best = self._settle(rows, self._search(rows, self._values(best)))
        result = self._present(self._with_errors(best))
        if asked.controls.callback is not None and self._stopped_by != Status.CALLBACK:
            self._calls_stop(result)
        return result

    def _values(self, answers: Answers) -> Floats:
        first = answers.params[answers.success.argmax(), self._shared]
        return np.where(np.isnan(first), 0.5 * self._low + 0.5 * self._high, first)

    def _run(self, rows: NDArray[np.int64], change: dict[str, Any], *, holds: bool) -> Answers:
        fitter, settings = self._fitter, self._fitter.asked.settings
        if holds:
            settings = dataclasses.replace(settings, method="auto", learn=False)
        problem = dataclasses.replace(self._part(rows), **change)
        held = tuple(self._shared) if holds else ()
        answers = fitter.run(problem, settings, self._quiet, lambda answers: answers, held)
        if self._deadline == math.inf:  # compiling does not use up the time
            seconds = fitter.asked.controls.max_time
            self._deadline = math.inf if seconds is None else monotonic() + seconds
        self._nfev[rows] += answers.nfev
        self._miss_rate = self._miss_rate if holds else answers.miss_rate
        return answers

    def _part(self, rows: NDArray[np.int64]) -> FitProblem:
        whole = self._fitter.problem
        return whole if rows.size == whole.rows else whole.with_rows(rows)

    def _guesses(self, rows: NDArray[np.int64]) -> list[Floats]:
        """The user's start, and what the curves say when each is fitted alone."""
        starts, effort = self._part(rows).starts, self._fitter.asked.effort
        guesses = [np.median(starts[:, 0, self._shared], axis=0)] if starts.size else []
        if effort or not guesses:
            alone = self._run(rows, {}, holds=False)
            self._tidy(rows, alone)
            if (values := alone.params[alone.success][:, self._shared]).size:
                guesses += [np.median(values, axis=0), *values[: math.ceil(_GUESSES * effort)]]
        return guesses or [self._values(alone)]

    def _search(self, rows: NDArray[np.int64], values: Floats, best: Any = None) -> Answers:
        """For each curve's own parameters, with the shared ones pinned."""
        part = self._part(rows)
        low, high = part.low.copy(), part.high.copy()
        low[:, self._shared] = high[:, self._shared] = values
        starts = part.starts if best is None else self._starts(part, best.params)
        starts = np.clip(starts, low[:, None], high[:, None])
        return self._run(rows, {"low": low, "high": high, "starts": starts}, holds=False)

    @staticmethod
    def _starts(part: FitProblem, params: Floats) -> Floats:
        return np.fmin(np.fmax(params, part.low), part.high)[:, None]

    def _settle(self, rows: NDArray[np.int64], found: Answers) -> Answers:
        for searches_left in reversed(range(_MOST_SEARCHES)):
            best, before = self._descend(rows, found), self._values(found)
            has_moved = (np.abs(self._values(best) - before) > _FAR * np.abs(before)).any()
            if (
                not (has_moved and searches_left and self._fitter.asked.effort)
                or self._is_stopped()
            ):
                break
            found = self._search(rows, self._values(best), best)
        best.status = np.where(best.success & found.success, found.status, best.status)
        return best

    def _descend(self, rows: NDArray[np.int64], found: Answers) -> Answers:
        part, callback = self._part(rows), self._fitter.asked.controls.callback

        def measure(params: Floats, values: Floats) -> Answers:
            params[:, self._shared] = values
            return self._run(rows, {"starts": self._starts(part, params)}, holds=True)

        best, damping, refusals = measure(found.params.copy(), self._values(found)), 1e-4, 0
        for _ in range(_MOST_STEPS):
            if refusals > _MOST_REFUSALS or self._is_stopped() or not best.success.any():
                return best
            if refusals == 0:
                model = self._eliminate(best, (part.low < best.params) & (best.params < part.high))
            values, total = self._values(best), _merit(best)[1]
            limits = self._low - values, self._high - values
            if not model.step(0.0, *limits)[1] > _LEAST_GAIN * total:
                return best
            step, params = model.step(damping, *limits)[0], best.params.copy()
            params[best.success] += model.response @ step
            ends = np.select([step == limit for limit in limits], [self._low, self._high], np.nan)
            trial = measure(params, np.where(np.isnan(ends), values + step, ends))
            if _merit(trial) < _merit(best):
                best, damping, refusals = trial, 0.1 * damping, 0
                is_whole = rows.size == self._nfev.size
                if (
                    callback
                    and is_whole
                    and self._calls_stop(self._present(self._with_errors(best)))
                ):
                    self._stopped_by = Status.CALLBACK
            else:
                damping, refusals = max(10.0 * damping, 1e-2), refusals + 1
        return best

    def _calls_stop(self, result: Any) -> bool:
        try:
            return bool(self._fitter.asked.controls.callback(result))  # type: ignore[misc]
        except StopIteration:
            return True

    def _is_stopped(self) -> bool:
        if self._stopped_by == Status.RUNNING and monotonic() >= self._deadline:
            self._stopped_by = Status.MAX_TIME
        return self._stopped_by != Status.RUNNING

    def _eliminate(self, answers: Answers, is_free: NDArray[np.bool_]) -> Elimination:
        done = answers.success
        moves = np.broadcast_to(is_free, answers.params.shape)[done]
        moves[:, self._shared] = False
        return Elimination(answers.cov[done], answers.slope[done], self._shared, moves)

    def _with_errors(self, best: Answers) -> Answers:
        """All curves have one variance, unless `sigma` is absolute."""
        problem, done = self._fitter.problem, best.success
        is_free = problem.low < problem.high
        cov, dof, status = np.full_like(best.cov, np.nan), best.dof.copy(), best.status.copy()
        if done.any():
            model = self._eliminate(best, is_free)
            unscaled, is_unknown = model.covariance()
            dof[done] -= model.ranks()
            if not self._fitter.asked.absolute_sigma:
                freedom = dof.sum() - len(self._shared)
                unscaled *= _merit(best)[1] / max(freedom, 1)
                is_unknown |= is_free[0] & (freedom <= 0)
            unscaled[is_unknown[:, :, None] | is_unknown[:, None, :]] = np.inf
            cov[done] = unscaled
        if self._stopped_by != Status.RUNNING:
            status[done] = self._stopped_by
        changes: dict[str, Any] = {"nfev": self._nfev.copy(), "miss_rate": self._miss_rate}
        return dataclasses.replace(
            best, params=best.params.copy(), cov=cov, dof=dof, status=status, **changes
        )


def _merit(answers: Answers) -> tuple[int, float]:
    """Less is better: the curves with no fit, and then the cost of the others."""
    return int(np.count_nonzero(~answers.success)), float(answers.cost[answers.success].sum())
