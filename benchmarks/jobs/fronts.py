"""Problems with several objectives. No optimum lies at the centre of the box or on its bounds.

ZDT is from Zitzler, Deb and Thiele (2000), DTLZ from Deb and others (2005), and WFG from Huband
and others (2006). Every function takes a point of the unit box, and writes its objectives and then
its constraints, which hold at or below zero.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

njit = numba.njit(cache=True, error_model="numpy")
HALF_PI = 0.5 * math.pi
BEST = 0.15 + 0.25 * (np.arange(64) * 0.618034 % 1.0) + 0.45 * (np.arange(64) % 2)


@njit
def away(x, j):
    """From 0 at the moved optimum to 1 at the farther bound."""
    return abs(x[j] - BEST[j]) / max(BEST[j], 1.0 - BEST[j])


@njit
def zdt(x, kind, out):
    total, first = 0.0, x[0]
    for j in range(1, x.size):
        if kind == 4:
            z = 10.0 * (x[j] - BEST[j])
            total += z * z + 10.0 - 10.0 * math.cos(4.0 * math.pi * z)
        else:
            total += away(x, j) / (x.size - 1)
    g = 1.0 + (total if kind == 4 else 9.0 * (total**0.25 if kind == 6 else total))
    if kind == 6:
        first = 1.0 - math.exp(-4.0 * first) * math.sin(6.0 * math.pi * first) ** 6
    share = first / g
    shape = 1.0 - (share * share if kind in (2, 6) else math.sqrt(share))
    if kind == 3:
        shape -= share * math.sin(10.0 * math.pi * first)
    out[0], out[1] = first, g * shape


@njit
def dtlz(x, kind, out):
    m, g = out.size, 0.0
    for j in range(m - 1, x.size):
        z = x[j] - BEST[j]
        if kind == 7:
            g += 9.0 * away(x, j) / (x.size - m + 1)
        else:
            g += 100.0 * (1.0 + z * z - math.cos(20.0 * math.pi * z)) if kind in (1, 3) else z * z
    if kind == 7:
        out[m - 1] = (2.0 + g) * m
        for k in range(m - 1):
            out[k] = x[k]
            out[m - 1] -= x[k] * (1.0 + math.sin(3.0 * math.pi * x[k]))
        return
    rest = (1.0 + g) * (0.5 if kind == 1 else 1.0)
    for k in range(m - 1):
        u = x[k] ** 100 if kind == 4 else x[k]
        if kind == 5 and k:
            u = (1.0 + 2.0 * g * u) / (2.0 + 2.0 * g)
        out[m - 1 - k] = rest * (1.0 - u if kind == 1 else math.sin(HALF_PI * u))
        rest *= u if kind == 1 else math.cos(HALF_PI * u)
    out[0] = rest


@njit
def _linear(y):
    return abs(y - 0.35) / (0.35 if y <= 0.35 else 0.65)


@njit
def _multimodal(y, hills, size):
    t = 0.5 * _linear(y)
    return (1.0 + math.cos((4 * hills + 2) * math.pi * (0.5 - t)) + 4 * size * t * t) / (size + 2)


@njit
def _deceptive(y):
    gap = abs(y - 0.35) - 0.001
    return 1.0 + gap * 1000.0 if gap <= 0.0 else 1.0 - 0.95 * gap / (0.349 if y < 0.35 else 0.649)


@njit
def _entangled(y):
    total, half = y.sum(), (y.size + 1) // 2
    for a in y:
        for b in y:
            total += abs(a - b)
    return total / (half * (1 + 2 * y.size - 2 * half))


@njit
def wfg(x, kind, out):
    """With two position variables for each objective but the last."""
    m, y = out.size, x.copy()
    k = 2 * (m - 1)
    for j in range(k if kind == 7 else y.size - 1 if kind == 9 else 0):
        u, least = x[j + 1 :].mean(), 0.98 / 49.98
        y[j] **= 0.02 + 49.98 * (least - (1.0 - 2.0 * u) * abs(math.floor(0.5 - u) + least))
    for j in range(k if kind == 8 else y.size, y.size):
        u, least = x[:j].mean(), 0.98 / 49.98
        y[j] **= 0.02 + 49.98 * (least - (1.0 - 2.0 * u) * abs(math.floor(0.5 - u) + least))
    for j in range(y.size):
        if kind == 4 or (kind == 9 and j >= k):
            y[j] = _multimodal(y[j], 30, 10 if kind == 4 else 95)
        elif kind in (5, 9):
            y[j] = _deceptive(y[j])
        elif j >= k:
            y[j] = _linear(y[j])
    if kind == 1:
        for j in range(y.size):
            if j >= k:
                y[j] = 0.8 * min(y[j] / 0.75, 1.0) + 0.2 * max(y[j] - 0.85, 0.0) / 0.15
            y[j] **= 0.02
    t = np.empty(m)
    for i in range(m):
        first, end = 2 * i, 2 * i + 2 if i < m - 1 else y.size
        part = y[first:end]
        if kind == 1:
            weights = np.arange(first + 1.0, end + 1.0)
            t[i] = (part * weights).sum() / weights.sum()
        elif kind in (2, 3) and i == m - 1:
            t[i] = 0.0
            for j in range(0, part.size, 2):
                t[i] += 2.0 * _entangled(part[j : j + 2]) / part.size
        else:
            t[i] = _entangled(part) if kind in (6, 9) else part.mean()
    rest = 1.0
    for i in range(m - 1):
        u = t[m - 1] * (t[i] - 0.5) + 0.5 if kind == 3 and i else t[i]
        sine, cosine = math.sin(HALF_PI * u), math.cos(HALF_PI * u)
        kept, given = (sine, cosine) if kind > 3 else (1.0 - cosine, 1.0 - sine)
        if kind == 3:
            kept, given = u, 1.0 - u
        out[m - 1 - i], rest = rest * given, rest * kept
    out[0] = rest
    if kind == 1:
        out[m - 1] = 1.0 - t[0] + math.sin(10.0 * math.pi * t[0]) / (10.0 * math.pi)
    if kind == 2:
        out[m - 1] = 1.0 - t[0] * math.cos(5.0 * math.pi * t[0]) ** 2
    for i in range(m):
        out[i] = t[m - 1] + 2.0 * (i + 1) * out[i]


@njit
def within(x, j, low, high):
    """The box is wider than the problem's own, and mirrors it at the bounds."""
    u = abs(1.3 * x[j] - 0.2 * BEST[j] - 0.05)
    return low + (high - low) * (1.0 - abs(1.0 - u))


