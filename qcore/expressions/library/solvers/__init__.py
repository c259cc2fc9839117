"""What is found by iteration to a tolerance: solutions of equations, and integrals."""

from qcore.expressions.library.solvers import (  # noqa: F401
    dynamics,
    equations,
    integrators,
    quadrature,
    roots,
    steppers,
)
