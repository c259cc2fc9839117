"""Comparing what qcore compiled by its own choice with the user's Python."""

from collections.abc import Callable, Iterator

import numpy as np

from qcore.engine.problem.checks import Floats

Measure = Callable[[Floats], Floats]  # all that the functions give at a point

_ROWS_FOR_A_CHECK = 1000  # one Python call for so many rows costs under 2 % of their time
_FITS_FOR_A_CHECK = 20_000  # a fit is so much quicker
_FEWEST_ROWS, _MOST_ROWS = 3, 300
_NUDGES, _NUDGE = 4, 1e-12  # a nudge is some thousand roundings of x
_CANCELLATION = 1e-12  # of an ordinary value, since near a zero all the digits may be rounding


def ordinary_points(low: Floats, high: Floats, integer: np.ndarray) -> Iterator[Floats]:
    """Fixed points spread over a box, off its centre, where many functions are singular."""
    for turn in (1, 2, 3):
        share = (0.3 * turn + np.arange(1, low.size + 1) * turn * 0.6180339887) % 1.0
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
) -> str | None:
    """How the two differ at a point, unless rounding or noise can explain it.

    It costs one call of `python` when they agree. `box` is low, high and which are integers.
    """
    ours, theirs = _outcome(compiled, point), _outcome(python, point)
    if isinstance(theirs, Exception):
        # Where `math` refuses an argument or divides by zero, compiled code does as NumPy does.
        is_arithmetic = isinstance(theirs, ArithmeticError) or "math domain" in str(theirs)
        if isinstance(ours, Exception) or is_arithmetic:
            return None
        return f"at x = {_shown(point)} Python raises {theirs!r}, and the compiled code does not"
    if isinstance(ours, Exception):
        return f"at x = {_shown(point)} the compiled code raises {ours!r}, and Python does not"
    allowed = tolerance * np.abs(np.nan_to_num(theirs, posinf=0, neginf=0))
    if _is_near(ours, theirs, allowed).all():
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
