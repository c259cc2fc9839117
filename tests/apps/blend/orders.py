"""Generated orders, and the blending model as printed, written without qcore."""

import csv

import numpy as np
from scipy.optimize import minimize

PROPERTIES = ("ron", "mon", "olefins", "aromatics", "rvp")
RT70 = (0.03224, 0.00101, 0.0, 0.04450, 0.00081, -0.00645)
_FAMILIES = np.array(
    [
        [98.0, 87.0, 1.0, 58.0, 3.8],  # reformate
        [72.0, 69.0, 1.8, 2.7, 12.0],  # naphtha
        [93.8, 90.0, 0.5, 0.1, 60.0],  # butane
        [92.9, 80.8, 40.0, 22.8, 5.3],  # catalytic
        [95.0, 91.7, 0.5, 0.5, 6.6],  # alkylate
    ]
)


def rows_of(path):
    with open(path, encoding="utf-8") as file:
        rows = csv.DictReader(file)
        return [{k: v if k == "name" else float(v) for k, v in row.items()} for row in rows]


def printed_qualities(volumes, table, a=RT70, exponent=1.25):
    """RON, MON and RVP of (..., component) volumes; `table` is (component, property)."""
    r, m, o, aromatics, rvp = table.T
    s = r - m

    def mean(values):
        return volumes @ values / volumes.sum(axis=-1)

    olefin_spread = mean(o**2) - mean(o) ** 2
    aromatic_spread = mean(aromatics**2) - mean(aromatics) ** 2
    ron = mean(r) + a[0] * (mean(r * s) - mean(r) * mean(s)) + a[1] * olefin_spread
    mon = mean(m) + a[3] * (mean(m * s) - mean(m) * mean(s)) + a[4] * olefin_spread
    return (
        ron + a[2] * aromatic_spread,
        mon + a[5] * aromatic_spread**2 / 1e4,
        mean(rvp**exponent) ** (1 / exponent),
    )


def order(seed, components=6, products=2, days=1, optional=0.0):
    """Rows of components and of products. A hidden plan meets every limit, so one exists.

    `optional` is the share of products that need not be made at all.
    """
    rng = np.random.default_rng(seed)
    family = np.arange(components) % len(_FAMILIES)
    table = _FAMILIES[family] * rng.uniform(0.7, 1.3, (components, 5))
    table[:, :2] = _FAMILIES[family, :2] + rng.normal(0, 2, (components, 1))
    table[:, 1] += rng.normal(0, 1, components)
    table = table.round(1)
    cost = 33 + 0.45 * (table[:, :2].mean(axis=1) - 87) - 0.2 * (table[:, 4] - 6)
    cost = (cost + rng.normal(0, 0.8, components)).round(2)
    weights = rng.uniform(0.2, 1, (products, components)) * np.where(family == 2, 0.15, 1)
    shares = weights / weights.sum(axis=1, keepdims=True)
    ron, mon, rvp = printed_qualities(shares, table)
    price = (shares @ cost + rng.uniform(-0.5, 3, products)).round(2)
    stock, wanted = [], []
    for day in range(1, days + 1):
        when = {"day": day} if days > 1 else {}
        volume = rng.uniform(3000, 9000, products).round(-2)
        available = np.ceil(volume @ shares * rng.uniform(1.02, 1.7, components))
        for c in range(components):
            properties = dict(zip(PROPERTIES, table[c], strict=True))
            stock.append(
                {**when, "name": f"c{c}", **properties, "available": available[c], "cost": cost[c]}
            )
        for p in range(products):
            wanted.append(
                {
                    **when,
                    "name": f"p{p}",
                    "price": price[p],
                    "min_volume": volume[p] * rng.choice([0.75, 1]) * (rng.random() >= optional),
                    "max_volume": volume[p] * rng.choice([1, 1.25]),
                    "min_ron": np.floor(10 * ron[p]) / 10,
                    "min_mon": np.floor(10 * mon[p]) / 10,
                    "max_rvp": np.ceil(10 * rvp[p]) / 10,
                }
            )
    return stock, wanted


