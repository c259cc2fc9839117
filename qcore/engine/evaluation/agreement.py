"""Comparing what qcore compiled by its own choice with the user's Python."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qcore.compiling.loop_limit import LoopLimitError
from qcore.engine.problem.checks import Floats

Measure = Callable[[Floats], Floats]  # all that the functions give at a point

_ROWS_FOR_A_CHECK = 1000  # one Python call for so many rows costs under 2 % of their time
_FITS_FOR_A_CHECK = 20_000  # a fit is so much quicker
_FEWEST_ROWS, _MOST_ROWS = 3, 300
_NUDGES, _NUDGE = 4, 1e-12  # a nudge is some thousand roundings of x
_SLOPE_STEP, _FALSE_SLOPE = 1e-6, 0.02  # shares of the box, and of the slope
_OUT_OF_DOMAIN: list[tuple[Callable[..., float], tuple[float, ...]]] = [
    *((f, (-2.0,)) for f in (math.log, math.log1p, math.sqrt, math.acos, math.acosh, math.atanh)),
    *((f, (-2.0,)) for f in (math.gamma, math.lgamma)),
    (math.sin, (math.inf,)),
    (math.pow, (-2.0, 0.5)),
]
_CANCELLATION = 1e-12  # of an ordinary value, since near a zero all the digits may be rounding


def ordinary_points(low: Floats, high: Floats, integer: np.ndarray) -> Iterator[Floats]:
    """Fixed points, off the centre, where many functions are singular.

    Each variable takes each third of its range once, in an order of its own.
    """
    random = np.random.default_rng(low.size)
    thirds = random.permuted(np.tile([0.0, 1.0, 2.0], (low.size, 1)), axis=1)
    for share in ((thirds + random.uniform(0.1, 0.9, thirds.shape)) / 3).T:
        point = low + (0.05 + 0.9 * share) * (high - low)
        yield np.clip(np.where(integer, np.floor(point + 0.5), point), low, high)


def rows_to_check(values: Floats, are_fits: bool = False) -> list[int]:
    """Some rows spread over a batch, and the extremes, which is where a false value tends to be."""
    done = np.flatnonzero(~np.isnan(values))
    if done.size <= _FEWEST_ROWS:
        return [*map(int, done)]
    each = _FITS_FOR_A_CHECK if are_fits else _ROWS_FOR_A_CHECK
    count = min(max(done.size // each, 1), _MOST_ROWS)
    spread = done[np.linspace(0, done.size - 1, count).astype(int)]
    return sorted({*map(int, spread), int(np.nanargmin(values)), int(np.nanargmax(values))})


def difference(
    compiled: Measure,
    python: Measure,
    point: Floats,
    box: tuple[Floats, Floats, np.ndarray],
    tolerance: float,
    loosely: Sequence[Measure] = (),
) -> str | None:
    """How the two differ at a point, unless rounding or noise can explain it.

    It costs one call of `python` when they agree. `box` is low, high and which are integers.
    `loosely` are the compiled code with its solvers' results moved as far as tolerances allow.
    """
    ours = _outcome(compiled, point)
    if isinstance(ours, LoopLimitError):  # Python might never return
        return None
    theirs = _outcome(python, point)
    if isinstance(theirs, Exception):
        # Where `math` refuses an argument or divides by zero, compiled code does as NumPy does.
        is_arithmetic = isinstance(theirs, ArithmeticError) or _is_domain_error(theirs)
        # And SciPy's check_finite refuses what would have given NaN.
        if (
            isinstance(ours, Exception)
            or is_arithmetic
            or (np.isnan(ours[0]) and "NaNs" in str(theirs))
        ):
            return None
        return f"at x = {_shown(point)} Python raises {theirs!r}, and the compiled code does not"
    if isinstance(ours, Exception):
        return f"at x = {_shown(point)} the compiled code raises {ours!r}, and Python does not"
    allowed = tolerance * np.abs(np.nan_to_num(theirs, posinf=0, neginf=0))
    if _is_near(ours, theirs, allowed).all():
        return None
    for moved in (_outcome(measure, point) for measure in loosely):
        if not isinstance(moved, Exception):  # or a solver has given up, which Python's need not
            allowed += np.where(
                np.isnan(ours), np.inf, np.nan_to_num(abs(moved - ours), nan=np.inf)
            )
    if _is_near(ours, theirs, allowed).all() or (loosely and np.isinf(allowed).all()):
        return None

    def sampled(points: list[Floats]) -> Floats:
        found = (_outcome(python, other) for other in points)
        return np.array([theirs, *(v for v in found if not isinstance(v, Exception))])

    if not _is_near(sampled([point])[-1], theirs, 0.0).all():
        return None  # it is noisy
    low, high, integer = box
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_NUDGES // 2, point.size))
    nudges = np.where(integer, 0.0, _NUDGE * (np.abs(point) + 1e-3 * (high - low)) * signs)
    nearby = sampled([np.clip(point + nudge, low, high) for nudge in (*nudges, *-nudges)])
    ordinary = np.abs(sampled([*ordinary_points(*box)]))
    with np.errstate(invalid="ignore"):
        allowed += 10.0 * np.nan_to_num(np.fmax.reduce(nearby) - np.fmin.reduce(nearby))
    allowed += _CANCELLATION * np.median(np.nan_to_num(ordinary, posinf=0), axis=0)
    is_explained = _is_near(ours, nearby, allowed).any(axis=0)
    if is_explained.all():
        return None
    k = int(is_explained.argmin())
    values = f"Python gives {theirs[k]:.12g}, and the compiled code {ours[k]:.12g}"
    return f"at x = {_shown(point)} {values}"


def false_slope(
    slopes: Floats, values: Callable[[Floats], Floats], point: Floats, width: Floats
) -> str | None:
    """Whether gradients, a row for each value, are at odds with clean differences of the values."""
    direction = width * np.random.default_rng(1).uniform(-1.0, 1.0, point.size)
    steps = _SLOPE_STEP * np.array([[0.0], [1.0], [-1.0], [0.1], [-0.1]])
    with np.errstate(all="ignore"):
        here, *around = values(point + steps * direction)[:, : len(slopes)]
        rises, slope = (np.array(around) - here) / steps[1:], slopes @ direction
        size = np.abs(rises).max(axis=0)
        is_clean = (np.ptp(rises, axis=0) < 1e-3 * size) & (size * _SLOPE_STEP > 1e-9 * abs(here))
        is_false = is_clean & ~(abs(slope - rises.mean(axis=0)) < _FALSE_SLOPE * size)
    if not is_false.any():
        return None
    k = int(is_false.argmax())
    return f"at x = {_shown(point)} its slope is {rises[:, k].mean():.6g}, and not {slope[k]:.6g}"


def _is_domain_error(error: Exception) -> bool:
    """Each version of Python has its own words for it, so ask this one."""
    wordings = set()
    for function, operands in _OUT_OF_DOMAIN:
        try:
            function(*operands)
        except ValueError as own:
            wordings.add(str(own).partition(", got")[0])
    return type(error) is ValueError and str(error).partition(", got")[0] in wordings


def _outcome(measure: Measure, point: Floats) -> Floats | Exception:
    try:
        with np.errstate(all="ignore"):
            return measure(point.copy())
    except Exception as error:
        return error


def _is_near(a: Floats, b: Floats, allowed: Floats | float) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.asarray((np.abs(a - b) <= allowed) | (a == b) | (np.isnan(a) & np.isnan(b)))


def _shown(point: Floats) -> str:
    return np.array2string(point, precision=6, threshold=8, separator=", ")
