"""The method behind `qcore.fit`: a global search joined to bounded Levenberg-Marquardt."""

import dataclasses
from typing import Any

import numpy as np

from qcore.compiling.deferred import deferred
from qcore.compiling.native import record_type
from qcore.kernels._vectors import LANES
from qcore.methods import plan_method
from qcore.methods.general.least_squares import derivatives, differences, search
from qcore.methods.general.least_squares.covariance import plan_factorisation
from qcore.methods.general.least_squares.curve import Curve, told_size
from qcore.methods.general.least_squares.descent import Descent
from qcore.methods.general.least_squares.evidence import Evidence
from qcore.methods.general.least_squares.projection import plan_projection
from qcore.methods.general.least_squares.quadratic import plan_quadratic
from qcore.methods.general.least_squares.sampling import plan_sampler
from qcore.methods.protocol import Hooks, Method, Plan, Search, Shape, make_plan

_OTHER_EVALS_PER_VARIABLE = 2000
_SAMPLES_A_STEP, _SHORT = 4, 256  # on so few points, the engine's own work is worth sharing


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    length: int  # of the residuals, with their padding
    loss: int
    linear: int  # a bit for each free parameter in which the model is linear, all at once
    baseline: int = 0  # for those of them whose terms no other parameter shapes
    held: int = 0  # and for each that keeps its start; then there is only one descent
    precision: float
    is_smooth: bool = False  # it is known to have no kinks or steps
    effort: float
    absolute_sigma: bool
    other: str | None  # a method for the global stage
    other_options: Any
    other_budget: int | None  # only when the user gave one


def summary_size(variables: int, *, holds_any: bool = False) -> int:
    return search.PARAMETERS + variables * (1 + variables + holds_any)


def outputs_size(length: int, loss: int, columns: int) -> int:
    """An evaluation has room for `columns` only if it gives exact derivatives."""
    return (1 + columns) * length + told_size(length, loss)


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


def _addresses(kind: type, **functions: Any) -> dict[str, Any]:
    kinds = record_type(kind), record_type(Search)
    return {f"{k}_address": deferred(f, *kinds) for k, f in functions.items()}


def _flags(bits: int, size: int) -> Any:
    return np.array([bits >> j & 1 for j in range(size)], bool)


def plan(options: Options, shape: Shape) -> Plan:
    size, length, loss = shape.variables, options.length, options.loss
    is_exact = shape.residuals > outputs_size(length, loss, 0)
    is_linear = _flags(options.linear & ~options.held, size)
    other, other_evaluations = plan_other(options, shape)
    source = derivatives if is_exact else differences
    descent = Descent.blueprint(
        **_addresses(Descent, ask=source.ask, tell=source.tell),
        is_exact=is_exact,
        # It saves an evaluation, which beside a search is nothing, and costs the errors a digit.
        may_leap=is_exact and not options.held and options.effort * shape.effort < 1,
        curve=Curve.blueprint(
            data=told_size(length, loss), length=length, precision=options.precision
        ),
        projection=plan_projection(
            np.flatnonzero(is_linear), size, length, loss, is_exact=is_exact
        ),
        model=plan_quadratic(size, length, loss),
        is_linear=is_linear,
        is_held=_flags(options.held, size),
        table=(1 + size, length),
        rival_residuals=length,
        **dict.fromkeys(("scale", "x", "trial", "norm", "error"), size),
    )
    parts: dict[str, Any] = {"summarise": search.summarise, "factorise": search.factorise}
    is_single = options.effort * shape.effort == 0 and shape.starts == 1 and not other
    if not (options.held or is_single):
        parts |= {"next_round": search.next_round, "ask_samples": search.ask_sampler}
        parts |= {"tell_samples": search.tell_sampler}
    state = search.State.blueprint(
        **_addresses(search.State, **parts),
        summary=np.full(summary_size(size, holds_any=bool(options.held)), np.nan),
        sampler=plan_sampler(np.flatnonzero(~is_linear), size),
        descent=descent,
        evidence=Evidence.blueprint(
            x=size,
            sensitivity=size,
            series=length + LANES,
            inverse=(size * options.is_smooth, size),
            is_height=is_linear & ~_flags(options.baseline, size),
        ),
        factors=plan_factorisation(size),
        other=other and other.state,
        other_evaluations=other_evaluations,
        effort=options.effort,
        caution=shape.effort,
        absolute_sigma=options.absolute_sigma,
        holds_any=bool(options.held),
        step_evaluations=1 if is_exact else size + 2,
    )
    capacity = 2 * size + 2
    if is_exact:  # every row is copied for each curve
        capacity = _SAMPLES_A_STEP if "next_round" in parts and length <= _SHORT else 1
    capacity = max(capacity, other.capacity if other else 0)
    return make_plan(state, Hooks(search.start, search.ask, search.tell), capacity=capacity)


FITTING = Method(Options, plan, revision=3)
