"""The public import path of `qcore.compare`, under which its results are also pickled."""

from qcore.bench.compare import DEFAULT_METHODS, Comparison, compare

__all__ = ["DEFAULT_METHODS", "Comparison", "compare"]
