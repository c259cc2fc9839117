"""One bounded Levenberg-Marquardt descent (Moré 1978), with the linear parameters projected out.

Leaving those undamped, and solving for them again at each trial, is Kaufman's (1975) method. This
file chooses the steps; `derivatives.py` or `differences.py` measures the model at each of them.
"""

import math

from qcore.compiling.arrays import BoolVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Address, Record
from qcore.kernels._vectors import add_multiple, dot
from qcore.methods.general.box_quadratic import moved, solve
from qcore.methods.general.least_squares.curve import LINEAR, Curve, rounding_cost
from qcore.methods.general.least_squares.projection import Projection
from qcore.methods.general.least_squares.quadratic import Quadratic, build
from qcore.methods.protocol import Search

# How a descent runs. The last leaves a Jacobian that is good enough for the covariance.
ROUGH, FINE, FINAL = range(3)
# What it asks for next.
TRIAL, PROJECTED_TRIAL, PROBES, ENDED = range(4)

FIRST_DAMPING, GUESS_DAMPING, POLISH_DAMPING = 0.1, 1e-3, 1e-9  # from a sample, p0, a minimum
_LEAST_DAMPING = 1e-15
_MOST_REFUSALS, _MOST_CRAWLS = 8, 3
_FINAL_GAIN = 1e-13  # of the cost: what a last descent may leave
# A step that promises less than this share of the cost is under a thousandth of a standard error.
_SURE_GAIN = 1e-8


class Descent(Record):
    # Of the functions of (descent, search) that ask for the next points, and hear their values.
    ask_address: Address
    tell_address: Address
    is_exact: bool  # the derivatives are
    curve: Curve
    projection: Projection
    model: Quadratic
    is_linear: BoolVector
    is_held: BoolVector  # it keeps its start, and only its column is wanted
    scale: Vector  # a fading maximum of each diagonal element of the model

    x: Vector
    table: Matrix
    norm: Vector  # of each column when differences last measured it; negative if they have not
    error: Vector  # the likely relative error of each column
    cost: float

    manner: int
    rival: float  # a rough descent gives up when it cannot hope to reach this cost
    rival_residuals: Vector
    meets_rival: bool  # it has ended on its way into the rival's minimum
    phase: int
    trial: Vector
    promised: float  # the gain in cost that the model expects of the trial
    cost_before: float  # the last step
    damping: float
    iterations: int
    refusals: int  # in a row
    crawls: int  # steps in a row that gained next to nothing
    may_leap: bool  # to the end of its last step, unevaluated
    has_leapt: bool


@inlined
def resolution(curve: Curve, cost: float) -> float:
    """Minima closer in cost than this count as one: it is a small share of one point's variance."""
    return cost * min(1e-3, max(0.05 / curve.points, 1e-7)) + 100.0 * rounding_cost(curve)


@compiled
def start_descent(descent: Descent, x: Vector, manner: int, damping: float, rival: float) -> None:
    copy(descent.trial, x)
    descent.manner, descent.rival, descent.phase = manner, rival, TRIAL
    descent.cost, descent.damping = math.inf, damping
    descent.meets_rival = descent.has_leapt = False
    descent.iterations = descent.refusals = descent.crawls = 0
    fill(descent.scale, 0.0)
    if manner != FINAL:
        fill(descent.norm, -1.0)


@inlined
def hear_trial(descent: Descent, x: Vector, cost: float, residuals: Vector) -> None:
    """Take or refuse it. If it is taken, the phase is PROBES."""
    curve = descent.curve
    if not cost < descent.cost:
        descent.refusals += 1
        descent.damping = max(descent.damping, 1e-12) * 2.0 * (1 << descent.refusals)
        if curve.loss != LINEAR:  # it is the loss that bends, and no small damping would tell
            descent.damping = max(descent.damping, FIRST_DAMPING)
        is_lost = descent.iterations == 0 or descent.refusals > _MOST_REFUSALS
        descent.phase = ENDED if is_lost else TRIAL
        return
    if descent.iterations:
        fidelity = 2.0 * (descent.cost - cost) / descent.promised - 1.0
        descent.damping *= max(0.1, 1.0 - fidelity * fidelity * fidelity)  # after Nielsen (1999)
    copy(descent.x, x)
    descent.cost_before, descent.cost = descent.cost, cost
    descent.refusals, descent.phase = 0, PROBES
    if descent.manner == ROUGH and descent.rival <= cost:
        near, gap = descent.rival / curve.points, descent.table[0]  # about one point's variance
        if cost < descent.rival + near:
            add_multiple(gap, residuals, -1.0, descent.rival_residuals, curve.length)
            if dot(gap, gap, curve.length) < near:
                descent.meets_rival, descent.phase = True, ENDED


