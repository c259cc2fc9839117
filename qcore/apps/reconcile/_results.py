"""What a reconciliation returns."""

import dataclasses
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.apps._summary import summary


@dataclass(frozen=True)
class GlobalTest:
    """The chi-square test of whether the adjustments are as small as the sigmas suggest.

    It has `passed` when the objective is at most `limit`, the quantile for `dof` degrees of
    freedom.
    """

    passed: bool
    dof: int
    limit: float


@dataclass(frozen=True)
class Elimination:
    """A suspect meter, and the reconciliation without it and without those named before it.

    Attributes
    ----------
    name, measured, estimate
        The meter, its reading, and the value that the other meters give for it.
    objective, global_test
        As in `Reconciliation`, without this meter.
    alike
        The meters that the data cannot tell from this one. Any of them may be the faulty one.
    """

    name: str
    measured: float
    estimate: float
    objective: float
    global_test: GlobalTest
    alike: tuple[str, ...]


@dataclass(frozen=True)
class Reconciliation:
    """One set of readings, reconciled.

    Attributes
    ----------
    success, message
        Whether the balances could be closed, and the outcome in words.
    values, sigma
        Each variable's reconciled value and its standard deviation; NaN if it is unobservable.
    objective, global_test
        The sum of the squared adjustments, in sigmas, and the test of whether it is too large.
    eliminations
        An `Elimination` for each suspect meter, worst first.
    unobservable, nonredundant, at_bound
        The variables that the data do not determine, the meters that no other checks, and the
        variables that lie on a bound.
    measured, measured_sigma
        The readings, and their standard deviations.
    imbalance
        The miss of the worst balance, relative to its terms.
    nfev, seed
        As in `qcore.Result`.
    units, notes, unused
        Pairs of a variable and its unit, how the files were read, and what they hold that played no
        part.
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

    def __repr__(self) -> str:
        test = self.global_test
        verdict = "passed" if test.passed else "failed"
        units = dict(self.units)
        values = (
            f"{name} = {value:.6g} +/- {self.sigma[name]:.3g} {units.get(name, '')}".rstrip()
            for name, value in self.values.items()
            if name not in self.unobservable
        )
        fields = {
            "values": ", ".join(values),
            "objective": f"{self.objective:.6g} (test {verdict}; limit {test.limit:.6g})",
            "suspects": ", ".join(self.suspects),
            "unobservable": ", ".join(self.unobservable),
            "unused": ", ".join(self.unused),
        }
        return summary(self.message, fields)


@dataclass(frozen=True)
class ReconciledSeries:
    """A table of readings, reconciled row by row. Each array has an entry for each row.

    Attributes
    ----------
    labels
        The table's other columns, such as the time.
    success, values, sigma, objective, measured, imbalance
        As in `Reconciliation`. A row that could not be reconciled has NaN for its values and its
        objective.
    passed, dof, limit
        Each row's `GlobalTest`.
    suspects, unobservable
        For each row, the meters that are probably faulty and the variables that are undetermined.
    seed, units, notes, unused
        As in `Reconciliation`, for the whole table.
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

    def __repr__(self) -> str:
        counts = Counter(name for names in self.suspects for name in names)
        suspects = (f"{name} in {count:,} of the rows" for name, count in counts.most_common())
        return summary(
            f"Of {len(self):,} rows, {self.success.sum():,} were reconciled and "
            f"{self.passed.sum():,} passed the test.",
            {"suspects": ", ".join(suspects), "unused": ", ".join(self.unused)},
        )