@njit
def design(x, kind, out):
    if kind == 0:  # Osyczka and Kundu (1995)
        a, b, c = within(x, 0, 0, 10), within(x, 1, 0, 10), within(x, 2, 1, 5)
        d, e, f = within(x, 3, 0, 6), within(x, 4, 1, 5), within(x, 5, 0, 10)
        out[0] = -(25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2)
        out[1] = a * a + b * b + c * c + d * d + e * e + f * f
        out[2], out[3], out[4], out[5] = 2 - a - b, a + b - 6, b - a - 2, a - 3 * b - 2
        out[6], out[7] = (c - 3) ** 2 + d - 4, 4 - (e - 3) ** 2 - f
    elif kind == 1:  # Tanaka and others (1995)
        a, b = within(x, 0, 0, math.pi), within(x, 1, 0, math.pi)
        out[0], out[1] = a, b
        out[2] = 1 + 0.1 * math.cos(16 * math.atan2(a, b)) - a * a - b * b
        out[3] = (a - 0.5) ** 2 + (b - 0.5) ** 2 - 0.5
    elif kind == 2:  # a welded beam: its cost and its deflection
        weld, length = within(x, 0, 0.125, 5), within(x, 1, 0.1, 10)
        height, width = within(x, 2, 0.1, 10), within(x, 3, 0.125, 5)
        out[0] = 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
        out[1] = 2.1952 / (width * height**3)
        radius = 0.5 * math.hypot(length, weld + height)
        inertia = math.sqrt(2) * weld * length * (length**2 / 12 + 0.25 * (weld + height) ** 2)
        direct = 6000 / (math.sqrt(2) * weld * length)
        twist = 6000 * (14 + length / 2) * radius / inertia
        out[2] = math.sqrt(direct**2 + twist**2 + direct * twist * length / radius) - 13600
        out[3], out[4] = 504000 / (width * height**2) - 30000, weld - width
        out[5] = 6000 - 64746.022 * (1 - 0.0282346 * height) * height * width**3
    elif kind == 3:  # a truss of two bars: its volume and its stress
        a, b, y = within(x, 0, 1e-6, 0.01), within(x, 1, 1e-6, 0.01), within(x, 2, 1, 3)
        long, short = math.hypot(4, y), math.hypot(1, y)
        out[0], out[1] = a * long + b * short, max(20 * long / (y * a), 80 * short / (y * b))
        out[2] = out[1] - 1e5
    else:  # the best variables lie on a curve, as in UF1 (Zhang and others 2008)
        out[0], out[1] = x[0], 1.0 - math.sqrt(x[0])
        for j in range(1, x.size):
            wave = math.sin(6 * math.pi * x[0] + (j + 1) * math.pi / x.size)
            out[j % 2] += 4.0 * (2.4 * x[j] - 1.1 - wave) ** 2 / x.size


