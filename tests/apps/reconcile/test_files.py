"""What a plant's files say is used, or is named as unused."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from openpyxl import Workbook

from qcore.apps.reconcile import reconcile, reconcile_series
from qcore.tables import InputError, InputWarning
from tests.apps.reconcile.plants import case

AWKWARD = Path(__file__).parents[1] / "awkward"
SPLIT = AWKWARD / "split.toml"
NAMES = ["feed", "top", "bottom"]
PER_CENT = 30**2 / (20**2 + 8.2**2 + 12.4**2)
CELL = {"streams": {"feed": {"to": "u"}, "conc": {"from": "u"}, "tail": {"from": "u"}}}


@pytest.mark.parametrize("header", ["sigma (%)", "Sigma %", "sigma_pct", "sigma [% of reading]"])
def test_sigmas_in_per_cent_by_their_header(header):
    result = reconcile(SPLIT, {"name": NAMES, "value": [1000, 410, 620], header: [2, 2, 2]})
    assert result.objective == pytest.approx(PER_CENT) and result.suspects == ()
    assert result.measured_sigma["top"] == pytest.approx(8.2)


@pytest.mark.parametrize(
    "text",
    [
        (AWKWARD / "sigma_in_per_cent.csv").read_text(),
        "name;value;sigma\nfeed;1000;2%\ntop;410;8,2\nbottom;620;2,0 %\n",
        "name,value,sigma\n,t/h,%\nfeed,1000,2\ntop,410,2\nbottom,620,2\n",
    ],
)
def test_sigmas_in_per_cent_in_a_file(tmp_path, text):
    (tmp_path / "meters.csv").write_text(text)
    assert reconcile(SPLIT, tmp_path / "meters.csv").objective == pytest.approx(PER_CENT)


def test_a_cell_that_is_shown_in_per_cent(tmp_path):
    book = Workbook()
    book.active.append(["name", "value", "sigma"])
    for row, cells in enumerate(zip(NAMES, [1000, 410, 620], strict=True), 2):
        book.active.append([*cells, 0.02])
        book.active.cell(row, 3).number_format = "0%"
    book.save(tmp_path / "meters.xlsx")
    assert reconcile(SPLIT, tmp_path / "meters.xlsx").objective == pytest.approx(PER_CENT)


def test_the_sigma_of_an_assay_in_per_cent_is_in_points():
    meters = {"name": ["a", "b"], "value (%)": [20, 22], "sigma (%)": [1, 1]}
    assert reconcile({"equations": ["a = b"]}, meters).objective == pytest.approx(2)


def test_a_per_cent_follows_the_reading_through_a_series():
    log = {"feed": [1000, 10, 0, 1000], "top": [410, 4.1, 0, 0], "bottom": [620, 6.2, 0, 620]}
    result = reconcile_series(SPLIT, AWKWARD / "sigma_in_per_cent.csv", log)
    assert result.objective[:3] == pytest.approx([PER_CENT, PER_CENT, 0])
    assert result.passed.tolist() == [True, True, True, False]


def test_mixed_units_are_converted():
    result = reconcile(SPLIT, AWKWARD / "mixed_units.csv")
    assert result.objective == pytest.approx(3) and result.values["top"] == pytest.approx(40)
    assert dict(result.units)["top"] == "t/h" and "from kg/h to t/h: top" in result.message


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((25, 1, "°C"), (299.15, 1, "K")),
        ((25, 1, "degC"), (78.8, 1.8, "deg F")),
        ((1, 1, "m3/h"), (48_000, 24_000, "L/d")),
        ((1, 1, "T/H"), (2000, 1000, "KG/H")),
        ((1, 1, "barg"), (301.325, 100, "kPa")),
        ((1, 1, "wt%"), (20_000, 10_000, "g/t")),
        ((1, 1, "widgets"), (2, 1, "Widgets")),
    ],
)
def test_units_as_engineers_write_them(first, second):
    result = reconcile({"equations": ["a = b"]}, {"a": first, "b": second})
    assert result.objective == pytest.approx(0.5)


@pytest.mark.parametrize("unit", ["m3/h", "sacks", "9**9**9"])
def test_a_unit_that_cannot_be_converted_is_refused(unit):
    with pytest.raises(InputError, match=r"row 2: 'top' is in .* cannot be converted to 't/h'"):
        reconcile(SPLIT, {"feed": (1, 1, "t/h"), "top": (1, 1, unit)})


def test_units_in_the_header_of_a_series():
    log = {"feed (kg/h)": [100_000], "top (t/h)": [41], "bottom": [62]}
    assert reconcile_series(SPLIT, AWKWARD / "mixed_units.csv", log).objective == pytest.approx(3)


def test_a_formula_with_numbers_takes_its_units_as_declared():
    meters = {"a": (1, 0.1, "t/h"), "b": (2000, 100, "kg/h")}
    with pytest.warns(InputWarning, match="'a' is in t/h and 'b' in kg/h"):
        assert "rule out the files" in reconcile({"equations": ["2*a = b"]}, meters).message
    assert reconcile({"equations": ["2*a = b"], "units": {"b": "t/h"}}, meters).objective < 1e-12
    with pytest.raises(InputError, match="bounds of 'b' could be in kg/h or in t/h"):
        reconcile({"equations": ["a = b"], "bounds": {"b": [0, 3000]}}, meters)


def test_only_the_metals_are_assayed():
    result = reconcile(AWKWARD / "one_assay.toml", AWKWARD / "one_assay.csv")
    assert result.values["conc"] == pytest.approx(7.258, abs=5e-4) and result.suspects == ()
    assert result.values["conc.rest"] == pytest.approx(75) and "'rest'" in result.message


@pytest.mark.parametrize(("total", "scale", "meant"), [(1, 100, 100), (100, 1, 1)])
def test_fractions_on_another_scale_than_the_total(total, scale, meant):
    meters = {f"{s}.{c}": (0.5 * scale, 0.01 * scale) for s in CELL["streams"] for c in "xy"}
    with pytest.raises(InputError, match=f"set composition_total = {meant}$"):
        reconcile(CELL | {"components": ["x", "y"], "composition_total": total}, meters)


def test_status_words_are_missing_readings():
    with pytest.warns(InputWarning, match=r"line 3: 1 cell holds a word.*'Bad'") as caught:
        result = reconcile_series(
            SPLIT, dict.fromkeys(NAMES, (1, 1)), AWKWARD / "series_with_status_words.csv"
        )
    assert len(caught) == 1 and result.values["top"] == pytest.approx([40, 38, 0])


def test_what_is_not_used_is_named():
    model = {"equations": ["a = b"], "constants": {"cp": 4.2}}
    result = reconcile(model, {"name": ["a"], "value": [1], "sigma": [1], "bias": [5]})
    assert result.unused == ("column 'bias' of the table", "constant 'cp' of the model")
    assert "'bias'" in result.message


@pytest.mark.parametrize(
    "make", [pa.table, pl.DataFrame, lambda c: pd.DataFrame(c).set_index("name").rename_axis(None)]
)
def test_labelled_tables(make):
    columns = {"sigma": [1.0, 1.0, 1.0], "value": [100.0, None, 62.0], "name": NAMES}
    assert reconcile(SPLIT, make(columns)).values["top"] == pytest.approx(38)


def test_masked_and_labelled_readings():
    meters = {"top": np.ma.masked_equal([-9999, 1], -9999), "bottom": (62, 1)}
    meters["feed"] = pd.Series({"sigma": 1, "value": 100})
    assert reconcile(SPLIT, meters).values["top"] == pytest.approx(38)


def test_named_functions_and_constants():
    model = {
        "constants": {"cp": 4, "T0": "cp * 5"},
        "functions": {"h(T)": "cp * (T - T0) + P", "duty(P, T)": "P * h(T)"},
        "equations": ["Q = duty(F, T + 1)"],
    }
    result = reconcile(model, {"F": (2, 1), "T": (29, 1), "P": (5, 1)})
    assert result.values == pytest.approx({"Q": 90, "F": 2, "T": 29, "P": 5})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"functions": ["f(x) = f(x)"]}, "'f' is not one of the allowed functions"),
        ({"functions": ["f(x, y) = x"]}, "f takes 2 arguments, not 1"),
        ({"functions": ["exp(x) = x"]}, "built-in"),
        ({"functions": ["f = 2"]}, "a definition such as"),
        ({"functions": ["f(x) = x.real()"]}, "not one of the allowed"),
        ({"constants": {"k": "2 * a"}}, "no constant above it"),
        ({"constants": {"k": math.inf}}, "no constant above it|finite"),
        (
            {"functions": ["g0(x) = x*x", *(f"g{k + 1}(x) = g{k}(g{k}(x))" for k in range(40))]},
            "over 20,000 operations",
        ),
    ],
)
def test_bad_definitions(change, cause):
    with pytest.raises(InputError, match=cause):
        reconcile({"equations": ["a = f(b)"]} | change, {"a": (1, 1)})


def test_crowes_projection():
    bypass = reconcile(*case("bypass"), method="crowe")
    assert bypass.objective == pytest.approx(6.4075)  # exact for flows alone
    juice = reconcile(*case("juice"), method="Crowe")
    assert juice.success and 190.64 < juice.objective < 400 and juice.unobservable == ("F2", "F3")
    with pytest.raises(InputError, match="crowe cannot use equations"):
        reconcile(*case("pai_fisher"), method="crowe")
