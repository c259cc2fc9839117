import math

import numpy as np
import pytest

from qcore.apps.reconcile import reconcile
from qcore.expressions.formulas import evaluate, parse
from qcore.expressions.graph.operations import FUNCTIONS
from tests.apps.reconcile.plants import Reference, case, files, network

PIPE = {"streams": {"A": {"to": "u"}, "B": {"from": "u", "to": "v"}, "C": {"from": "v"}}}


def assert_closed(model, values):
    """Every balance, to 1e-10 of the flow through its unit."""
    for unit in {name for ends in model["streams"].values() for name in ends.values()}:
        signs = {
            s: (e.get("to") == unit) - (e.get("from") == unit) for s, e in model["streams"].items()
        }
        flows = {stream: sign * values[stream] for stream, sign in signs.items() if sign}
        for c in (None, *model.get("components", [])):
            total = model.get("composition_total", 1)
            net = sum(flow * (values[f"{s}.{c}"] / total if c else 1) for s, flow in flows.items())
            assert not abs(net) > 1e-10 * sum(map(abs, flows.values()))  # NaN: unobservable


def test_bypass():
    result = reconcile(*files("bypass"))
    assert list(result.values.values()) == pytest.approx([100.22, 64.5, 35.72, 64.5, 35.72, 100.22])
    assert result.objective == pytest.approx(6.4075)
    assert list(result.sigma.values()) == pytest.approx([3**-0.5] * 6)
    assert (result.global_test.passed, result.global_test.dof) == (True, 4)
    assert result.global_test.limit == pytest.approx(9.4877, abs=1e-4)
    assert result.suspects == result.unobservable == ()


@pytest.mark.parametrize("seed", range(10))
def test_pai_fisher(seed):
    result = reconcile(*files("pai_fisher"), seed=seed)
    expected = dict(
        x1=4.5124, x2=5.5819, x3=1.926, x4=1.456, x5=4.8545, u1=11.07, u2=0.6147, u3=2.0504
    )
    assert result.values == pytest.approx(expected, abs=5e-4)
    assert result.objective == pytest.approx(0.11230, abs=1e-5)
    for equation in case("pai_fisher")[0]["equations"]:
        left, right = (evaluate(parse(side), result.values) for side in equation.split("="))
        assert left == pytest.approx(right, abs=1e-9)


def test_column():
    result = reconcile(*files("column"))
    assert result.objective == pytest.approx(356.71, abs=0.005)
    assert (result.global_test.passed, result.global_test.dof) == (False, 9)
    assert result.suspects[0] == "D.c2"
    assert result.eliminations[0].objective == pytest.approx(23.15, abs=0.005)
    assert result.eliminations[0].estimate == pytest.approx(0.0130, abs=1e-4)
    assert result.values["W.c1"] == 0.0005 and "W.c1" in result.at_bound
    assert_closed(case("column")[0], result.values)
    without = reconcile(*files("column"), drop=["d.C2"])
    assert without.objective == pytest.approx(result.eliminations[0].objective)
    assert without.values["D.c2"] == pytest.approx(0.0130, abs=1e-4)


def test_juice():
    model, measurements = case("juice")
    result = reconcile(model, measurements)
    assert result.objective == pytest.approx(190.64, abs=0.005)
    assert (result.values["F1"], result.values["F4"]) == pytest.approx((3637.2, 2878.1), abs=0.05)
    assert result.unobservable == ("F2", "F3")
    assert math.isnan(result.values["F2"]) and math.isnan(result.sigma["F3"])
    assert_closed(model, result.values)
    reference = Reference(model, measurements)
    x = reference.vector(result.values | {"F2": 1000, "F3": result.values["F1"] - 1000})
    assert abs(reference.residuals(x)).max() < 1e-10 * 100 * 3637
    sigma, dof = reference.statistics(x)
    assert result.global_test.dof == dof == 17
    assert reference.vector(result.sigma) == pytest.approx(sigma, rel=1e-6, nan_ok=True)
    assert [step.global_test.dof for step in result.eliminations] == [16, 15, 14, 13]


