"""`pareto` as its users call it. Most objectives run as Python, to spare their compiling."""

import collections
import dataclasses
import inspect
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import moocore
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import qcore
from qcore.engine.evaluation import by_trace
from qcore.methods.multi import steady
from tests.objectives import untraced

BOX = [(-5, 5)] * 3
QUICK = {"seed": 1, "max_evals": 600, "jit": False}
METHODS = ["auto", "qmea"]


def distances(x, far=2.0):
    """Its front is sqrt(f0) + sqrt(f1) = far, where only x[0] is off 1."""
    rest = (x[1] - 1) ** 2 + (x[2] - 1) ** 2
    return x[0] ** 2 + rest, (x[0] - far) ** 2 + rest


def sphere(x, centre):
    """Its front is the unit sphere's positive part, with as many objectives as `centre` leaves."""
    angles = 0.5 * np.pi * x[: x.size - centre.size]
    radius = 1 + np.sum((x[x.size - centre.size :] - centre) ** 2)
    return radius * np.append(np.sin(angles), 1.0) * np.append(1.0, np.cumprod(np.cos(angles)))


def same(one, other):
    return all(np.array_equal(one[key], other[key]) for key in ("x", "fun", "nfev", "status"))


def assert_is_front(result, fun, maximize=False):
    assert result.success and len(result.x)
    np.testing.assert_allclose(result.fun, [fun(x) for x in result.x], rtol=1e-12, atol=1e-15)
    assert moocore.is_nondominated(result.fun, maximise=maximize).all()
    assert (np.diff(result.fun[:, 0]) >= 0).all()


@pytest.fixture(scope="module")
def front():
    return qcore.pareto(distances, BOX, objectives=["cost", "mass"], seed=1)


def test_the_default_run_stops_on_the_true_front(front):
    assert_is_front(front, distances)
    assert front.x.shape == (100, 3) and front.status == qcore.Status.CONVERGED
    assert np.sqrt(front.fun).sum(axis=1).mean() < 2.01
    np.testing.assert_allclose(front.fun[[0, -1]], [[0, 4], [4, 0]], atol=0.02)
    assert qcore.pareto(distances, BOX, seed=1, effort=3).nfev > front.nfev
    assert "100 points" in repr(front) and "mass: " in repr(front)
    assert same(pickle.loads(pickle.dumps(front)), front)


@pytest.mark.parametrize("scales", [(1e-12, 1e9), (-1.0, 1.0), (1e5, -1e-5)])
def test_any_scales_and_signs(scales):
    def scaled(x):
        return np.multiply(scales, distances(x)) + np.multiply(scales, 1e4)

    marks = [scale < 0 for scale in scales]
    result = qcore.pareto(scaled, BOX, maximize=marks, points=30, **QUICK | {"max_evals": 3000})
    assert_is_front(result, scaled, marks)
    # The whole front has 40 / 3.
    assert moocore.hypervolume([distances(x) for x in result.x], ref=4) > 13.0


@pytest.mark.parametrize("count", [3, 5, 10])
def test_more_objectives(count):
    centre = np.array([0.2, 0.7, 0.9])
    result = qcore.pareto(sphere, [(0, 1)] * (count + 2), (centre,), seed=1, max_evals=15_000)
    assert_is_front(result, lambda x: sphere(x, centre))
    assert result.fun.shape == (100, count)
    assert np.linalg.norm(result.fun, axis=1).mean() < 1.01 and result.fun.max(axis=0).min() > 0.9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [1, 7, 333])
def test_every_call_counts_and_none_is_lost(method, budget):
    seen = []

    def recorded(x):
        seen.append(distances(x))
        return seen[-1]

    result = qcore.pareto(recorded, BOX, method=method, max_evals=budget, seed=1)
    assert len(seen) == result.nfev == budget
    assert_is_front(result, distances)
    if budget < 16 or method == "auto":
        np.testing.assert_array_equal(
            result.fun, sorted(map(tuple, moocore.filter_dominated(np.array(seen))))
        )


