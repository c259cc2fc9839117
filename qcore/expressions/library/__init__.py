"""Python's, NumPy's and SciPy's functions, defined for stand-ins. Importing fills the table."""

from qcore.expressions.library import (  # noqa: F401
    creation,
    geometry,
    linear_algebra,
    probability,
    products,
    python,
    reductions,
    shapes,
    signals,
    solvers,
    sorting,
    ufuncs,
)
