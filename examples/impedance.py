"""An impedance spectrum: which of two circuits explains it, and with what values."""

import numpy as np

import qcore


def plain(f, series, transfer, capacitance):
    return series + 1 / (1 / transfer + 2j * np.pi * f * capacitance)


def randles(f, series, transfer, capacitance, warburg):
    s = 2j * np.pi * f
    return series + 1 / (1 / (transfer + warburg / np.sqrt(s)) + s * capacitance)


# A made-up cell, measured to 1 % of the impedance.
f = np.geomspace(1e5, 0.1, 50)
exact = randles(f, 20, 250, 4e-5, 120)
z = exact + 0.01 * abs(exact) * (np.random.default_rng(0).standard_normal((50, 2)) @ [1, 1j])

bounds = {"series": (0, 1e3), "transfer": (0, 1e5), "capacitance": (0, 1e-2)}
simple = qcore.fit(plain, f, z, bounds, sigma=abs(z), seed=1)
full = qcore.fit(randles, f, z, bounds | {"warburg": (0, 1e4)}, sigma=abs(z), seed=1)

print(f"AIC without diffusion {simple.aic:.0f}, and with it {full.aic:.0f}: the lower is better.")
print(full)
low, high = full.band(0.01)
print(f"At 0.01 Hz the real part should lie between {low.real:.0f} and {high.real:.0f} ohms.")
assert full.aic < simple.aic and np.allclose(full.params, [20, 250, 4e-5, 120], rtol=0.03)