@pytest.mark.parametrize("method", METHODS)
def test_every_way_to_evaluate_gives_the_same_run(method, tmp_path):
    def fun(x):
        return abs(x[0]) + abs(x[1] - 1), abs(x[0] - 2) + abs(x[2])

    keywords = {"method": method, "seed": 1, "max_evals": 1500, "points": 20}
    expected = qcore.pareto(fun, BOX, jit=False, **keywords)
    for block in (lambda x: fun(x.T), lambda x: np.transpose(fun(x.T))):
        assert same(qcore.pareto(block, BOX, vectorized=True, **keywords), expected)
    with ThreadPoolExecutor(2) as pool:
        assert same(qcore.pareto(fun, BOX, jit=False, workers=pool, **keywords), expected)
    assert same(qcore.pareto(fun, BOX, **keywords), expected)
    optimizer = qcore.Optimizer(BOX, objectives=2, **keywords)
    steps = itertools.count()
    while not optimizer.done:
        values = [fun(x) for x in optimizer.ask()]
        optimizer.tell(values[-1], [len(values) - 1])
        if next(steps) == 9:
            optimizer.save(tmp_path / "run.npz")
            optimizer = qcore.Optimizer.load(tmp_path / "run.npz")
            assert optimizer.result().success
        optimizer.tell(values[:-1], range(len(values) - 1))
    assert same(optimizer.result(), expected)


def test_constraints_hold_and_the_ends_are_exact():
    def wall(x):
        return x[0] ** 2 + x[1] ** 2

    def fun(x):
        return x[0], x[1] + x[2] ** 2

    limits = [qcore.Constraint(wall, upper=1), LinearConstraint([[1, 0, 0]], -0.8, np.inf)]
    result = qcore.pareto(fun, BOX, constraints=limits, seed=1, max_evals=4000)
    assert_is_front(result, fun)
    misses = np.maximum(wall(result.x.T) - 1, -0.8 - result.x[:, 0])
    assert result.maxcv == pytest.approx(max(misses.max(), 0), abs=1e-15) and result.maxcv <= 1e-6
    np.testing.assert_allclose(result.fun[[0, -1]], [[-0.8, -0.6], [0, -1]], atol=2e-3)


def test_a_tiny_feasible_region_is_found():
    ball = qcore.Constraint(lambda x: np.sum((x - 1.234) ** 2), upper=1e-4)
    keywords = {"constraints": ball, "constraint_tol": 1e-9, "seed": 1, "max_evals": 6000}
    result = qcore.pareto(lambda x: x[:2], [(-100, 100)] * 10, **keywords)
    assert len(result.x) > 20 and np.abs(result.fun.min(axis=0) - 1.224).max() < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_equalities(method):
    limits = [LinearConstraint([[0, 1, -1]], 0, 0), qcore.Constraint(lambda x: x @ x, 6, 6)]
    keywords = QUICK | {"options": {"population": 16}, "max_evals": 2000}
    for some in (limits[:1], limits):
        result = qcore.pareto(distances, BOX, constraints=some, method=method, **keywords)
        assert_is_front(result, distances)
        assert len(result.x) > 3 and np.abs(result.x[:, 1] - result.x[:, 2]).max() <= 1e-6
    assert np.abs((result.x**2).sum(axis=1) - 6).max() <= 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_no_feasible_point(method):
    limit = qcore.Constraint(lambda x: x[0], lower=6)
    result = qcore.pareto(distances, BOX, constraints=limit, method=method, **QUICK)
    assert (result.success, result.status) == (False, qcore.Status.INFEASIBLE)
    assert result.x.shape == (0, 3) and result.fun.shape == (0, 2) and result.to_frame().empty
    assert result.maxcv == 6 - result.closest[0] < 1.1 and "No point met" in repr(result)
    with pytest.raises(ValueError, match="No point met the constraints"):
        result.compromise()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_points_that_fail_are_left_out(method, bad):
    def patchy(x):
        return (distances(x)[0], bad) if x[0] > 1 else distances(x)

    result = qcore.pareto(patchy, BOX, method=method, **QUICK)
    assert_is_front(result, distances)
    result = qcore.pareto(lambda x: (x[0], bad), BOX, method=method, **QUICK)
    assert result.status == qcore.Status.NOT_FINITE and not len(result.x)


