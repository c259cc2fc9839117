"""One call of `fit`: from the user's parameters to those that are fitted, and back."""

import dataclasses
import math
from typing import Any

import numpy as np

from qcore.engine.notices import warn
from qcore.fitting.answers import Answers, criteria
from qcore.fitting.curves import Curves
from qcore.fitting.doubts import warn_of_distant_x
from qcore.fitting.fitter import Fitter, Request
from qcore.fitting.models.symmetry import Components, by_telling_role, find_components, put_in_order
from qcore.fitting.ordering import Leads
from qcore.fitting.parameters import OTHER_READING, Parameters
from qcore.fitting.prediction import KeptModel
from qcore.fitting.problem import range_of_x
from qcore.fitting.result import FitResult, as_fields
from qcore.fitting.sharing import JointFit

_AS_THEY_ARE = ("params", "cov", "rss", "cost", "dof", "nfev", "success", "status")


class Job:
    def __init__(
        self, model: Any, curves: Curves, given: Parameters, asked: Request, shared: list[int]
    ) -> None:
        self._model, self._curves, self._given, self._asked = model, curves, given, asked
        self._shared = shared if len(curves.y) else []
        self._fitter, self._leads = Fitter(model, curves, given, asked), None
        self._groups = self._find_groups() if len(curves.y) else []
        # Where components may change places, sorting them is all that a chain asks.
        if not {tuple(group[0]) for group, _ in self._groups}.issuperset(asked.chains):
            self._leads = Leads(asked.chains, given, shared)
            self._fitter = Fitter(self._leads.model(model), curves, self._leads.inner, asked)
            chained = [j for chain in asked.chains for j in chain]
            self._groups = [pair for pair in self._groups if not np.isin(pair[0], chained).any()]

    def _find_groups(self) -> list[tuple[Components, bool]]:
        """Each with whether a chain gives its order."""
        fitter, given, shared = self._fitter, self._given, self._shared
        low, high = given.low.T, given.high.T
        keys = [(low[j].tobytes(), high[j].tobytes(), j in shared) for j in range(len(low))]
        kinds = tuple(
            keys.index(key) if (low[j] < high[j]).any() else j for j, key in enumerate(keys)
        )
        found = fitter.remembered(
            kinds,
            lambda: find_components(fitter.predictor(), fitter.trials[:3], kinds, fitter.precision),
        )
        first, last = range_of_x(self._curves)

        def merit(j: int) -> Any:
            """A place tells components apart better than a width, and that than a height."""
            covered = min(high[j, 0], last) - max(low[j, 0], first)
            return j in shared, j not in fitter.linear, covered > 0.5 * (last - first), -j

        groups = []
        for group in found:
            roles = [set(role) for role in group.tolist()]
            chain = next((c for c in self._asked.chains if set(c) in roles), ())
            if chain and chain[0] not in shared and np.isin(group, shared).any():
                chain = ()  # sorting each curve for itself would undo the sharing
            groups.append((by_telling_role(group, merit, chain), bool(chain)))
        return groups

    def solve(self) -> FitResult:
        fitter, asked = self._fitter, self._asked
        if self._shared:
            result: FitResult = JointFit(fitter, self._shared, self._tidy, self._present).solve()
        else:
            result = fitter.run(fitter.problem, asked.settings, asked.controls, self._present)
        warn_of_distant_x(fitter, self._curves, result)
        if self._given.may_be_misread and result.at_bound.any():
            warn(f"A fit ended on a bound. {OTHER_READING}")
        return result

    def _tidy(self, answers: Answers) -> None:
        starts = self._given.starts
        for group, is_chained in self._groups:
            like = None if is_chained or not starts.size else starts[:, 0]
            if like is not None and group[0, 0] in self._shared:
                like = like[:1]
            put_in_order(group, like, answers.params, answers.cov)

    def _present(self, answers: Answers) -> FitResult:
        problem, asked, shared = self._fitter.problem, self._asked, len(self._shared)
        if self._groups or self._leads:  # a run that goes on must keep its own
            answers = dataclasses.replace(answers, cov=answers.cov.copy())
        self._tidy(answers)
        params, is_free = answers.params, problem.low < problem.high
        at_bound = ((params == problem.low) | (params == problem.high)) & is_free
        if self._leads:
            self._leads.restore(params, answers.cov)
        arrays = {name: getattr(answers, name) for name in _AS_THEY_ARE}
        arrays |= criteria(answers, is_free.sum(axis=1) - shared, shared, asked.absolute_sigma)
        variances = np.diagonal(answers.cov, axis1=1, axis2=2)
        arrays |= {"stderr": np.sqrt(np.abs(variances)), "at_bound": at_bound}
        shape = self._curves.shape
        pooled = float(answers.dof.sum() - shared) if shared else None
        return FitResult(
            names=self._given.names,
            seed=answers.seed,
            miss_rate=answers.miss_rate,
            _model=KeptModel(self._model),
            _freedom=math.inf if asked.absolute_sigma else pooled,
            **as_fields({name: a.reshape(shape + a.shape[1:]) for name, a in arrays.items()}),
        )