KINDS = {
    "flows": {"streams": 20},
    "flows of every size": {"streams": 20, "spread": 3, "unmeasured": 0.3},
    "components": {"components": 3},
    "few meters": {"components": 3, "unmeasured": 0.5},
    "absent components": {"components": 4, "absent": 0.5, "streams": 10},
}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_generated_plants_against_scipy(kind, seed):
    plant = network(seed, **KINDS[kind])
    if seed % 2:
        a, b, c = list(plant.measurements)[1:4]
        plant.model["correlation"] = [{"between": [a, b], "r": 0.6}, {"between": [c, b], "r": -0.3}]
    if seed % 3 == 0:
        plant.model["bounds"] = {"F0": [1.03 * plant.truth["F0"], math.inf]}
    result, reference = (
        reconcile(plant.model, plant.measurements),
        Reference(plant.model, plant.measurements),
    )
    best = reference.slsqp(reference.vector(plant.truth))
    best = reference.slsqp(best.x, tolerance=1e-13)  # it may stop short the first time
    assert result.objective == pytest.approx(best.fun, rel=1e-6, abs=1e-6)
    assert_closed(plant.model, result.values)
    sigma, dof = reference.statistics(np.where(best.x < 1e-9, 0, best.x))
    assert result.global_test.dof == dof
    assert reference.vector(result.sigma) == pytest.approx(sigma, rel=1e-3, abs=1e-8, nan_ok=True)
    assert not (abs(reference.vector(result.values) - best.x) > 1e-3 * sigma + 1e-8).any()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("total", [1, 1e6])
def test_units_do_not_matter(unit, total):
    plant = network(3, components=3, unmeasured=0.4)
    plain = reconcile(plant.model, plant.measurements)
    factor = {name: total if "." in name else unit for name in plant.truth}
    readings = {name: np.multiply(pair, factor[name]) for name, pair in plant.measurements.items()}
    scaled = reconcile(plant.model | {"composition_total": total}, readings)
    assert scaled.objective == pytest.approx(plain.objective, rel=1e-8)
    assert (scaled.global_test, scaled.unobservable) == (plain.global_test, plain.unobservable)
    back = {name: sigma / factor[name] for name, sigma in scaled.sigma.items()}
    assert back == pytest.approx(plain.sigma, rel=1e-5, nan_ok=True)


def test_an_exchanger_in_si_units():
    equations = [
        "Q = hot * 2100 * (T1 - T2)",
        "Q = cold * 4180 * (t2 - t1)",
        "Q = UA * ((T1 - t2) - (T2 - t1)) / log((T1 - t2) / (T2 - t1))",
        "fouling = 1/UA - 1/2.0e6",
    ]
    duty, mean_difference = 300 * 2100 * 100, 50 / math.log(2)
    truth = {"hot": 300, "T1": 450, "T2": 350, "t1": 300, "t2": 350, "cold": duty / 4180 / 50}
    result = reconcile({"equations": equations}, {name: (v, 1.0) for name, v in truth.items()})
    assert result.objective < 1e-12 and result.global_test.dof == 1
    expected = {"Q": duty, "UA": duty / mean_difference, "fouling": mean_difference / duty - 5e-7}
    assert result.values == pytest.approx(truth | expected, rel=1e-7)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_function_of_a_formula(function):
    formula = f"{function}(a, b)" if FUNCTIONS[function].nin == 2 else f"{function}(a) - b^1.5/a"
    result = reconcile({"equations": [f"y = -({formula})"]}, {"a": (0.4, 0.01), "b": (0.7, 0.02)})

    def y(a, b):
        return -evaluate(parse(formula), {"a": a, "b": b})

    slopes = (y(0.4 + 1e-8, 0.7) - y(0.4, 0.7)) / 1e-6, (y(0.4, 0.7 + 2e-8) - y(0.4, 0.7)) / 1e-6
    assert result.values["y"] == pytest.approx(y(0.4, 0.7), abs=1e-8)
    assert result.sigma["y"] == pytest.approx(math.hypot(*slopes), rel=1e-5)


def test_equations_that_repeat_the_flowsheet_change_nothing():
    model, measurements = case("column")
    again = ["J = D + W", "2*J - 2*W = 2*D", "J*(J.c1 + J.c2) = D*(D.c1 + D.c2) + W*(W.c1 + W.c2)"]
    plain, repeated = (reconcile(m, measurements) for m in (model, model | {"equations": again}))
    assert repeated.objective == pytest.approx(plain.objective, rel=1e-9)
    assert repeated.global_test == plain.global_test
    assert repeated.sigma == pytest.approx(plain.sigma, rel=1e-6)


