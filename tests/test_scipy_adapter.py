"""What SciPy's users pass, and what SciPy itself hands on."""

import cffi
import numba
import numpy as np
import pytest
import scipy
from scipy import optimize

import qcore

BOX = [(-2, 2)] * 2
QUICK = {"method": "sqp", "max_evals": 200, "seed": 1}


def test_maxiter_counts_generations():
    seen, options = [], {"maxiter": 3, "method": "qpso", "seed": 1}
    result = optimize.minimize(
        optimize.rosen,
        [0, 0],
        bounds=BOX,
        method=qcore.scipy_method,
        callback=seen.append,
        options=options,
    )
    assert result.nit == len(seen) == 3 and result.status == qcore.Status.MAX_GENERATIONS
    assert "maxiter" in result.message


@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (lambda x, a, b: x[0] - a - b, [0.25, 0.5]),
        (lambda x, a: x[0] - float(a), [0.75]),
        (lambda x, pair: x[0] - pair[0] - pair[1], [0.25, 0.5]),
    ],
)
def test_args_of_a_dict_constraint_may_be_a_list(fun, args):
    limit = {"type": "ineq", "fun": fun, "args": args}
    result = qcore.minimize(lambda x: x @ x, BOX, constraints=limit, **QUICK)
    assert result.x[0] == pytest.approx(0.75, abs=1e-5)


def test_basinhopping_may_step_outside_the_bounds():
    local = {"method": qcore.scipy_method, "bounds": BOX, "options": QUICK}
    found = optimize.basinhopping(
        lambda x: np.sum((x - 3) ** 2), [0, 0], 4, stepsize=9, minimizer_kwargs=local, rng=1
    )
    assert found.x == pytest.approx([2, 2])


@numba.cfunc("float64(intc, CPointer(float64), voidptr)")
def off_centre(n, x, data):
    return (x[0] - numba.carray(data, 1, np.float64)[0]) ** 2


@pytest.mark.parametrize("holds", ["cffi", "capsule"])
def test_low_level_callable(holds):
    ffi, centre = cffi.FFI(), np.array([1.5])
    pointer = ffi.cast("double (*)(int, double *, void *)", off_centre.address)
    fun = scipy.LowLevelCallable(pointer, ffi.cast("void *", centre.ctypes.data))
    if holds == "capsule":
        fun = scipy.LowLevelCallable(tuple.__getitem__(fun, 0))
    assert qcore.minimize(fun, BOX, **QUICK).x[0] == pytest.approx(1.5)
    with pytest.raises(TypeError, match="double f"):
        qcore.minimize(scipy.LowLevelCallable(ffi.cast("double (*)(double)", 8)), BOX)
