"""Fluorescence lifetime imaging: photon counts of two decays, blurred by the instrument."""

import numpy as np

import qcore

t = np.linspace(0, 12.5, 128)  # nanoseconds
response = np.exp(-0.5 * ((t - 1.0) / 0.15) ** 2)  # as measured on a scatterer
response /= response.sum()


def photons(t, free, fast, bound, slow, dark):
    decay = free * np.exp(-t / fast) + bound * np.exp(-t / slow)
    return np.convolve(decay, response)[: t.size] + dark


# A made-up cell, in whose middle more of the dye is bound.
row, column = np.indices((32, 32)) / 31 - 0.5
share = 0.2 + 0.5 * np.exp(-10 * (row**2 + column**2))
light = [photons(t, 100 * (1 - s), 0.4, 100 * s, 2.5, 0.5) for s in share.ravel()]
counts = np.random.default_rng(0).poisson(light).reshape(32, 32, t.size)

bounds = {"free": (0, 1e3), "fast": (0.1, 8), "bound": (0, 1e3), "slow": (0.1, 8), "dark": (0, 9)}
lifetimes = ("fast", "slow")  # one pixel has too few photons for them, so all pixels share them
fits = qcore.fit(
    photons, t, counts, bounds, loss="poisson", ordered=lifetimes, shared=lifetimes, seed=1
)

print(fits[16, 16])
free, _, bound, _, _ = np.moveaxis(fits.params, -1, 0)
error = np.median(abs(bound / (free + bound) - share))
print(f"Median error in the map of the bound share: {error:.3f}")
assert np.allclose(fits.params[16, 16, [1, 3]], [0.4, 2.5], rtol=0.02) and error < 0.03
