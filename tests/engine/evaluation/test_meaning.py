"""Whatever qcore compiles by its own choice gives what the user's Python gives."""

import warnings

import numpy as np
import pandas
import pytest

import qcore
from qcore.engine.evaluation import choice
from qcore.expressions import programs
from qcore.expressions.codegen import instructions
from tests.objectives import untraced

BOX = [(-5, 5)]
ONE_ROW = np.array([500.0])


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), [str(warning.message) for warning in caught]


@pytest.mark.filterwarnings("ignore:The compiled code does not mean")  # `huge` outgrows 64 bits
def test_integers_are_pythons():
    def scaled(x, c, digits):
        return (x[0] - c * 10**-digits) ** 2

    def huge(x, c, digits):
        return (x[0] - c * 10 ** (8 * digits) / 1e27) ** 2

    for objective in (scaled, huge):
        result = qcore.minimize_batch(objective, BOX, ONE_ROW, (3,), seed=1)
        assert result.x[0] == pytest.approx(0.5)


def test_what_numba_gets_wrong_runs_as_python_with_one_warning():
    def scaled(x, c, digits):
        return (untraced(x[0]) - c * 10**-digits) ** 2

    result, said = warnings_of(lambda: qcore.minimize_batch(scaled, BOX, ONE_ROW, (3,)))
    assert result.x[0] == pytest.approx(0.5)
    assert len(said) == 1 and "Python gives" in said[0]


def test_the_same_holds_for_a_constraint_and_a_repair():
    digits = 3

    def limit(x):
        return untraced(x[0]) - 500 * 10**-digits

    def repair(x):
        x[0] = max(x[0], 500 * 10**-digits)

    for keywords in ({"constraints": qcore.Constraint(limit, 0)}, {"repair": repair}):
        with pytest.warns(UserWarning, match="Python gives"):
            result = qcore.minimize_batch(lambda x: x[0], BOX, runs=1, max_evals=900, **keywords)
        assert result.x[0] == pytest.approx(0.5, abs=1e-5)


def test_complex_functions_are_numpys():
    frequencies = np.logspace(-2, 5, 30)

    def modulus(r, tau):
        s = np.sqrt(2j * np.pi * frequencies * tau)
        return np.abs(r / (s * np.tanh(s)))

    def misfit(x, seen):
        return np.sum(np.log(modulus(x[0], x[1]) / seen) ** 2)

    result = qcore.minimize_batch(misfit, [(0.01, 100), (0.01, 1e3)], modulus(2, 100)[None], seed=1)
    assert result.x[0] == pytest.approx([2, 100], rel=1e-4)


def test_an_index_past_the_end_is_an_error():
    prices = np.array([3.0, 1.0, 2.0])
    with pytest.raises(IndexError):
        qcore.minimize_batch(lambda x: prices[int(x[0])], [(0, 3)], runs=1, integrality=True)


def test_pandas_keeps_its_own_arithmetic():
    series = pandas.Series([1.0, 2.0, 4.0])
    solve = lambda: qcore.minimize_batch(  # noqa: E731
        lambda x, s: (x[0] - s.std()) ** 2, BOX, args=(series,), runs=1, effort=0
    )
    assert warnings_of(solve)[0].x[0] == pytest.approx(series.std())


def test_random_numbers_repeat_and_are_no_mismatch():
    def noisy(x):
        return x[0] ** 2 + 0.1 * np.random.randn()  # noqa: NPY002

    def solve():
        np.random.seed(0)  # noqa: NPY002
        return qcore.minimize_batch(noisy, BOX, runs=4, max_evals=200, seed=1).x

    (first, said), (second, _) = warnings_of(solve), warnings_of(solve)
    assert np.array_equal(first, second)
    assert not [message for message in said if "Python gives" in message]


def test_a_counter_of_calls_is_not_traced_away():
    calls = []

    def counted(x):
        calls.append(1)
        return x[0] ** 2

    assert qcore.minimize(counted, BOX, seed=1).nfev == len(calls)


def test_a_fault_that_shows_only_at_the_answer_is_caught(monkeypatch):
    """The traced `abs` is made wrong far from the points that are tried beforehand."""
    monkeypatch.setitem(instructions._PLAIN, "abs", lambda a: (a > 4.99).choose(-9.0, abs(a)))
    monkeypatch.setattr(programs, "kept_on_disk", lambda module, key, make: make())
    with pytest.warns(UserWarning, match="solved again"):
        result = qcore.minimize(lambda x: 1 + abs(x[0]) / 7 + 3, BOX, max_evals=3000, seed=1)
    assert result.fun == pytest.approx(4)


def test_the_check_calls_python_seldom(monkeypatch):
    calls, evaluate = [], choice.evaluate_block
    monkeypatch.setattr(
        choice, "evaluate_block", lambda *a: calls.append(a[0].traced) or evaluate(*a)
    )
    for rows, most in ((1, 4), (20_000, 30)):
        calls.clear()
        qcore.minimize_batch(lambda x, c: (x[0] - c) ** 2, BOX, np.linspace(1, 2, rows), effort=0)
        assert 0 < calls.count(None) <= most
