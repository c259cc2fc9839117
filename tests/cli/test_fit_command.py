import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

from qcore.cli import main
from tests.cli.plant_commands import SAVERS, copy_examples, edit, runner

MODEL = '--model "y = a*exp(-b*t) + c"'
BOUNDS = "--bound a=0:10 --bound b=0:5 --bound c=-1:1"
FIT = f"fit wells.csv {MODEL} {BOUNDS}"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    copy_examples("fit", tmp_path)
    monkeypatch.chdir(tmp_path)
    return runner(capsys)


def reference(well=None, **keywords):
    rows = list(csv.DictReader(Path("wells.csv").read_text().splitlines()))
    chosen = [row for row in rows if well in (None, row["well"]) and row["y"]]
    t, y = np.array([(row["t"], row["y"]) for row in chosen], float).T
    params, cov = curve_fit(lambda t, a, b, c: a * np.exp(-b * t) + c, t, y, [3, 1, 0], **keywords)
    return params, np.sqrt(np.diag(cov))


def assert_agrees(report, expected):
    assert list(report["params"]) == list(report["stderr"]) == ["a", "b", "c"]
    np.testing.assert_allclose(list(report["params"].values()), expected[0], rtol=1e-3)
    np.testing.assert_allclose(list(report["stderr"].values()), expected[1], rtol=1e-3)


def test_one_curve_agrees_with_curve_fit(run):
    report = json.loads(run(f"{FIT} --json"))
    assert_agrees(report, reference())
    assert f"rss {report['rss']:.8g}, from 33 points" in run(FIT)


def test_by_fits_curves_of_unlike_lengths_and_writes_them(run):
    edit("wells.csv", "A2,1,", "A2,0.9,")
    Path("wells.csv").write_text(Path("wells.csv").read_text() + "B1,6,0.5\nA1,7,\n")
    groups = json.loads(run(f"{FIT} --by well --json --out fits.csv --plot fits.png"))["groups"]
    assert {well: fit["points"] for well, fit in groups.items()} == {"A1": 11, "A2": 11, "B1": 12}
    for row in csv.DictReader(Path("fits.csv").read_text(encoding="utf-8-sig").splitlines()):
        assert_agrees(groups[row["well"]], reference(row["well"]))
        assert float(row["b"]) == groups[row["well"]]["params"]["b"]
    assert Path("fits.png").read_bytes().startswith(b"\x89PNG")


