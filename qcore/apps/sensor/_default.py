"""The default training: a straight line, then a network for whatever the line leaves.

Both stages are cross-validated on the training rows, and each departs from plain least squares
only as far as the held-out rows show a gain. So where a network cannot help, a line remains.
Where one fold already shows that it helps greatly, the others are spared.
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
# A log gain this large, on this many held rows, is far beyond what chance or drift gives.
_CLEAR_GAIN = 1.2
_CLEAR_ROWS = 200
_PATIENCE = 40  # iterations within which a clear network must gain `_SLOW_GAIN` to go on
_SLOW_GAIN = 0.005
_FEW_ROWS = 20  # so few distinct rows are held out one at a time


class _Rows(NamedTuple):
    features: Matrix
    targets: Vector
    counts: Vector  # what each row counts for

    def take(self, chosen: BoolVector | slice) -> "_Rows":
        return _Rows(*(array[chosen] for array in self))

    def mean(self, values: Matrix) -> Matrix:
        return np.asarray(np.average(values, axis=0, weights=self.counts))

    def spread(self) -> float:
        return float(np.sqrt(self.mean((self.targets - self.mean(self.targets)) ** 2))) or 1.0

    def loss(self, unit: float, hidden: int) -> Loss:
        return Loss(self.features, self.targets / unit, hidden, self.counts)


class _Fold(NamedTuple):
    fitted: BoolVector
    held: BoolVector


class _Curve(NamedTuple):
    errors: Vector  # on the held rows, after each iteration
    best: Network


class _Plan(NamedTuple):
    decay: float
    steps: int
    errors: Vector  # on each fold's held rows
    gain: float  # over the line alone


def train_default(
    features: Matrix,
    targets: Vector,
    counts: Vector,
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
        return _train(_Rows(features, targets, counts), hidden, interleaved, iterations, random)


def _train(
    rows: _Rows,
    hidden: int,
    interleaved: bool,
    iterations: int,
    random: np.random.Generator,
) -> tuple[Network, int]:
    rows = _merged(rows)
    centre, level = rows.mean(rows.features), rows.mean(rows.targets)
    centred = rows.features - centre
    rows = _Rows(centred, rows.targets - level, rows.counts)
    whitening = _whitening(centred * np.sqrt(rows.counts)[:, None])
    white = centred @ whitening
    size = white.shape[1]
    start = Network(
        incoming=random.normal(size=(hidden, size)) / np.sqrt(size),
        thresholds=random.normal(scale=0.5, size=hidden),
        outgoing=np.zeros(hidden),
        bias=0.0,
        linear=np.zeros(size),
    )

    thin = slice(None, None, -(-len(white) // _MOST_ROWS_TO_VALIDATE_ON))
    sample = rows.take(thin)
    folds = _folds(len(sample.targets), interleaved)
    ridge = _choose_ridge(sample, folds)
    left = [
        _Rows(white[thin], _residuals(sample, fold.fitted, [ridge])[:, 0], sample.counts)
        for fold in folds
    ]
    slopes = _ridge_slopes(rows, [ridge])[:, 0]
    remainder = _Rows(white, rows.targets - centred @ slopes, rows.counts)
    spread = remainder.spread()
    loss = remainder.loss(spread, hidden)

    probe = _learning_curve(start, left[-1], folds[-1], _DECAYS[0], iterations, _is_clear)
    if folds[-1].held.sum() >= _CLEAR_ROWS and _is_clear(probe.errors):
        start, decay, steps = _refine(probe, left[-1], folds[-1], iterations)
        found = _descend(start, loss, decay, min(steps // 4 + 1, iterations))
    else:
        plans = (_plan(start, left, folds, decay, iterations) for decay in _DECAYS)
        plan = next(plans)
        for bolder in plans:
            if _sure_gains(np.column_stack([plan.errors, bolder.errors]))[1] < _GAIN_TO_RELAX:
                break
            plan = bolder
        found, steps = _descend(start, loss, plan.decay, plan.steps), plan.steps
        if not interleaved:
            # A forecast meets states of the plant that no fold did, and a network strays further
            # there than a line. So it is scaled by its held-out correlation with what the line
            # leaves, which costs under 5 % at worst.
            spread *= np.sqrt(-np.expm1(-plan.gain))

    # Fold the centring, the whitening and the line into one network on the plain features.
    incoming = found.incoming @ whitening.T
    linear = slopes + spread * (whitening @ found.linear)
    return replace(
        found,
        incoming=incoming,
        thresholds=found.thresholds - incoming @ centre,
        outgoing=spread * found.outgoing,
        bias=float(level + spread * found.bias - linear @ centre),
        linear=linear,
    ), steps


def _merged(rows: _Rows) -> _Rows:
    """A few rows, with those that repeat as one: else a held row's twin would give it away."""
    if len(np.unique(rows.targets)) > _FEW_ROWS:
        return rows
    table, place = np.unique(np.column_stack(rows[:2]), axis=0, return_inverse=True)
    if not 2 < len(table) <= _FEW_ROWS or len(rows.targets) > 5 * _FEW_ROWS:
        return rows
    counts = np.bincount(place.ravel(), rows.counts)
    return _Rows(table[:, :-1], table[:, -1], counts / counts.mean())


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
    if rows <= _FEW_ROWS:
        return [_Fold(index != k, index == k) for k in index]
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


