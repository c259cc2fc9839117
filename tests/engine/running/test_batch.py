import tracemalloc

import numpy as np
import pandas as pd
import pytest

import qcore
from qcore import Status
from qcore.engine.problem import definition
from tests.objectives import rastrigin, same_run, shifted_sphere

BOX = [(-5, 5)] * 3
CENTRES = np.random.default_rng(0).integers(0, 4, (30, 3)).astype(float)
SETTINGS = {"seed": 1, "target": 1e-10, "max_evals": 5000}


def solve(data=CENTRES, bounds=BOX, **keywords):
    return qcore.minimize_batch(shifted_sphere, bounds, data, **SETTINGS | keywords)


def test_rastrigin_rows_are_solved():
    centres = np.random.default_rng(1).uniform(-3, 3, (1000, 10))
    result = qcore.minimize_batch(rastrigin, [(-5.12, 5.12)] * 10, centres, target=1e-6, seed=1)
    assert (np.abs(result.x - centres).max(axis=1) < 1e-4).sum() >= 999


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.float32,
        np.uint16,
        np.asfortranarray,
        read_only,
        pd.DataFrame,
        np.ndarray.tolist,
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
    ],
)
def test_any_form_of_data_is_as_float64(convert):
    assert same_run(solve(convert(CENTRES)), solve())


def test_pieces_threads_and_python_change_nothing(monkeypatch):
    expected = solve(workers=1, history=True)
    assert same_run(expected, solve(workers=3))
    assert same_run(expected, solve(jit=False))
    monkeypatch.setattr(definition, "_PIECE_BYTES", 10_000)
    cut = solve(history=True)
    assert same_run(expected, cut)
    np.testing.assert_array_equal(cut.history, expected.history)


@pytest.mark.parametrize("max_evals", [None, 5000])
def test_history_ends_with_the_longest_row(max_evals):
    result = solve(history=True, max_evals=max_evals)
    assert (result.history[:, -1, 0] == result.nfev.max()).all()
    assert (np.diff(result.history[..., 0]) > 0).all()
    np.testing.assert_array_equal(result.history[:, -1, 1], result.fun)


@pytest.mark.parametrize("jit", [None, False])
def test_raising_row_spares_the_others(jit):
    centres = CENTRES.copy()
    centres[[3, 17]] = 1000
    with pytest.warns(UserWarning, match="2 of 30 rows.*row 3: ValueError.*boom") as caught:
        result = solve(centres, jit=jit)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert np.flatnonzero(result.status == Status.RAISED).tolist() == [3, 17]
    assert np.isnan(result.x[3]).all() and "raised" in result.message[3]
    assert same_run(result[4], solve()[4]) and result.success.sum() == 28


def test_exception_in_every_row_is_raised():
    with pytest.raises(ValueError, match="boom"):
        solve(CENTRES + 1000)


def test_each_row_has_its_own_bounds_start_and_target():
    bounds = np.tile(np.array(BOX, float), (4, 1, 1))
    bounds[1, 0] = bounds[2, 2] = 4
    bounds[3] = 4
    starts, targets = np.full((4, 3), 4.0), [1e-9, 16 + 1e-9, 16.5, 50]
    result = solve(np.zeros((4, 3)), bounds, x0=starts, target=targets)
    assert result.success.all() and result.nfev[3] == 1
    assert result.x[1, 0] == result.x[2, 2] == 4
    for row in range(4):
        alone = SETTINGS | {"x0": starts[row], "target": targets[row], "seed": result[row].seed}
        assert same_run(
            result[row], qcore.minimize(shifted_sphere, bounds[row], np.zeros(3), **alone)
        )


def test_plain_functions_with_several_tables_constraints_and_repair():
    def fun(x, centre, weight, scale):
        return scale[0] * weight * ((x - centre) ** 2).sum()

    def first(x, centre, weight, scale):
        return x[0]

    def round_last(x, centre, weight, scale):
        x[2] = np.floor(x[2])

    least = np.linspace(0.5, 1.5, 5)[:, None]
    keywords = {
        "data": (np.zeros((5, 3)), np.arange(1, 6)),
        "args": ([2.0],),
        "constraints": [
            qcore.Constraint(first, least),
            {"type": "ineq", "fun": lambda x, a: a - x[:2], "args": 9.0},
        ],
        "repair": round_last,
        "method": "qpso",
        "max_evals": 4000,
        "seed": 1,
    }
    result = qcore.minimize_batch(fun, BOX, jit=True, **keywords)
    assert result.x[:, 0] == pytest.approx(least[:, 0], abs=0.02)
    assert (result.x[:, 2] == 0).all()
    assert same_run(result, qcore.minimize_batch(fun, BOX, jit=False, **keywords))


def test_runs_differ_from_each_other():
    result = solve(None, args=(CENTRES[0],), runs=5, method="qpso", max_evals=100)
    assert len(set(result.fun)) == len(result) == 5


def test_no_rows():
    assert solve(CENTRES[:0]).x.shape == (0, 3)


def test_time_limit_marks_running_and_waiting_rows():
    result = solve(target=-1, method="qpso", max_evals=1e15, max_time=0.05, workers=2)
    assert result.status.tolist() == [Status.MAX_TIME] * 2 + [Status.NOT_STARTED] * 28
    assert np.isfinite(result.fun[:2]).all() and np.isnan(result.fun[2:]).all()


def test_callback_stops_a_batch():
    result = solve(target=-1, method="qpso", max_evals=1e15, callback=lambda r: r.nfev[0] > 0)
    assert result.status[0] == Status.CALLBACK


def test_result_as_rows_keys_and_a_frame():
    result = solve()
    assert same_run(result[-1], list(result)[29]) and result["nfev"] is result.nfev
    with pytest.raises(IndexError):
        result[30]
    frame = result.to_frame()
    assert (frame[["x0", "x1", "x2"]].to_numpy() == result.x).all()
    assert set(frame.status) == {"TARGET_REACHED"}


def test_working_memory_does_not_grow_with_the_rows():
    def beyond_results(rows):
        data = np.zeros((rows, 3), np.float32)
        tracemalloc.start()
        result = solve(data, method="qpso", options={"population": 2}, max_evals=2)
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert result.nfev.sum() == 2 * rows
        return peak - held

    beyond_results(1)
    assert beyond_results(1_000_000) < min(beyond_results(100_000) + 2e6, 30e6)
