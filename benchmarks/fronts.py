"""`qcore.pareto` against pymoo and pygmo, on the problems of jobs/fronts.py.

python -m benchmarks.fronts quality     hypervolumes, beside those that `peers` stored
python -m benchmarks.fronts peers       run pymoo again, for about a quarter of an hour
python -m benchmarks.fronts speed       against pygmo's NSGA-II, on one core
python -m benchmarks.fronts scaling     ten times the rows, and ten times the evaluations
python -m benchmarks.fronts knapsacks   qmea and auto against pymoo's NSGA-II
python -m benchmarks.fronts picture     docs/pareto.png
"""

import functools
import json
import sys
import time
import tracemalloc
from pathlib import Path

import moocore
import numba
import numpy as np

import qcore
from benchmarks.jobs.fronts import JOBS, corners, design, dtlz, wfg, zdt

EVALS, POINTS = 25_000, 100
PEERS = Path(__file__).parent / "jobs" / "fronts_pymoo.json"
FAMILIES = zdt, dtlz, wfg, design


def hypervolume(values, best, worst):
    """As a share of the box from the best values to a tenth of their ranges beyond the worst."""
    shares = (values - best) / (worst - best) / 1.1
    shares = shares[(shares < 1).all(axis=1)]
    if not len(shares):
        return 0.0
    if shares.shape[1] > 5:  # the exact one would take minutes
        return moocore.hv_approx(shares, ref=1, nsamples=50_000)
    return moocore.hypervolume(shares, ref=1)


@numba.njit
def _outputs(x, family, kind, count):
    out = np.empty(count)
    if family == 0:
        zdt(x, kind, out)
    elif family == 1:
        dtlz(x, kind, out)
    elif family == 2:
        wfg(x, kind, out)
    else:
        design(x, kind, out)
    return out


@numba.njit
def _objectives(x, family, kind, objectives, constraints):
    return _outputs(x, family, kind, objectives + constraints)[:objectives]


@numba.njit
def _constraints(x, family, kind, objectives, constraints):
    return _outputs(x, family, kind, objectives + constraints)[objectives:]


def solve(name, seed, max_evals=EVALS):
    job = JOBS[name]
    args = FAMILIES.index(job.family), job.kind, job.objectives, job.constraints
    limits = qcore.Constraint(_constraints, upper=0) if job.constraints else None
    bounds, keywords = [(0, 1)] * job.variables, {"seed": seed, "max_evals": max_evals}
    return qcore.pareto(_objectives, bounds, args, constraints=limits, workers=1, **keywords)


