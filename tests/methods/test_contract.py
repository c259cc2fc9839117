"""What every method must do, on the compiled and on the Python path."""

import random

import numba
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import qcore
from qcore import Status
from qcore.engine.running import lane_pool
from qcore.methods import check_options, plan_method
from qcore.methods.protocol import Shape
from tests import objectives
from tests.objectives import Logged, rastrigin, same_run, shifted_sphere

BOX = [(-5.0, 5.0)] * 3
CENTRE = np.array([0.3, -1.2, 2.1])


# The group keeps a method's tests in one process, so that it is compiled once.
@pytest.fixture(params=[pytest.param(m, marks=pytest.mark.xdist_group(m)) for m in qcore.METHODS])
def method(request):
    return request.param


@pytest.fixture(params=["compiled", "python"])
def path(request):
    return request.param


@pytest.fixture
def solve(method, path):
    def run(bounds, kind=objectives.SPHERE, centre=0.3, **keywords):
        logged = Logged(path, kind, centre, len(bounds))
        keywords = {"method": method, "seed": 1, "max_evals": 6000} | keywords
        return qcore.minimize(logged.fun, bounds, logged.args, **keywords), logged

    return run


def test_one_variable(solve):
    result, _ = solve([(-10, 10)], centre=3)
    assert result.success
    assert result.x == pytest.approx([3], abs=0.02)


def test_nan_never_wins(solve):
    result, logged = solve([(-5, 5)], objectives.NAN_BELOW_ZERO, centre=1)
    assert result.x == pytest.approx([1], abs=0.02)
    assert result.fun == np.nanmin(logged.values)


def test_nothing_finite(solve):
    result, logged = solve(BOX, objectives.ALWAYS_NAN, max_evals=1500)
    assert (result.success, result.status) == (False, Status.NOT_FINITE)
    assert result.nfev == logged.calls


def test_infinity_outside_a_disc(solve):
    result, _ = solve([(-2, 2)] * 2, objectives.INF_OUTSIDE_DISC)
    assert result.success
    assert result.x == pytest.approx([0.3, 0.3], abs=0.1)


def test_pinned_variable_is_exact(solve):
    result, logged = solve([(1, 1), (0, 2)])
    assert (logged.points[:, 0] == 1.0).all()
    assert result.x == pytest.approx([1, 0.3], abs=0.02)


def test_all_pinned_costs_one_evaluation(solve):
    result, logged = solve([(1, 1), (2, 2)])
    assert result.success
    assert (result.nfev, logged.calls, list(result.x)) == (1, 1, [1, 2])


def test_minimum_on_a_bound_is_approached_from_inside(solve):
    result, logged = solve([(0, 1)], objectives.ROOT)
    assert logged.points.min() >= 0 and logged.points.max() <= 1
    assert result.x[0] < 0.01


def test_starts_come_first_and_are_never_lost(solve):
    starts = [[-5, 5, 0], [0.3, 0.3, 0.3]]
    result, logged = solve(BOX, x0=starts, max_evals=300)
    assert logged.points[:2].tolist() == starts
    assert result.fun == 0


def test_integers(solve):
    result, logged = solve([(-100, 100)], objectives.THIRDS, integrality=True)
    assert result.x.tolist() == [1]
    assert (logged.points == logged.points.round()).all()


def test_binary_variables(solve):
    result, logged = solve([(0, 1)] * 5, centre=0.9, integrality=True, max_evals=3000)
    assert set(logged.points.flat) == {0, 1}
    assert result.x.tolist() == [1] * 5


def test_integers_and_constraints_are_both_honoured(solve):
    at_least_three = LinearConstraint([[1, 1]], 3, np.inf)
    result, logged = solve([(-5, 5)] * 2, integrality=[True, False], constraints=at_least_three)
    assert (logged.points[:, 0] == logged.points[:, 0].round()).all()
    assert result.success
    assert result.x.sum() >= 3 - 1e-6
    assert result.fun < 1.1 * (0.7**2 + 1.7**2)


@pytest.mark.parametrize("is_linear", [True, False])
def test_equality(solve, path, is_linear):
    total = objectives.first_two if path == "compiled" else objectives.first_two.py_func
    equality = LinearConstraint([1, 1, 0], 1, 1) if is_linear else NonlinearConstraint(total, 1, 1)
    result, _ = solve([(0, 2)] * 3, centre=0, constraints=equality, max_evals=20_000)
    assert result.success and abs(result.x[0] + result.x[1] - 1) <= 1e-6
    assert result.x == pytest.approx([0.5, 0.5, 0], abs=0.03)


def test_impossible_constraint_is_no_success(solve):
    result, logged = solve([(0, 2)] * 2, constraints=LinearConstraint([[1, 1]], -np.inf, -1))
    assert (result.success, result.status) == (False, Status.INFEASIBLE)
    assert result.maxcv == pytest.approx(logged.points.sum(axis=1).min() + 1, rel=1e-12)
    assert result.maxcv < 1.1


@pytest.mark.parametrize("max_evals", [1, 5, 101])
def test_budget_is_hard(solve, max_evals):
    result, logged = solve(BOX, max_evals=max_evals)
    assert logged.calls == result.nfev <= max_evals


def test_result_is_the_best_point_seen(solve):
    result, logged = solve(BOX, max_evals=1000, history=True)
    best = logged.values.argmin()
    assert (result.fun, list(result.x)) == (logged.values[best], list(logged.points[best]))
    counts = result.history[:, 0].astype(int)
    assert counts[-1] == result.nfev
    assert (result.history[:, 1] == np.minimum.accumulate(logged.values)[counts - 1]).all()


def test_objective_may_overwrite_its_point(solve):
    pure, _ = solve(BOX, max_evals=600)
    assert same_run(pure, solve(BOX, objectives.OVERWRITES, max_evals=600)[0])


