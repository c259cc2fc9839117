"""Kinds of variable and names, on their way through the engine."""

import pickle
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import qcore
from qcore import Choice, Integer, Log, Permutation

SPACE = {
    "rate": Log(1e-6, 1),
    "share": (0, 1),
    "depth": Integer(1, 9),
    "kind": Choice(["oak", "ash", "elm"]),
    "size": Choice([64, 16, 32]),
    "order": Permutation(5),
}
BEST = {"depth": 4, "kind": "elm", "size": 16}
START = BEST | {"rate": 3e-5, "share": 0.1, "order": [1, 0, 2, 4, 3]}


def cost(p, centre=-3.0):
    total = (np.log10(p.rate) - centre) ** 2 + (p.share - 0.3) ** 2 + (p.depth - 4) ** 2
    for place in range(5):
        total += abs(p.order[place] - (4 - place))
    return total + (p.kind != "elm") + p.size / 16 - 1


def assert_is_best(params, centre=-3.0):
    assert {name: params[name] for name in BEST} == BEST
    assert params["order"].tolist() == [4, 3, 2, 1, 0]
    assert params["rate"] == pytest.approx(10**centre, rel=1e-4)


def test_named_variables_reach_the_objective_and_the_result_in_their_own_types():
    seen = []
    result = qcore.minimize(lambda p: seen.append(p) or cost(p), SPACE, seed=1)
    assert_is_best(result.params)
    assert result.status == qcore.Status.CONVERGED and result.nfev == len(seen)
    assert result.fun == cost(SimpleNamespace(**result.params))
    assert {tuple(map(type, p[2:5])) for p in seen} == {(int, str, int)}
    assert all(p.order.dtype == np.int64 and sorted(p.order) == [*range(5)] for p in seen)
    assert [type(result.params[name]) for name in SPACE] == [
        float,
        float,
        int,
        str,
        int,
        np.ndarray,
    ]
    assert "'kind': 'elm'" in repr(result) and "stderr" not in result
    assert pickle.loads(pickle.dumps(result)).params["kind"] == "elm"
    assert dict(pickle.loads(pickle.dumps(seen[0]))).keys() == SPACE.keys()


def test_named_batch_is_compiled_and_replays_row_by_row():
    centres = np.array([-2.0, -5.0])
    batch = qcore.minimize_batch(cost, SPACE, centres, jit=True, seed=2)
    for row, centre in zip(batch, centres, strict=True):
        assert_is_best(row.params, centre)
    assert batch.params["order"].shape == (2, 5) and batch.params["depth"].dtype == np.int64
    assert list(batch.to_frame()["kind"]) == ["elm", "elm"]
    again = qcore.minimize_batch(cost, SPACE, centres, x0=batch, max_evals=1, jit=False)
    assert np.array_equal(again.x, batch.x)


def test_compiled_objective_takes_names():
    fun = numba.njit(lambda p: (p.index - 2) ** 2 + (p.count - 0.5) ** 2)
    found = qcore.minimize(fun, {"index": Integer(0, 5), "count": (0, 1)}, method="qpso", seed=1)
    assert found.params == {"index": 2, "count": pytest.approx(0.5, abs=1e-3)}


def test_ask_and_tell_makes_the_same_run_across_a_save(tmp_path):
    keywords = {"seed": 3, "max_evals": 400, "x0": START}
    optimizer = qcore.Optimizer(SPACE, **keywords)
    (first,) = optimizer.ask()
    assert first.rate == START["rate"] and first.order.tolist() == START["order"]
    while not optimizer.done:
        optimizer.tell([cost(p) for p in optimizer.ask()])
        if optimizer.result().nfev % 25 == 0:
            optimizer.save(tmp_path / "run")
            optimizer = qcore.Optimizer.load(tmp_path / "run")
    direct = qcore.minimize(cost, SPACE, jit=False, **keywords)
    assert np.array_equal(optimizer.result().x, direct.x)
    assert optimizer.result().params["kind"] == "elm"


def test_choice_of_objects_is_passed_again_to_load(tmp_path):
    space = {"f": Choice([np.sin, np.cos, None]), "n": Choice([1, 1.0, True])}
    optimizer = qcore.Optimizer(space, x0={"f": np.cos, "n": 1.0})
    optimizer.save(tmp_path / "run")
    with pytest.raises(qcore.CheckpointError, match="pass bounds="):
        qcore.Optimizer.load(tmp_path / "run")
    (point,) = qcore.Optimizer.load(tmp_path / "run", bounds=space).ask()
    assert point.f is np.cos and type(point.n) is float


def test_checkpoint_resumes_and_knows_its_variables(tmp_path):
    keywords = {"seed": 4, "max_evals": 1500, "jit": False}
    path = tmp_path / "run"
    qcore.minimize(cost, SPACE, checkpoint=path, callback=lambda r: r.nfev > 200, **keywords)
    renamed = SPACE | {"kind": Choice(["oak", "elm", "ash"])}
    with pytest.raises(qcore.CheckpointError, match="bounds"):
        qcore.minimize(cost, renamed, checkpoint=path, **keywords)
    resumed = qcore.minimize(cost, SPACE, checkpoint=path, **keywords)
    assert np.array_equal(resumed.x, qcore.minimize(cost, SPACE, **keywords).x)


