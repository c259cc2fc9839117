"""Objectives that many tests share, since each new one costs a compile."""

import numba
import numpy as np

SPHERE, NAN_BELOW_ZERO, ALWAYS_NAN, INF_OUTSIDE_DISC, ROOT, THIRDS, OVERWRITES, RAISES = range(8)


@numba.njit
def _logged(x, kind, centre, log):
    """log[0, 0] counts the calls; each later row holds a call's value and point."""
    log[0, 0] += 1
    call = int(log[0, 0])
    value = 0.0
    for j in range(x.size):
        value += (x[j] - centre) ** 2
    if kind == ALWAYS_NAN or (kind == NAN_BELOW_ZERO and x[0] < 0):
        value = np.nan
    elif kind == INF_OUTSIDE_DISC and x[0] ** 2 + x[1] ** 2 > 1:
        value = np.inf
    elif kind == ROOT:
        value = np.sqrt(x[0])
    elif kind == THIRDS:
        value = (3 * x[0] - 2) ** 2
    elif kind == RAISES and call == centre:
        raise ValueError("boom")
    if call < log.shape[0]:
        log[call, 0] = value
        for j in range(x.size):
            log[call, 1 + j] = x[j]
    if kind == OVERWRITES:
        for j in range(x.size):
            x[j] = 1e9
    return value


class Logged:
    """One objective with many behaviours, which keeps every call."""

    def __init__(self, path, kind=SPHERE, centre=0.3, variables=3, calls=40_000):
        self.fun = _logged if path == "compiled" else _logged.py_func
        self._log = np.zeros((calls + 1, 1 + variables))
        self.args = (kind, float(centre), self._log)

    @property
    def calls(self):
        return int(self._log[0, 0])

    @property
    def values(self):
        return self._log[1 : self.calls + 1, 0]

    @property
    def points(self):
        return self._log[1 : self.calls + 1, 1:]


@numba.njit
def shifted_sphere(x, centre):
    if centre[0] > 100:
        raise ValueError("boom")
    total = 0.0
    for j in range(x.size):
        total += (x[j] - centre[j]) ** 2
    return untraced(total)


@numba.njit
def rastrigin(x, centre):
    total = 0.0
    for j in range(x.size):
        z = x[j] - centre[j]
        total += z * z + 10.0 * (1.0 - np.cos(2.0 * np.pi * z))
    return total


@numba.njit
def first_two(x):
    return x[0] + x[1]


@numba.njit
def untraced(value):
    """The value itself, by a function that Numba knows and the tracer does not."""
    return np.nextafter(value, value)


def same_run(first, second):
    """Whether two results, of one problem or of a batch, agree in every bit."""
    keys = ("x", "fun", "nfev", "nit", "maxcv", "status", "success")
    return all(np.asarray(first[k]).tobytes() == np.asarray(second[k]).tobytes() for k in keys)
