import json
from pathlib import Path

import numpy as np
import pytest

from qcore.tables import read_table
from tests.apps.blend.orders import Reference, rows_of
from tests.cli.plant_commands import SAVERS, copy_examples, edit, runner

BLEND = "blend components.csv products.csv"
WEEK = "blend deliveries.csv orders.csv"


@pytest.fixture
def qcore(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_examples("blend", tmp_path)
    return runner(capsys)


def test_json(qcore):
    report = json.loads(qcore(f"{BLEND} --json"))
    assert report["profit"] == pytest.approx(75_862.04, abs=0.02)
    assert sum(report["recipes"]["premium"].values()) == pytest.approx(10_000, abs=1e-9)
    assert report["qualities"]["premium"]["ron"] == pytest.approx(91.5)
    assert ("catalytic", "available") in {(b["name"], b["column"]) for b in report["binding"]}


def test_the_recipes_as_printed_meet_every_limit(qcore):
    text = qcore(f"{BLEND} --out recipes.csv")
    reference = Reference(rows_of("components.csv"), rows_of("products.csv"))
    rows = [line.split() for line in text.splitlines()[1:6]]
    assert [row[0] for row in rows] == reference.names
    printed = np.array([row[1:3] for row in rows], float).T
    assert reference.worst_breach(printed) <= 1e-9 and reference.quality_room(printed).min() >= 0
    assert f"Profit {(reference.margin * printed).sum():,.2f}." in text
    assert read_table("recipes.csv").numbers("volume").tolist() == printed.ravel().tolist()


def test_a_schedule(qcore):
    report = json.loads(qcore(f"{WEEK} --json --out plan.xlsx"))
    assert [day["day"] for day in report["days"]] == [1, 2, 3]
    assert min(left for day in report["days"] for left in day["stock"].values()) >= 0
    table = read_table("plan.xlsx")
    assert table.columns == ("day", "product", "component", "volume")
    total = sum(sum(recipe.values()) for recipe in report["recipes"].values())
    assert table.numbers("volume").sum() == pytest.approx(total)
    assert "Day 3: profit" in qcore(WEEK)


@pytest.mark.parametrize("command", [BLEND, WEEK])
def test_plots(qcore, command):
    qcore(f"{command} --plot picture.svg")
    assert "alkylate" in Path("picture.svg").read_text(encoding="utf-8")


def test_coefficients(qcore):
    report = json.loads(qcore(f"{BLEND} --coefficient rvp_exponent=1 --json"))
    recipe = list(report["recipes"]["regular"].values())
    assert np.average([3.8, 12, 138, 5.3, 6.6], weights=recipe) == pytest.approx(10.8)
    assert "finite number" in qcore(f"{BLEND} --coefficient ron_olefins=high", status=2)


def test_the_papers_method(qcore):
    report = json.loads(qcore(f"{BLEND} --method rnaga --option generations=60 --json"))
    assert report["nfev"] > 4000 and 50_000 < report["profit"] < 75_862.04


@pytest.mark.parametrize("saver", SAVERS)
def test_files_as_people_save_them(qcore, saver):
    clean = qcore(f"{BLEND} --json")
    for name in ("components.csv", "products.csv"):
        SAVERS[saver](name, Path(name).read_text())
    assert qcore(f"{BLEND} --json") == clean


def test_a_name_stays_text(qcore):
    edit("components.csv", "butane", "=1+1")
    qcore(f"{BLEND} --out recipes.csv")
    assert "regular,'=1+1," in Path("recipes.csv").read_text()


def test_an_impossible_order_is_status_1_and_writes_nothing(qcore):
    edit("products.csv", "91.5", "99")
    assert "premium min_ron 99" in qcore(f"{BLEND} --out out.csv --plot out.png", status=1)
    report = json.loads(qcore(f"{BLEND} --json", status=1))
    assert report["profit"] is None and len(report["conflict"]) == 2
    assert not list(Path().glob("out.*"))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("components.csv", "rvp", "vp", "line 1: the column 'rvp' is missing"),
        ("components.csv", "6500", "plenty", "line 3: 'plenty' in column 'available'"),
        ("components.csv", "6500", "-6500", "line 3: available is -6500"),
        ("products.csv", "premium", "Regular", "line 3: 'Regular' comes twice"),
        ("products.csv", "max_rvp", "max_rvp,max_lead", "line 1: 'max_lead' limits 'lead'"),
    ],
)
def test_a_fault_names_its_line_and_leaves_the_old_output(qcore, file, old, new, message):
    Path("out.csv").write_text("old")
    edit(file, old, new)
    assert f"{file}, {message}" in qcore(f"{BLEND} --out out.csv", status=2)
    assert Path("out.csv").read_text() == "old"
