"""Generated plants with known true values, and slow, obvious references to check them by."""

import csv
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

EXAMPLES = Path(__file__).parents[3] / "examples" / "reconcile"


def files(name):
    return EXAMPLES / f"{name}.toml", EXAMPLES / f"{name}.csv"


def case(name):
    """An example's model and measurements, as dicts."""
    model, table = (path.read_text(encoding="utf-8") for path in files(name))
    rows = csv.DictReader(table.splitlines())
    return tomllib.loads(model), {r["name"]: (float(r["value"]), float(r["sigma"])) for r in rows}


def snapshots(measurements, truth, rows, gaps=0.0, seed=0):
    """Columns of noisy readings round the true values, with this share of them missing."""
    rng = np.random.default_rng(seed)
    return {
        name: np.where(rng.random(rows) < gaps, np.nan, rng.normal(truth[name], sigma, rows))
        for name, (_, sigma) in measurements.items()
    }


@dataclass
class Plant:
    model: dict
    measurements: dict  # name: (value, sigma)
    truth: dict


def network(seed, streams=12, components=0, unmeasured=0.2, splitters=0.25, spread=1.0, absent=0.0):
    """Units in a row, joined to near neighbours both ways, so that there are recycles.

    `spread` sets how unequally a unit divides its feed; `absent` is the share of zero fractions.
    """
    rng = np.random.default_rng(seed)
    units = max(2, int(streams / 2.5))
    ends = [(None, 0), *((u, u + 1) for u in range(units - 1)), (units - 1, None)]
    while len(ends) < streams:
        unit = int(rng.integers(units))
        near = int(np.clip(unit + rng.integers(-6, 7), 0, units - 1))
        ends.append([(None, unit), (unit, None), (unit, near)][rng.integers(2 + (near != unit))])
    inlets = [[s for s, (_, to) in enumerate(ends) if to == u] for u in range(units)]
    outlets = [[s for s, (source, _) in enumerate(ends) if source == u] for u in range(units)]
    splits = [u for u in range(units) if len(inlets[u]) == 1 and rng.random() < splitters]
    width = max(components, 1)
    shares = np.exp(spread * rng.normal(size=(streams, 1)) + rng.normal(size=(streams, width)))
    shares[units + 1 :, 1:] *= rng.random((streams - units - 1, width - 1)) >= absent
    for u in splits:
        shares[outlets[u]] = shares[outlets[u], :1]
    amounts = np.empty((streams, width))
    for c in range(width):
        passing = np.eye(streams)
        for u in range(units):
            part = shares[outlets[u], c] / shares[outlets[u], c].sum()
            passing[np.ix_(outlets[u], inlets[u])] -= part[:, None]
        feeds = [100 * shares[s, c] * (source is None) for s, (source, _) in enumerate(ends)]
        amounts[:, c] = np.maximum(np.linalg.solve(passing, feeds), 0)
    truth, sigma = {}, {}
    for s, flow in enumerate(amounts.sum(axis=1)):
        truth[f"F{s}"], sigma[f"F{s}"] = flow, 0.02 * flow
        for c in range(components):
            name = f"F{s}.c{c}"
            truth[name] = amounts[s, c] / flow
            sigma[name] = 0.002 + 0.01 * truth[name]
    model = {
        "components": [f"c{c}" for c in range(components)],
        "splitters": [f"U{u}" for u in splits],
        "streams": {
            f"F{s}": {
                k: f"U{u}" for k, u in zip(("from", "to"), pair, strict=True) if u is not None
            }
            for s, pair in enumerate(ends)
        },
    }
    measurements = {
        name: (value + sigma[name] * rng.normal(), sigma[name])
        for name, value in truth.items()
        if name == "F0" or rng.random() >= unmeasured
    }
    return Plant(model, measurements, truth)


