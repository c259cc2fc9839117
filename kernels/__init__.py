"""The hot paths of the methods, callable from Python and from your own `@njit` code.

They work in place on C-contiguous arrays, individuals by genes: float64, and uint8 for bits and
bases. From Python they run on all of Numba's threads; from compiled code, on the caller's.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qcore.kernels._entropy import position_entropy
    from qcore.kernels._gates import h_epsilon, rotate
    from qcore.kernels._mutation import complementary_mutation
    from qcore.kernels._observation import observe, observe_bits
    from qcore.kernels._rna import recode_and_fold

__all__ = [
    "complementary_mutation",
    "h_epsilon",
    "observe",
    "observe_bits",
    "position_entropy",
    "recode_and_fold",
    "rotate",
]

_HOMES = {
    "complementary_mutation": "_mutation",
    "h_epsilon": "_gates",
    "observe": "_observation",
    "observe_bits": "_observation",
    "position_entropy": "_entropy",
    "recode_and_fold": "_rna",
    "rotate": "_gates",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return __all__
