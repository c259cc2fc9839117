"""A saved run outlives a change to its method, or to the engine's records."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest

import qcore
from qcore.engine.saving import file_format, identity
from qcore.methods import find_method
from tests.objectives import same_run
from tests.stored import runs

RESTARTED = "saved by another version"


@pytest.fixture
def revise(monkeypatch):
    def revised(name):
        return dataclasses.replace(find_method(name), revision=find_method(name).revision + 1)

    return lambda: monkeypatch.setattr(identity, "find_method", revised)


def edit(path, *, drop=(), header=lambda header: None):
    stored = file_format.read(path := Path(path))
    for arrays in (stored.results, *stored.lanes.values()):
        for name in [name for name in arrays if f"/{name}".endswith(drop)]:
            del arrays[name]
    header(stored.header)
    file_format.write(path, stored)


def single(path, fun=runs.distance, **more):
    return runs.single(fun, method="qpso", history=True, checkpoint=path, **more)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.mark.parametrize("change", ["revision", "layout", "default"])
def test_running_row_goes_on_from_its_best_point(path, revise, change):
    part, points = single(path, callback=lambda result: result.nit == 5), []
    if change == "revision":
        revise()
    elif change == "layout":
        edit(path, drop="/method.best_rank")
    else:
        edit(path, header=lambda header: header["run"]["options"].update(generations=77))

    def watched(x, centre):
        points.append(x)
        return runs.distance(x, centre)

    with pytest.warns(UserWarning, match=RESTARTED) as caught:
        more = single(path, watched, callback=lambda result: result.nit == 7)
    assert len(caught) == 1 and part.nfev < more.nfev <= part.nfev + len(points)
    assert sum(np.array_equal(x, part.x) for x in points) >= 2  # it joins the population
    copy = shutil.copy(path, path.with_name("copy.npz"))
    single(copy, callback=lambda result: True)
    end = single(path)  # from here on it is an ordinary run, with no more warnings
    assert same_run(end, single(copy)) and end.nfev == 600 and end.fun <= more.fun <= part.fun
    np.testing.assert_array_equal(end.history[: len(part.history) - 1], part.history[:-1])


def test_engine_field_or_column_that_the_file_lacks_starts_fresh(path):
    single(path, callback=lambda result: result.nit == 5)
    edit(path, drop=("/step_was_cut", "/search.tolerance", "result/maxcv"))
    assert same_run(single(path), single(None))


@pytest.mark.parametrize("name", ["batch", "fit"])
def test_finished_rows_are_kept(name, tmp_path, revise):
    call, fun = runs.CALLS[name]
    path = shutil.copy(runs.FOLDER / f"{name}.npz", tmp_path)
    first, answer = np.load(path)["result/nfev"][0], "params" if name == "fit" else "x"
    revise()
    with pytest.warns(UserWarning, match=RESTARTED) as caught:
        resumed = call(fun, checkpoint=path)
    assert len(caught) == 1 and resumed.nfev[0] == first and resumed.success.all()
    np.testing.assert_allclose(resumed[answer], call(fun)[answer], atol=1e-5)


def test_optimizer_still_takes_the_values_of_the_points_it_handed_out(path, revise):
    optimizer = qcore.Optimizer(runs.BOX, method="qpso", max_evals=400, seed=1)
    runs.step(optimizer)
    points, before = optimizer.ask(), optimizer.result()
    optimizer.save(path)
    revise()
    with pytest.warns(UserWarning, match=RESTARTED):
        loaded = qcore.Optimizer.load(path)
    assert same_run(loaded.result(), before)
    loaded.tell(-np.arange(len(points)))
    loaded.save(path)
    result = qcore.Optimizer.load(path).result()
    assert result.nfev == before.nfev + len(points) and np.array_equal(result.x, points[-1])


def test_only_given_options_are_compared(path):
    single(path, options={"population": 9}, callback=lambda result: True)
    edit(path, header=lambda header: header["run"]["options"].update(since_removed=1))
    with pytest.raises(qcore.CheckpointError, match="differs in: options"):
        single(path)
    assert single(path, options={"population": 9}).nfev == 600


@pytest.mark.parametrize(
    ("change", "name"), [({"effort": 2}, "options"), ({"loss": "huber"}, "loss")]
)
def test_other_fit_is_refused(path, change, name):
    runs.fit(runs.saturation, checkpoint=path)
    with pytest.raises(qcore.CheckpointError, match=f"differs in: {name}"):
        runs.fit(runs.saturation, checkpoint=path, **change)


def test_old_fit_is_held_to_its_data_but_not_to_what_was_derived(tmp_path):
    path = shutil.copy(runs.FOLDER / "fit.npz", tmp_path)
    edit(path, header=lambda header: header["run"].update(args="other code"))
    edit(path, header=lambda header: header["run"]["options"].update(linear=0))
    with pytest.raises(qcore.CheckpointError, match="differs in: data"):
        runs.fit(runs.saturation, checkpoint=path, sigma=2.0)
    with pytest.warns(UserWarning, match=RESTARTED):
        assert runs.fit(runs.saturation, checkpoint=path).success.all()
