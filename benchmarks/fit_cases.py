"""Families of curves with known parameters. A fit is right when its rss is at most the truth's."""

import dataclasses
from collections.abc import Callable

import numpy as np


@dataclasses.dataclass(frozen=True)
class Family:
    model: Callable
    x: np.ndarray
    truth: list  # the range from which each true parameter is drawn
    bounds: list
    noise: float
    by_decade: tuple = ()  # parameters whose truth is drawn by its logarithm

    def draw(self, count, seed=0):
        """Curves, and the rss of the true parameters, with a little room for rounding."""
        random = np.random.default_rng(seed)
        low, high = np.array(self.truth, float).T
        share = random.random((count, low.size))
        true = low + share * (high - low)
        for j in self.by_decade:
            true[:, j] = low[j] * (high[j] / low[j]) ** share[:, j]
        exact = self.model(self.x, *true.T[:, :, None])
        noise = self.noise * random.standard_normal(exact.shape)
        return exact + noise, (noise**2).sum(axis=1) + 1e-22 * (exact**2).sum(axis=1)


def peak(t, a, m, s):
    return a * np.exp(-0.5 * ((t - m) / s) ** 2)


def two_peaks(t, a1, m1, s1, a2, m2, s2):
    return a1 * np.exp(-0.5 * ((t - m1) / s1) ** 2) + a2 * np.exp(-0.5 * ((t - m2) / s2) ** 2)


def four_peaks(t, *p):
    return sum(peak(t, *p[k : k + 3]) for k in range(0, 12, 3))


def ringing(t, a, decay, omega, phase, offset):
    return a * np.exp(-decay * t) * np.sin(omega * t + phase) + offset


def two_tones(t, a1, w1, p1, a2, w2, p2):
    return a1 * np.sin(w1 * t + p1) + a2 * np.sin(w2 * t + p2)


def decay(t, a, rate, offset):
    return a * np.exp(-rate * t) + offset


def two_decays(t, a1, tau1, a2, tau2, offset):
    return a1 * np.exp(-t / tau1) + a2 * np.exp(-t / tau2) + offset


def dose_response(dose, bottom, top, middle, slope):
    return bottom + (top - bottom) / (1 + (middle / dose) ** slope)


def three_lines(f, base, a1, f1, w1, a2, f2, w2, a3, f3, w3):
    first, second = a1 / (1 + ((f - f1) / w1) ** 2), a2 / (1 + ((f - f2) / w2) ** 2)
    return base - first - second - a3 / (1 + ((f - f3) / w3) ** 2)


def spot(xy, a, x0, y0, width, background):
    return a * np.exp(-((xy[0] - x0) ** 2 + (xy[1] - y0) ** 2) / (2 * width**2)) + background


def delayed_rise(t, gain, delay, tau):
    return np.where(t > delay, gain * (1 - np.exp(-(t - delay) / tau)), 0.0)


def chirp(t, a, omega, sweep, phase):
    return a * np.cos(omega * t + sweep * t**2 + phase)


def _line(count, end=10.0):
    return np.linspace(0, end, count)


_TRUE_PEAK, _PEAK_BOX = [(1, 4), (1, 9), (0.2, 1)], [(0, 5), (0, 10), (0.1, 2)]
_TURN = (-np.pi, np.pi)
_TRUE_RING = [(1, 3), (0.05, 0.5), (1, 25), _TURN, (-1, 1)]
_RING_BOX = [(0, 5), (0, 2), (0.1, 30), _TURN, (-2, 2)]
_TRUE_DECAY = [(1, 5), (0.2, 2), (-0.5, 0.5)]

FAMILIES = {
    "two peaks": Family(two_peaks, _line(64), _TRUE_PEAK * 2, _PEAK_BOX * 2, 0.05),
    "ringing": Family(ringing, _line(128), _TRUE_RING, _RING_BOX, 0.1),
    "dose response": Family(
        dose_response,
        np.geomspace(1e-3, 1e3, 16),
        [(0, 20), (80, 120), (1e-2, 1e2), (0.6, 3)],
        [(-50, 50), (0, 200), (0, 1e4), (0.1, 10)],
        3.0,
        by_decade=(2,),
    ),
    "two peaks, no noise": Family(two_peaks, _line(64), _TRUE_PEAK * 2, _PEAK_BOX * 2, 0.0),
    "two peaks, heavy noise": Family(two_peaks, _line(64), _TRUE_PEAK * 2, _PEAK_BOX * 2, 0.5),
    "two peaks, loose bounds": Family(
        two_peaks, _line(64), _TRUE_PEAK * 2, [(-1e3, 1e3), (-100, 100), (0, 100)] * 2, 0.05
    ),
    "four peaks": Family(
        four_peaks, _line(200), [(1, 4), (1, 9), (0.15, 0.5)] * 4, _PEAK_BOX * 4, 0.05
    ),
    "three lines": Family(
        three_lines,
        np.linspace(2800, 2950, 150),
        [(0.9, 1.1)] + [(0.05, 0.2), (2810, 2940), (1.5, 5)] * 3,
        [(0, 2)] + [(0, 1), (2800, 2950), (0.5, 20)] * 3,
        0.005,
    ),
    "ringing, uneven times": Family(
        ringing,
        np.random.default_rng(1).uniform(0, 10, 60),
        [*_TRUE_RING[:2], (1, 90), *_TRUE_RING[3:]],
        [*_RING_BOX[:2], (0.1, 100), *_RING_BOX[3:]],
        0.1,
    ),
    "two tones": Family(
        two_tones, _line(128), [(0.5, 3), (1, 25), _TURN] * 2, [(0, 5), (0.1, 30), _TURN] * 2, 0.2
    ),
    "chirp": Family(
        chirp,
        _line(200),
        [(1, 2), (1, 10), (0, 0.5), _TURN],
        [(0, 5), (0, 12), (0, 0.6), _TURN],
        0.2,
    ),
    "decay": Family(decay, _line(8, 4), _TRUE_DECAY, [(0, 10), (0, 5), (-1, 1)], 0.05),
    "decay, loose bounds": Family(decay, _line(32), _TRUE_DECAY, [(-1e6, 1e6)] * 3, 0.05),
    "two decays": Family(
        two_decays,
        np.geomspace(1e-4, 10, 48),
        [(0.5, 2), (1e-3, 1e-1), (0.5, 2), (1e-1, 3), (0, 0.2)],
        [(0, 10), (0, 100), (0, 10), (0, 100), (-1, 1)],
        0.01,
        by_decade=(1, 3),
    ),
    "spot": Family(
        spot,
        np.indices((15, 15)).reshape(2, -1).astype(float),
        [(50, 200), (2, 12), (2, 12), (0.8, 2), (5, 20)],
        [(0, 1000), (0, 14), (0, 14), (0.3, 6), (0, 100)],
        5.0,
    ),
    "delayed rise": Family(
        delayed_rise, _line(50), [(1, 3), (1, 7), (0.3, 3)], [(0, 10), (0, 10), (0.01, 10)], 0.05
    ),
}