def write_table(name, **columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    Path(name).write_text("\n".join([",".join(columns), *rows]))


def test_counts_share_their_ordered_lifetimes(run):
    t, cell = np.tile(np.linspace(0, 12, 50), 6), np.repeat(np.arange(1, 7), 50)
    light = 300 * cell * np.exp(-t / 0.5) + 900 * np.exp(-t / 3)
    write_table("counts.csv", cell=cell, t=t, n=np.random.default_rng(0).poisson(light))
    command = (
        'fit counts.csv --model "n = a*exp(-t/slow) + b*exp(-t/fast)" --by cell --loss poisson'
    )
    command += " --bound a=0:5e3 --bound slow=0.1:9 --bound b=0:5e3 --bound fast=0.1:9"
    report = run(f"{command} --ordered fast,slow --shared fast,slow --json --plot counts.png")
    fits = json.loads(report)["groups"].values()
    (fast, slow), *others = {(fit["params"]["fast"], fit["params"]["slow"]) for fit in fits}
    assert not others and (fast, slow) == pytest.approx((0.5, 3), rel=0.05)
    assert all(20 < fit["aic"] < 100 for fit in fits)


def test_complex_data_come_in_two_columns(run):
    f = np.geomspace(1, 1e5, 25)
    z = 10 + 100 / (1 + 2j * np.pi * f * 1e-3)
    write_table("z.csv", f=f, re=z.real, minus_im=-z.imag)
    command = 'fit z.csv --model "re = r0 + r1/(1 + 2*pi*j*f*tau)" --imag=-minus_im --plot z.png'
    report = json.loads(run(f"{command} --bound r0=0:99 --bound r1=0:999 --bound tau=0:1 --json"))
    assert list(report["params"].values()) == pytest.approx([10, 100, 1e-3])


def test_one_long_curve_does_not_pad_the_others(run):
    lines = [f"long,{t},{2 * t + 1}" for t in range(20_000)]
    lines += [f"w{k},{t},{k * t + 1}" for k in range(500) for t in range(3)]
    Path("lines.csv").write_text("\n".join(["id,x,y", *lines]))
    command = 'fit lines.csv --model "y = m*x + c" --bound m=-1:600 --bound c=-5:5 --by id --json'
    slopes = [fit["params"]["m"] for fit in json.loads(run(command))["groups"].values()]
    np.testing.assert_allclose(slopes, [2, *range(500)], atol=1e-8)


def test_an_empty_curve_spares_the_others(run):
    Path("wells.csv").write_text(Path("wells.csv").read_text() + "C9,1,\n")
    groups = json.loads(run(f"{FIT} --by well --json", status=1))["groups"]
    assert groups["C9"]["params"]["a"] is None and not groups["C9"]["success"]
    assert_agrees(groups["A1"], reference("A1"))
    assert "3 of 4 curves were fitted" in run(f"{FIT} --by well", status=1)


def test_sigma_several_predictors_and_a_formula_on_the_left(run):
    u, v = np.random.default_rng(0).uniform(1, 2, (2, 20))
    table = np.c_[u, v, 3 * u**1.5 / v, np.full(20, 0.1)]
    np.savetxt("rates.txt", table, header="u v rate error")
    command = 'fit rates.txt --model "log(rate) = log(k) + n*log(u) - log(v)" --bound k=0.1:9 '
    command += "--bound n=0:3 --sigma error --absolute-sigma --json --plot rates.png"
    report = json.loads(run(command))
    assert report["params"] == pytest.approx({"k": 3, "n": 1.5})
    assert report["stderr"]["n"] == pytest.approx(0.1 / np.log(u).std() / 20**0.5, rel=1e-6)


def test_a_pinned_parameter_and_a_warning_for_one_at_its_bound(run, capsys):
    words = ["fit", "wells.csv", "--model", "y = a*exp(-b*t) + c", "--json"]
    assert main([*words, "--bound=a=0:1", "--bound=b=0:5", "--bound=c=0.25"]) == 0
    printed, said = capsys.readouterr()
    assert json.loads(printed)["params"]["c"] == 0.25 and json.loads(printed)["at_bound"] == ["a"]
    assert "a ended on a bound" in said


@pytest.mark.parametrize("saver", SAVERS)
def test_files_as_people_save_them(run, saver):
    clean = run(f"{FIT} --by well --json")
    SAVERS[saver]("wells.csv", Path("wells.csv").read_text())
    assert run(f"{FIT} --by well --json") == clean


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{MODEL} --bound a=0:10 --bound b=0:5", "wells.csv, line 1.*give --bound c=LOW:HIGH"),
        (f"{MODEL} {BOUNDS} --bound aa=0:1", "has no 'aa'. Did you mean 'a'"),
        (f"{MODEL} {BOUNDS} --bound a=0:1", "twice"),
        (f"{MODEL} --bound a=5:1", "lower end first"),
        (f"{MODEL} --bound a=0:inf", "finite numbers"),
        (MODEL, "give each parameter"),
        (f"{MODEL} {BOUNDS} --by wel", "line 1.*Did you mean 'well'"),
        (f"{MODEL} {BOUNDS} --sigma t", "line 2: the sigma in 't' is 0"),
        (f"{MODEL} {BOUNDS} --absolute-sigma", "needs --sigma"),
        (f"{MODEL} {BOUNDS} --method cpos", "cpso"),
        ('--model "a*t" --bound a=0:1', "needs '='"),
        ('--model "y = a" --bound a=0:1', "must use a column"),
        ('--model "y = a*t + T" --bound a=0:1', "both match the column 't'"),
        ('--model "log(t) = a*y" --bound a=0:1', r"line 2: log\(t\) has no finite value"),
        ('--model "y = a*well" --bound a=0:1', "line 2: 'A1' in column 'well' is not a number"),
        ('--model "y = a*open(t)" --bound a=0:1', "--model: .*open"),
    ],
)
def test_bad_input_is_named_and_leaves_the_output_whole(run, flags, message):
    Path("old.csv").write_text("kept")
    assert re.search(message, run(f"fit wells.csv {flags} --out old.csv", status=2))
    assert Path("old.csv").read_text() == "kept"
