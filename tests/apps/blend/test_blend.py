import math
from pathlib import Path

import numpy as np
import pytest

from qcore.apps.blend import Coefficients, blend
from tests.apps.blend.orders import RT70, Reference, order, printed_qualities, rows_of

EXAMPLE = Path(__file__).parents[3] / "examples" / "blend"
BEST = 75_862.04
SUMMING = 1e-9  # what adding up floats can lose, in barrels


@pytest.fixture
def stock():
    return rows_of(EXAMPLE / "components.csv")


@pytest.fixture
def wanted():
    return rows_of(EXAMPLE / "products.csv")


def named(limits):
    return {(limit.name, limit.column) for limit in limits}


def test_the_reference_model_gives_the_papers_qualities(stock, wanted):
    recipes = np.array([[5000.2, 2488.3, 145.8, 165.6, 0], [3842.5, 1546.3, 220.2, 4331.1, 59.9]])
    found = printed_qualities(recipes, Reference(stock, wanted).table)
    printed = [[88.5, 91.539], [77.896, 80.0373], [10.7823, 10.7449]]
    assert np.array(found) == pytest.approx(np.array(printed), abs=2e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_papers_case(stock, wanted, seed):
    result, reference = blend(stock, wanted, seed=seed), Reference(stock, wanted)
    volumes = reference.volumes(result)
    assert result.profit == pytest.approx(BEST, abs=0.02)
    assert result.profit == pytest.approx((reference.margin * volumes).sum(), abs=1e-6)
    assert reference.worst_breach(volumes) <= SUMMING
    assert reference.quality_room(volumes).min() >= 0
    assert np.array_equal(volumes, volumes.round(result.decimals))
    reported = [[result.qualities[p["name"]][q] for p in wanted] for q in ("ron", "mon", "rvp")]
    assert np.allclose(reported, printed_qualities(volumes, reference.table), rtol=1e-12)


def test_the_worth_of_a_limit_is_the_profit_from_easing_it(stock, wanted):
    base = blend(stock, wanted)
    assert named(base.binding) == {
        ("catalytic", "available"),
        ("premium", "min_mon"),
        *((p, c) for p in ("regular", "premium") for c in ("max_volume", "min_ron", "max_rvp")),
    }
    for limit in base.binding:
        step = 1 if limit.bound > 1000 else 0.002
        eased = limit.bound + (-step if limit.column.startswith("min") else step)
        tables = [
            [row | {limit.column: eased} if row["name"] == limit.name else row for row in table]
            for table in (stock, wanted)
        ]
        assert (blend(*tables).profit - base.profit) / step == pytest.approx(limit.worth, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "size", [{}, {"components": 10, "products": 3, "optional": 0.5}, {"days": 3}], ids=str
)
def test_generated_orders_are_no_worse_than_slsqp(size, seed):
    tables = order(seed, **size)
    result, reference = blend(*tables), Reference(*tables)
    assert reference.worst_breach(reference.volumes(result)) <= SUMMING
    assert (
        result.profit
        >= max(filter(None, map(reference.slsqp, range(4))), key=lambda s: s[0])[0] - 0.1
    )


def test_fifteen_components_four_products_seven_days():
    tables = order(0, components=15, products=4, days=7)
    result, reference = blend(*tables, max_evals=2), Reference(*tables)
    assert reference.worst_breach(reference.volumes(result)) <= SUMMING
    assert result.profit == pytest.approx(sum(day.profit for day in result.days))
    # SLSQP takes too long for a test: benchmarks/blend.py gets this figure from it.
    assert result.profit > 279_254.24 - 5


@pytest.mark.parametrize(("volume", "money"), [(1e-4, 1e4), (159.0, 1e-3), (1e6, 1.0), (1 / 3, 1)])
def test_units_do_not_matter(stock, wanted, volume, money):
    factors = dict.fromkeys(("available", "min_volume", "max_volume"), volume)
    factors |= dict.fromkeys(("cost", "price"), money)
    tables = [
        [row | {key: row[key] * factors[key] for key in factors if key in row} for row in table]
        for table in (stock, wanted)
    ]
    result, reference = blend(*tables), Reference(*tables)
    assert result.profit / volume / money == pytest.approx(BEST, abs=0.1)
    assert reference.worst_breach(reference.volumes(result)) <= 1e-5 * volume


def test_coefficients(stock, wanted):
    model = Coefficients(ron_aromatics=4e-4, mon_olefins=0.002, rvp_exponent=1.2)
    a = (RT70[0], RT70[1], 4e-4, RT70[3], 0.002, RT70[5])
    result, reference = blend(stock, wanted, coefficients=model), Reference(stock, wanted, a, 1.2)
    assert reference.worst_breach(reference.volumes(result)) <= SUMMING
    assert result.profit == pytest.approx(reference.slsqp(0)[0], abs=0.1)
    with pytest.raises(ValueError, match="Did you mean 'ron_olefins'"):
        blend(stock, wanted, coefficients={"ron_olefin": 0})


def test_min_use(stock, wanted):
    stock = [row | {"min_use": 1500 if row["name"] == "alkylate" else None} for row in stock]
    result, reference = blend(stock, wanted), Reference(stock, wanted)
    assert reference.worst_breach(reference.volumes(result)) <= SUMMING
    assert result.profit == pytest.approx(reference.slsqp(0)[0], abs=0.1)
    assert ("alkylate", "min_use") in named(result.binding)


def test_min_use_in_a_schedule_is_for_its_day():
    stock, wanted = order(2, days=3)
    for row in stock:
        row["min_use"] = 0.55 * row["available"] * (row["day"] != 2)
    result, reference = blend(stock, wanted), Reference(stock, wanted)
    assert reference.worst_breach(reference.volumes(result)) <= SUMMING
    assert result.profit >= max(s[0] for s in map(reference.slsqp, range(4)) if s) - 0.1
    assert "min_use" in {limit.column for limit in result.binding}


def test_any_other_column_can_be_limited(stock, wanted):
    sulphur = dict(zip((row["name"] for row in stock), (2, 30, 5, 90, 8), strict=True))
    stock = [row | {"Sulphur (ppm)": sulphur[row["name"]]} for row in stock]
    result = blend(stock, [row | {"max_sulphur": 30, "max_aromatics": 35} for row in wanted])
    for product, recipe in result.recipes.items():
        mean = sum(sulphur[name] * volume for name, volume in recipe.items()) / sum(recipe.values())
        assert result.qualities[product]["sulphur"] == pytest.approx(mean)
        assert mean <= 30 and result.qualities[product]["aromatics"] <= 35
    assert {"max_sulphur", "max_aromatics"} <= {limit.column for limit in result.binding}


def test_stock_carries_forward_but_never_back(stock, wanted):
    early = [row | {"day": 1} for row in stock]
    later = [row | {"day": 3} for row in wanted]
    assert blend(early, later).profit == pytest.approx(BEST, abs=0.02)
    assert blend(stock, later).profit == pytest.approx(BEST, abs=0.02)
    too_late = blend([row | {"day": 4} for row in stock], later)
    assert not too_late.success
    assert {limit.column for limit in too_late.conflict} == {"available", "min_volume"}


def test_a_row_describes_its_tank_from_its_day_on(stock, wanted):
    first = [row | {"day": "2025-12-31"} for row in stock]
    again = [
        {"day": "2026-01-01", "name": r["name"], "available": r["available"], "cost": r["cost"] + 1}
        for r in stock
    ]
    result = blend(again + first, [row | {"day": "2026-01-01"} for row in wanted])
    doubled = blend(
        [r | {"available": 2 * r["available"], "cost": r["cost"] + 1} for r in stock], wanted
    )
    assert result.profit == pytest.approx(doubled.profit, abs=0.02)
    assert [day.day for day in result.days] == ["2025-12-31", "2026-01-01"]


def test_a_product_that_cannot_or_should_not_be_made_is_left_out(stock, wanted):
    extra = wanted[1] | {"min_volume": 0}
    wanted += [
        extra | {"name": "racing", "price": 90, "min_ron": 104},
        extra | {"name": "cheap", "price": 5},
    ]
    result = blend(stock, wanted)
    assert result.profit == pytest.approx(BEST, abs=0.02)
    assert not any(result.recipes["racing"].values()) and not any(result.recipes["cheap"].values())
    assert math.isnan(result.qualities["racing"]["ron"])


def test_a_pure_component_exactly_on_its_limits(stock):
    limits = {"min_ron": 95, "min_mon": 91.7, "max_rvp": 6.6}
    result = blend(
        stock[4:], [{"name": "p", "price": 40, "min_volume": 10, "max_volume": None, **limits}]
    )
    assert result.recipes == {"p": {"alkylate": 7000}}


def test_a_floor_equal_to_its_ceiling(stock, wanted):
    result = blend(stock, [row | {"max_ron": row["min_ron"], "min_rvp": 10.8} for row in wanted])
    assert result.profit == pytest.approx(BEST, abs=0.02)


@pytest.mark.parametrize(
    ("change", "conflict"),
    [
        ({"min_ron": 99}, {"min_ron", "min_volume"}),
        ({"max_rvp": 2}, {"max_rvp", "min_volume"}),
        ({"min_mon": 90.5}, {"min_mon", "min_volume", "available"}),
        ({"min_volume": 40_000, "max_volume": 40_000}, {"min_volume", "available"}),
    ],
)
def test_an_impossible_order_names_its_conflict(stock, wanted, change, conflict):
    result = blend(stock, [wanted[0], wanted[1] | change])
    assert not result.success and math.isnan(result.profit) and not result.recipes
    assert conflict <= {limit.column for limit in result.conflict}
    assert ("premium", next(iter(change))) in named(result.conflict)
    assert all(str(limit) in result.message for limit in result.conflict)


@pytest.mark.parametrize("seed", range(6))
def test_a_conflict_is_impossible_and_has_no_spare_limit(seed):
    stock, wanted = order(seed, components=7, products=3)
    wanted = [
        row | {"min_mon": row["min_mon"] + 5.0, "min_volume": row["max_volume"]} for row in wanted
    ]
    conflict = named(blend(stock, wanted).conflict)
    lifted = {
        "available": 1e6,
        **dict.fromkeys(("min_volume", "max_volume", "min_ron", "min_mon", "max_rvp")),
    }

    def is_possible(kept):
        tables = [
            [
                r | {k: v for k, v in lifted.items() if k in r and (r["name"], k) not in kept}
                for r in t
            ]
            for t in (stock, [row | {"price": 0} for row in wanted])
        ]
        return blend(*tables, max_evals=8).success

    assert conflict and not is_possible(conflict)
    assert all(is_possible(conflict - {limit}) for limit in conflict)


def test_rnaga_on_its_own(stock, wanted):
    result = blend(stock, wanted, method="rnaga", options={"generations": 60})
    reference = Reference(stock, wanted)
    assert reference.worst_breach(reference.volumes(result)) <= SUMMING
    assert result.nfev > 4000 and 0.7 * BEST < result.profit < BEST


def test_a_search_that_fails_does_not_call_the_order_impossible(stock, wanted):
    result = blend(stock, wanted, method="rnaga", max_evals=1)
    assert not result.success and not result.conflict and "some exist" in result.message


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        (0, {"available": -1}, "row 2: available is -1"),
        (0, {"aromatics": 120}, "row 2: aromatics is 120, and must be from 0 to 100"),
        (0, {"ron": None}, "row 2: column 'ron' has no value"),
        (0, {"name": "Reformate"}, "row 2: 'Reformate' comes twice"),
        (0, {"min_usage": 5}, "Did you mean 'min_use'"),
        (1, {"min_volume": 12_000}, "row 2: min_volume is 12000, above max_volume"),
        (1, {"max_benzene": 1}, "'max_benzene' limits 'benzene'"),
    ],
)
def test_bad_rows(stock, wanted, table, change, cause):
    (stock, wanted)[table][1].update(change)
    with pytest.raises(ValueError, match=cause):
        blend(stock, wanted)


def test_days_must_have_an_order(stock, wanted):
    with pytest.raises(ValueError, match="'day' is missing"):
        blend([row | {"day": 1} for row in stock], wanted)
    with pytest.raises(ValueError, match="row 1: the day '01/02/2025' cannot be put in order"):
        blend(stock, [row | {"day": "01/02/2025"} for row in wanted])
