"""More batches in plain NumPy, in the form of everyday.py. `auto` was tuned on `TUNING` alone."""

import numpy as np
from scipy import special

from benchmarks.jobs.everyday import rows_of


def logistic(rows):
    """Logistic regression with a ridge, on 80 cases of four features: convex."""
    features = np.random.default_rng(0).normal(size=(80, 4))

    def objective(w, outcomes):
        score = w[0] + features @ w[1:]
        return np.sum(np.logaddexp(0, score) - outcomes * score) + 0.1 * w @ w

    def row(rng):
        return 1.0 * (rng.random(80) < special.expit(features @ rng.normal(size=4)))

    return objective, [(-8, 8)] * 5, rows_of(row, rows, 11)


def ringing(rows):
    """A damped sine through 60 points: a minimum for nearly every frequency."""
    t = np.linspace(0, 6, 60)

    def objective(p, y):
        return np.sum((p[0] * np.exp(-p[1] * t) * np.sin(p[2] * t + p[3]) - y) ** 2)

    def row(rng):
        a, k, w, phase = rng.uniform([1, 0.1, 2, -2], [3, 0.6, 12, 2])
        return a * np.exp(-k * t) * np.sin(w * t + phase) + rng.normal(0, 0.1, 60)

    return objective, [(0.1, 5), (0, 2), (0.5, 15), (-4, 4)], rows_of(row, rows, 12)


def svensson(rows):
    """A Svensson yield curve through 14 rates: a few close minima in long valleys."""
    years = np.array([0.25, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 30])

    def curve(p):
        u, v = years / p[4], years / p[5]
        slope, second = (1 - np.exp(-u)) / u, (1 - np.exp(-v)) / v - np.exp(-v)
        return p[0] + p[1] * slope + p[2] * (slope - np.exp(-u)) + p[3] * second

    def objective(p, rates):
        return np.sum((100 * (curve(p) - rates)) ** 2)

    def row(rng):
        true = rng.uniform([2, -3, -4, -4, 0.5, 4], [6, 1, 4, 4, 2.5, 9])
        return curve(true) + rng.normal(0, 0.02, years.size)

    box = [(0, 10), (-10, 10), (-15, 15), (-15, 15), (0.2, 3), (3, 12)]
    return objective, box, rows_of(row, rows, 13)


def cauchy(rows):
    """The place and width of a Cauchy law from 15 draws, with a narrow width: several minima."""

    def objective(p, y):
        return np.sum(np.log(p[1]) + np.log1p(((y - p[0]) / p[1]) ** 2))

    return (
        objective,
        [(-20, 20), (0.05, 0.5)],
        rows_of(lambda g: 3 * g.standard_cauchy(15), rows, 14),
    )


def ackley(rows):
    """Ripples on a funnel, in five variables."""

    def objective(x, centre):
        z = x - centre
        ripple = np.exp(np.mean(np.cos(2 * np.pi * z)))
        return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - ripple

    return objective, [(-15, 15)] * 5, rows_of(lambda rng: rng.uniform(-8, 8, 5), rows, 15)


def smoothing(rows):
    """Holt's exponential smoothing of 120 values: a recurrence, often least on a bound."""

    def objective(p, series):
        level, trend, squares = series[0], p[2], 0.0
        for value in series[1:]:
            error = value - level - trend
            level, trend = level + trend + p[0] * error, trend + p[0] * p[1] * error
            squares += error**2
        return squares

    def row(rng):
        drift = np.cumsum(rng.normal(0, rng.uniform(0, 0.1), 120))
        return np.cumsum(drift + rng.normal(0, 0.5, 120)) + rng.normal(0, 1, 120)

    return objective, [(0, 1), (0, 1), (-3, 3)], rows_of(row, rows, 16)


