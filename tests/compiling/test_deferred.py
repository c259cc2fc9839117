"""Hooks that are compiled when they are first called."""

import pytest

import qcore
from qcore.cli import main
from qcore.compiling import deferred
from qcore.engine.lanes import scoring
from qcore.methods.auto import lines
from tests import children
from tests.methods.auto.test_default_stop import rastrigin
from tests.objectives import same_run


def test_a_smooth_problem_loads_no_method_that_is_held_in_reserve():
    script = """
import qcore
from qcore.methods.auto import survey
from qcore.methods.general import cma_run
qcore.minimize(lambda x: x @ x, [(-1, 2)] * 3)
print(hasattr(survey.ask, "_entry"), hasattr(cma_run.ask, "_entry"))
"""
    assert children.run(script)[0].split() == ["True", "False"]


def test_ctrl_c_while_compiling_keeps_the_run_resumable(monkeypatch, tmp_path):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    problem = rastrigin, [(-5, 5)] * 10
    whole = qcore.minimize(*problem, seed=1)
    hook = lines.plan(qcore.methods.protocol.Shape(variables=1)).state.contents["ask_address"]
    hook._cell[0] = None
    with monkeypatch.context() as patch:
        patch.setattr(deferred, "address_of", interrupt)
        with pytest.raises(KeyboardInterrupt) as caught:
            qcore.minimize(*problem, seed=1, checkpoint=tmp_path / "run")
    assert 0 < caught.value.result.nfev < whole.nfev
    assert same_run(whole, qcore.minimize(*problem, seed=1, checkpoint=tmp_path / "run"))


def test_after_warm_a_new_process_compiles_nothing(capsys):
    assert main(["warm", "auto"]) == 0 and "The cache is in" in capsys.readouterr().out
    script = """
import numpy as np, qcore
from numba.core import event
with event.install_recorder("numba:compile") as compiles:
    qcore.minimize_batch(lambda x, c: np.abs(x - c).max(), [(-1, 2)] * 4, [0.5], max_evals=9000)
print(len(compiles.buffer))
"""
    assert children.run(script)[0].split() == ["0"]
    assert main(["warm", "cmaez"]) == 2 and "cmaes" in capsys.readouterr().err


def test_ctrl_c_while_a_helper_compiles_leaves_a_true_result(monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    def hill(x):
        return 5.0 - x @ x

    deferred._on_demand[scoring._adopt_derivatives]._cell[0] = None
    monkeypatch.setattr(deferred, "address_of", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        qcore.maximize(hill, [(-1, 2)] * 3, x0=[1, 1, 1], jit=True, seed=1)
    so_far = caught.value.result
    assert so_far.fun == pytest.approx(hill(so_far.x))
