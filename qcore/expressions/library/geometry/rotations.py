"""SciPy's Rotation, as unit quaternions."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.library.geometry.interpolation import is_scipys, require
from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.registry import METHODS, Operand, defines
from qcore.expressions.tracer.values import StandIn, as_array

_MODULE = "scipy.spatial.transform"
_SMALL = 1e-4  # below this square of an angle a series serves, which is smooth at zero
_GIMBAL_LOCK = 1e-7
_MOST_POLAR_PASSES = 30


def _parts(vectors: Any, count: int) -> list[Any]:
    vectors = as_array(vectors)
    if vectors.dims[-1:] != (count,):
        raise NotTraceableError(f"it gives a rotation what is not made of {count} numbers")
    return [vectors[..., k] * 1.0 if vectors.ndim > 1 else vectors[k] * 1.0 for k in range(count)]


def _joined(parts: Any, axis: int = -1) -> Any:
    return call(np.stack, [*parts], axis)


def _dot(a: Any, b: Any) -> Any:
    return functools.reduce(np.add, (p * q for p, q in zip(a, b, strict=True)))


def _cross(a: Any, b: Any) -> list[Any]:
    return [a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)]


def _axes(seq: str) -> list[int]:
    axes = ["xyz".index(letter) for letter in seq.lower()]
    if not (seq.islower() or seq.isupper()) or len(axes) > 3 or 0 in np.diff(axes):
        raise NotTraceableError(f"it turns about the axes {seq!r}")
    return axes


class Rotation(StandIn):
    """The parts x, y, z and w are numbers, or arrays of one shape."""

    def __init__(self, *parts: Any) -> None:
        *self._v, self._w = self._parts = parts

    @property
    def single(self) -> bool:
        return not np.ndim(self._w)

    def __len__(self) -> int:
        return len(self._w)

    def __iter__(self) -> Iterator["Rotation"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> "Rotation":
        return Rotation(*(as_array(part)[key] for part in self._parts))

    def __mul__(self, other: Any) -> "Rotation":
        other = _converted(other)
        terms = zip(self._v, other._v, _cross(self._v, other._v), strict=True)
        vector = (self._w * q + other._w * p + turn for p, q, turn in terms)
        return Rotation(*vector, self._w * other._w - _dot(self._v, other._v))

    def __rmul__(self, other: Any) -> Any:
        return _converted(other) * self

    def __pow__(self, n: Any) -> Any:
        if (known := as_array(n).known) in (1, -1):  # these keep the quaternion's sign
            return self if known == 1 else self.inv()
        return _from_rotvec(n * self.as_rotvec())

    def inv(self) -> "Rotation":
        return Rotation(*(-part for part in self._v), self._w)

    def _rows(self) -> list[list[Any]]:
        x, y, z, w = self._parts
        return [
            [w * w + x * x - y * y - z * z, 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), w * w - x * x + y * y - z * z, 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), w * w - x * x - y * y + z * z],
        ]

    def as_matrix(self) -> Any:
        return _joined(map(_joined, self._rows()), -2)

    def apply(self, vectors: Any, inverse: bool = False) -> Any:
        parts = _parts(vectors, 3)
        return _joined(_dot(row, parts) for row in (self.inv() if inverse else self)._rows())

    def _canonical(self) -> list[Any]:
        """The first of w, x, y and z that is not zero is positive."""
        leading = self._v[2]
        for part in (self._v[1], self._v[0], self._w):
            leading = call(np.where, part == 0, leading, part)
        return [call(np.where, leading < 0, -part, part) for part in self._parts]

    def as_quat(self, canonical: bool = False, *, scalar_first: bool = False) -> Any:
        *v, w = self._canonical() if canonical else self._parts
        return _joined([w, *v] if scalar_first else [*v, w])

    def as_mrp(self) -> Any:
        *v, w = self._canonical()
        return _joined(part / (1 + w) for part in v)

    def as_rotvec(self, degrees: bool = False) -> Any:
        *v, w = self._canonical()
        square = _dot(v, v)
        size, r = np.sqrt(call(np.where, square < _SMALL, 1.0, square)), square
        series = 1 + r * (1 / 6 + r * (3 / 40 + r * 5 / 112))  # of arcsin(s) / s
        scale = 2 * call(np.where, square < _SMALL, series, np.arctan2(size, w) / size)
        return _joined((np.rad2deg(scale) if degrees else scale) * part for part in v)

    def magnitude(self) -> Any:
        return 2 * np.arctan2(np.sqrt(_dot(self._v, self._v)), abs(self._w))

    def as_euler(self, seq: str, degrees: bool = False, *, suppress_warnings: bool = False) -> Any:
        """Bernardes and Viollet (2022)."""
        step = 1 if seq.islower() else -1
        i, j, k = _axes(seq)[::step]
        is_proper, k = i == k, 3 - i - j
        sign = (i - j) * (j - k) * (k - i) // 2
        a, b, c, d = self._w, self._v[i], self._v[j], self._v[k] * sign
        a, b, c, d = (a, b, c, d) if is_proper else (a - c, b + d, c + a, d - b)
        middle = 2 * np.arctan2(np.hypot(c, d), np.hypot(a, b))
        plus, minus = np.arctan2(b, a), np.arctan2(d, c)
        # In gimbal lock only one of these has a meaning, and SciPy's last angle is zero.
        minus = call(np.where, middle <= _GIMBAL_LOCK, -step * plus, minus)
        plus = call(np.where, middle >= np.pi - _GIMBAL_LOCK, -step * minus, plus)
        last = plus + minus
        rest = (middle, last) if is_proper else (middle - np.pi / 2, sign * last)
        angles = _joined([plus - minus, *rest][::step])
        angles = angles - 2 * np.pi * np.sign(angles) * (abs(angles) > np.pi)
        return np.rad2deg(angles) if degrees else angles


def _converted(other: Any) -> Rotation:
    if isinstance(other, Rotation):
        return other
    if not is_scipys(other, "Rotation", _MODULE):
        raise NotTraceableError(f"it composes a rotation with a {type(other).__name__}")
    return Rotation(*_parts(other.as_quat(), 4))


def _normalised(parts: list[Any]) -> Rotation:
    size = np.sqrt(_dot(parts, parts))
    require(size > 0)
    return Rotation(*(part / size for part in parts))


@defines(f"{_MODULE}.Rotation.from_quat {_MODULE}.Rotation")
def _from_quat(quat: Any, *, scalar_first: bool = False) -> Rotation:
    parts = _parts(quat, 4)
    return _normalised([*parts[1:], parts[0]] if scalar_first else parts)


@defines(f"{_MODULE}.Rotation.from_rotvec")
def _from_rotvec(rotvec: Operand, degrees: bool = False) -> Rotation:
    v = _parts(np.deg2rad(rotvec) if degrees else rotvec, 3)
    s = _dot(v, v)
    angle = np.sqrt(call(np.where, s < _SMALL, 1.0, s))
    scale = call(np.where, s < _SMALL, 0.5 - s * (1 / 48 - s / 3840), np.sin(angle / 2) / angle)
    w = call(np.where, s < _SMALL, 1 - s * (1 / 8 - s * (1 / 384 - s / 46080)), np.cos(angle / 2))
    return Rotation(*(scale * part for part in v), w)


@defines(f"{_MODULE}.Rotation.from_mrp")
def _from_mrp(mrp: Any) -> Rotation:
    v = _parts(mrp, 3)
    s = _dot(v, v)
    return Rotation(*(2 * part / (1 + s) for part in v), (1 - s) / (1 + s))


@defines(f"{_MODULE}.Rotation.from_euler")
def _from_euler(seq: str, angles: Operand, degrees: bool = False) -> Rotation:
    axes, turns = _axes(seq), []
    angles = np.atleast_1d(np.deg2rad(angles) if degrees else angles)
    for axis, angle in zip(axes, _parts(angles, len(axes)), strict=True):
        v = (np.sin(angle / 2) if k == axis else np.zeros_like(angle) for k in range(3))
        turns.append(Rotation(*v, np.cos(angle / 2)))
    return functools.reduce(Rotation.__mul__, turns if seq.isupper() else turns[::-1])


def _polar_step(m: Any) -> tuple[Any, Any]:
    """The mean of the matrix and its cofactors, both scaled, and how far they were apart."""
    cofactors = [_cross(m[k - 2], m[k - 1]) for k in range(3)]
    own, other = (0.75**0.5 / np.sqrt(sum(_dot(r, r) for r in a)) for a in (m, cofactors))
    rows = [[own * m[i][j] + other * cofactors[i][j] for j in range(3)] for i in range(3)]
    return rows, 3 - sum(_dot(r, r) for r in rows)


@defines(interpreted=True)
def _nearest_rotation(m: Any) -> Any:
    """Higham (1986). It takes one pass more than the values need, for their derivatives."""
    was_near: Any = np.False_
    for _ in range(_MOST_POLAR_PASSES):
        m, gap = _polar_step(m)
        if was_near:
            break
        was_near = ~np.any(gap > 1e-13)
    return m


@defines(f"{_MODULE}.Rotation.from_matrix")
def _from_matrix(matrix: Operand) -> Rotation:
    """Shepperd (1978)."""
    m = [_parts(matrix[..., k, :], 3) for k in range(len(_parts(matrix.mT, 3)))]
    require(~(_dot(m[0], _cross(m[1], m[2])) <= 0))
    m = _nearest_rotation(m)
    trace = m[0][0] + m[1][1] + m[2][2]
    skew = [m[k - 1][k - 2] - m[k - 2][k - 1] for k in range(3)]
    best, parts = trace, [*skew, 1 + trace]
    for i in (2, 1, 0):
        option = [m[i][j] + m[j][i] + (1 - trace if i == j else 0.0) for j in range(3)] + [skew[i]]
        parts = [call(np.where, m[i][i] >= best, *pair) for pair in zip(option, parts, strict=True)]
        best = np.maximum(best, m[i][i])
    return _normalised(parts)


@defines(f"{_MODULE}.Rotation.concatenate")
def _concatenate(rotations: Any) -> Rotation:
    return Rotation(*_parts(call(np.vstack, [_converted(r).as_quat() for r in rotations]), 4))


def _find(function: Any, is_open: bool) -> Callable[..., Any] | None:
    if is_open and is_scipys(real := getattr(function, "__self__", None), "Rotation", _MODULE):
        return getattr(_converted(real), function.__name__, None)
    return None


METHODS.append(_find)
