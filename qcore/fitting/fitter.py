"""A model, its curves and the settings, ready to be run by the engine."""

import copy
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

from qcore.compiling.user_functions import compile_function, is_compiled
from qcore.engine.evaluation import choice
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem, Settings
from qcore.engine.running.run import Controls, solve
from qcore.fitting.answers import Answers, read_answers
from qcore.fitting.curves import Curves
from qcore.fitting.learning import CurveLearner
from qcore.fitting.models import model as calling
from qcore.fitting.models.linearity import find_baseline, find_linear, trial_parameters
from qcore.fitting.models.traced import TracedModel
from qcore.fitting.parameters import Parameters
from qcore.fitting.problem import FitProblem, make_problem
from qcore.methods import LEAST_SQUARES
from qcore.methods.general import least_squares
from qcore.methods.general.least_squares.curve import FACTS, OWN_LENGTH, RESIDUALS

T = TypeVar("T")
_NO_CAP = 2**62  # the search ends by itself
_OTHER_SHARE = 0.8  # of max_evals, for a global stage by another method


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asked for, beside the model, the curves and the parameters."""

    loss: str
    f_scale: float
    absolute_sigma: bool
    effort: float
    settings: Settings
    controls: Controls
    chains: Any  # for a checkpoint to compare


class Fitter:
    def __init__(self, model: Any, curves: Curves, parameters: Parameters, asked: Request) -> None:
        self._model, self._curves, self.asked = model, curves, asked
        self._box = parameters.likely_box()
        self.trials = trial_parameters(*self._box)
        self.precision = calling.try_model(model, curves, self.trials)
        bounds = np.stack([parameters.low, parameters.high], axis=-1)
        problem = make_problem(curves, bounds, parameters.starts, asked.loss, asked.f_scale)
        self.problem: FitProblem = dataclasses.replace(
            problem,
            fun=calling.in_python(model, curves),
            args=(curves.x, problem.order) if curves.own_x is None else (problem.order,),
            given={**problem.given, "ordered": (asked.chains,)},
        )
        self._way = choice.Way(self.problem, False)
        self._ways = itertools.tee(self._find_ways(), 1)[0]  # it is copied, and never advanced
        self._way = next(copy.copy(self._ways))
        self.linear, self._baseline = self.remembered("linear", self._find_linear)

    def _find_ways(self) -> Iterator[choice.Way]:
        problem, jit = self.problem, self.asked.controls.jit
        if jit is False or problem.rows == 0:
            return iter([choice.Way(problem, False)])
        fun = calling.for_numba(self._model, self._curves, problem.variables)
        is_ours = not is_compiled(self._model)
        way = choice.Way(
            dataclasses.replace(problem, fun=fun), True, is_ours, problem.fun, self._box
        )
        return choice.checked_ways(way, self._trace, jit, batch=True)

    def _trace(self) -> Problem:
        problem = self.problem
        is_free = (problem.low < problem.high).any(axis=0)
        # Another method's thousands of points have no use for derivatives.
        columns = np.flatnonzero(is_free & (self.asked.settings.method == "auto")).tolist()
        traced = TracedModel.of(
            self._model, self._curves, problem.order, self.trials[:2], tuple(columns)
        )
        # Known now, they are compiled together with the rest.
        linear, _ = traced.remembered(("linear", self.trials.tobytes()), self._find_linear)
        traced.linear = tuple(j for j in linear if j in columns)
        traced.built(problem)
        size = least_squares.outputs_size(problem.length, problem.loss, len(columns))
        return dataclasses.replace(problem, traced=traced, residuals=size)

    def predictor(self) -> Callable[[Floats], Floats]:
        """The model's values for one curve, as the residuals lie; NaN where it raises."""
        problem, length = self._way.problem, self.problem.length
        is_by_numba = self._way.is_compiled and problem.traced is None
        fun: Any = compile_function(problem.fun) if is_by_numba else self.problem.fun
        data = np.concatenate([np.zeros(length), np.ones(length), self.problem.facts])
        data[OWN_LENGTH - FACTS] = self._curves.points

        def predict(parameters: Floats) -> Floats:
            outputs = np.zeros(length + 1)
            outputs[-1] = RESIDUALS
            try:
                fun(parameters.copy(), outputs, data, self._curves.x, self.problem.order)
            except Exception:  # the run itself reports it
                outputs.fill(np.nan)
            return outputs[:length]

        return predict

    def remembered(self, question: Hashable, find: Callable[[], T]) -> T:
        """`find()`, unless a recent call has asked the same of the same trace and box."""
        if (traced := self._way.problem.traced) is None:
            return find()
        found: T = traced.remembered((question, self.trials.tobytes()), find)
        return found

    def _find_linear(self) -> tuple[list[int], list[int]]:
        """The parameters in which the model is linear all at once, and those of its baseline."""
        predict = self.predictor()
        linear = find_linear(predict, *self._box, self.precision)
        return linear, find_baseline(predict, self.trials, linear)

    def run(
        self,
        problem: FitProblem,
        settings: Settings,
        controls: Controls,
        present: Callable[[Answers], T],
        held: tuple[int, ...] = (),
    ) -> T:
        """Fit `self.problem`, or one with other rows, narrower bounds or other starts."""
        is_free = problem.low < problem.high
        is_even = bool((is_free == is_free[0]).all())
        linear = [j for j in self.linear if is_free[0, j]] if is_even and problem.rows else []

        def bits(which: Any) -> int:
            return sum(1 << int(is_free[0, :j].sum()) for j in which)

        has_other, traced = settings.method != "auto", self._way.problem.traced
        options = least_squares.Options(
            length=problem.length,
            loss=problem.loss,
            linear=bits(linear),
            baseline=bits(j for j in linear if j in self._baseline),
            held=bits(held),
            precision=self.precision,
            is_smooth=traced is not None and traced.is_smooth,
            effort=self.asked.effort,
            absolute_sigma=self.asked.absolute_sigma,
            other=settings.method if has_other else None,
            other_options=settings.options if has_other else None,
            other_budget=settings.max_evals and math.ceil(_OTHER_SHARE * settings.max_evals),
        )
        given = {f"other_options.{name}" for name in settings.given_options}
        settings = dataclasses.replace(
            settings,
            method=LEAST_SQUARES,
            max_evals=settings.max_evals or _NO_CAP,
            given_options=frozenset({"effort", "absolute_sigma", "other", *given}),
            options=options,
        )
        size = least_squares.summary_size(problem.variables, holds_any=bool(held))
        problem = dataclasses.replace(problem, summary=size)
        ways = (self._for(problem, way, linear) for way in copy.copy(self._ways))
        answer: T = solve(
            problem,
            settings,
            controls,
            lambda table: present(read_answers(table, problem)),
            ways,
            functools.partial(CurveLearner, by_shape=len(linear) > len(self._baseline)),
        )
        return answer

    def _for(self, problem: FitProblem, way: choice.Way, linear: list[int]) -> choice.Way:
        own, self.last_way = way.problem, way
        traced = own.traced.with_linear(linear) if own.traced and linear else own.traced
        return way._replace(
            problem=dataclasses.replace(
                problem, fun=own.fun, traced=traced, residuals=own.residuals
            )
        )
