"""Each function's usual box and known optimum, and the setting in which each paper uses it."""

import dataclasses

from qcore.problems import _functions as functions

_SCHWEFEL_PEAK_AT, _SCHWEFEL_PEAK = 420.96874635998205, 418.98288727243363

Limits = float | tuple[float, ...]


@dataclasses.dataclass(frozen=True)
class Entry:
    """A number stands for every variable; a tuple for `x` fixes the dimension."""

    kind: int
    low: Limits
    high: Limits
    dimension: int
    x: Limits = 0.0
    minimum: float = 0.0
    minimum_per_variable: float = 0.0
    least_dimension: int = 1

    @property
    def is_constrained(self) -> bool:
        return self.kind >= functions.HIMMELBLAU


# These two optima are the printed ones, refined to more digits.
# fmt: off
_HEAT_EXCHANGER_X = (
    579.306685017980, 1359.97067807936, 5109.97065743133, 182.017699630615,
    295.601173702747, 217.982300369385, 286.416525927869, 395.601173702747,
)
_QUADRATIC_X = (
    2.17199634142692, 2.3636830416034, 8.77392573913157, 5.09598443745173, 0.990654756560493,
    1.43057392853463, 1.32164415364306, 9.82872576524495, 8.2800915887356, 8.3759266477347,
)
# The printed optimum, -1.1314, is only a local one. This is the best that long searches find.
_BUMP_X = (
    9.42642473, 6.28046237, 3.14648327, 3.13619319, 3.12589822, 3.11558751, 3.10525006,
    3.09487467, 3.08444974, 1.50602970, 0.30366253, 0.29802573, 0.29256949, 0.28728393,
    0.28216035, 0.27719060, 0.27236734, 0.26768382, 0.26313370, 0.25871126,
)
# fmt: on

ENTRIES = {
    "sphere": Entry(functions.SPHERE, -100.0, 100.0, 30),
    "tablet": Entry(functions.TABLET, -100.0, 100.0, 30),
    "ackley": Entry(functions.ACKLEY, -32.768, 32.768, 30),
    "griewank": Entry(functions.GRIEWANK, -600.0, 600.0, 30),
    "rastrigin": Entry(functions.RASTRIGIN, -5.12, 5.12, 30),
    "schwefel": Entry(
        functions.SCHWEFEL,
        -500.0,
        500.0,
        10,
        x=_SCHWEFEL_PEAK_AT,
        minimum_per_variable=functions.SCHWEFEL_CONSTANT - _SCHWEFEL_PEAK,
    ),
    "rosenbrock": Entry(functions.ROSENBROCK, -2.048, 2.048, 20, x=1.0, least_dimension=2),
    "schaffer": Entry(functions.SCHAFFER, -100.0, 100.0, 2),
    "exponential": Entry(functions.EXPONENTIAL, -5.12, 5.12, 10),
    "crescent": Entry(
        functions.HIMMELBLAU, 0.0, 6.0, 2, (2.246825836910067, 2.381863459148398), 13.59084169186
    ),
    "heat_exchanger": Entry(
        functions.HEAT_EXCHANGER,
        (100.0, 1000.0, 1000.0) + (10.0,) * 5,
        (10000.0,) * 3 + (1000.0,) * 5,
        8,
        _HEAT_EXCHANGER_X,
        7049.24802052867,
    ),
    "quadratic": Entry(functions.QUADRATIC, -10.0, 10.0, 10, _QUADRATIC_X, 24.30620906818),
    "bump": Entry(functions.BUMP, 0.0, 10.0, 20, _BUMP_X, -1.2062064825),
}


def _setting(name: str, dimension: int, reach: float) -> tuple[str, Entry]:
    return name, dataclasses.replace(ENTRIES[name], low=-reach, high=reach, dimension=dimension)


# Two papers add Schwefel's sum where it is usually subtracted, which mirrors the function.
_MIRRORED_SCHWEFEL = (
    "schwefel",
    dataclasses.replace(
        ENTRIES["schwefel"], kind=functions.MIRRORED_SCHWEFEL, x=-_SCHWEFEL_PEAK_AT
    ),
)

# Each paper goes by its method's name; its problems are in the order of its table.
PAPERS = {
    "iqga": dict(
        [
            _setting("sphere", 10, 100.0),
            _setting("rastrigin", 20, 5.12),
            _setting("schwefel", 30, 500.0),
            _setting("rosenbrock", 50, 30.0),
        ]
    ),
    "cpso": dict(
        [
            _setting("tablet", 30, 100.0),
            _setting("ackley", 30, 10.0),
            _setting("griewank", 30, 100.0),
            _setting("rastrigin", 10, 5.12),
            _MIRRORED_SCHWEFEL,
            _setting("rosenbrock", 20, 2.048),
        ]
    ),
    "ircqea": dict(
        [
            _setting("schaffer", 2, 100.0),
            _setting("rosenbrock", 2, 2.048),
            _setting("griewank", 30, 600.0),
            _setting("rastrigin", 30, 5.12),
        ]
    ),
    "arqea": dict(
        [
            _setting("schaffer", 2, 10.0),
            _setting("rosenbrock", 2, 10.0),
            _setting("ackley", 2, 10.0),
            _MIRRORED_SCHWEFEL,
            _setting("exponential", 10, 5.12),
            _setting("griewank", 20, 100.0),
            _setting("sphere", 30, 10.0),
            _setting("rastrigin", 30, 10.0),
        ]
    ),
    "rnaga": {name: entry for name, entry in ENTRIES.items() if entry.is_constrained},
}
