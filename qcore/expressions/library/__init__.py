"""Python's, NumPy's and SciPy's functions, defined for stand-ins. Importing fills the table."""

from qcore.expressions.library import (  # noqa: F401
    creation,
    incomplete,
    law_formulas,
    laws,
    linear_algebra,
    multivariate,
    products,
    python,
    reductions,
    shapes,
    signals,
    sorting,
    special,
    ufuncs,
)