def run_pymoo(algorithm, values, variables, objectives, constraints, seed, evals, **keywords):
    """The feasible values of its last population."""
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Given(Problem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = np.hsplit(values(x), [objectives])

    sizes = {"n_var": variables, "n_obj": objectives, "n_ieq_constr": constraints}
    result = minimize(
        Given(**sizes, xl=0, xu=1, **keywords), algorithm, ("n_eval", evals), seed=seed
    )
    found, is_feasible = result.pop.get("F", "feas")
    return found[is_feasible.ravel()]


def pymoo_front(name, method, seed):
    from pymoo.algorithms.moo import nsga2, nsga3, sms
    from pymoo.util.ref_dirs import get_reference_directions

    job = JOBS[name]
    if method == "NSGA-III":
        algorithm = nsga3.NSGA3(get_reference_directions("energy", job.objectives, POINTS, seed=1))
    else:
        algorithm = {"NSGA-II": nsga2.NSGA2, "SMS-EMOA": sms.SMSEMOA}[method](pop_size=POINTS)
    return run_pymoo(algorithm, job.values, *job[2:], seed, EVALS)


def peers(seeds=(1, 2)):
    table = {
        name: {
            method: [
                round(hypervolume(pymoo_front(name, method, s), *corners(name)), 5) for s in seeds
            ]
            for method in (["NSGA-III"] if job.objectives >= 5 else ["NSGA-II", "SMS-EMOA"])
        }
        for name, job in JOBS.items()
    }
    lines = (f" {json.dumps(name)}: {json.dumps(row)}" for name, row in table.items())
    PEERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def quality(seeds=range(101, 111)):
    print("| Problem | Objectives | pymoo's better | qcore | Lead | Worst seed's | At half |")
    for name, found in json.loads(PEERS.read_text()).items():
        peer = max(map(np.mean, found.values()))
        used = seeds[: 3 if JOBS[name].objectives > 5 else None]
        full, half = (
            np.array([hypervolume(solve(name, seed, evals).fun, *corners(name)) for seed in used])
            for evals in (EVALS, EVALS // 2)
        )
        leads = " | ".join(f"{v - peer:+.4f}" for v in (full.mean(), full.min(), half.mean()))
        print(f"| {name} | {JOBS[name].objectives} | {peer:.4f} | {full.mean():.4f} | {leads} |")
    first = np.linspace(0.2808, 1, 100_000)
    print(f"ZDT6's true front: {hypervolume(np.c_[first, 1 - first**2], *corners('ZDT6')):.4f}")


def seconds(*runs, rounds=5):
    """The least processor time of each, taken in turns."""
    times = np.empty((rounds, len(runs)))
    for seed, k in np.ndindex(times.shape):
        began = time.process_time()
        runs[k](seed)
        times[seed, k] = time.process_time() - began
    return times.min(axis=0)


class _ForPygmo:
    def __init__(self, fun, job):
        self.fitness, self.job = fun, job

    def get_bounds(self):
        return np.zeros(self.job.variables), np.ones(self.job.variables)

    def get_nobj(self):
        return self.job.objectives

    def __deepcopy__(self, memo):  # pygmo copies its problem often
        return self


def _race(job):
    import pygmo

    family, kind, count = job.family, job.kind, job.objectives

    @numba.njit
    def fun(x):
        out = np.empty(count)
        family(x, kind, out)
        return out

    def ours(seed):
        qcore.pareto(fun, [(0, 1)] * job.variables, max_evals=EVALS, seed=seed, workers=1)

    def theirs(seed):
        population = pygmo.population(_ForPygmo(fun, job), POINTS, seed=seed)
        pygmo.algorithm(pygmo.nsga2(gen=EVALS // POINTS - 1, seed=seed)).evolve(population)

    return seconds(ours, theirs)


def speed():
    for name in ("ZDT1", "ZDT4", "DTLZ2", "WFG4", "DTLZ2, 5", "DTLZ2, 10"):
        ours, theirs = _race(JOBS[name])
        print(
            f"{name}: {ours * 1e3:.1f} ms, pygmo {theirs * 1e3:.0f} ms, {theirs / ours:.1f} times"
        )


def _distances(x, centre):
    return np.sum(x**2), np.sum((x - centre) ** 2)


def scaling():
    def run(rows, evals, seed):
        centres = np.random.default_rng(0).uniform(1, 3, (rows, 4))
        qcore.pareto_batch(
            _distances, [(-5, 5)] * 4, centres, max_evals=evals, seed=seed, workers=1
        )

    for sizes in ([(100, 2000), (1000, 2000)], [(4, 25_000), (4, 250_000)]):
        runs = [functools.partial(run, *size) for size in sizes]
        for size, call, taken in zip(sizes, runs, seconds(*runs, rounds=3), strict=True):
            tracemalloc.start()
            call(0)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{size[0]:,} rows of {size[1]:,} evaluations: {taken:.3f} s, {peak:.1f} MB")


@numba.njit
def _profits(x, weights, profits, order):
    totals = np.zeros(len(profits))
    for k in range(len(profits)):
        for j in range(x.size):
            totals[k] += profits[k, j] * x[j]
    return totals


@numba.njit
def _unload(x, weights, profits, order):
    """Zitzler and Thiele's (1999) repair: drop the least profitable until every load fits."""
    excess = _profits(x - 0.5, weights, weights, order)  # a sack holds half of all the weight
    for j in order:
        if x[j] and excess.max() > 0:
            x[j] = 0
            excess -= weights[:, j]


def _knapsack(sacks, items, evals, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.repair import Repair
    from pymoo.operators.crossover.ux import UniformCrossover
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.sampling.rnd import BinaryRandomSampling

    weights, profits = np.random.default_rng(items).integers(10, 101, (2, sacks, items)) * 1.0
    args = weights, profits, (profits / weights).max(axis=0).argsort()

    class Unload(Repair):
        def _do(self, problem, points, **_):
            points = points.astype(float)
            for x in points:
                _unload(x, *args)
            return points.astype(bool)

    def ours(method, **options):
        keywords = {"integrality": True, "maximize": True, "repair": _unload, "options": options}
        keywords |= {"method": method, "max_evals": evals, "seed": seed, "workers": 1}
        return qcore.pareto(_profits, [(0, 1)] * items, args, **keywords).fun

    def theirs():
        moves = {"crossover": UniformCrossover(), "mutation": BitflipMutation(), "repair": Unload()}
        algorithm = NSGA2(POINTS, BinaryRandomSampling(), eliminate_duplicates=False, **moves)
        return -run_pymoo(
            algorithm, lambda x: -(x @ profits.T), items, sacks, 0, seed, evals, vtype=bool
        )

    entrants = {
        "qmea": lambda: ours("qmea"),
        "qmea, 1 observation": lambda: ours("qmea", observations=1),
    }
    entrants |= {"auto": lambda: ours("auto"), "NSGA-II": theirs}
    for name, entrant in entrants.items():
        began = time.process_time()
        front = entrant() / profits.sum(axis=1)
        taken = time.process_time() - began
        volume = moocore.hypervolume(front, ref=0, maximise=True)
        print(f"{sacks} sacks, {items} items, {name}: {volume:.4f}, {taken:.2f} s", flush=True)


def knapsacks(evals=101_000):
    """At qmea's own budget. Profits are shares of all the items', measured from 0."""
    for sacks in (2, 3):
        _knapsack(sacks, 250, evals, seed=1)


def picture():
    from matplotlib import pyplot

    from examples.blend_front import find_front

    figure = pyplot.figure(figsize=(12, 3.7), layout="constrained")
    axes = [figure.add_subplot(1, 3, k + 1, projection="3d" if k == 1 else None) for k in range(3)]
    find_front().plot(axes[0], weights=[1, 1]).set_title("A blend's profit and vapour pressure")
    solve("DTLZ7", 1).plot(axes[1]).set_title("Three objectives, a front in four parts")
    solve("DTLZ1, 5", 1).plot(axes[2], weights=[1] * 5).set_title("Five objectives")
    axes[1].set_box_aspect(None, zoom=0.88)
    axes[1].view_init(25, 30)
    figure.savefig(Path(__file__).parents[1] / "docs" / "pareto.png", dpi=80)


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (quality, peers, speed, scaling, knapsacks, picture)}
    if not sys.argv[1:] or set(sys.argv[1:]) - tasks.keys():
        sys.exit(__doc__)
    for name in sys.argv[1:]:
        tasks[name]()
