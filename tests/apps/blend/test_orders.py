"""Orders as people write them: other goods, pools, ties, and limits in words."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from qcore.apps.blend import blend
from qcore.cli import main
from qcore.tables import InputError, InputWarning
from tests.apps.blend.orders import order, rows_of

AWKWARD = Path(__file__).parents[1] / "awkward"
EXAMPLE = Path(__file__).parents[3] / "examples" / "blend"


def files(name):
    return AWKWARD / f"{name}_components.csv", AWKWARD / f"{name}_products.csv"


def gasoline():
    return rows_of(EXAMPLE / "components.csv"), rows_of(EXAMPLE / "products.csv")


def haverly(case=1):
    stock = [
        {"name": "A", "sulphur": 3, "available": None, "cost": 6, "pool": "tank"},
        {
            "name": "B",
            "sulphur": 1,
            "available": None,
            "cost": (16, 16, 13)[case - 1],
            "pool": "Tank",
        },
        {"name": "C", "sulphur": 2, "available": None, "cost": 10},
    ]
    return stock, [
        {"name": "X", "price": 9, "max_volume": (100, 600, 100)[case - 1], "max_sulphur": 2.5},
        {"name": "Y", "price": 15, "max_volume": 200, "max_sulphur": 1.5},
    ]


def changed(rows, **cells):
    return [row | cells for row in rows]


def test_a_limit_in_words():
    result = blend(EXAMPLE / "components.csv", AWKWARD / "limit_in_words.csv")
    assert result.profit == pytest.approx(23_183.08, abs=0.01) and result.unused == ()


@pytest.mark.parametrize(
    "header",
    "Maximum aromatics|aromatics max|Aromatics (max)|MaxAromatics|max(aromatics)|aromatics <=|"
    "≤ aromatics|Aromatics, max. (vol%)|aromatics upper limit|max aromatics %".split("|"),
)
def test_other_ways_to_write_a_limit(header):
    stock, wanted = gasoline()
    result = blend(stock, changed(wanted[:1], **{header: 15}), max_evals=2)
    assert result.profit == pytest.approx(23_183.08, abs=0.01)


def test_unused_columns_are_named():
    stock, wanted = gasoline()
    result = blend(changed(stock, minerals=1), changed(wanted, aromatics=15), max_evals=2)
    assert result.unused == ("column 'minerals' of the table", "column 'aromatics' of the table")
    assert "Every limit is met" not in result.message and "'aromatics'" in result.message


def test_a_limit_whose_lookup_failed_is_warned_of():
    stock, wanted = gasoline()
    with pytest.warns(InputWarning, match="'max_rvp' is #N/A in 2 of its rows"):
        blend(stock, changed(wanted, max_rvp="#N/A"), max_evals=2)


def test_units_that_differ_are_refused():
    stock, wanted = gasoline()
    with pytest.raises(InputError, match=r"is in %, but .* is in ppm"):
        blend(changed(stock, **{"lead (ppm)": 5}), changed(wanted, **{"max_lead (%)": 1}))


def test_oils():
    result = blend(*files("oils"))
    assert result.profit == pytest.approx(17_855.26, abs=0.01)
    assert list(result.qualities["food"]) == ["hardness"] and "'veg'" in result.message


def test_octane_without_the_other_columns_blends_linearly():
    stock = {"name": ["a", "b"], "ron": [90, 100], "available": [None, None], "cost": [1, 2]}
    with pytest.warns(InputWarning, match="no mon or olefins or aromatics"):
        result = blend(stock, [{"name": "p", "price": 3, "max_volume": 100, "min_ron": 95}])
    assert result.recipes == {"p": {"a": 50, "b": 50}}


def test_a_round_recipe_stays_round_beside_one_that_is_not():
    stock = {"name": ["a", "b"], "iron": [50, 71], "available": [None, None], "cost": [2, 6]}
    wanted = {"name": ["p", "q"], "price": [9, 9], "max_volume": [100, 100], "min_iron": [60.5, 60]}
    result = blend(stock, wanted)
    assert result.recipes["p"] == {"a": 50, "b": 50} and result.qualities["q"]["iron"] >= 60


def test_min_aki():
    stock, wanted = gasoline()
    result = blend(stock, changed(wanted, min_aki=87))
    for found in result.qualities.values():
        assert found["aki"] == pytest.approx((found["ron"] + found["mon"]) / 2)
        assert 87 <= found["aki"] < 87.001


def test_max_use_is_for_its_day():
    stock = [
        {"day": d, "name": "a", "available": 50, "cost": 1, "Max. use": 30 * d} for d in (1, 2, 3)
    ]
    result = blend(stock, [{"day": d, "name": "p", "price": 9 - d} for d in (1, 2, 3)])
    assert [day.recipes["p"]["a"] for day in result.days] == [30, 60, 60]


def test_unlimited_stock():
    stock, wanted = gasoline()
    result = blend(changed(stock, available=None), wanted)
    assert result.profit == pytest.approx(blend(changed(stock, available=1e5), wanted).profit)
    assert set(result.days[0].stock.values()) == {math.inf}
    with pytest.raises(InputError, match="the profit has no limit"):
        blend(changed(stock, available=None), changed(wanted, max_volume=None))
    with pytest.raises(InputError, match="write 0 for no delivery"):
        blend(changed(stock, day=1) + changed(stock, day=2, available=None), changed(wanted, day=2))


def test_a_quality_can_be_all_that_limits_the_profit():
    stock = {"name": ["a", "b"], "iron": [50, 70], "available": [None, 50], "cost": [2, 6]}
    result = blend(stock, [{"name": "p", "price": 9, "min_iron": 51}])
    assert result.recipes == {"p": {"a": 950, "b": 50}}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("case", "best"), [(1, 400), (2, 600), (3, 750)])
def test_haverlys_pools(case, best, seed):
    assert blend(*haverly(case), seed=seed).profit == pytest.approx(best, abs=1e-4)


def test_a_pool_from_the_command_line(capsys, tmp_path):
    assert main(["blend", *map(str, files("pool")), "--json", "--plot", f"{tmp_path}/a.png"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["profit"] == 400 and report["recipes"]["Y"] == {"A": 0, "B": 100, "C": 100}


@pytest.mark.parametrize("settings", [{"max_evals": 3}, {"method": "lshade", "max_evals": 3000}])
def test_a_pool_of_gasoline_has_the_same_shares_in_each_product(settings):
    stock, wanted = gasoline()
    stock = [row | {"pool": "tank" * (row["name"] in ("naphtha", "butane"))} for row in stock]
    result = blend(stock, wanted, **settings)
    regular, premium = (recipe["butane"] / recipe["naphtha"] for recipe in result.recipes.values())
    assert regular == pytest.approx(premium, rel=1e-5) and 60_000 < result.profit < 75_862


def test_a_pool_can_make_an_order_impossible():
    stock, wanted = haverly()
    wanted = changed(wanted, min_volume=50)
    wanted[0] |= {"min_sulphur": 2.4}
    result = blend(stock, wanted, max_evals=2)
    assert {"min_sulphur", "max_sulphur"} <= {limit.column for limit in result.conflict}


def test_limits_that_tie_are_worth_nothing():
    assert [(limit.column, limit.worth) for limit in blend(*files("tie")).binding] == [
        ("max_volume", 0),
        ("available", 0),
    ]


def ties():
    stock = [
        {"name": n, "iron": q, "available": 50, "cost": c}
        for n, q, c in (("a", 50, 2), ("b", 70, 6))
    ]
    stock.append({"name": "c", "iron": 60, "available": 500, "cost": 7})
    return stock, [{"name": "p", "price": 9, "max_volume": 100, "min_iron": 60}]


ORDERS = {
    "ties": ties,
    "pool": lambda: haverly(3),
    "aki": lambda: (changed(gasoline()[0], max_use=4400), changed(gasoline()[1], min_aki=85)),
    "schedule": lambda: order(1, days=3),
    "optional": lambda: order(2, components=10, products=3, optional=0.5),
}


@pytest.mark.parametrize("name", ORDERS)
def test_every_worth_is_the_gain_of_a_new_solve(name):
    tables = ORDERS[name]()
    base = blend(*tables, max_evals=4)
    assert base.binding
    for limit in base.binding:
        step = 1e-4 * limit.bound * (0.1 if limit.column[4:] in ("ron", "mon", "aki") else 1)
        eased = [
            [
                row | {limit.column: row[limit.column] + (-step if "min" in limit.column else step)}
                if (row["name"], row.get("day")) == (limit.name, limit.day)
                else row
                for row in table
            ]
            for table in tables
        ]
        gain = blend(*eased, max_evals=4).profit - base.profit
        assert gain == pytest.approx(step * limit.worth, rel=0.02, abs=1e-7 * np.abs(base.profit))
