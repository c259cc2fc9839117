"""The method behind `qcore.fit`: a global search joined to bounded Levenberg-Marquardt."""

import dataclasses
from typing import Any

import numpy as np

from qcore.kernels._vectors import LANES
from qcore.methods import plan_method
from qcore.methods.general.least_squares import search
from qcore.methods.general.least_squares.covariance import plan_factorisation
from qcore.methods.general.least_squares.curve import FACTS, Curve
from qcore.methods.general.least_squares.descent import Descent
from qcore.methods.general.least_squares.differences import Jacobian
from qcore.methods.general.least_squares.evidence import Evidence
from qcore.methods.general.least_squares.projection import plan_projection
from qcore.methods.general.least_squares.quadratic import plan_quadratic
from qcore.methods.general.least_squares.sampling import plan_sampler
from qcore.methods.protocol import Hooks, Method, Plan, Shape, make_plan

_OTHER_EVALS_PER_VARIABLE = 2000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    linear: int  # a bit for each free parameter in which the model is linear, all at once
    precision: float
    effort: float
    absolute_sigma: bool
    other: str | None  # a method for the global stage
    other_options: Any
    other_budget: int | None  # only when the user gave one


def summary_size(variables: int) -> int:
    return search.PARAMETERS + variables + variables * variables


def plan_other(options: Options, shape: Shape) -> tuple[Plan | None, int]:
    """The global stage's plan and evaluations, if it is another method."""
    if options.other is None:
        return None, 0
    budget = options.other_budget or _OTHER_EVALS_PER_VARIABLE * shape.variables
    own = dataclasses.replace(shape, residuals=0, max_evals=budget, open_ended=False)
    other = plan_method(options.other, options.other_options, own)
    if options.other_budget is None and getattr(options.other_options, "generations", None):
        budget = (other.evaluations or budget) + shape.starts + 1
    return other, budget


def plan(options: Options, shape: Shape) -> Plan:
    size, length = shape.variables, shape.residuals - FACTS
    is_linear = np.array([options.linear >> j & 1 for j in range(size)], bool)
    linear, nonlinear = np.flatnonzero(is_linear), np.flatnonzero(~is_linear)
    other, other_evaluations = plan_other(options, shape)
    descent = Descent.blueprint(
        projection=plan_projection(linear, size, length),
        jacobian=Jacobian.blueprint(columns=(size, length), norm=size, error=size),
        model=plan_quadratic(size, length),
        is_linear=is_linear,
        residuals=length,
        rival_residuals=length,
        **dict.fromkeys(("scale", "x", "trial"), size),
    )
    state = search.State.blueprint(
        summary=np.full(summary_size(size), np.nan),
        curve=Curve.blueprint(length=length, precision=options.precision),
        sampler=plan_sampler(nonlinear, size),
        descent=descent,
        evidence=Evidence.blueprint(x=size, sensitivity=size, series=length + LANES),
        factors=plan_factorisation(size),
        other=other and other.state,
        other_evaluations=other_evaluations,
        effort=options.effort,
        absolute_sigma=options.absolute_sigma,
    )
    capacity = max(2 * size + 2, other.capacity if other else 0)
    return make_plan(state, Hooks(search.start, search.ask, search.tell), capacity=capacity)


FITTING = Method(Options, plan)