def student(rows):
    """Student's t by maximum likelihood, on 150 returns."""

    def objective(p, y):
        centre, scale, freedom = p
        constant = special.gammaln((freedom + 1) / 2) - special.gammaln(freedom / 2)
        constant -= np.log(scale * np.sqrt(freedom))
        tails = np.log(1 + ((y - centre) / scale) ** 2 / freedom)
        return (freedom + 1) / 2 * tails.sum() - len(y) * constant

    def row(rng):
        return rng.normal() + rng.uniform(0.5, 2) * rng.standard_t(rng.uniform(2, 8), 150)

    return objective, [(-10, 10), (0.01, 20), (1, 100)], rows_of(row, rows, 21)


def two_decays(rows):
    """Two exponentials through 40 Poisson counts."""
    t = np.linspace(0.1, 10, 40)

    def objective(p, counts):
        mean = p[0] * np.exp(-t / p[1]) + p[2] * np.exp(-t / p[3]) + 2
        return np.sum(mean - counts - counts * np.log(mean / np.maximum(counts, 1)))

    def row(rng):
        a, fast, b, slow = rng.uniform([300, 0.3, 100, 2], [900, 0.9, 400, 5])
        return 1.0 * rng.poisson(a * np.exp(-t / fast) + b * np.exp(-t / slow) + 2)

    return objective, [(0, 2000), (0.05, 10)] * 2, rows_of(row, rows, 22)


def epidemic(rows):
    """An SIR model stepped through 60 days, against the counts of the infected."""

    def course(p):
        healthy, ill, history = 1.0, p[2], []
        for _ in range(60):
            new = p[0] * healthy * ill
            healthy, ill = healthy - new, ill + new - p[1] * ill
            history.append(ill)
        return np.array(history)

    def objective(p, seen):
        return np.sum(((course(p) - seen) / 0.005) ** 2)

    def row(rng):
        return course(rng.uniform([0.3, 0.05, 1e-3], [0.7, 0.2, 1e-2])) + rng.normal(0, 0.005, 60)

    return objective, [(0.05, 1), (0.01, 0.5), (1e-5, 0.1)], rows_of(row, rows, 23)


def beacons(rows):
    """A place in space from its ranges to five beacons that are nearly level: a mirror minimum."""
    sites = np.array([[0, 0, 0], [10, 0, 0.6], [0, 10, -0.5], [10, 10, 0.2], [5, 4, 0.9]])

    def objective(place, ranges):
        return np.sum((np.linalg.norm(sites - place, axis=1) - ranges) ** 2) / 0.05**2

    def row(rng):
        place = rng.uniform([-3, -3, -6], [13, 13, 6])
        return np.linalg.norm(sites - place, axis=1) + rng.normal(0, 0.05, 5)

    return objective, [(-10, 20), (-10, 20), (-10, 10)], rows_of(row, rows, 24)


def griewank(rows):
    """A product of cosines on a bowl, in four variables."""
    roots = np.sqrt(np.arange(1, 5))

    def objective(x, centre):
        z = x - centre
        return 1 + z @ z / 400 - np.prod(np.cos(z / roots))

    return objective, [(-40, 40)] * 4, rows_of(lambda rng: rng.uniform(-20, 20, 4), rows, 25)


def robust_line(rows):
    """A line through 40 points, a third of them wild, by a loss that levels off: many minima."""
    t = np.linspace(-1, 1, 40)

    def objective(p, y):
        squares = ((p[0] + p[1] * t - y) / 0.5) ** 2
        return np.sum(squares / (1 + squares))

    def row(rng):
        y = rng.uniform(-5, 5) + rng.uniform(-5, 5) * t + rng.normal(0, 0.2, 40)
        return np.where(rng.random(40) < 0.33, rng.uniform(-12, 12, 40), y)

    return objective, [(-10, 10)] * 2, rows_of(row, rows, 26)


TUNING = {job.__name__: job for job in (logistic, ringing, svensson, cauchy, ackley, smoothing)}
CHECKING = {
    job.__name__: job for job in (student, two_decays, epidemic, beacons, griewank, robust_line)
}
