"""Problems over mixed spaces. Each is `job(rng) -> (objective, bounds)`, with a least value of 0.

Every `Choice` is of 0, 1, ..., in an order that means nothing. The method was tuned on `TUNING`.
"""

import numpy as np

from benchmarks.jobs.suites import ackley, rastrigin, rosenbrock
from qcore import Choice, Integer, Log


def choices(count, size):
    return [Choice(range(size))] * count


def picked(table, x):
    """From each row of the table, the entry that the last variables choose."""
    return table[np.arange(len(table)), x[-len(table) :].astype(int)]


def shuffled(rng, count, values):
    return np.array([rng.permutation(values) for _ in range(count)])


def turned(rng, size):
    return np.linalg.qr(rng.normal(size=(size, size)))[0]


def sphere(rng):
    """A bowl, and a price for each wrong category (after Hamano and others 2024)."""
    centre, price = rng.uniform(-2, 2, 5), shuffled(rng, 5, [0, 1, 1, 1, 1])
    return lambda x: np.sum((x[:5] - centre) ** 2) + picked(price, x).sum(), [
        *[(-3, 3)] * 5,
        *choices(5, 5),
    ]


def proximity(rng):
    """Each category moves the best place of one real variable."""
    centre, price = rng.uniform(-2, 2, (5, 5)), shuffled(rng, 5, np.arange(5) / 4)
    return lambda x: np.sum((x[:5] - picked(centre, x)) ** 2 + picked(price, x)), [
        *[(-3, 3)] * 5,
        *choices(5, 5),
    ]


def ellipsoid(rng):
    """Reals, integers and the values behind categories, all coupled."""
    centre = np.append(rng.uniform(-3, 3, 4), rng.integers(-6, 7, 4))
    hidden, matrix = shuffled(rng, 3, np.arange(-2, 3)), np.logspace(0, 1, 11) * turned(rng, 11)

    def objective(x):
        return np.sum((np.append(x[:8] - centre, picked(hidden, x)) @ matrix) ** 2)

    return objective, [*[(-5, 5)] * 4, *[Integer(-10, 10)] * 4, *choices(3, 5)]


def network(rng):
    """Like tuning a network: the best rate depends on the optimiser and on the depth."""
    rate, price = rng.uniform(-4.5, -1.5, 4), rng.permutation([0, 0.02, 0.05, 0.1])
    activation, depth = rng.permutation([0, 0.01, 0.03, 0.08, 0.2]), rng.integers(2, 8)

    def objective(x):
        miss = np.log10(x[0]) - rate[int(x[5])] + 0.15 * (x[3] - depth)
        loss = 1 - np.exp(-(miss**2) * (2 if miss > 0 else 0.4)) + 0.01 * (np.log10(x[1]) + 4) ** 2
        loss += 0.05 * np.log(x[3] / depth) ** 2 + 0.02 * np.log(x[4] / 200) ** 2
        return loss + (x[2] - 0.3 * x[4] / 200) ** 2 / 5 + price[int(x[5])] + activation[int(x[6])]

    bounds = [Log(1e-6, 1), Log(1e-8, 0.1), (0, 0.9), Integer(1, 10), Integer(16, 512)]
    return objective, [*bounds, Choice(range(4)), Choice(range(5))]


def ripples(rng):
    """Ackley's function, with eight of its eleven variables hidden behind categories."""
    centre, hidden = rng.uniform(-3, 3, 3), shuffled(rng, 8, np.arange(-3, 4) * 1.3)
    return lambda x: ackley(np.append(x[:3] - centre, picked(hidden, x))), [
        *[(-5, 5)] * 3,
        *choices(8, 7),
    ]


def chain(rng):
    """Categories alone, with a random price for each pair of neighbours."""
    price, least = rng.random((14, 4, 4)), np.zeros(4)
    for link in price:
        least = (least[:, None] + link).min(axis=0)

    def objective(x):
        c = x.astype(int)
        return price[np.arange(14), c[:-1], c[1:]].sum() - least.min()

    return objective, choices(15, 4)


def families(rng):
    """One category chooses among six bowls with different centres, shapes and depths."""
    centre, depth = rng.uniform(-4, 4, (6, 4)), rng.permutation(6) * 0.5
    shape = [np.logspace(0, 0.7, 4) * turned(rng, 4) for _ in range(6)]
    gain = rng.permutation([1, 1.5, 2])

    def objective(x):
        k, scale = int(x[4]), gain[int(x[5])]
        return scale * (1 + depth[k] + np.sum(((x[:4] - centre[k]) @ shape[k]) ** 2)) - 1

    return objective, [*[(-5, 5)] * 4, Choice(range(6)), Choice(range(3))]


