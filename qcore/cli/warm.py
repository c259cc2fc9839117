"""`qcore warm`: fill the cache of compiled code, by solving a small problem of each kind."""

import argparse
import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import qcore
from qcore.compiling.arrays import Vector
from qcore.compiling.cache import folder_in_use
from qcore.spelling import nearest_name

_BOX = [(0.0, 1.0)] * 3
_NEVER = 1e9  # seconds. A run with a time limit compiles at once all that it might need


def _bowl(x: Vector) -> Any:
    return np.sum((x - 0.3) ** 2)


def _decay(t: Vector, height: float, rate: float) -> Any:
    return height * np.exp(-rate * t)


def _minimize(**keywords: Any) -> None:
    for jit in (True, False):  # with exact slopes, and by differences
        qcore.minimize(_bowl, _BOX, jit=jit, max_evals=20, max_time=_NEVER, **keywords)


def _constrained() -> None:
    for lower in (0.5, 1.0):
        _minimize(constraints=qcore.Constraint(lambda x: x @ x, lower, 1.0))


def _integers() -> None:
    for integrality in (True, [True, False, False]):
        _minimize(integrality=integrality)


def _fit() -> None:
    t = np.linspace(0.0, 1.0, 20)
    qcore.fit(_decay, t, _decay(t, 2.0, 3.0), bounds=[(0, 5)] * 2, max_time=_NEVER)


_USUAL: dict[str, Callable[[], None]] = {
    "auto": _minimize,
    "constraints": _constrained,
    "integers": _integers,
    "fit": _fit,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(_USUAL)}, a method's name, or all; by default the first four",
    )


def run(arguments: argparse.Namespace) -> int:
    methods = {name: functools.partial(_minimize, method=name) for name in qcore.METHODS}
    known = methods | _USUAL
    names = [*known] if "all" in arguments.parts else arguments.parts or [*_USUAL]
    for name in names:
        if name not in known:
            raise ValueError(f"there is no part {name!r}. {nearest_name(name, known)}")
    if (folder := folder_in_use()) is None:
        raise OSError("no cache can be written; set NUMBA_CACHE_DIR to a folder that can be")
    for name in names:
        began = time.perf_counter()
        known[name]()
        print(f"{name}: {time.perf_counter() - began:.1f} s", flush=True)
    print(f"The cache is in {folder}")
    return 0
