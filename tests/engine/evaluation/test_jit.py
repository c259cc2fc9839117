import ctypes
import functools
import shutil
import subprocess
import sys
import types

import numba
import numpy as np
import pytest
import scipy
from numba.core import event

import qcore
from tests.objectives import same_run, shifted_sphere

BOX = [(-5, 5)]
SETTINGS = {"seed": 1, "max_evals": 1000}
SHIFT = 1.0
config = types.ModuleType("config")


def solved_x(fun):
    return qcore.minimize_batch(fun, BOX, runs=1, jit=True, **SETTINGS).x[0, 0]


def _helper(x):
    return x[0] - SHIFT - config.shift


def test_changed_globals_and_closures_are_seen(monkeypatch):
    offset = np.zeros(1)

    def fun(x):
        return (_helper(x) - offset[0]) ** 2

    monkeypatch.setattr(config, "shift", 0.0, raising=False)
    assert solved_x(fun) == pytest.approx(1, abs=1e-4)
    monkeypatch.setattr(sys.modules[__name__], "SHIFT", 2.0)
    assert solved_x(fun) == pytest.approx(2, abs=1e-4)
    offset[0] = 1
    assert solved_x(fun) == pytest.approx(3, abs=1e-4)
    config.shift = 1.0
    assert solved_x(fun) == pytest.approx(4, abs=1e-4)


def test_calls_in_a_row_compile_nothing():
    def solve():
        return solved_x(lambda x: x**2)

    assert solve() == pytest.approx(0, abs=1e-4)
    with event.install_recorder("numba:compile") as compiles:
        for _ in range(5):
            solve()
    assert not compiles.buffer


@numba.njit
def _past_the_end(x):
    return x[x.size]


@pytest.mark.parametrize("fun", [_past_the_end, numba.njit(lambda x: _past_the_end(x) + 1)])
def test_index_out_of_range_is_an_error(fun):
    with pytest.raises(IndexError, match="x has 1 elements"):
        qcore.minimize(fun, BOX)
    with pytest.raises(IndexError):
        qcore.minimize(sum, BOX, constraints=qcore.Constraint(fun, 0))


def _by_blas(x):
    return scipy.linalg.blas.dnrm2(x)


def test_compiled_pair_is_refused():
    with pytest.raises(ValueError, match="one real number"):
        qcore.minimize_batch(lambda x: (x[0], x[0]), BOX, runs=2)


@pytest.mark.parametrize("fun", [lambda x: _by_blas(x), functools.partial(_by_blas)])
def test_batch_falls_back_to_python_with_one_warning(fun):
    with pytest.warns(
        UserWarning, match=r"could not be compiled.*test_jit.py, line \d+.*dnrm2"
    ) as caught:
        result = qcore.minimize_batch(fun, BOX, runs=2, **SETTINGS)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert result.fun.max() < 1e-3
    with pytest.raises((TypeError, numba.TypingError)):
        qcore.minimize_batch(fun, BOX, runs=2, jit=True)


def test_arguments_of_many_types_reach_compiled_code():
    @numba.njit
    def fun(x, pair, name, table, nothing, inner):
        return inner(x, pair[0]) + pair[1] + table[3] * (len(name) == 1 and nothing is None)

    table = numba.typed.Dict()
    table[3] = 10.0
    args = ((np.array([2.0, 0.0])[::2], 1), "a", table, None, shifted_sphere)
    result = qcore.minimize(fun, BOX, args, jit=True, **SETTINGS)
    assert (result.fun, result.x[0]) == pytest.approx((11, 2), abs=1e-4)


@pytest.mark.skipif(shutil.which("cc") is None, reason="there is no C compiler")
def test_c_function_pointers(tmp_path):
    (tmp_path / "f.c").write_text(
        "double bare(int n, double *x) { return (x[n - 1] - 2) * (x[n - 1] - 2); }\n"
        "double with(int n, double *x, double *c) { return (x[0] - *c) * (x[0] - *c); }\n"
    )
    subprocess.run(["cc", "-shared", "-fPIC", "f.c", "-o", "f.so"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "f.so"))
    with pytest.raises(TypeError, match="restype and argtypes"):
        qcore.minimize(library.bare, BOX)
    bare, with_data = library.bare, getattr(library, "with")
    bare.restype = with_data.restype = ctypes.c_double
    bare.argtypes = ctypes.c_int, ctypes.POINTER(ctypes.c_double)
    with_data.argtypes = *bare.argtypes, ctypes.c_void_p
    two = np.array([2.0])
    expected = qcore.minimize(shifted_sphere, BOX, two, jit=False, **SETTINGS)
    assert qcore.minimize(bare, BOX, **SETTINGS).ran_as == "c"
    assert same_run(expected, qcore.minimize(bare, BOX, **SETTINGS))
    assert same_run(expected, qcore.minimize_batch(with_data, BOX, two[None], **SETTINGS)[0])
    scipys = scipy.LowLevelCallable(with_data, ctypes.c_void_p(two.ctypes.data))
    assert same_run(expected, qcore.minimize(scipys, BOX, **SETTINGS))


def test_numba_cfunc():
    @numba.cfunc("float64(intc, CPointer(float64))")
    def fun(n, x):
        return (x[0] - 2) ** 2

    assert qcore.minimize(fun, BOX, **SETTINGS).x[0] == pytest.approx(2, abs=1e-4)
