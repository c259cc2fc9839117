"""Reconciliation and blending beside SciPy's SLSQP, and the soft sensor beside scikit-learn.

qcore's times cover the whole call: reading the model, the search, and for reconciliation the
uncertainties and the suspect meters. SLSQP's cover one descent, on scaled and independent
constraints that were prepared for it.
"""

import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from sklearn.datasets import make_friedman1
from sklearn.neural_network import MLPRegressor

from benchmarks.sites import site
from qcore.apps.blend import blend
from qcore.apps.reconcile import reconcile, reconcile_series
from qcore.apps.sensor import SoftSensor
from tests.apps.blend import orders
from tests.apps.reconcile import plants

JUICE = "Reconciliation: the juice plant, 88 variables"
SNAPSHOTS = "Reconciliation: 10,000 snapshots of the column"
SCHEDULE = "Blending: 15 components, 4 products, 7 days"
EXACT = "SciPy SLSQP, exact derivatives"


def enter(race, group, name, solve, *, work=1, unit="problems", **settings):
    """Time `solve`; return its notes and its last answer."""
    answers = []

    def run():
        answers[:] = [solve()]
        return work

    return race(group, name, run, unit=unit, **settings), answers[0]


def megabytes(solve):
    """The most that a call holds at once. Our compiled code allocates only through NumPy."""
    tracemalloc.start()
    try:
        solve()
        return round(tracemalloc.get_traced_memory()[1] / 1e6, 1)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("source", "load"), [("dicts", plants.case), ("files", plants.files)])
def test_juice(race, source, load):
    case = load("juice")
    notes, result = enter(race, JUICE, f"qcore, from {source}", lambda: reconcile(*case), rounds=9)
    notes["objective"] = result.objective
    assert result.objective == pytest.approx(190.64, abs=0.005)


@pytest.mark.parametrize(("name", "exact"), [(EXACT, True), ("SciPy SLSQP, differences", False)])
def test_juice_by_slsqp(race, name, exact):
    reference = plants.Reference(*plants.case("juice"))
    start = reference.first_guess()
    notes, result = enter(
        race, JUICE, name, lambda: reference.slsqp(start, exact, 1e-6), peer=True, rounds=9
    )
    notes["objective"] = float(result.fun)


def large_plant(components):
    plant = plants.network(1, streams=300, components=components, unmeasured=0.1)
    kind = f"{components} components" if components else "flows only"
    return f"Reconciliation: 300 streams, {kind}, {len(plant.truth):,} variables", plant


@pytest.mark.parametrize("components", [0, 3])
def test_300_streams(race, components):
    group, plant = large_plant(components)

    def solve():
        return reconcile(plant.model, plant.measurements)

    notes, result = enter(race, group, "qcore", solve)
    notes |= {"objective": result.objective, "peak megabytes": megabytes(solve)}
    assert result.success


def test_300_streams_by_slsqp(race):
    group, plant = large_plant(0)
    reference = plants.Reference(plant.model, plant.measurements)
    start = reference.first_guess()
    notes, result = enter(
        race, group, EXACT, lambda: reference.slsqp(start, tolerance=1e-6), peer=True
    )
    notes["objective"] = float(result.fun)


@pytest.mark.parametrize(("streams", "components"), [(900, 0), (9000, 0), (300, 3), (2490, 3)])
def test_growth(race, streams, components):
    """The rate is in streams, so time that grows in step with the plant gives a ratio of 1."""
    plant = site(streams, components, unmeasured=1 / 3 if components else 0.0)
    kind = "three components, a third of the flows unmeasured" if components else "flows only"

    def solve():
        return reconcile(plant.model, plant.meters)

    notes, result = enter(
        race,
        f"Reconciliation as a site grows: {kind}",
        f"qcore, {streams:,} streams",
        solve,
        work=streams,
        unit="streams",
        peer=streams < 1000,
        rounds=1 if streams == 2490 else 3,
        warm=streams < 1000,
    )
    notes |= {"suspects": len(result.suspects), "peak megabytes": megabytes(solve)}
    assert result.success
    assert components or result.objective == pytest.approx(plant.closed_form())


@pytest.mark.parametrize("method", ["auto", "crowe", "iqga"])
def test_juice_command(race, method):
    command = [sys.executable, "-m", "qcore", "reconcile", *plants.files("juice"), "--json"]
    notes, printed = enter(
        race,
        "Reconciliation: the whole command on the juice plant",
        f"--method {method}",
        lambda: subprocess.check_output([*command, "--method", method]),
        peer=method == "auto",
        **({"rounds": 1, "warm": False} if method == "iqga" else {}),
    )
    notes["objective"] = json.loads(printed)["objective"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("iterations", [None, 200, 1000])
def test_friedman(race, iterations):
    inputs, targets = make_friedman1(8000, noise=1.0, random_state=0)
    inputs, spread = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0), targets.std()
    targets = (targets - targets.mean()) / spread
    name, model = "qcore", SoftSensor(random_state=0)
    if iterations:
        name = f"scikit-learn MLPRegressor, L-BFGS, {iterations:,} iterations"
        model = MLPRegressor(
            hidden_layer_sizes=(25,), activation="tanh", solver="lbfgs", max_iter=iterations
        ).set_params(random_state=0)
    notes, fitted = enter(
        race,
        "Soft sensor: Friedman's first function, 4,000 rows, 25 tanh units",
        name,
        lambda: model.fit(inputs[:4000], targets[:4000]),
        unit="trainings",
        peer=bool(iterations),
    )
    misses = fitted.predict(inputs[4000:]) - targets[4000:]
    notes["test RMSE"] = float(spread * np.sqrt(np.mean(misses**2)))


@pytest.fixture(scope="module")
def column():
    model, meters = plants.case("column")
    return model, meters, plants.snapshots(meters, reconcile(model, meters).values, rows=10_000)


def test_snapshots(race, column):
    def solve():
        return reconcile_series(*column)

    notes, result = enter(race, SNAPSHOTS, "qcore", solve, work=10_000, unit="snapshots")
    notes["mean objective of the first 200"] = float(result.objective[:200].mean())
    notes["peak megabytes"] = megabytes(solve)
    assert result.success.all()


def test_snapshots_by_slsqp(race, column):
    model, meters, table = column
    reference = plants.Reference(model, meters)

    def solve_row(readings):
        reference.reading = readings
        return reference.slsqp(readings, tolerance=1e-6).fun

    rows = np.column_stack([table[name] for name in reference.names])[:200]
    notes, objectives = enter(
        race,
        SNAPSHOTS,
        f"{EXACT}, on the first 200",
        lambda: [solve_row(row) for row in rows],
        work=len(rows),
        unit="snapshots",
        peer=True,
    )
    notes["mean objective of the first 200"] = float(np.mean(objectives))


@pytest.fixture(scope="module")
def schedule():
    return orders.order(0, components=15, products=4, days=7)


def test_schedule(race, schedule):
    notes, result = enter(race, SCHEDULE, "qcore, all of its starts", lambda: blend(*schedule))
    reference = orders.Reference(*schedule)
    notes["profit"] = f"{result.profit:,.2f}"
    assert reference.worst_breach(reference.volumes(result)) <= 1e-9


def test_schedule_by_slsqp(race, schedule):
    reference, once = orders.Reference(*schedule), {"rounds": 1, "warm": False}
    notes, found = enter(
        race, SCHEDULE, f"{EXACT}, one start", lambda: reference.slsqp(0), peer=True, **once
    )
    notes["profit"] = f"{found[0]:,.2f}" if found else "failed"
