"""Models as people write them are traced, and what is not says why."""

import math
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, special

import qcore
from benchmarks.jobs.model_peers import row_of
from benchmarks.jobs.models import JOBS
from benchmarks.models import share_right
from qcore.expressions import programs
from qcore.expressions.derivatives import partials
from tests.objectives import same_run, untraced

BOX = [(-5, 5)]


@pytest.mark.parametrize("name", JOBS)
def test_a_model_is_traced_as_written_and_solved(name):
    objective, bounds, data = JOBS[name](4)
    with warnings.catch_warnings(action="error"):
        result = qcore.minimize_batch(objective, bounds, data, seed=1, jit="trace")
    values = [objective(x, *row_of(data, i)) for i, x in enumerate(result.x)]
    np.testing.assert_allclose(result.fun, values, 1e-5 if name == "sir" else 1e-9)
    assert result.ran_as == "traced" and result.success.all()
    assert share_right(name, values) >= 0.75  # one row in a hundred ends in another minimum


def airy(x):
    shifted = x[0] + 1
    return special.airy(shifted)[0] ** 2


def test_the_line_that_prevents_a_trace_is_named():
    line = airy.__code__.co_firstlineno + 2
    cause = rf"test_real_models.py, line {line} \(`return special.airy.*it calls airy, which"
    calls = [
        lambda jit: qcore.minimize_batch(airy, BOX, runs=1, max_evals=20, jit=jit),
        lambda jit: qcore.fit(
            lambda t, a: airy([a]) * t, [1, 2], [0, 0], BOX, max_evals=20, jit=jit
        ),
        lambda jit: qcore.pareto(lambda x: (airy(x), x[0]), BOX, max_evals=20, jit=jit),
    ]
    for call in calls:
        with pytest.raises(TypeError, match=cause):
            call("trace")
    for call in calls[:2]:
        with pytest.warns(UserWarning, match=cause):
            assert call(None).ran_as == "python"


def test_every_result_says_how_it_ran():
    def bowl(x):
        return x[0] ** 2

    batch = qcore.minimize_batch(lambda x: untraced(x[0]), BOX, runs=1, max_evals=20)
    assert batch.ran_as == batch[0].ran_as == batch[0]["ran_as"] == "numba"
    assert qcore.minimize(bowl, BOX, max_evals=20, jit=False).ran_as == "python"
    assert qcore.minimize(bowl, BOX, max_evals=20, method="qpso", jit="trace").ran_as == "traced"
    assert qcore.pareto(lambda x: (bowl(x), x[0]), BOX, max_evals=50).ran_as == "traced"
    with pytest.raises(TypeError, match="'trace'"):
        qcore.minimize(bowl, BOX, jit="traced")


def test_ragged_rows_and_changing_closures_compile_once(monkeypatch):
    builds, compile_graph = [], programs.Graph._compile
    monkeypatch.setattr(programs, "kept_on_disk", lambda module, key, make: make())
    monkeypatch.setattr(
        programs.Graph, "_compile", lambda *a: builds.append(1) or compile_graph(*a)
    )
    random = np.random.default_rng(0)
    for shift in (0.31, 0.47, 1.9):
        rows = [random.normal(size=n) for n in (17, *random.integers(18, 60, 20), 60)]
        weights = [1 + row**2 for row in rows]
        result = qcore.minimize_batch(
            lambda x, y, w, shift=shift: np.sum(w * (y + shift - x[0]) ** 2),
            BOX,
            (rows, weights),
            seed=1,
        )
        right = [np.average(y, weights=w) + shift for y, w in zip(rows, weights, strict=True)]
        np.testing.assert_allclose(result.x[:, 0], right, atol=1e-7)
    assert len(builds) == 1


def test_ragged_rows_do_not_depend_on_the_threads_or_the_workers():
    objective, bounds, rows = JOBS["ragged"](30)
    with ThreadPoolExecutor(2) as pool:
        first, *others = (
            qcore.minimize_batch(objective, bounds, rows, seed=1, workers=w) for w in (1, 2, pool)
        )
    assert all(same_run(first, other) for other in others)