def test_log_scale_keeps_exact_gradients_and_linear_constraints():
    def fun(p):
        return np.log(p.a / 1e-7) ** 2 + np.log(p.b / 100) ** 2

    space = {"a": Log(1e-12, 1), "b": Log(1e-3, 1e6)}
    free = qcore.minimize(fun, space, effort=0, seed=1)
    assert free.nfev < 15 and free.x == pytest.approx([1e-7, 100], rel=1e-6)
    held = qcore.minimize(fun, space, constraints=LinearConstraint([1e7, 0.01], ub=1), seed=1)
    assert held.x == pytest.approx([0.5e-7, 50], rel=1e-4)


def test_log_scale_is_sampled_by_decade_and_reaches_its_bounds():
    optimizer = qcore.Optimizer([Log(1e-8, 1)], method="qpso", options={"population": 400}, seed=1)
    assert np.histogram(np.log10(optimizer.ask()), 4, (-8, 0))[0].min() > 70
    assert qcore.minimize(lambda x: x[0] - x[1], [Log(3e-7, 0.7)] * 2).x.tolist() == [3e-7, 0.7]


def test_list_of_kinds_with_a_constraint_and_a_repair():
    def repair(x):
        x[0] = min(x[0], 4.5)  # no such value, so the nearest is taken

    seen = set()
    found = qcore.minimize(
        lambda x: seen.add(x[0]) or -x[0] * x[1] - x[2],
        [Choice([4.7, 1.5, 6.8, 2.2]), Log(0.1, 10), Choice([3])],
        constraints=qcore.Constraint(lambda x: x[0] + x[1], upper=9),
        repair=repair,
        seed=1,
    )
    assert seen == {1.5, 2.2, 4.7} and found.x == pytest.approx([4.7, 4.3, 3], abs=1e-5)


def test_vectorized_objective_gets_columns():
    space = {"kind": SPACE["kind"], "depth": SPACE["depth"]}
    found = qcore.minimize(lambda p: (p.kind != "ash") + p.depth, space, vectorized=True, seed=1)
    assert found.params == {"kind": "ash", "depth": 1}


def test_compare_runs_the_methods_that_can():
    table = qcore.compare(cost, SPACE, runs=2, max_evals=2000, seed=1, jit=False).table
    assert table["method"] == ["auto"] and table["worst"][0] < 1e-6


@pytest.mark.parametrize("method", [name for name in qcore.METHODS if name != "auto"])
@pytest.mark.parametrize("kind", [Choice([1, 2, 3]), Permutation(3)])
def test_named_method_refuses_before_it_evaluates(method, kind):
    with pytest.raises(ValueError, match=f"cannot handle a {type(kind).__name__}"):
        qcore.minimize(lambda x: pytest.fail("it was evaluated"), [kind], method=method)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Log(-3, 0), "not their exponents"),
        (lambda: Log(2, 1), "swap"),
        (lambda: Integer(0.2, 0.8), "whole number"),
        (lambda: Integer(0, np.inf), "finite"),
        (lambda: Choice("abc"), "takes a list"),
        (lambda: Choice({1, 2}), "takes a list"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice(["a", "a"]), "twice"),
        (lambda: Permutation([3, 1]), "number of items"),
        (lambda: qcore.Optimizer([Choice(["a", "b"])]), "as a dict"),
        (lambda: qcore.Optimizer({"lambda": (0, 1)}), "attribute"),
        (lambda: qcore.Optimizer({"a": ["x", "y"]}), r"bounds\['a'\].*Choice"),
        (lambda: qcore.Optimizer({"a": (1, 0)}), "lower one first"),
        (lambda: qcore.Optimizer([Log(1, 9)], integrality=True), "make it an Integer"),
        (lambda: qcore.Optimizer(SPACE, repair=print), "as a list"),
        (lambda: qcore.Optimizer([(0, 1)], x0={"a": 0}), "bounds as a dict"),
        (lambda: qcore.Optimizer(SPACE, x0=BEST), "lacks .'rate'"),
        (lambda: qcore.Optimizer(SPACE, x0=START | {"rat": 1}), "unknown .'rat'"),
        (lambda: qcore.Optimizer(SPACE, x0=START | {"rate": 2}), "'rate'.*outside"),
        (lambda: qcore.Optimizer(SPACE, x0=START | {"kind": "fir"}), "give one of"),
        (lambda: qcore.Optimizer(SPACE, x0=START | {"order": [0] * 5}), "once"),
        (lambda: qcore.Optimizer([Choice([1, 5, 9])], x0=[4]), "give one of"),
    ],
)
def test_bad_variables_say_what_to_change(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
