"""Choosing a recipe on a pilot of rows, auditing it on fresh ones, and following it on the rest.

A row's quick result depends only on the rows that were searched in full before it. So the audit
can come before the recipe is followed, and a resumed run makes the same choices again.
"""

import dataclasses
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from qcore.engine.learning.experience import MOST_STARTS, Experience, Hints
from qcore.engine.learning.features import describe_rows
from qcore.engine.outcome import Columns, Outcome
from qcore.engine.passes import Numbers, Pass
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem, Settings
from qcore.engine.result import BatchResult
from qcore.engine.status import Status
from qcore.methods import evidence


class Recipe(NamedTuple):
    starts: int  # suggested points, of which the objective picks the best
    effort: float  # as a share of the user's


# Cheapest first: one descent; one from a wider choice; four from unlike starts; some evidence.
_RECIPES = (Recipe(8, 0.0), Recipe(32, 0.0), Recipe(32, 0.05), Recipe(32, 0.25))
_ALLOWED_MISSES, _CONFIDENCE = 0.01, 0.95
_PROMISING_MISSES = 0.0065  # on the known rows, or one; with more, the audit would seldom pass
# As a share of the rows, and the fewest and most. No audit of under 299 rows can show 1 %.
_PILOT, _AUDIT = (1 / 64, 128, 512), (1 / 32, 300, 1000)
_LONG_AUDIT = (1 / 8, 480, 3000)  # for a recipe that is known to miss now and then
# A value is worse if it is higher by these shares of itself and of the objective's relief.
_SLACK_OF_VALUE, _SLACK_OF_RELIEF = 2e-7, 1e-11
_STARTS_AT_ONCE = 2**22  # numbers