def leading(rng):
    """A curved valley, and categories that count only once those before them are right."""
    centre, wrong = rng.uniform(-1, 1, 4), shuffled(rng, 4, [0, 1, 1, 1])

    def objective(x):
        return rosenbrock(x[:4] - centre) + np.count_nonzero(picked(wrong, x).cumsum())

    return objective, [*[(-3, 3)] * 4, *choices(4, 4)]


def rugged(rng):
    """Rastrigin's function over all three kinds."""
    centre = np.append(rng.uniform(-3, 3, 3), rng.integers(-8, 9, 3))
    hidden, unit = shuffled(rng, 3, np.arange(-2, 4) * 0.7), np.repeat([1, 0.3], 3)
    return lambda x: rastrigin(np.append((x[:6] - centre) * unit, picked(hidden, x))), [
        *[(-5, 5)] * 3,
        *[Integer(-15, 15)] * 3,
        *choices(3, 6),
    ]


def terms(rng):
    """Three of eight basis functions, and their weights, through 30 points."""
    t = np.linspace(0.1, 3, 30)
    waves = [np.sin(2 * t), np.cos(3 * t), np.sin(5 * t)]
    basis = rng.permutation([t / 2, t * t / 5, np.log(t), 2 * np.exp(-t), t**0, *waves])
    y = rng.uniform(0.5, 2, 3) @ basis[rng.choice(8, 3, replace=False)]
    return lambda x: np.mean((x[:3] @ basis[x[3:].astype(int)] - y) ** 2), [
        *[(-3, 3)] * 3,
        *choices(3, 8),
    ]


def ladder(rng):
    """A filter with four capacitors from a catalogue and two trimmed resistors, against a curve."""
    stock, s = shuffled(rng, 4, np.geomspace(0.1, 10, 9)), 1j * np.geomspace(0.01, 100, 20)

    def response(x):
        c = picked(stock, x)
        lags = (1 + s * x[0] * c[0]) * (1 + s * x[1] * c[1]) + s * x[0] * c[1]
        return np.log((1 + s * c[2]) / lags / (1 + s * c[3] / x[1]) * x[0])

    wanted = response(np.append(10 ** rng.uniform(-1, 1, 2), rng.integers(0, 9, 4)))
    return lambda x: np.mean(np.abs(response(x) - wanted) ** 2), [
        *[Log(0.01, 100)] * 2,
        *choices(4, 9),
    ]


def branches(rng):
    """A category decides which two of six real variables count, and they have kinks."""
    centre, depth = rng.uniform(-3, 3, 8), rng.permutation([0, 0.3, 0.6])
    count, price = rng.integers(5, 45), shuffled(rng, 2, [0, 0.2, 0.5, 1])

    def objective(x):
        k, miss = int(x[9]), np.abs(x[:8] - centre)
        own = miss[2 * k : 2 * k + 2].sum() + depth[k]
        return own + miss[6:].max() + abs(x[8] - count) / 10 + picked(price, x).sum()

    return objective, [*[(-5, 5)] * 8, Integer(0, 50), Choice(range(3)), *choices(2, 4)]


def machines(rng):
    """Twelve jobs go to four machines, each with a speed, so that all end at one time."""
    work, home = rng.uniform(1, 5, 12), rng.permutation(12) % 4
    price = rng.uniform(0.1, 1, (12, 4)) * (np.arange(4) != home[:, None])
    speed = np.bincount(home, work) / 10

    def objective(x):
        load = np.bincount(x[4:].astype(int), work, 4)
        lateness = np.sum((load / x[:4] - 10) ** 2) / 50
        return lateness + np.sum((x[:4] - speed) ** 2) + picked(price, x).sum()

    return objective, [*[(0.2, 2)] * 4, *choices(12, 4)]


def wide(rng):
    """Thirty variables, where the categories scale the bowl of the others."""
    centre = np.append(rng.uniform(-3, 3, 10), rng.integers(0, 10, 10))
    price = shuffled(rng, 10, np.arange(6) / 5)

    def objective(x):
        return (1 + np.sum((x[:20] - centre) ** 2) / 10) * (1 + picked(price, x).sum()) - 1

    return objective, [*[(-5, 5)] * 10, *[Integer(0, 9)] * 10, *choices(10, 6)]


TUNING = [sphere, proximity, ellipsoid, network, ripples, chain, families]
CHECKING = [leading, rugged, terms, ladder, branches, machines, wide]
