"""The default training: a straight line, then a network for whatever the line leaves.

Both stages are cross-validated on the training rows, and each departs from plain least squares
only as far as the held-out rows show a gain. So where a network cannot help, a line remains.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qcore.apps.sensor._network import Loss, Network
from qcore.compiling.arrays import BoolVector, Matrix, Vector

ITERATIONS = 1000

_FOLDS = 5
_MOST_ROWS_TO_VALIDATE_ON = 20_000
# For each row, in units of a feature's variance: from plain least squares to just the mean.
_RIDGES = (0.0, *np.logspace(-6, 2, 17), np.inf)
# Priors on the weights, against a sum of squares in units of the line's residual.
_DECAYS = (10.0, 0.3, 0.01)
# Neighbouring sensors and lags nearly repeat each other, and their differences carry the news.
# Whitening brings those out; the floor stops it from blowing up mere noise.
_WHITENING_FLOOR = 0.1
_NEGLIGIBLE_GAIN = 0.02  # in mean squared error, so 1 % of the RMSE
_GAIN_TO_RELAX = 0.1  # that a weaker prior must bring


class _Fold(NamedTuple):
    fitted: BoolVector
    held: BoolVector


class _Plan(NamedTuple):
    decay: float
    steps: int
    errors: Vector  # on each fold's held rows
    gain: float  # over the line alone


def train_default(
    features: Matrix,
    targets: Vector,
    hidden: int,
    *,
    interleaved: bool,
    iterations: int,
    random: np.random.Generator,
) -> tuple[Network, int]:
    """The network, and the number of L-BFGS iterations that it was given."""
    import scipy.optimize  # noqa: F401  (so that its own BLAS is loaded, and limited too)
    from threadpoolctl import threadpool_limits

    # The vectors are short. BLAS threads only spin, which is ten times slower on a busy machine.
    with threadpool_limits(1, "blas"):
        return _train(features, targets, hidden, interleaved, iterations, random)


def _train(
    features: Matrix,
    targets: Vector,
    hidden: int,
    interleaved: bool,
    iterations: int,
    random: np.random.Generator,
) -> tuple[Network, int]:
    centre = features.mean(axis=0)
    centred = features - centre
    whitening = _whitening(centred)
    white = centred @ whitening
    size = white.shape[1]
    start = Network(
        incoming=random.normal(size=(hidden, size)) / np.sqrt(size),
        thresholds=random.normal(scale=0.5, size=hidden),
        outgoing=np.zeros(hidden),
        bias=0.0,
        linear=np.zeros(size),
    )

    thin = slice(None, None, -(-len(targets) // _MOST_ROWS_TO_VALIDATE_ON))
    folds = _folds(len(targets[thin]), interleaved)
    ridge = _choose_ridge(centred[thin], targets[thin], folds)
    left = [_residuals(centred[thin], targets[thin], fold.fitted, [ridge])[:, 0] for fold in folds]
    plans = (_plan(start, white[thin], left, folds, decay, iterations) for decay in _DECAYS)
    plan = next(plans)
    for bolder in plans:
        if _sure_gains(np.column_stack([plan.errors, bolder.errors]))[1] < _GAIN_TO_RELAX:
            break
        plan = bolder

    slopes = _ridge_slopes(centred, targets - targets.mean(), [ridge])[:, 0]
    residuals = targets - targets.mean() - centred @ slopes
    spread = float(residuals.std()) or 1.0
    weights = _descend(start, Loss(white, residuals / spread, hidden), plan.decay, plan.steps)
    found = Network.from_vector(weights, hidden, size)
    if not interleaved:
        # A forecast meets states of the plant that no fold did, and a network strays further there
        # than a line. So it is scaled by its held-out correlation with what the line leaves: next
        # to nothing changes when it explains most of that, and it costs under 5 % at worst.
        spread *= np.sqrt(-np.expm1(-plan.gain))

    # Fold the centring, the whitening and the line into one network on the plain features.
    incoming = found.incoming @ whitening.T
    linear = slopes + spread * (whitening @ found.linear)
    return replace(
        found,
        incoming=incoming,
        thresholds=found.thresholds - incoming @ centre,
        outgoing=spread * found.outgoing,
        bias=float(targets.mean() + spread * found.bias - linear @ centre),
        linear=linear,
    ), plan.steps


def _whitening(centred: Matrix) -> Matrix:
    variances, directions = np.linalg.eigh(centred.T @ centred / len(centred))
    floor = _WHITENING_FLOOR * variances.mean() or 1.0
    # A direction in which the training rows never moved gets no weight at all.
    gains = (variances > 1e-12 * floor) / np.sqrt(np.abs(variances) + floor)
    # The symmetric form does not depend on the signs that the eigenvectors came with.
    return np.asarray((directions * gains) @ directions.T)


def _folds(rows: int, interleaved: bool) -> list[_Fold]:
    """Every fifth row; or, to test a forecast, stretches of the later half, each from its past."""
    index = np.arange(rows)
    if interleaved:
        return [_Fold(index % _FOLDS != k, index % _FOLDS == k) for k in range(_FOLDS)]
    stretches = np.array_split(index[rows // 2 :], min(_FOLDS, rows // 2))
    return [_Fold(index < stretch[0], np.isin(index, stretch)) for stretch in stretches]


def _sure_gains(errors: Matrix) -> Vector:
    """Of errors by fold and candidate: each one's log gain on the first, less a standard error."""
    logs = np.log(errors + np.finfo(float).tiny)
    gains = logs[:, :1] - logs
    return np.asarray(gains.mean(axis=0) - gains.std(axis=0, ddof=1) / np.sqrt(len(gains)))