@inlined
def renew_model(descent: Descent, search: Search) -> None:
    """From the table at `x`."""
    model, x, scale = descent.model, descent.x, descent.scale
    is_close = descent.cost_before < 1.01 * descent.cost or descent.damping <= POLISH_DAMPING
    build(model, descent.table, descent.curve, 0.1 if is_close else 1.0)
    for j in range(x.size):
        scale[j] = max(0.25 * scale[j], model.gram[j, j])
        model.below[j] = 0.0 if descent.is_held[j] else search.low[j] - x[j]
        model.above[j] = 0.0 if descent.is_held[j] else search.high[j] - x[j]
    descent.iterations += 1
    descent.phase = TRIAL


@inlined
def is_projected(descent: Descent) -> bool:
    return descent.is_exact or descent.manner != FINAL


@compiled
def _solve_damped(descent: Descent, damping: float) -> float:
    # Only for squares is the model exact in the linear parameters.
    is_trusted = descent.curve.loss == LINEAR or descent.refusals == 0
    model, linear_damping = descent.model, 0.0 if is_projected(descent) and is_trusted else damping
    for j in range(descent.x.size):
        model.damping[j] = (linear_damping if descent.is_linear[j] else damping) * descent.scale[j]
    return solve(model)


@inlined
def _patience(descent: Descent, curve: Curve) -> tuple[float, int]:
    """The least gain that is worth a step, and the most steps."""
    cost = descent.cost
    if descent.manner == ROUGH:
        enough = max(0.1 * resolution(curve, cost), 2e-3 * (cost - descent.rival))
        return enough, 40 if cost > descent.rival else 200
    # Rounding in the residuals blurs the cost by about their product with it.
    blur = 2.0 * curve.precision * math.sqrt(curve.magnitude * cost / curve.points)
    enough = _FINAL_GAIN * cost + 0.25 * blur + 0.1 * rounding_cost(curve)
    if descent.manner == FINE:
        return max(enough, 1e-9 * cost), 500
    return enough, 500 if descent.is_exact else 30


@inlined
def _is_sure(descent: Descent) -> bool:
    """Whether the step is so short, and convergence so quick, that it is safe as the last."""
    cost, promised, model = descent.cost, descent.promised, descent.model
    if not (descent.may_leap and descent.manner == FINAL and promised < _SURE_GAIN * cost):
        return False
    # Each gain is about the same share of the one before, so this is what the step will leave.
    left = promised * promised / (descent.cost_before - cost)
    reach = 0.0  # the gain, if no parameter's change made up for another's
    for j in range(model.step.size):
        reach += model.gram[j, j] * model.step[j] * model.step[j]
    is_quick = descent.iterations > 1 and descent.refusals == 0 and descent.damping < 1e-3
    return bool(is_quick and left < 10.0 * _FINAL_GAIN * cost and reach < 100.0 * _SURE_GAIN * cost)


@inlined
def plan_trial(descent: Descent, search: Search) -> None:
    """Choose the next trial, or end."""
    cost = descent.cost
    enough, most_steps = _patience(descent, descent.curve)
    if descent.refusals == 0:
        descent.crawls = descent.crawls + 1 if descent.cost_before - cost < enough else 0
    descent.phase = ENDED
    if descent.crawls >= _MOST_CRAWLS or descent.iterations > most_steps or not cost < math.inf:
        return
    descent.promised = _solve_damped(descent, descent.damping)
    is_sure = _is_sure(descent)
    # A small promise may be due to the damping alone, in a long valley.
    if is_sure:
        undamped = _solve_damped(descent, 0.0)
        is_sure, descent.promised = undamped < 1.1 * descent.promised, undamped
    while not (is_sure or descent.promised > enough):
        if descent.refusals or descent.damping < _LEAST_DAMPING:
            return
        if not _solve_damped(descent, 0.0) > enough:
            return
        descent.damping *= 0.03
        descent.promised = _solve_damped(descent, descent.damping)
    for j in range(descent.x.size):
        descent.trial[j] = moved(descent.model, j, descent.x[j], search.low[j], search.high[j])
    descent.has_leapt, descent.phase = is_sure, ENDED if is_sure else TRIAL