def test_objectives_that_agree_or_are_constant_give_one_point():
    for fun in (lambda x: (x @ x, 2 * (x @ x)), lambda x: (7, x @ x)):
        result = qcore.pareto(fun, BOX, seed=1, jit=False, max_evals=2500)
        assert result.x == pytest.approx(np.zeros((1, 3)), abs=1e-4)
    assert qcore.pareto(distances, [(1, 1)] * 3, jit=False).fun.tolist() == [[1, 1]]


def test_every_kind_of_variable():
    prices, places = {"oak": 3.0, "tin": 1.0, "ash": 4.0}, np.arange(5)

    def fun(p):
        assert sorted(p.order) == [*places] and type(p.n) is int and p.held == 2
        waste = np.abs(p.order - places[::-1]).sum() + abs(np.log10(p.rate) + 3) + prices[p.kind]
        return p.n + waste, 1 / p.n + waste

    bounds = {"held": (2, 2), "n": qcore.Integer(1, 6), "rate": qcore.Log(1e-8, 1)}
    bounds |= {"kind": qcore.Choice(list(prices)), "order": qcore.Permutation(5)}
    result = qcore.pareto(fun, bounds, **QUICK | {"max_evals": 4000})
    np.testing.assert_allclose(result.fun, [(n + 1, 1 / n + 1) for n in range(1, 7)], atol=0.01)
    params = result.compromise([1, 0]).params
    assert (params["n"], params["kind"], [*params["order"]]) == (1, "tin", [4, 3, 2, 1, 0])
    assert list(result.to_frame()) == [*bounds, "f0", "f1"]
    again = qcore.pareto(fun, bounds, x0=result, **QUICK | {"max_evals": 6})
    np.testing.assert_array_equal(again.fun, result.fun)


@pytest.mark.parametrize("method", METHODS)
def test_a_small_knapsack_against_all_its_selections(method):
    weights, *profits = np.random.default_rng(0).integers(10, 100, (3, 12))

    def fit(x):
        x[np.cumsum(x * weights) > 300] = 0

    every = np.array([*itertools.product((0, 1), repeat=12)])
    best = moocore.filter_dominated(
        every[every @ weights <= 300] @ np.transpose(profits), maximise=True
    )
    keywords = QUICK | {"max_evals": 6000, "integrality": True, "maximize": True, "repair": fit}
    result = qcore.pareto(lambda x: profits @ x, [(0, 1)] * 12, method=method, **keywords)
    assert len(best) > 2 and result.fun.tolist() == sorted(best.tolist())


def test_qmea_learns_by_its_rotations():
    weights = np.random.default_rng(0).normal(0, 1, 60) + np.random.default_rng(1).normal(
        0, 0.3, (2, 60)
    )

    def best_sum(rotation):
        options = {"population": 30, "observations": 3, "generations": 300, "rotation": rotation}
        keywords = {"method": "qmea", "options": options, "integrality": True, "seed": 1}
        result = qcore.pareto(lambda x: x @ weights.T, [(0, 1)] * 60, vectorized=True, **keywords)
        assert (result.nfev, result.nit) == (30 * 3 * 301, 300)
        return result.fun.sum(axis=1).min() / weights.sum(axis=0).clip(max=0).sum()

    assert best_sum(0.0) < 0.65 < 0.75 < best_sum(0.01 * np.pi)


