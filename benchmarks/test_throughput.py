"""What an evaluation costs, all told, on one core."""

import numba
import numpy as np
import pytest

import qcore
from benchmarks import rivals
from benchmarks.functions import RASTRIGIN_BOX, rastrigin, rastrigin_centres, rosenbrock

COMPILED = "Evaluations a second: Rosenbrock, 30 variables, compiled objective, one core"
BOX = [(-2.048, 2.048)] * 30


@pytest.mark.parametrize("method", qcore.METHODS)
def test_qcore(race, method):
    def run():
        return qcore.minimize(
            rosenbrock, BOX, method=method, max_evals=300_000, seed=1, workers=1
        ).nfev

    race(COMPILED, f"qcore `{method}`", run, unit="evaluations", rounds=20)


def test_bare_objective(race):
    @numba.njit
    def call_many(points, rounds):
        total = 0.0
        for _ in range(rounds):
            for x in points:
                total += rosenbrock(x)
            points[0, 0] = total % 1.0  # so that no round can be skipped
        return rounds * len(points)

    points = np.random.default_rng(0).uniform(-2, 2, (40, 30))
    race(COMPILED, "the bare objective", lambda: call_many(points, 20_000), unit="evaluations")


@pytest.mark.parametrize(
    ("name", "rival", "budget"),
    [
        ("pygmo `sade`", rivals.pygmo_sade, 100_000),
        ("pygmo `sade`, objective in C++", rivals.pygmo_sade_on_its_own_rosenbrock, 300_000),
        ("fcmaes DE", rivals.fcmaes_de, 100_000),
        ("minionpy L-SHADE", rivals.minionpy_lshade, 100_000),
        ("SciPy DE", rivals.scipy_de, 10_000),
        ("pymoo DE", rivals.pymoo_de, 5000),
        ("pycma", rivals.pycma, 5000),
    ],
)
def test_peer(race, name, rival, budget):
    def run():
        return rival(rosenbrock, BOX, budget, 1)[1]

    yardstick = rival is rivals.pygmo_sade
    rounds = 20 if "sade" in name else 3  # the least of many is steady on a noisy machine
    race(COMPILED, name, run, unit="evaluations", peer=True, yardstick=yardstick, rounds=rounds)


def test_evosax(race, one_core):
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    swarm = pytest.importorskip("evosax.algorithms").PSO(40, jax.numpy.zeros(30))
    runs, generations, params = 64, 100, swarm.default_params

    def values(x):
        return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1)

    def step(state, key):
        ask_key, tell_key = jax.random.split(key)
        x, state = swarm.ask(ask_key, state, params)
        x = x.clip(-2.048, 2.048)
        return swarm.tell(tell_key, x, values(x), state, params)[0], None

    def solve(key):
        x = jax.random.uniform(key, (40, 30), minval=-2.048, maxval=2.048)
        state = swarm.init(key, x, values(x), params)
        return jax.lax.scan(step, state, jax.random.split(key, generations))[0].best_fitness

    solve_all, keys = jax.jit(jax.vmap(solve)), jax.random.split(jax.random.key(0), runs)

    def run():
        return solve_all(keys).block_until_ready().size * 40 * generations

    race(COMPILED, "evosax PSO, `jit(vmap)`, objective in JAX", run, unit="evaluations", peer=True)


PYTHON = "Evaluations a second: a cheap objective called as Python, 10 variables"
CENTRE = rastrigin_centres(1)[0]


def plain(x):
    """Multimodal, so that no method ends early; and cheap, so that the method's cost shows."""
    return rastrigin(x, CENTRE)


@pytest.mark.parametrize("method", ["auto", "cmaes", "lshade"])
def test_qcore_on_python(race, method):
    def run():
        keywords = {"method": method, "max_evals": 50_000, "seed": 1, "jit": False}
        return qcore.minimize(plain, RASTRIGIN_BOX, **keywords).nfev

    race(PYTHON, f"qcore `{method}`", run, unit="evaluations")


def test_bare_python_objective(race):
    points = list(np.random.default_rng(0).uniform(-5, 5, (50_000, 10)))
    race(PYTHON, "the bare objective", lambda: len([plain(x) for x in points]), unit="evaluations")


@pytest.mark.parametrize(
    ("name", "rival", "budget"),
    [
        ("pygmo `cmaes`", rivals.pygmo_cmaes, 5000),
        ("pygmo `sade`", rivals.pygmo_sade, 50_000),
        ("fcmaes DE", rivals.fcmaes_de, 50_000),
        ("fcmaes Bite", rivals.fcmaes_bite, 50_000),
        ("minionpy L-SHADE", rivals.minionpy_lshade, 50_000),
        ("SciPy DE", rivals.scipy_de, 10_000),
        ("pycma", rivals.pycma, 5000),
    ],
)
def test_peer_on_python(race, name, rival, budget):
    def run():
        return rival(plain, RASTRIGIN_BOX, budget, 1)[1]

    race(PYTHON, name, run, unit="evaluations", peer=True, yardstick=rival is rivals.pygmo_cmaes)
