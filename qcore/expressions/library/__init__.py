"""Python's, NumPy's and SciPy's functions, defined for stand-ins. Importing fills the table."""

from qcore.expressions.library import (  # noqa: F401
    creation,
    distances,
    interpolation,
    linear_algebra,
    polynomials,
    products,
    python,
    quadrature,
    reductions,
    roots,
    rotations,
    shapes,
    signals,
    sorting,
    splines,
    ufuncs,
)
