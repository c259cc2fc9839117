"""A made-up site of any size, with 2 % flow meters, of which some read 30 % high."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class Site(NamedTuple):
    model: dict
    meters: dict
    faulty: set
    closed_form: object  # a function that gives the objective when every flow is measured


def site(streams, components=0, unmeasured=0.0, seed=0):
    """A row of units, with side feeds, products and bypasses. One stream in 300 is faulty."""
    rng, units = np.random.default_rng(seed), int(streams / 2.5)
    pipes = {(unit, unit + 1) for unit in range(-1, units)}  # -1 and `units` are the world outside
    while len(pipes) < streams:
        kind, unit = rng.random(), int(rng.integers(units))
        onward = min(units, unit + int(rng.integers(2, 12)))
        pipes.add((-1, unit) if kind < 0.25 else (unit, units) if kind < 0.5 else (unit, onward))
    source, sink = np.array(sorted(pipes)).T
    width = max(components, 1)
    amounts = rng.uniform(50, 150, (streams, width))
    for unit in range(units):
        leaving = source == unit
        shares = rng.uniform(0.5, 1.5, (leaving.sum(), width))
        shares *= np.where(sink[leaving] < units, 2, 0.7)[:, None]
        amounts[leaving] = amounts[sink == unit].sum(axis=0) * shares / shares.sum(axis=0)
    flow = amounts.sum(axis=1)
    sigma, wrong = 0.02 * flow, rng.choice(streams, streams // 300, replace=False)
    read = flow + sigma * rng.normal(size=streams)
    read[wrong] *= 1.3
    is_metered = rng.random(streams) >= unmeasured
    is_metered[wrong] = True
    meters = {f"F{j}": (read[j], sigma[j]) for j in np.flatnonzero(is_metered)}
    for (j, c), fraction in np.ndenumerate(amounts[:, :components] / flow[:, None]):
        meters[f"F{j}.c{c}"] = (fraction * (1 + 0.02 * rng.normal()), 0.02 * fraction)

    def closed_form():
        def ends(at):
            entries = np.ones(streams), (at + 1, np.arange(streams))
            return sparse.csr_array(entries, (units + 2, streams))[1:-1]

        balance = ends(sink) - ends(source)
        miss, normal = balance @ read, balance @ sparse.diags_array(sigma**2) @ balance.T
        return miss @ splu(normal.tocsc()).solve(miss)

    def ends_of(j):
        sides = ("from", source[j]), ("to", sink[j])
        return {side: f"u{unit}" for side, unit in sides if 0 <= unit < units}

    model = {"components": [f"c{c}" for c in range(components)]}
    model["streams"] = {f"F{j}": ends_of(j) for j in range(streams)}
    return Site(model, meters, {f"F{j}" for j in wrong}, closed_form)