def _first_good(errors: Matrix) -> int:
    """The first candidate that has nearly all of the best sure gain."""
    gains = _sure_gains(errors)
    return int(np.argmax(gains >= gains.max() - _NEGLIGIBLE_GAIN))


def _ridge_slopes(centred: Matrix, targets: Vector, ridges: Sequence[float]) -> Matrix:
    """One column of slopes for each ridge."""
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    left, singular, right = left[:, kept], singular[kept, None], right[kept]
    penalties = np.array(ridges) * (np.sum(singular**2) / centred.shape[1] or 1.0)
    return np.asarray(right.T @ (singular / (singular**2 + penalties) * (targets @ left)[:, None]))


def _residuals(
    features: Matrix, targets: Vector, fitted: BoolVector, ridges: Sequence[float]
) -> Matrix:
    """What lines through the `fitted` rows leave of every row, one column for each ridge."""
    features, targets = features - features[fitted].mean(axis=0), targets - targets[fitted].mean()
    slopes = _ridge_slopes(features[fitted], targets[fitted], ridges)
    return np.asarray(targets[:, None] - features @ slopes)


def _choose_ridge(features: Matrix, targets: Vector, folds: Sequence[_Fold]) -> float:
    errors = [
        np.mean(_residuals(features, targets, fitted, _RIDGES)[held] ** 2, axis=0)
        for fitted, held in folds
    ]
    return float(_RIDGES[_first_good(np.array(errors))])


def _plan(
    start: Network,
    features: Matrix,
    residuals: Sequence[Vector],
    folds: Sequence[_Fold],
    decay: float,
    iterations: int,
) -> _Plan:
    """When to stop, at one weight decay."""
    curves = [
        _learning_curve(start, features, left, fold, decay, iterations)
        for left, fold in zip(residuals, folds, strict=True)
    ]
    longest = max(map(len, curves))
    errors = np.array([np.pad(curve, (0, longest - len(curve)), "edge") for curve in curves])
    steps = _first_good(errors)
    return _Plan(decay, steps, errors[:, steps], float(_sure_gains(errors)[steps]))


def _learning_curve(
    start: Network,
    features: Matrix,
    residuals: Vector,
    fold: _Fold,
    decay: float,
    iterations: int,
) -> Vector:
    """The error on the held rows after each iteration, until it has long stopped falling."""
    fitted, held = fold
    hidden = len(start.outgoing)
    residuals = residuals / (residuals[fitted].std() or 1.0)
    validation = Loss(features[held], residuals[held], hidden)
    curve = [validation.of_swarm(start.to_vector()[None])[0]]

    def watch(weights: Vector) -> None:
        curve.append(validation.of_swarm(weights[None])[0])
        if len(curve) > 100 + 4 * np.argmin(curve):
            raise StopIteration

    _descend(start, Loss(features[fitted], residuals[fitted], hidden), decay, iterations, watch)
    return np.array(curve)


def _descend(
    start: Network,
    loss: Loss,
    decay: float,
    iterations: int,
    watch: Callable[[Vector], None] | None = None,
) -> Vector:
    from scipy.optimize import minimize

    if iterations == 0:
        return start.to_vector()
    decay /= loss.rows

    def penalised(weights: Vector) -> tuple[float, Vector]:
        error, gradient = loss.with_gradient(weights)
        return error + 0.5 * decay * float(weights @ weights), gradient + decay * weights

    options = {"maxiter": iterations, "maxfun": 3 * iterations + 30, "ftol": 1e-8, "gtol": 1e-9}
    result = minimize(
        penalised, start.to_vector(), jac=True, method="L-BFGS-B", callback=watch, options=options
    )
    return np.asarray(result.x)