def test_a_batch_has_a_front_for_each_row():
    far, keywords = np.array([1.0, np.nan, 3.0, 0.0]), {"max_evals": 2000, "points": 20}
    result = qcore.pareto_batch(distances, BOX, far, seed=1, **keywords)
    assert result.fun.shape == (4, 20, 2) and result.count.tolist() == [20, 0, 20, 1]
    assert result.success.tolist() == [True, False, True, True] and "NaN" in result.message[1]
    assert np.isnan(result.x[3, 1:]).all() and "3 with a front" in repr(result)
    np.testing.assert_allclose(result.compromise().x[:, 0], far / 2, atol=0.1)
    assert result.compromise().row[1] == -1
    assert result.to_frame().loc[2].to_numpy().tolist() == result[2].to_frame().to_numpy().tolist()
    alone = qcore.pareto(distances, BOX, (np.float64(3),), seed=result[2].seed, **keywords)
    assert same(alone, result[2])
    assert all(
        map(same, result, qcore.pareto_batch(distances, BOX, far, seed=1, workers=3, **keywords))
    )
    again = qcore.pareto_batch(distances, BOX, far, x0=result, max_evals=20, points=20)
    np.testing.assert_array_equal(again.fun, result.fun)
    assert len(qcore.pareto_batch(distances, BOX, far[:0])) == 0


def test_a_row_that_raises_spares_the_rest():
    def fun(x, far):
        return distances(x, 1 / int(far))

    with pytest.warns(UserWarning, match="1 of 2 rows"):
        result = qcore.pareto_batch(fun, BOX, [0.0, 1.0], **QUICK)
    assert result.status[0] == qcore.Status.RAISED and result.count[0] == 0 < result.count[1]


def test_what_cannot_be_traced_is_compiled():
    def fun(x, far):
        steps = 0
        while steps < 10 * abs(x[0]):
            steps += 1
        return untraced(1.0 * steps), abs(x[0] - far)

    result = qcore.pareto_batch(fun, BOX[:1], [0.35], seed=1, max_evals=500, jit=True)
    assert same(result[0], qcore.pareto(fun, BOX[:1], (0.35,), **QUICK | {"max_evals": 500}))


def test_a_trace_whose_last_objective_is_wrong_is_not_used(monkeypatch):
    def measure(self, piece, point, outputs, slack):
        value = honest(self, piece, point, outputs, slack)
        outputs[-1] += abs(point[0] - 1) < 0.2  # only along the front
        return value

    honest = by_trace.TracedProblem.measure
    monkeypatch.setattr(by_trace.TracedProblem, "measure", measure)
    with pytest.warns(UserWarning, match="does not mean what the Python does"):
        assert_is_front(qcore.pareto(distances, BOX, seed=1, max_evals=2000), distances)


