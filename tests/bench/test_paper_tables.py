"""The papers' further tables, against what the papers print and what is known of their answers."""

import tomllib

import numpy as np
import pytest

from qcore import problems
from qcore.bench.papers import distillation, estimation
from qcore.bench.papers.other_columns import OTHER_COLUMNS
from qcore.bench.papers.published import PAPERS
from qcore.cli._paper_plants import gasoline, juice, juice_data
from qcore.tables import read_table
from tests.children import ROOT


@pytest.mark.parametrize("name", OTHER_COLUMNS)
def test_other_columns_belong_to_entrants_and_cover_each_problem(name):
    paper = PAPERS[name]
    assert OTHER_COLUMNS[name].keys() <= {entrant.label for entrant in paper.entrants}
    for columns in OTHER_COLUMNS[name].values():
        assert columns.keys() <= set(paper.columns)
        assert {len(figures) for figures in columns.values()} == {len(problems.of_paper(name))}


def test_the_columns_objective_gives_the_published_values_at_the_published_points():
    found = distillation.penalised_error(distillation.PUBLISHED_POINTS)
    np.testing.assert_allclose(found, distillation.PUBLISHED_E, rtol=0.01)


def test_the_column_ends_below_the_published_value():
    errors = distillation.distillation(1)[0].rows[-1]
    assert errors["ours_1000"] <= errors["ours_300"] < errors["published_1000"]


def test_estimation_finds_the_parameters_when_there_is_no_noise():
    (table,) = estimation.estimation(3, 1)
    exact = [row for row in table.rows if not row["noise"] and row["method"] == "ircqea"]
    assert len(exact) == 4 and max(row["error"] for row in exact) < 0.05
    assert [list(figure.curves) for figure in table.figures] == [["ircqea", "rcqea", "qea"]] * 2


def test_the_juice_plant_by_three_methods():
    values, totals = juice.juice(1, generations=10)
    crowe, nlp, iqga = (row["objective"] for row in totals.rows)
    assert (crowe, nlp) == pytest.approx((203.96, 190.64), abs=0.01) and nlp < iqga
    assert len(values.rows) == 42
    for row in values.rows:
        assert row["nlp"] == pytest.approx(row["published_nlp"], rel=0.02, abs=0.01)


def test_the_plants_are_those_of_the_examples():
    folder = ROOT / "examples"
    assert tomllib.loads((folder / "reconcile/juice.toml").read_text()) == juice_data.MODEL
    meters = read_table(folder / "reconcile/juice.csv")
    pairs = zip(meters.numbers("value"), meters.numbers("sigma"), strict=True)
    assert list(pairs) == list(juice_data.METERS.values())
    for name, columns in ("components", gasoline.COMPONENTS), ("products", gasoline.PRODUCTS):
        table = read_table(folder / f"blend/{name}.csv")
        assert all(list(table.numbers(key)) == columns[key] for key in list(columns)[1:])