def test_curves_of_unequal_length_may_need_all_their_points():
    def model(t, a, k):
        return a * np.exp(-k * t) / np.mean(t) + np.cumsum(t)[::-1] * 0.01

    times = [np.linspace(0, 3, n) for n in (9, 14, 30)]
    result = qcore.fit(model, times, [model(t, 2, 0.7) for t in times], [(0, 5)] * 2, jit="trace")
    np.testing.assert_allclose(result.params, [[2, 0.7]] * 3, rtol=1e-7)


def test_a_constraint_may_use_all_of_it():
    def least_eigenvalue(x):
        return np.linalg.eigvalsh(np.array([[x[0], 1.0], [1.0, x[1]]]))[0]

    limit = optimize.NonlinearConstraint(least_eigenvalue, 0, np.inf)
    result = qcore.minimize(
        lambda x: x[0] + 4 * x[1], BOX * 2, constraints=limit, jit="trace", seed=1
    )
    np.testing.assert_allclose(result.x, [2, 0.5], atol=1e-3)


def test_a_row_of_half_a_million_is_traced_on_a_small_stack():
    y = np.random.default_rng(0).weibull(1.5, 500_000)

    def misfit(law, y):
        smooth = (
            np.convolve(y[:8000] * law[0], y[:8000]) + abs(np.fft.fft(law[1] * y[:16384]))[:15999]
        )
        return (
            np.mean((y / law[1]) ** law[0] - np.log(law[0] * (y / law[1]) ** law[0]))
            + 0 * smooth[5]
        )

    before, found = threading.stack_size(2**19), []
    try:
        with ThreadPoolExecutor(1) as pool:
            keywords = {"x0": [1, 2], "effort": 0, "jit": "trace"}
            found = pool.submit(qcore.minimize, misfit, [(0.5, 3)] * 2, (y,), **keywords).result()
    finally:
        threading.stack_size(before)
    np.testing.assert_allclose(found.x, [1.5, 1], atol=0.01)


def test_an_array_that_outgrows_its_room_is_solved_again():
    def objective(x):
        place = int(np.exp(200 * (min(x[0], 4.8) - 4.76)))  # 0 but near the answer
        return (np.sum(np.bincount(np.array([0, place]))) - x[0] + 2.8) ** 2

    with pytest.warns(UserWarning, match="solved again"):
        assert qcore.minimize(objective, BOX, seed=1).x[0] == pytest.approx(4.8)


def test_a_false_derivative_is_noticed(monkeypatch):
    monkeypatch.setitem(partials.PARTIALS, "sinh", (lambda f, a: f,))
    monkeypatch.setattr(programs, "kept_on_disk", lambda module, key, make: make())
    with pytest.raises(TypeError, match="its slope is"):
        qcore.minimize(lambda x: np.sinh(x[0] / 7.0) * 3.0, BOX, jit="trace")


def test_the_logarithm_of_a_negative_number_is_a_failed_point():
    result = qcore.minimize(
        lambda x: x[0] - math.log(x[0]) - math.sqrt(x[0] + 1), BOX, seed=1, jit="trace"
    )
    assert 1 - 1 / result.x[0] == pytest.approx(0.5 / math.sqrt(result.x[0] + 1), abs=1e-6)


def test_a_write_into_a_constant_array_is_kept():
    def objective(x):
        head = np.linspace(5, 6, 4)
        whole = head[:]
        head -= 3 * (x[0] > 0.93)
        return np.sum((whole - 2.5) ** 2) * 0.1 + x[0]

    assert qcore.minimize(objective, [(0, 1)], seed=1).fun == pytest.approx(
        objective([0.93001]), abs=1e-4
    )


def test_a_zero_dose_has_a_slope():
    dose = np.array([0, 0.1, 0.3, 1, 3, 10, 30])
    seen = 4 * dose**1.5 / (dose**1.5 + 2**1.5)

    def objective(p):
        return np.sum((p[0] / (1 + (p[1] / dose) ** p[2]) - seen) ** 2)

    result = qcore.minimize(objective, [(0, 10), (0.01, 20), (0.3, 4)], x0=[1, 1, 1], effort=0)
    np.testing.assert_allclose(result.x, [4, 2, 1.5], atol=1e-4)
