"""SciPy's special functions, and the laws that are made of them."""

from qcore.expressions.library.probability import (  # noqa: F401
    incomplete,
    law_formulas,
    laws,
    multivariate,
    special,
)