def test_unobservable_and_unchecked_variables():
    model, measurements = case("bypass")
    result = reconcile(model, {name: measurements[name] for name in ("F1", "F6")})
    assert result.unobservable == ("F2", "F3", "F4", "F5") and result.global_test.dof == 1
    result = reconcile(model, {name: measurements[name] for name in ("F1", "F2")})
    assert result.nonredundant == ("F1", "F2") and result.unobservable == ()
    assert (result.values["F5"], result.sigma["F5"]) == pytest.approx((101.91 - 64.45, 2**0.5))
    assert result.global_test.passed and result.global_test.dof == 0


def test_a_shut_stream_has_no_composition():
    streams = {"A": {"to": "u"}, "B": {"from": "u"}, "C": {"from": "u"}}
    readings = {
        "A": (10, 0.1),
        "B": (10.2, 0.1),
        "C": (-0.1, 0.1),
        "A.x": (0.3, 0.01),
        "B.x": (0.3, 0.01),
    }
    result = reconcile({"streams": streams, "components": ["x", "y"]}, readings)
    assert result.values["C"] == 0 and result.unobservable == ("C.x", "C.y")
    assert result.objective == pytest.approx(3)


def test_equal_bounds_hold_a_value():
    result = reconcile(PIPE | {"bounds": {"B": [10, 10]}}, {"A": (11, 1), "B": (8, 1)})
    assert result.values == pytest.approx(dict.fromkeys("ABC", 10))
    assert result.sigma == pytest.approx(dict.fromkeys("ABC", 0))
    assert result.objective == pytest.approx(5) and result.global_test.dof == 2


def test_a_missing_reading_takes_its_correlations_with_it():
    pairs = [{"between": ["A", "B"], "r": 0.5}, {"between": ["B", "C"], "r": 0.5}]
    readings = {"A": (10, 1), "B": (30, 1), "C": (12, 1)}
    result = reconcile(PIPE | {"correlation": pairs}, readings, drop="B")
    assert (result.values["B"], result.objective) == pytest.approx((11, 2))


@pytest.mark.parametrize("components", [0, 3])
def test_a_planted_fault_is_found_among_300_streams(components):
    plant = network(1, streams=300, components=components, unmeasured=0.1)
    clean = reconcile(plant.model, plant.measurements, max_evals=1)
    assert clean.suspects == ()
    assert_closed(plant.model, clean.values)
    meter = sorted(clean.measured, key=lambda n: clean.sigma[n] / clean.measured_sigma[n])[60]
    value, sigma = plant.measurements[meter]
    result = reconcile(
        plant.model, plant.measurements | {meter: (value + 8 * sigma, sigma)}, max_evals=1
    )
    assert result.suspects == (meter,)
    assert result.eliminations[0].estimate == pytest.approx(plant.truth[meter], abs=3 * sigma)


def test_meters_that_cannot_be_told_apart_are_named_together():
    (step,) = reconcile(PIPE, {"A": (10, 0.1), "C": (12, 0.2)}).eliminations
    assert (step.name, step.alike, step.estimate) == ("A", ("C",), pytest.approx(12))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"bounds": {"A": [0, 5], "C": [6, 9]}}, "the total balance of"),
        ({"equations": ["A = C + 1"]}, "A = C + 1"),
        ({"equations": ["A**2 + z**2 = -1"]}, "A**2 + z**2 = -1"),
        ({"equations": ["z = sqrt(-1 - A)"]}, "'z = sqrt(-1 - A)' has no finite value"),
    ],
)
def test_no_solution_gives_no_numbers(change, named):
    result = reconcile(PIPE | change, {"A": (5, 1), "C": (6, 1)})
    assert not result.success and named in result.message
    assert np.isnan([*result.values.values(), result.objective]).all()
    assert not result.global_test.passed and result.suspects == result.unobservable == ()


def test_iqga_on_its_own():
    model, measurements = case("column")
    result = reconcile(model, measurements, method="iqga", options={"generations": 30})
    assert result.nfev > 300 and 356.7 < result.objective < 400
    assert result.suspects[0] == "D.c2"
    assert_closed(model, result.values)
