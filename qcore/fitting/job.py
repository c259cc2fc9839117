"""One call of `fit`: from the user's parameters to those that are fitted, and back."""

import dataclasses
import math
from typing import Any

import numpy as np

from qcore.engine.notices import warn
from qcore.engine.passes import Numbers
from qcore.fitting.answers import Answers, criteria
from qcore.fitting.curves import Curves
from qcore.fitting.doubts import warn_of_distant_x
from qcore.fitting.fitter import Fitter, Request
from qcore.fitting.models.symmetry import by_telling_role, find_components
from qcore.fitting.ordering import Leads
from qcore.fitting.parameters import OTHER_READING, Parameters
from qcore.fitting.prediction import KeptModel
from qcore.fitting.problem import range_of_x
from qcore.fitting.reordering import Reordering
from qcore.fitting.result import FitResult, as_fields
from qcore.fitting.sharing import JointFit

_AS_THEY_ARE = ("params", "cov", "rss", "cost", "dof", "nfev", "success", "status")


class Job:
    def __init__(
        self, model: Any, curves: Curves, given: Parameters, asked: Request, shared: list[int]
    ) -> None:
        self._model, self._curves, self._given, self._asked = model, curves, given, asked
        self._shared = shared if len(curves.y) else []
        self._fitter = Fitter(model, curves, given, asked)
        self._leads: Leads | None = None
        self._breaks_chain = False  # the last answers could not all be sorted as `ordered` asks
        self._groups = self._find_groups() if len(curves.y) else []
        # Where components may change places, sorting them is all that a chain asks.
        if not {tuple(group.components[0]) for group in self._groups}.issuperset(asked.chains):
            self._constrain_order()

    def _constrain_order(self) -> None:
        asked = self._asked
        self._leads = leads = Leads(asked.chains, self._given, self._shared)
        self._fitter = Fitter(leads.model(self._model), self._curves, leads.inner, asked)
        chained = [j for chain in asked.chains for j in chain]
        self._groups = [g for g in self._groups if not np.isin(g.components, chained).any()]

    def _find_groups(self) -> list[Reordering]:
        fitter, given, shared = self._fitter, self._given, self._shared
        low, high = given.low.T, given.high.T
        keys = [(low[j].tobytes(), high[j].tobytes(), j in shared) for j in range(len(low))]
        kinds = tuple(
            keys.index(key) if (low[j] < high[j]).any() else j for j, key in enumerate(keys)
        )
        found = fitter.remembered(
            kinds,
            lambda: find_components(fitter.predictor(), fitter.trials, kinds, fitter.precision),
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
            is_shared = bool(np.isin(group, shared).any())
            if chain and chain[0] not in shared and is_shared:
                chain = ()  # sorting each curve for itself would undo the sharing
            groups.append(Reordering(by_telling_role(group, merit, chain), bool(chain), is_shared))
        return groups

    def solve(self) -> FitResult:
        result = self._fit()
        if self._breaks_chain:  # the symmetry was false, so sorting cannot stand for the constraint
            # A checkpoint holds the first fit, and would refuse this one as another problem.
            controls = dataclasses.replace(self._asked.controls, checkpoint=None)
            self._asked = dataclasses.replace(self._asked, controls=controls)
            self._constrain_order()
            result = self._fit()
        warn_of_distant_x(self._fitter, self._curves, result)
        if self._given.may_be_misread and result.at_bound.any():
            warn(f"A fit ended on a bound. {OTHER_READING}")
        return result

    def _fit(self) -> FitResult:
        fitter, asked = self._fitter, self._asked
        if not self._shared:
            return fitter.run(fitter.problem, asked.settings, asked.controls, self._present)
        result: FitResult = JointFit(fitter, self._shared, self._tidy, self._present).solve()
        return result

    def _tidy(self, curves: Numbers, answers: Answers) -> None:
        starts, self._breaks_chain = self._given.starts, False
        for group in self._groups:
            like = None
            if starts.size and not group.is_chained:
                is_common = len(starts) == 1 or group.components[0, 0] in self._shared
                like = starts[:1, 0] if is_common else starts[curves, 0]
            is_sorted = group.apply(self._fitter, curves, answers, like)
            self._breaks_chain |= group.is_chained and not is_sorted

    def _present(self, answers: Answers) -> FitResult:
        problem, asked, shared = self._fitter.problem, self._asked, len(self._shared)
        if self._groups or self._leads:  # a run that goes on must keep its own
            answers = dataclasses.replace(answers, cov=answers.cov.copy())
        self._tidy(np.arange(problem.rows), answers)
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
            ran_as=self._fitter.last_way.ran_as,
            miss_rate=answers.miss_rate,
            _model=KeptModel(self._model),
            _freedom=math.inf if asked.absolute_sigma else pooled,
            **as_fields({name: a.reshape(shape + a.shape[1:]) for name, a in arrays.items()}),
        )