def _ridge_slopes(rows: _Rows, ridges: Sequence[float]) -> Matrix:
    """One column of slopes for each ridge. The rows must be centred."""
    root = np.sqrt(rows.counts)
    centred, targets = rows.features * root[:, None], rows.targets * root
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    left, singular, right = left[:, kept], singular[kept, None], right[kept]
    penalties = np.array(ridges) * (np.sum(singular**2) / centred.shape[1] or 1.0)
    return np.asarray(right.T @ (singular / (singular**2 + penalties) * (targets @ left)[:, None]))


def _residuals(rows: _Rows, fitted: BoolVector, ridges: Sequence[float]) -> Matrix:
    """What lines through the `fitted` rows leave of every row, one column for each ridge."""
    own = rows.take(fitted)
    features, targets = rows.features - own.mean(own.features), rows.targets - own.mean(own.targets)
    slopes = _ridge_slopes(_Rows(features, targets, rows.counts).take(fitted), ridges)
    return np.asarray(targets[:, None] - features @ slopes)


def _choose_ridge(rows: _Rows, folds: Sequence[_Fold]) -> float:
    errors = [
        rows.take(held).mean(_residuals(rows, fitted, _RIDGES)[held] ** 2) for fitted, held in folds
    ]
    return float(_RIDGES[_first_good(np.array(errors))])


def _is_clear(errors: Sequence[float] | Vector) -> bool:
    return bool(errors[-1] < np.exp(-_CLEAR_GAIN) * errors[0])


def _has_slowed(errors: Sequence[float]) -> bool:
    wait = max(_PATIENCE, len(errors) // 4)
    return len(errors) > wait and min(errors) > (1 - _SLOW_GAIN) * min(errors[:-wait])


def _refine(probe: _Curve, rows: _Rows, fold: _Fold, iterations: int) -> tuple[Network, float, int]:
    """Go on from a clear gain under ever weaker priors: the network, its decay and its steps."""
    curve, chosen, steps = probe, _DECAYS[0], len(probe.errors) - 1
    for decay in _DECAYS[1:]:
        bolder = _learning_curve(curve.best, rows, fold, decay, iterations - steps, _has_slowed)
        if bolder.errors.min() > (1 - _SLOW_GAIN) * curve.errors.min():
            break
        curve, chosen, steps = bolder, decay, steps + int(bolder.errors.argmin())
    return curve.best, chosen, steps


def _plan(
    start: Network, left: Sequence[_Rows], folds: Sequence[_Fold], decay: float, iterations: int
) -> _Plan:
    """When to stop, at one weight decay."""
    curves = [
        _learning_curve(start, rows, fold, decay, iterations).errors
        for rows, fold in zip(left, folds, strict=True)
    ]
    longest = max(map(len, curves))
    errors = np.array([np.pad(curve, (0, longest - len(curve)), "edge") for curve in curves])
    steps = _first_good(errors)
    return _Plan(decay, steps, errors[:, steps], float(_sure_gains(errors)[steps]))


def _learning_curve(
    start: Network,
    rows: _Rows,
    fold: _Fold,
    decay: float,
    iterations: int,
    is_enough: Callable[[list[float]], bool] = lambda errors: False,
) -> _Curve:
    """Descend until the error on the held rows has long stopped falling, or `is_enough`."""
    fitted, held = map(rows.take, fold)
    unit, best = fitted.spread(), start.to_vector()
    validation = held.loss(unit, len(start.outgoing))
    errors = [validation.of(best)]

    def watch(weights: Vector) -> None:
        errors.append(validation.of(weights))
        if (lowest := np.argmin(errors)) == len(errors) - 1:
            best[:] = weights
        if len(errors) > 100 + 4 * lowest or is_enough(errors):
            raise StopIteration

    _descend(start, fitted.loss(unit, len(start.outgoing)), decay, iterations, watch)
    return _Curve(np.array(errors), Network.from_vector(best, *start.incoming.shape))


def _descend(
    start: Network,
    loss: Loss,
    decay: float,
    iterations: int,
    watch: Callable[[Vector], None] | None = None,
) -> Network:
    from scipy.optimize import minimize

    if iterations == 0:
        return start
    decay /= loss.rows

    def penalised(weights: Vector) -> tuple[float, Vector]:
        error, gradient = loss.with_gradient(weights)
        return error + 0.5 * decay * float(weights @ weights), gradient + decay * weights

    options = {"maxiter": iterations, "maxfun": 3 * iterations + 30, "ftol": 1e-8, "gtol": 1e-9}
    result = minimize(
        penalised, start.to_vector(), jac=True, method="L-BFGS-B", callback=watch, options=options
    )
    return Network.from_vector(result.x, *start.incoming.shape)
