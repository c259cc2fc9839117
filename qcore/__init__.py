"""Compiled black-box optimisation: quantum-inspired methods, batches and curve fitting.

What is named here is public, and so are `qcore.kernels`, `qcore.math`, `qcore.problems` and the
modules of `qcore.apps` without a leading underscore. All else may change.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qcore.api import maximize, minimize, minimize_batch
    from qcore.bench.compare import Comparison, compare
    from qcore.engine.problem.constraints import Constraint
    from qcore.engine.problem.variables import Choice, Integer, Log, Permutation
    from qcore.engine.result import BatchResult, Result
    from qcore.engine.saving.file_format import CheckpointError
    from qcore.engine.status import Status
    from qcore.fitting.api import fit
    from qcore.fitting.result import FitResult
    from qcore.fronts.api import pareto, pareto_batch
    from qcore.fronts.result import ParetoBatchResult, ParetoResult
    from qcore.methods import METHODS
    from qcore.optimizer import Optimizer
    from qcore.scipy_adapter import scipy_method
    from qcore.solver import Solution, make_solver

__version__ = "0.1.0"

# In a checkout without symbolic links, a text file stands for the link to the folder beside this.
if os.path.isfile(os.path.join(__path__[0], "kernels")):
    __path__.append(os.path.dirname(__path__[0]))

# Imported on first use, so that a program pays only for what it calls.
_HOMES = {
    "minimize": "api",
    "maximize": "api",
    "minimize_batch": "api",
    "pareto": "fronts.api",
    "pareto_batch": "fronts.api",
    "ParetoResult": "fronts.result",
    "ParetoBatchResult": "fronts.result",
    "Optimizer": "optimizer",
    "Constraint": "engine.problem.constraints",
    **dict.fromkeys(("Log", "Integer", "Choice", "Permutation"), "engine.problem.variables"),
    "Result": "engine.result",
    "BatchResult": "engine.result",
    "Status": "engine.status",
    "CheckpointError": "engine.saving.file_format",
    "METHODS": "methods",
    "make_solver": "solver",
    "Solution": "solver",
    "scipy_method": "scipy_adapter",
    "fit": "fitting.api",
    "FitResult": "fitting.result",
    "compare": "bench.compare",
    "Comparison": "bench.compare",
}
_MODULES = ("kernels", "math", "problems")

__all__ = [
    "METHODS",
    "BatchResult",
    "CheckpointError",
    "Choice",
    "Comparison",
    "Constraint",
    "FitResult",
    "Integer",
    "Log",
    "Optimizer",
    "ParetoBatchResult",
    "ParetoResult",
    "Permutation",
    "Result",
    "Solution",
    "Status",
    "compare",
    "fit",
    "make_solver",
    "maximize",
    "minimize",
    "minimize_batch",
    "pareto",
    "pareto_batch",
    "scipy_method",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"qcore.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'qcore' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(f"qcore.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES, "__version__"])
