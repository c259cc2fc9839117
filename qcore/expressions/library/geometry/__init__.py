"""Curves through points, rotations and distances."""

from qcore.expressions.library.geometry import (  # noqa: F401
    distances,
    interpolation,
    polynomials,
    rotations,
    splines,
)