def interrupted_at(calls, **keywords):
    count = itertools.count()

    def fun(x):
        if next(count) == calls:
            raise KeyboardInterrupt
        return distances(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        qcore.pareto(fun, BOX, **QUICK, **keywords)
    return caught.value.result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("calls", [5, 450])
def test_ctrl_c_keeps_the_front_and_a_checkpoint_goes_on(method, calls, tmp_path):
    keywords = {"method": method, "checkpoint": tmp_path / "run.npz"}
    partial = interrupted_at(calls, **keywords)
    assert (partial.nfev, partial.status) == (calls, qcore.Status.INTERRUPTED)
    assert_is_front(partial, distances)
    with pytest.raises(qcore.CheckpointError, match="value of f1"):
        qcore.pareto(lambda x: distances(x, 3.0), BOX, **QUICK, **keywords)
    with pytest.raises(qcore.CheckpointError, match="points"):
        qcore.pareto(distances, BOX, points=5, **QUICK, **keywords)
    resumed = qcore.pareto(distances, BOX, **QUICK, **keywords)
    assert same(resumed, qcore.pareto(distances, BOX, method=method, **QUICK))


def test_another_revision_keeps_the_saved_front(tmp_path, monkeypatch):
    partial = interrupted_at(595, checkpoint=tmp_path / "run.npz")
    monkeypatch.setattr(steady, "STEADY", dataclasses.replace(steady.STEADY, revision=99))
    with pytest.warns(UserWarning, match="another version"):
        result = qcore.pareto(distances, BOX, checkpoint=tmp_path / "run.npz", **QUICK)
    assert result.nfev == 600
    assert moocore.hypervolume(result.fun, ref=5) >= moocore.hypervolume(partial.fun, ref=5)


def test_watching_changes_nothing(capsys):
    seen = []
    result = qcore.pareto(distances, BOX, callback=seen.append, progress=True, **QUICK)
    assert (
        same(result, qcore.pareto(distances, BOX, **QUICK)) and "points" in capsys.readouterr().err
    )
    assert_is_front(seen[2], distances)
    assert seen[2].nfev < seen[3].nfev
    stopped = qcore.pareto(distances, BOX, callback=lambda front: front.nit == 3, **QUICK)
    assert stopped.status == qcore.Status.CALLBACK and np.array_equal(stopped.fun, seen[2].fun)


def test_a_named_tuple_names_the_objectives():
    values = collections.namedtuple("Values", "profit risk")
    result = qcore.pareto(lambda x: values(x[0], x @ x), BOX, maximize="profit", **QUICK)
    assert list(result.to_frame()) == ["x0", "x1", "x2", "profit", "risk"]
    assert_is_front(result, lambda x: (x[0], x @ x), [True, False])
    assert result.compromise({"profit": 1}).row == len(result.x) - 1


def test_compromises(front):
    np.testing.assert_allclose(front.compromise().fun, [1, 1], atol=0.03)
    np.testing.assert_allclose(front.compromise([4, 1]).fun, [4 / 9, 16 / 9], atol=0.04)
    assert front.compromise({"mass": 1, "cost": 4}).row == front.compromise([4, 1]).row
    for weights in ([1], [0, 0], [1, -1], [1, np.nan], {"mas": 1}):
        with pytest.raises(ValueError, match="weights"):
            front.compromise(weights)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_plots(count):
    matplotlib.use("agg")
    result = qcore.pareto(sphere, [(0, 1)] * count, (np.array([0.3]),), points=9, **QUICK)
    axes = result.plot(weights=[1] * count)
    if count == 4:
        assert len(axes.lines) == 10 and len(axes.lines[0].get_xdata()) == 4
    else:
        np.testing.assert_array_equal(axes.collections[0].get_offsets(), result.fun[:, :2])
        assert (axes.name == "3d") == (count == 3) and axes.get_ylabel() == "f1 (min)"
    axes.figure.canvas.draw()
    matplotlib.pyplot.close(axes.figure)


@pytest.mark.parametrize(
    ("fun", "keywords", "message"),
    [
        (lambda x: x[0], {}, "one value.*qcore.minimize"),
        (lambda x: [x[0]], {}, "one value"),
        (lambda x: None, {}, "must return a tuple"),
        (lambda x: {"a": 1, "b": 2}, {}, "objectives="),
        (lambda x: x[: 2 + (x[0] > 0)], {}, "as many at every point"),
        (lambda x: x if x[0] > -4 else np.nan, {"objectives": 3}, "NaN for each"),
        (lambda x: x[:, 0], {"vectorized": True}, "a column for each objective"),
        (distances, {"objectives": 3}, "2 values where 3"),
        (distances, {"objectives": 1}, "from 2"),
        (distances, {"objectives": ["a", "a"]}, "different names"),
        (distances, {"maximize": [True]}, "1 marks for 2"),
        (distances, {"maximize": [0, 2]}, "True or False for each"),
        (distances, {"maximize": "f2"}, "no objective"),
        (distances, {"points": 0}, "points must be"),
        (distances, {"target": 0}, "target is for one objective"),
        (distances, {"method": "cmaes"}, "'auto' or 'qmea'"),
        (distances, {"options": {"population": 2}}, "population"),
    ],
)
def test_bad_input(fun, keywords, message):
    with pytest.raises(ValueError, match=message):
        qcore.pareto(fun, BOX, **QUICK | keywords)


def test_calls_for_one_objective_point_to_pareto():
    for fun, keywords in [(distances, {}), (sum, {"method": "qmea"}), (abs, {"vectorized": True})]:
        with pytest.raises(ValueError, match=r"qcore\.pareto"):
            qcore.minimize(fun, BOX, jit=False, **keywords)
    with pytest.raises(ValueError, match="objectives="):
        qcore.Optimizer(BOX, maximize=[True, False])
    assert "target" not in inspect.signature(qcore.pareto).parameters