class Learner:
    recipes: tuple[Recipe, ...] = _RECIPES

    def __init__(self, problem: Problem, settings: Settings, outcome: Outcome) -> None:
        self._problem, self._settings, self._outcome = problem, settings, outcome
        # What a doubted row spent on its other search. It is saved, and so marks the row as done.
        self._spent_besides = outcome.columns["besides"] = np.zeros(problem.rows, np.int64)
        self._spent_on_trials = np.zeros(problem.rows, np.int64)
        self._order = np.random.default_rng(settings.seed).permutation(problem.rows)
        self._searched = 0  # the first of `_order` have had the full search
        self._relief = 0.0
        self._miss_rate: float | None = None

    def passes(self) -> Iterator[Pass]:
        miss_rate = yield from self._learn()
        yield from self._search(self._problem.rows - self._searched)
        self._miss_rate = miss_rate

    def _learn(self) -> Generator[Pass, None, float]:
        """Return the audit's bound, or 0 if all the rows that are left want the full search."""
        if self._problem.rows < 2 * (_PILOT[1] + _AUDIT[1]):  # too little could be saved
            return 0.0
        yield from self._search(self._share(_PILOT))
        if (known := self._known_rows()).size < MOST_STARTS:
            return 0.0
        yield from self._measure_relief(known)
        experience = self._study(known)
        for recipe in self.recipes:
            for _ in range(2):  # a failed audit's rows may teach the recipe what it lacked
                hints = self._hints(experience, recipe, None)
                misses = yield from self._count_misses(recipe, known, hints)
                if misses > max(1, _PROMISING_MISSES * known.size):
                    break
                count = self._share(_LONG_AUDIT if misses else _AUDIT)
                if self._searched + 2 * count > self._problem.rows:
                    break
                bound = yield from self._audit(recipe, experience, count)
                if bound <= _ALLOWED_MISSES:
                    yield from self._follow(recipe, experience)
                    return bound
                experience = self._study(known := self._known_rows())
        return 0.0

    def complete(self, result: BatchResult) -> BatchResult:
        nfev = result.nfev + self._spent_besides + self._spent_on_trials
        return dataclasses.replace(result, nfev=nfev, miss_rate=self._miss_rate)

    def _share(self, rule: tuple[float, int, int]) -> int:
        return int(np.clip(rule[0] * self._problem.rows, *rule[1:]))

    def _search(self, count: int) -> Generator[Pass, None, Numbers]:
        rows = np.sort(self._order[self._searched : self._searched + count])
        self._searched += count
        yield Pass(self._problem, self._settings, self._outcome, rows)
        return rows

    def _study(self, known: Numbers) -> Experience:
        x, fun = (self._outcome.columns[name][known] for name in ("x", "fun"))
        with threadpool_limits(1), np.errstate(all="ignore"):  # threads change the last digits
            return self._experience(known, x, self._problem.sign * fun)

    def _experience(self, known: Numbers, x: Floats, value: Floats) -> Experience:
        is_discrete = self._problem.integer.any() or self._problem.space.counts.any()
        return Experience(describe_rows(self._problem, known), x, value, not is_discrete)

    def _hints(self, experience: Experience, recipe: Recipe, rows: Numbers | None) -> Hints:
        with threadpool_limits(1), np.errstate(all="ignore"):
            return self._suggest(experience, recipe.starts, rows)

    def _suggest(self, experience: Experience, starts: int, rows: Numbers | None) -> Hints:
        if rows is None:
            return experience.hints_for_known_rows(starts)
        return experience.hints(describe_rows(self._problem, rows), starts)

    def _settings_for(self, recipe: Recipe) -> Settings:
        usual = 1.0 if self._settings.effort is None else self._settings.effort
        return dataclasses.replace(self._settings, effort=recipe.effort * usual, open_ended=True)

    def _try(
        self, settings: Settings, rows: Numbers, starts: Floats | None = None
    ) -> Generator[Pass, None, Columns]:
        outcome = self._outcome.blank(rows.size, settings.history)
        yield Pass(self._problem, settings, outcome, rows, starts, is_trial=True)
        return outcome.columns

    def _known_rows(self) -> Numbers:
        rows, columns = np.sort(self._order[: self._searched]), self._outcome.columns
        known: Numbers = rows[columns["success"][rows] & np.isfinite(columns["fun"][rows])]
        return known

    def _measure_relief(self, known: Numbers) -> Iterator[Pass]:
        """From an ordinary point down to the answer: a yardstick for minima that are near zero."""
        glance = dataclasses.replace(self._settings, max_evals=1, history=False)
        first = yield from self._try(glance, known)
        self._spent_on_trials[known] += first["nfev"]
        relief = np.abs(first["fun"] - self._outcome.columns["fun"][known])
        self._relief = float(np.median(np.nan_to_num(relief, posinf=0.0)))

    def _audit(
        self, recipe: Recipe, experience: Experience, count: int
    ) -> Generator[Pass, None, float]:
        """The upper bound of Clopper and Pearson (1934) on the share of misses."""
        from scipy.special import betaincinv  # slow to import, and most runs never learn

        rows = yield from self._search(count)
        misses = yield from self._count_misses(recipe, rows, self._hints(experience, recipe, rows))
        return float(betaincinv(misses + 1, max(count - misses, 1), _CONFIDENCE))

    def _count_misses(
        self, recipe: Recipe, rows: Numbers, hints: Hints
    ) -> Generator[Pass, None, int]:
        """On how many of these searched rows the recipe ends worse, and is not doubted."""
        quick = yield from self._try(self._settings_for(recipe), rows, hints.starts)
        self._spent_on_trials[rows] += quick["nfev"]
        full = self._outcome.take(rows)
        is_missed = self._is_above(quick["fun"], self._problem.sign * full["fun"]) & full["success"]
        is_missed &= (quick["status"] != Status.TARGET_REACHED) & ~self._is_doubted(quick, hints)
        return int(np.count_nonzero(is_missed))

    def _is_above(self, fun: Floats, limit: Floats) -> NDArray[np.bool_]:
        slack = _SLACK_OF_VALUE * np.abs(limit) + _SLACK_OF_RELIEF * self._relief
        with np.errstate(invalid="ignore"):
            return ~(self._problem.sign * fun <= limit + slack)

    def _is_doubted(self, quick: Columns, hints: Hints) -> NDArray[np.bool_]:
        is_unusual = self._is_above(quick["fun"], hints.highest_usual) | hints.is_strange
        return np.logical_or(is_unusual, ~self._has_answer(quick))

    def _has_answer(self, columns: Columns) -> NDArray[np.bool_]:
        return columns["success"]

    def _follow(self, recipe: Recipe, experience: Experience) -> Iterator[Pass]:
        rest, self._searched = np.sort(self._order[self._searched :]), self._problem.rows
        step = max(_AUDIT[2], _STARTS_AT_ONCE // (recipe.starts * self._problem.variables + 128))
        for first in range(0, rest.size, step):
            rows = rest[first : first + step]
            hints = self._hints(experience, recipe, rows)
            settings = self._settings_for(recipe)
            yield Pass(self._problem, settings, self._outcome, rows, hints.starts)
            is_quick = self._spent_besides[rows] == 0
            self._outcome.columns["evidence"][rows[is_quick], evidence.KIND] = evidence.LEARNT
            yield from self._search_again(
                rows[is_quick & self._is_doubted(self._outcome.take(rows), hints)]
            )

    def _search_again(self, rows: Numbers) -> Iterator[Pass]:
        """Keep the full search's result, unless the quick one was better."""
        full = yield from self._try(self._settings, rows)
        quick = self._outcome.take(rows)
        is_as_good = self._problem.sign * full["fun"] <= self._problem.sign * quick["fun"]
        takes = (full["success"] & is_as_good) | ~self._has_answer(quick)
        self._spent_besides[rows] = np.maximum(np.where(takes, quick["nfev"], full["nfev"]), 1)
        self._outcome.put(rows[takes], {name: column[takes] for name, column in full.items()})