class Reference:
    """A flowsheet's independent balances as dense arrays, written without qcore."""

    def __init__(self, model, measurements):
        streams, components = list(model["streams"]), model.get("components", [])
        self.names = [n for s in streams for n in (s, *(f"{s}.{c}" for c in components))]
        self.total, self.width = model.get("composition_total", 1), 1 + len(components)
        units = sorted({unit for ends in model["streams"].values() for unit in ends.values()})
        ends = model["streams"].values()
        self.incidence = np.array(
            [[(e.get("to") == u) - (e.get("from") == u) for e in ends] for u in units], float
        )
        is_splitter = np.isin(units, model.get("splitters", []))
        self.mixing = self.incidence[~is_splitter]
        same = [
            (row.argmax(), s) for row in self.incidence[is_splitter] for s in np.where(row < 0)[0]
        ]
        identity = np.eye(len(self.names)).reshape(len(streams), self.width, -1)
        sums = [identity[s, 1:].sum(axis=0) for s in range(len(streams)) if components]
        sums = [row for s, row in enumerate(sums) if s not in {outlet for _, outlet in same}]
        equal = [row for a, b in same for row in identity[a, 1:] - identity[b, 1:]]
        self.linear = np.array([*sums, *equal, *(self.incidence @ identity[:, 0])])
        self.right_side = np.where(np.arange(len(self.linear)) < len(sums), self.total, 0.0)
        pairs = [measurements.get(name, (0.0, np.inf)) for name in self.names]
        self.reading, self.sigma = np.array(pairs, float).T
        self.measured = np.isfinite(self.sigma)
        given = model.get("bounds", {})
        self.low, self.high = np.array([given.get(n, (0, np.inf)) for n in self.names], float).T
        correlation = np.eye(len(self.names))
        for entry in model.get("correlation", []):
            a, b = map(self.names.index, entry["between"])
            correlation[a, b] = correlation[b, a] = entry["r"]
        self.weight = np.linalg.inv(correlation) / np.outer(self.sigma, self.sigma)

    def vector(self, values):
        return np.array([values[name] for name in self.names])

    def first_guess(self):
        """The readings; the mean flow, or a share of what is left of the total, in their gaps."""
        table = np.where(self.measured, self.reading, np.nan).reshape(-1, self.width)
        flows, fractions = table[:, :1], table[:, 1:]
        gaps = np.maximum(np.isnan(fractions).sum(axis=1, keepdims=True), 1)
        share = (self.total - np.nansum(fractions, axis=1, keepdims=True)) / gaps
        filled = np.nan_to_num(flows, nan=np.nanmean(flows)), np.nan_to_num(fractions, nan=share)
        return np.hstack(filled).ravel()

    def objective(self, x):
        return (x - self.reading) @ self.weight @ (x - self.reading)

    def residuals(self, x):
        table = x.reshape(-1, self.width)
        carried = self.mixing @ (table[:, :1] * table[:, 1:-1])
        return np.concatenate([self.linear @ x - self.right_side, carried.ravel()])

    def jacobian(self, x):
        table, count = x.reshape(-1, self.width), max(self.width - 2, 0)
        rows = np.zeros((len(self.mixing), count, *table.shape))
        for c in range(count):
            rows[:, c, :, 0] = self.mixing * table[:, 1 + c]
            rows[:, c, :, 1 + c] = self.mixing * table[:, 0]
        return np.vstack([self.linear, rows.reshape(-1, x.size)])

    def scale(self, x):
        return np.where(self.measured, self.sigma, 0.01 * np.maximum(abs(x), 0.1 * self.total))

    def slsqp(self, start, exact=True, tolerance=1e-10):
        """SLSQP in units of sigma, which it needs in order to converge."""
        scale = self.scale(start)
        rows = 1 / np.linalg.norm(self.jacobian(start) * scale, axis=1)
        balances = {"type": "eq", "fun": lambda z: rows * self.residuals(z * scale)}
        if exact:
            balances["jac"] = lambda z: rows[:, None] * self.jacobian(z * scale) * scale
        result = minimize(
            lambda z: self.objective(z * scale) / 2,
            np.clip(start, self.low, self.high) / scale,
            jac=(lambda z: scale * (self.weight @ (z * scale - self.reading))) if exact else None,
            bounds=np.column_stack([self.low, self.high]) / scale[:, None],
            constraints=balances,
            method="SLSQP",
            options={"maxiter": 1000, "ftol": tolerance},
        )
        result.x, result.fun = result.x * scale, 2 * result.fun
        return result

    def statistics(self, x):
        """Each variable's sigma, NaN if unobservable, and the degrees of freedom."""
        scale = self.scale(x)
        slopes = self.jacobian(x) * scale
        moves = null_space(slopes / np.linalg.norm(slopes, axis=1, keepdims=True), rcond=1e-10)
        _, strength, directions = np.linalg.svd(moves[self.measured])
        seen = int((strength > 1e-8).sum())
        visible, hidden = (
            scale[:, None] * (moves @ directions[:seen].T),
            moves @ directions[seen:].T,
        )
        covariance = visible @ np.linalg.inv(visible.T @ self.weight @ visible) @ visible.T
        sigma = np.where(
            np.linalg.norm(hidden, axis=1) > 1e-7, np.nan, np.sqrt(np.diag(covariance))
        )
        return sigma, int(self.measured.sum()) - seen
