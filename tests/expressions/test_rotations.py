"""Rotations and distances against SciPy's."""
# ruff: noqa: E501

import numpy as np
import pytest
from scipy.spatial import distance
from scipy.spatial.transform import Rotation

from tests.expressions.checking import check
from tests.expressions.test_numpy import lines_of

X = [0.7, -0.4, 1.3]
Y = np.random.default_rng(0).uniform(-2, 2, (4, 3))
FIXED = Rotation.from_rotvec([0.3, 2.0, -1.0])
PRELUDE = """
def function(x, y):
    one, many, p = R.from_rotvec(x), R.from_rotvec(y * x), np.sin(y + x)
    return """
WITH_SLOPES = "one.apply(y); d.cdist(p, p)"
LINES = """
    one.apply(y), many.apply(x, inverse=True), FIXED.apply(p); many.as_matrix()
    (FIXED * many * one.inv() * R.identity()).as_quat(), (many * FIXED).as_quat(True, scalar_first=True)
    many[1:].as_rotvec()[0], many[2].as_mrp(), (one**0.3).as_rotvec(True), many.magnitude()[:len(many) - 1]
    [many.as_euler(seq) for seq in ("xyz", "ZYX", "zxz", "YXY")]
    R.from_euler("xyz", x).as_quat(), R.from_euler("ZX", p[:, :2], True)[1].as_quat(), R.from_euler("y", x[0]).as_quat()
    R.from_quat(p[:, 0]).as_quat(), R.from_mrp(x).as_quat(), R.concatenate([one, FIXED])[0].as_quat()
    R.from_matrix(many.as_matrix() + 0.1 * p[1:]).as_quat()
    [r.apply(x) for r in many]; many[np.argmax(p[0])].apply(x)
    [d.cdist(p, y, m) for m in ("euclidean", "sqeuclidean", "cityblock", "chebyshev", "cosine", "correlation")]
    d.squareform(d.pdist(p)), d.cdist(p, p), d.cdist(p, y, "minkowski", p=3) + d.euclidean(x, y[0])
"""


def function_of(line):
    exec(PRELUDE + line, scope := {"np": np, "R": Rotation, "FIXED": FIXED, "d": distance})
    return scope["function"]


@pytest.mark.parametrize("line", lines_of(WITH_SLOPES) + lines_of(LINES))
def test_values_and_slopes(line):
    rtol = 1e-7 if "as_rotvec(True)" in line else 1e-10  # SciPy 1.15 rounds its degrees
    check(function_of(line), X, Y, order=int(line in lines_of(WITH_SLOPES)), step=1e-5, rtol=rtol)


def test_the_zero_rotation_is_smooth():
    def function(x):
        turn = Rotation.from_rotvec(x)
        return turn.apply(Y[0]), (turn * turn).as_rotvec()

    check(function, [0, 0, 0], step=1e-3, points=[[0.009, 0, 0.001], [0.011, 0, 0]], rtol=1e-13)


@pytest.mark.filterwarnings("ignore:Gimbal")
@pytest.mark.parametrize("seq", ["xyz", "ZYX"])
def test_gimbal_lock(seq):
    def function(x):
        return Rotation.from_euler(seq, x).as_euler(seq)

    check(function, [0.3, np.pi / 2, 0.5], order=0, points=[[0.3, -np.pi / 2, 0.5]])
