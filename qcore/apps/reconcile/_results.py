"""What a reconciliation returns."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class GlobalTest:
    """The chi-square test: it passes when the objective is at most `limit`."""

    passed: bool
    dof: int
    limit: float


@dataclass(frozen=True)
class Elimination:
    """A suspect meter, and the reconciliation without it and without those named before it.

    The data cannot tell the meters in `alike` from this one: any of them may be the faulty one.
    """

    name: str
    measured: float
    estimate: float
    objective: float
    global_test: GlobalTest
    alike: tuple[str, ...]


@dataclass(frozen=True)
class Reconciliation:
    """One set of readings, reconciled. An unobservable variable's value and sigma are NaN.

    `units` pairs each variable that has a unit with it. `notes` say how the files were read, and
    `unused` names what they hold that played no part.
    """

    success: bool
    message: str
    values: dict[str, float]
    sigma: dict[str, float]
    objective: float
    global_test: GlobalTest
    eliminations: tuple[Elimination, ...]
    unobservable: tuple[str, ...]
    nonredundant: tuple[str, ...]
    at_bound: tuple[str, ...]
    measured: dict[str, float]
    measured_sigma: dict[str, float]
    imbalance: float
    nfev: int
    seed: int
    units: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()

    @property
    def suspects(self) -> tuple[str, ...]:
        """The meters that serial elimination names, worst first."""
        return tuple(step.name for step in self.eliminations)

    def to_dict(self) -> dict[str, Any]:
        """What `qcore reconcile --json` prints."""
        return vars(self) | {
            "global_test": dataclasses.asdict(self.global_test),
            "units": dict(self.units),
            "suspects": self.suspects,
            "eliminations": [dataclasses.asdict(step) for step in self.eliminations],
        }


@dataclass(frozen=True)
class ReconciledSeries:
    """A table of readings, reconciled row by row. Every array and tuple has one entry a row.

    `labels` holds the table's other columns, such as the time. A row that could not be
    reconciled has NaN for its values and its objective. `units`, `notes` and `unused` are as in
    `Reconciliation`.
    """

    labels: dict[str, list[str]]
    success: NDArray[np.bool_]
    values: dict[str, NDArray[np.float64]]
    sigma: dict[str, NDArray[np.float64]]
    objective: NDArray[np.float64]
    passed: NDArray[np.bool_]
    dof: NDArray[np.int64]
    limit: NDArray[np.float64]
    suspects: tuple[tuple[str, ...], ...]
    unobservable: tuple[tuple[str, ...], ...]
    measured: dict[str, NDArray[np.float64]]
    imbalance: NDArray[np.float64]
    seed: int
    units: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.objective)

    def to_dict(self) -> dict[str, Any]:
        """What `qcore reconcile --series FILE --json` prints."""
        test = {key: getattr(self, key) for key in ("passed", "dof", "limit")}
        rest = {key: value for key, value in vars(self).items() if key not in (*test, "measured")}
        return rest | {"global_test": test, "units": dict(self.units)}
