"""Mixed spaces, against pymoo's mixed GA, CatCMA with margin and Optuna's TPE.

    python -m benchmarks.mixed [--solvers qcore rounded pymoo catcma tpe] [--budgets 200 2000]

A run scores the share of 31 targets that it meets, from the median value of random points down to
a millionth of that. "rounded" is the same search without its registers: each Choice is given as an
Integer. TPE takes half a minute for one run of 2,000 evaluations, so it is not among the defaults.
"""

import argparse
import contextlib
import warnings
from unittest import mock

import numpy as np

import qcore
from benchmarks.jobs.mixed import CHECKING, TUNING
from qcore import Choice, Integer, Log

TARGETS = np.logspace(0, -6, 31)


class SpentError(Exception):
    pass


def limits(kind):
    """As a peer sees them, with a log scale as its logarithm."""
    if isinstance(kind, Choice):
        return 0, len(kind.values) - 1
    if isinstance(kind, Log):
        return np.log(kind.low), np.log(kind.high)
    return kind if isinstance(kind, tuple) else (kind.low, kind.high)


def from_peer(bounds, values):
    pairs = zip(bounds, values, strict=True)
    return np.array([np.exp(v) if isinstance(kind, Log) else v for kind, v in pairs], float)


def places(bounds, *kinds):
    return [j for j, kind in enumerate(bounds) if isinstance(kind, kinds)]


def by_qcore(fun, bounds, budget, seed):
    qcore.minimize(fun, bounds, max_evals=budget, seed=seed)


def rounded(fun, bounds, budget, seed):
    ordered = [Integer(*limits(kind)) if isinstance(kind, Choice) else kind for kind in bounds]
    with mock.patch("qcore.methods._is_mixed", return_value=True):
        by_qcore(fun, ordered, budget, seed)


def pymoo(fun, bounds, budget, seed):
    from pymoo.core import variable
    from pymoo.core.mixed import MixedVariableGA
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    def declared(kind):
        if isinstance(kind, Choice):
            return variable.Choice(options=list(kind.values))
        return (variable.Integer if isinstance(kind, Integer) else variable.Real)(
            bounds=limits(kind)
        )

    names = {f"x{j}": declared(kind) for j, kind in enumerate(bounds)}

    class Problem(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **keywords):
            out["F"] = fun(from_peer(bounds, [x[name] for name in names]))

    # Its default of 50 does worse at both budgets.
    minimize(Problem(vars=names, n_obj=1), MixedVariableGA(20), ("n_eval", budget), seed=seed)


def catcma(fun, bounds, budget, seed):
    from cmaes import CatCMAwM

    real, whole, named = places(bounds, tuple, Log), places(bounds, Integer), places(bounds, Choice)
    spaces = {
        "x_space": [list(limits(bounds[j])) for j in real] or None,
        "z_space": [list(range(bounds[j].low, bounds[j].high + 1)) for j in whole] or None,
        "c_space": [len(bounds[j].values) for j in named] or None,
    }
    for restart in range(budget):
        optimizer = CatCMAwM(**spaces, seed=1000 * seed + restart)
        while not (real and optimizer.should_stop()):
            told = []
            for _ in range(optimizer.population_size):
                asked, x = optimizer.ask(), np.zeros(len(bounds))
                x[real], x[whole] = asked.x if real else [], asked.z if whole else []
                x[named] = np.argmax(asked.c, axis=1) if named else []
                told.append((asked, fun(from_peer(bounds, x))))
            optimizer.tell(told)


def tpe(fun, bounds, budget, seed):
    import optuna

    def suggest(trial, name, kind):
        if isinstance(kind, Choice):
            return trial.suggest_categorical(name, kind.values)
        return (trial.suggest_int if isinstance(kind, Integer) else trial.suggest_float)(
            name, *limits(kind)
        )

    def objective(trial):
        return fun(from_peer(bounds, [suggest(trial, f"x{j}", k) for j, k in enumerate(bounds)]))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(objective, budget)


SOLVERS = {"qcore": by_qcore, "rounded": rounded, "pymoo": pymoo, "catcma": catcma, "tpe": tpe}


def values_of_run(solver, job, budget, seed):
    """Every value that it saw, over the median of random points. Each seed is another instance."""
    rng = np.random.default_rng([seed, *job.__name__.encode()])
    objective, bounds = job(rng)
    low, high = np.array([limits(kind) for kind in bounds]).T
    whole = np.isin(range(len(bounds)), places(bounds, Integer, Choice))
    points = rng.uniform(low, high + whole, (100, low.size))
    usual = np.median(
        [objective(from_peer(bounds, x)) for x in np.where(whole, points // 1, points)]
    )
    values = []

    def metered(x):
        if len(values) == budget:
            raise SpentError
        values.append(objective(x))
        return values[-1]

    with contextlib.suppress(SpentError), warnings.catch_warnings(action="ignore"):
        solver(metered, bounds, budget, seed)
    return np.array(values) / usual


def score(solver, job, budget, seeds):
    return np.mean([values_of_run(solver, job, budget, seed).min() <= TARGETS for seed in seeds])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS)[:-1])
    parser.add_argument("--budgets", nargs="+", type=int, default=[200, 2000])
    parser.add_argument("--seeds", type=int, default=2)
    given = parser.parse_args()
    for budget in given.budgets:
        print(f"\n{budget:<10}", *(f"{name:>8}" for name in given.solvers))
        table = []
        for job in TUNING + CHECKING:
            table.append(
                [score(SOLVERS[n], job, budget, range(given.seeds)) for n in given.solvers]
            )
            print(f"{job.__name__:<10}", *(f"{value:8.2f}" for value in table[-1]), flush=True)
        print(f"{'mean':<10}", *(f"{value:8.2f}" for value in np.mean(table, axis=0)))


if __name__ == "__main__":
    main()
