"""Reconciliation and blending, beside SciPy's SLSQP on the same problems.

qcore's times cover the whole call: reading the model, the search, and for reconciliation the
uncertainties and the suspect meters. SLSQP's cover one descent, on scaled and independent
constraints that were prepared for it.
"""

import tracemalloc

import numpy as np
import pytest

from qcore.apps.blend import blend
from qcore.apps.reconcile import reconcile, reconcile_series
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
