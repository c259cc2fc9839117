"""Python's, NumPy's and SciPy's functions, defined for stand-ins. Importing fills the table."""

from qcore.expressions.library import (  # noqa: F401
    creation,
    dynamics,
    linear_algebra,
    products,
    python,
    reductions,
    shapes,
    signals,
    sorting,
    ufuncs,
)
