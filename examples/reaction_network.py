"""Three rate constants of A <-> B -> C, from noisy concentrations of all three species."""

import numpy as np

import qcore
from qcore.apps.dynamics import ode


def rates(t, c, forward, backward, onward):
    first, second = forward * c[0] - backward * c[1], onward * c[1]
    return -first, first - second, second


model = ode(rates, [1.0, 0.0, 0.0])
times = np.linspace(0.25, 10, 20)

if __name__ == "__main__":
    exact = model(times, 1.2, 0.4, 0.5)  # the series of A, then of B, then of C
    measured = exact + 0.01 * np.random.default_rng(0).standard_normal(exact.size)
    print(qcore.fit(model, times, measured, [(0, 20)] * 3, seed=1))