class Job(NamedTuple):
    family: object
    kind: int
    variables: int
    objectives: int = 2
    constraints: int = 0

    def values(self, points):
        out = np.empty((len(points), self.objectives + self.constraints))
        for x, row in zip(np.ascontiguousarray(points, float), out, strict=True):
            self.family(x, self.kind, row)
        return out


JOBS = {
    **{f"ZDT{k}": Job(zdt, k, 30 if k < 4 else 10) for k in (1, 2, 3, 4, 6)},
    **{f"DTLZ{k}": Job(dtlz, k, {1: 7, 7: 22}.get(k, 12), 3) for k in (1, 2, 3, 4, 5, 7)},
    **{f"WFG{k}": Job(wfg, k, 24, 3) for k in range(1, 10)},
    **{f"WFG{k}, 2": Job(wfg, k, 22) for k in (2, 4, 6, 9)},
    "OSY": Job(design, 0, 6, 2, 6),
    "TNK": Job(design, 1, 2, 2, 2),
    "welded beam": Job(design, 2, 4, 2, 4),
    "truss": Job(design, 3, 3, 2, 1),
    "UF1": Job(design, 4, 10),
    "DTLZ1, 5": Job(dtlz, 1, 9, 5),
    "DTLZ2, 5": Job(dtlz, 2, 14, 5),
    "WFG4, 5": Job(wfg, 4, 28, 5),
    "DTLZ1, 8": Job(dtlz, 1, 12, 8),
    "DTLZ2, 10": Job(dtlz, 2, 19, 10),
}

# The best and the worst of each objective on the true front, where the family's rule does not hold.
_CORNERS = {
    "ZDT3": ([0, -0.7734], [0.8518, 1]),
    "ZDT6": ([0.2808, 0], [1, 0.9212]),
    "DTLZ5": ([0, 0, 0], [0.7071, 0.7071, 1]),
    "DTLZ7": ([0, 0, 2.614], [0.8594, 0.8594, 6]),
    "WFG3": ([0, 0, 0], [1, 2, 6]),
    "OSY": ([-274, 4], [-42, 76]),
    "TNK": ([0.0417, 0.0417], [1.0384, 1.0384]),
    "welded beam": ([2.381, 0.000439], [36.42, 0.01576]),
    "truss": ([0.004, 8433], [0.0514, 1e5]),
}


def corners(name):
    job, ones = JOBS[name], np.ones(JOBS[name].objectives)
    if name in _CORNERS:
        return np.array(_CORNERS[name], float)
    if job.family is wfg:
        return 0 * ones, 2 * ones.cumsum()
    return 0 * ones, ones / (2 if name.startswith("DTLZ1") else 1)
