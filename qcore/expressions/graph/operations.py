"""The operations on single numbers, each with the NumPy function that it means."""

from collections.abc import Callable
from typing import Any

import numpy as np

OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
}

# With the operators, these are all that a formula in a file may use.
FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in "exp expm1 log log1p log2 log10 sqrt".split()},
    "abs": np.absolute,
    **{name: getattr(np, name) for name in "sign sin cos tan".split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in "sin cos tan tan2".split()},
    **{name: getattr(np, name) for name in "sinh cosh tanh".split()},
    "min": np.minimum,
    "max": np.maximum,
}

SPECIAL = "special."  # before the name of a function of `scipy.special`
BERNOULLI = (
    1 / 6,
    -1 / 30,
    1 / 42,
    -1 / 30,
    5 / 66,
    -691 / 2730,
    7 / 6,
    -3617 / 510,
)  # B2, B4, ...

_MEANINGS: dict[str, Callable[..., Any]] = {
    **OPERATORS,
    **FUNCTIONS,
    **{f"a{name}": getattr(np, f"arc{name}") for name in "sinh cosh tanh".split()},
    **{name: getattr(np, name) for name in "floor rint copysign fmod hypot".split()},
    "//": np.floor_divide,  # this and the next five are for integers
    "%": np.remainder,
    "<<": np.left_shift,
    ">>": np.right_shift,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "where": np.where,
    "float": np.float64,
    "int": lambda a: np.asarray(a).astype(np.int64),
    "fma": lambda a, b, c: a * b + c,
    "power": lambda a, b, log_of_a: np.power(a, b),
    "detach": lambda a: a,  # its derivative is taken as zero
    "nan_to_zero": lambda a: np.where(np.isnan(a), 0.0, a),
    "bits": lambda a: np.float64(a).view(np.int64),
}
RESULT_KINDS = {"<": "b", "<=": "b", "==": "b", "float": "f", "int": "i", "bits": "i"}

# Each takes about one step of the processor, and any other some tens.
CHEAP = frozenset(
    """+ - * neg abs sign min max floor rint copysign and or xor not < <= == << >> where float int
    fma detach nan_to_zero bits affine read""".split()
)


def meaning(op: str) -> Callable[..., Any]:
    if op in _MEANINGS:
        return _MEANINGS[op]
    from scipy import special

    name, _, part = op.removeprefix(SPECIAL).partition(".")
    function: Callable[..., Any] = getattr(special, name)
    return (lambda re, im: getattr(function(complex(re, im)), part)) if part else function
