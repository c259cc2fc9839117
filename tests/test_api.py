import numpy as np
import pytest
import scipy.optimize

import qcore
from qcore import Status
from tests.objectives import same_run, shifted_sphere

BOX = [(-5, 5)] * 2
CENTRE = np.array([1.0, -2.0])


def solve(**keywords):
    return qcore.minimize(shifted_sphere, BOX, (CENTRE,), **{"seed": 1} | keywords)


def test_every_public_name_exists():
    assert all(getattr(qcore, name) is not None for name in dir(qcore))


def test_default_run_converges_within_the_default_budget():
    result = solve()
    assert (result.success, result.status) == (True, Status.CONVERGED)
    assert result.nfev < 20_000
    assert result.x == pytest.approx(CENTRE, abs=1e-6)
    assert result["fun"] == result.fun
    assert "CONVERGED" in repr(result)


def test_earlier_result_is_a_start():
    first = solve(max_evals=300)
    assert solve(x0=first, max_evals=1).fun == solve(x0=first.x, max_evals=1).fun == first.fun


def test_generations_imply_the_budget():
    result = solve(method="qpso", options={"population": 100, "generations": 400})
    assert (result.nfev, result.nit, result.status) == (40_100, 400, Status.MAX_GENERATIONS)


def test_callback_comes_once_a_generation():
    seen = []
    solve(method="qpso", options={"generations": 5}, callback=lambda r: seen.append(r.nit))
    assert seen == [1, 2, 3, 4, 5]


def test_stop_iteration_ends_the_run():
    assert solve(callback=lambda _: next(iter(()))).status == Status.CALLBACK


@pytest.mark.parametrize("jit", [None, False])
def test_max_time_ends_an_endless_run(jit):
    result = solve(method="qpso", max_evals=1e15, max_time=0.05, jit=jit)
    assert result.status == Status.MAX_TIME
    assert result.fun == shifted_sphere(result.x, CENTRE)


def test_maximize_reports_in_the_users_sign():
    seen = []
    result = qcore.maximize(
        lambda x: 7 - x @ x, BOX, seed=1, target=6.999, history=True, callback=seen.append
    )
    assert result.success and 6.999 <= result.fun <= 7
    assert (np.diff(result.history[:, 1]) >= 0).all()
    assert seen[-1].fun == result.fun
    with pytest.raises(TypeError, match="Did you mean 'max_evals'"):
        qcore.maximize(shifted_sphere, BOX, maxevals=3)


def test_minus_infinity_is_no_success():
    result = qcore.minimize(lambda x: -np.inf if x[0] > 0 else 1.0, BOX, seed=1)
    assert (result.success, result.status) == (False, Status.UNBOUNDED)


def test_history_is_bounded():
    assert len(solve(method="qpso", max_evals=10**6, history=True).history) <= 256


def test_progress_bar_is_shown_only_when_wanted(capsys):
    quiet = solve(max_evals=500)
    assert "evals" not in capsys.readouterr().err
    assert same_run(quiet, solve(max_evals=500, progress=True))
    assert "500/500" in capsys.readouterr().err


def test_scipy_calls_it_as_a_method():
    seen = []
    result = scipy.optimize.minimize(
        scipy.optimize.rosen,
        [0, 0],
        bounds=scipy.optimize.Bounds(-2, 2),
        method=qcore.scipy_method,
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
        options={"seed": 1, "maxfev": 5000},
    )
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert result.x == pytest.approx([1, 1], abs=1e-3)
    assert result.nfev <= 5000 and seen[-1] == result.fun
    with pytest.raises(ValueError, match="finite bounds"):
        scipy.optimize.minimize(scipy.optimize.rosen, [0, 0], method=qcore.scipy_method)