class Reference:
    """An order whose components keep their properties and costs from day to day."""

    def __init__(self, stock, wanted, a=RT70, exponent=1.25):
        first = {row["name"]: row for row in reversed(stock)}
        self.names = list(dict.fromkeys(row["name"] for row in stock))
        self.wanted, self.model = wanted, (a, exponent)
        self.table = np.array([[first[name][key] for key in PROPERTIES] for name in self.names])
        self.column = {k: np.array([row[k] for row in wanted]) for k in wanted[0] if k != "name"}
        self.margin = self.column["price"][:, None] - [first[name]["cost"] for name in self.names]
        day = self.column.get("day", np.ones(len(wanted)))
        by_batch = np.kron(np.eye(len(wanted)), np.ones(len(self.names)))
        rows = [*by_batch, *-by_batch]
        limits = [*self.column["max_volume"], *-self.column["min_volume"]]
        for name, unit in zip(self.names, np.eye(len(self.names)), strict=True):
            own = [row for row in stock if row["name"] == name]
            for today in np.unique(day):
                rows.append(np.kron(day <= today, unit))
                limits.append(sum(row["available"] for row in own if row.get("day", 1) <= today))
            for row in (row for row in own if row.get("min_use")):
                rows.append(-np.kron(day == row.get("day", 1), unit))
                limits.append(-row["min_use"])
        self.linear, self.limits = np.array(rows), np.array(limits)

    def volumes(self, result):
        days = {plan.day: plan.recipes for plan in result.days}
        recipes = [days[row.get("day")][row["name"]] for row in self.wanted]
        return np.array([[recipe[name] for name in self.names] for recipe in recipes])

    def quality_room(self, volumes):
        """(limit, batch), times the volume: a batch that is not made has no quality to miss."""
        ron, mon, rvp = printed_qualities(volumes + 1e-30, self.table, *self.model)
        room = (
            ron - self.column["min_ron"],
            mon - self.column["min_mon"],
            self.column["max_rvp"] - rvp,
        )
        return np.array(room) * volumes.sum(axis=-1)

    def worst_breach(self, volumes):
        linear = self.linear @ volumes.ravel() - self.limits
        return max(linear.max(), -self.quality_room(volumes).min(), -volumes.min())

    def slsqp(self, seed):
        """Profit and volumes from a random start, with exact derivatives; None if it fails."""
        shape, unit = self.margin.shape, self.column["max_volume"].max()
        shares = np.random.default_rng(seed).dirichlet(np.ones(shape[1]), shape[0])
        gain = self.margin.ravel() / abs(self.margin).max()
        fixed = np.flatnonzero(self.column["min_volume"] == self.column["max_volume"])
        loose = np.setdiff1d(np.arange(len(self.limits)), [*fixed, *(fixed + shape[0])])

        def linear(kind, rows):
            matrix, limits = self.linear[rows], self.limits[rows] / unit
            return {"type": kind, "fun": lambda x: limits - matrix @ x, "jac": lambda x: -matrix}

        def slopes(x):  # by the complex step
            nudged = x.reshape(shape) + 1e-45j * np.eye(shape[1])[:, None]
            values = self.quality_room(nudged).imag / 1e-45
            return np.einsum("qcb,bk->qbkc", values, np.eye(shape[0])).reshape(-1, x.size)

        result = minimize(
            lambda x: -gain @ x,
            (shares * self.column["max_volume"][:, None] / unit).ravel(),
            jac=lambda x: -gain,
            bounds=[(0, None)] * gain.size,
            constraints=[
                linear("eq", fixed),
                linear("ineq", loose),
                {
                    "type": "ineq",
                    "fun": lambda x: self.quality_room(x.reshape(shape)).ravel(),
                    "jac": slopes,
                },
            ],
            method="SLSQP",
            options={"maxiter": 1000, "ftol": 1e-10},
        )
        volumes = unit * result.x.reshape(shape)
        return (
            ((self.margin * volumes).sum(), volumes)
            if self.worst_breach(volumes) < 1e-6 * unit
            else None
        )