@pytest.mark.parametrize("call", [1, 50])
def test_exception_reaches_the_caller(solve, call):
    with pytest.raises(ValueError, match="boom"):
        solve(BOX, objectives.RAISES, centre=call)


def test_target_ends_the_run(solve):
    result, _ = solve(BOX, target=3.0)
    assert (result.success, result.status) == (True, Status.TARGET_REACHED)
    assert result.fun <= 3.0 and result.nfev < 6000


def test_missed_target_is_no_success(solve):
    result, _ = solve(BOX, target=-1.0, max_evals=200)
    assert not result.success
    assert "target was not reached" in result.message


def test_callback_sees_progress_and_can_stop(solve):
    seen = []
    result, _ = solve(BOX, callback=lambda so_far: seen.append(so_far) or len(seen) == 3)
    assert result.status == Status.CALLBACK
    assert seen[0].nit < seen[1].nit < seen[2].nit == result.nit
    assert seen[0].fun >= seen[1].fun >= seen[2].fun == result.fun


def test_repair_is_what_gets_evaluated(method):
    def sort(x, *_):
        x.sort()

    logged = Logged("python")
    keywords = {"method": method, "seed": 1, "max_evals": 500}
    result = qcore.minimize(logged.fun, BOX, logged.args, repair=sort, **keywords)
    assert (np.diff(logged.points) >= 0).all()
    assert (np.diff(result.x) >= 0).all()


@numba.njit
def _numba_draw(seed):
    if seed:
        np.random.seed(seed)  # noqa: NPY002
    return np.random.random()  # noqa: NPY002


def test_global_random_streams_are_untouched(solve):
    _numba_draw(7)
    expected = _numba_draw(0)
    _numba_draw(7)
    before = np.random.get_state(), random.getstate()  # noqa: NPY002
    solve(BOX, max_evals=300, seed=None)
    np.testing.assert_equal((np.random.get_state(), random.getstate()), before)  # noqa: NPY002
    assert _numba_draw(0) == expected


def test_every_way_of_calling_makes_the_same_run(method, tmp_path):
    keywords = {"method": method, "seed": 5, "max_evals": 1500}
    expected = qcore.minimize(rastrigin, BOX, (CENTRE,), workers=1, **keywords)
    assert not same_run(
        expected, qcore.minimize(rastrigin, BOX, (CENTRE,), **keywords | {"seed": 6})
    )
    assert same_run(expected, qcore.minimize(rastrigin, BOX, (CENTRE,), workers=2, **keywords))
    assert same_run(expected, qcore.minimize_batch(rastrigin, BOX, CENTRE[None], **keywords)[0])
    in_python = qcore.minimize(rastrigin, BOX, (CENTRE,), jit=False, **keywords)
    assert same_run(expected, in_python) == (method not in ("auto", "sqp"))  # those trace it
    expected = in_python

    reused = np.empty(10_000)

    def vectorized(points):
        reused[: len(points)] = [rastrigin(x, CENTRE) for x in points]
        points[:] = np.nan
        return reused[: len(points)]

    assert same_run(expected, qcore.minimize(vectorized, BOX, vectorized=True, **keywords))

    optimizer, steps = qcore.Optimizer(BOX, **keywords), 0
    while not optimizer.done:
        points, steps = optimizer.ask(), steps + 1
        if steps in (1, 7):
            optimizer.save(tmp_path / "state")
            optimizer = qcore.Optimizer.load(tmp_path / "state")
        optimizer.tell([rastrigin(x, CENTRE) for x in points])
    assert same_run(expected, optimizer.result())


def test_resumed_run_is_the_unbroken_one(method, tmp_path):
    def run(**more):
        return qcore.minimize(
            rastrigin, BOX, (CENTRE,), method=method, seed=2, max_evals=4000, **more
        )

    for generation in (2, 5):
        part = run(checkpoint=tmp_path / "run", callback=lambda r, g=generation: r.nit >= g)
        assert part.status == Status.CALLBACK
    assert same_run(run(), run(checkpoint=tmp_path / "run"))


def test_rows_depend_on_nothing_but_seed_index_and_data(method):
    centres = np.random.default_rng(0).uniform(-3, 3, (12, 3))
    keywords = {"method": method, "seed": 3, "max_evals": 700}
    whole = qcore.minimize_batch(shifted_sphere, BOX, centres, workers=1, **keywords)
    centres[::2] = np.nan
    mixed = qcore.minimize_batch(shifted_sphere, BOX, centres, workers=2, **keywords)
    assert (mixed.status[::2] == Status.NOT_FINITE).all()
    assert all(same_run(whole[row], mixed[row]) for row in range(1, 12, 2))
    keywords["seed"] = whole[7].seed
    assert same_run(whole[7], qcore.minimize(shifted_sphere, BOX, (centres[7],), **keywords))


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="Numba has one thread")
def test_parallel_kernels_give_the_same_bits_as_serial_ones(method, monkeypatch):
    if not plan_method(method, check_options(method, None), Shape(variables=3)).wide:
        pytest.skip("it runs no parallel kernels")
    keywords = {"method": method, "seed": 4, "max_evals": 3000}
    serial = qcore.minimize(rastrigin, BOX, (CENTRE,), workers=1, **keywords)
    monkeypatch.setattr(lane_pool, "_WIDE_GENES", 1)
    assert same_run(serial, qcore.minimize(rastrigin, BOX, (CENTRE,), workers=2, **keywords))


def test_mistyped_option_is_refused_with_the_known_ones(method):
    with pytest.raises(ValueError, match="no option 'populaton'"):
        qcore.minimize(rastrigin, BOX, (CENTRE,), method=method, options={"populaton": 9})
