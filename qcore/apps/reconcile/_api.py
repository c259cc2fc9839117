"""`reconcile` and `reconcile_series`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.apps._engine import Seed, Settings
from qcore.apps.reconcile._meters import MeasurementSource, read_meters, read_series
from qcore.apps.reconcile._model import Model, ModelSource
from qcore.apps.reconcile._plant import Plant
from qcore.apps.reconcile._results import Elimination, GlobalTest, ReconciledSeries, Reconciliation
from qcore.apps.reconcile._solver import CLOSED
from qcore.apps.reconcile._suspects import chi_square_limit, passes
from qcore.tables import TableSource


def reconcile(
    model: ModelSource,
    measurements: MeasurementSource,
    *,
    drop: Iterable[str] = (),
    confidence: float = 0.95,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    max_evals: int | None = None,
    seed: Seed = 0,
) -> Reconciliation:
    """Adjust measurements as little as possible, so that a model's balances hold.

    `model` is a TOML file, or a dict with the same contents. `measurements` is a table with the
    columns name, value and sigma, or a dict of `name: (value, sigma)`. The meters in `drop` are
    treated as unmeasured. `method`, `options`, `max_evals` and `seed` are as in `qcore.minimize`.
    """
    risk, how = _risk(confidence), Settings.checked(method, options, max_evals, seed)
    parsed = Model(model)
    readings, meter_sigma, _ = read_meters(parsed, measurements, drop)
    plant = Plant(parsed, meter_sigma)
    found, nfev = plant.search(readings, how)
    findings = plant.examine(readings[None], found, risk, how.is_default)
    names, success = plant.names, bool(found.imbalance[0] <= CLOSED)
    values, sigma, objective = findings.values[0], findings.sigma[0], float(findings.objective[0])
    test = _global_test(objective, int(findings.dof[0]), risk)
    eliminations = tuple(
        Elimination(
            name=names[step.meter],
            measured=float(readings[step.meter]),
            estimate=step.estimate,
            objective=step.objective,
            global_test=_global_test(step.objective, step.dof, risk),
            alike=tuple(names[j] for j in step.alike),
        )
        for step in findings.removals[0]
    )
    low, high, metered = plant.solver.low, plant.solver.high, np.flatnonzero(np.isfinite(readings))
    return Reconciliation(
        success=success,
        message=_verdict(test, eliminations) if success else plant.explain(readings, found.x[0]),
        values=dict(zip(names, values.tolist(), strict=True)),
        sigma=dict(zip(names, sigma.tolist(), strict=True)),
        objective=objective,
        global_test=test,
        eliminations=eliminations,
        unobservable=_where(names, np.isnan(values) & success),
        nonredundant=_where(names, findings.is_unchecked[0]),
        at_bound=_where(names, ((values == low) | (values == high)) & (low < high)),
        measured={names[j]: float(readings[j]) for j in metered},
        measured_sigma={names[j]: float(meter_sigma[j]) for j in metered},
        imbalance=float(found.imbalance[0]),
        nfev=nfev,
        seed=how.seed,
    )


def reconcile_series(
    model: ModelSource,
    measurements: MeasurementSource,
    series: TableSource,
    *,
    drop: Iterable[str] = (),
    confidence: float = 0.95,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    max_evals: int | None = None,
    seed: Seed = 0,
) -> ReconciledSeries:
    """Reconcile each row of `series`, a table with one column a meter and one row a time.

    `measurements` gives the sigmas. An empty cell leaves its meter out of that row alone. The
    other arguments are those of `reconcile`.
    """
    risk, how = _risk(confidence), Settings.checked(method, options, max_evals, seed)
    parsed = Model(model)
    meters = read_meters(parsed, measurements, drop, need_values=False)
    labels, readings = read_series(parsed, meters, series)
    plant = Plant(parsed, meters.sigma)
    found = plant.solve_rows(readings, how)
    findings = plant.examine(readings, found, risk, how.is_default)
    names, success = plant.names, found.imbalance <= CLOSED
    limit = chi_square_limit(findings.dof, risk)
    return ReconciledSeries(
        labels=labels,
        success=success,
        values=dict(zip(names, findings.values.T, strict=True)),
        sigma=dict(zip(names, findings.sigma.T, strict=True)),
        objective=findings.objective,
        passed=np.asarray(passes(findings.objective, limit), bool),
        dof=findings.dof,
        limit=limit,
        suspects=tuple(tuple(names[step.meter] for step in row) for row in findings.removals),
        unobservable=tuple(
            _where(names, row) for row in np.isnan(findings.values) & success[:, None]
        ),
        measured={names[j]: readings[:, j] for j in np.flatnonzero(np.isfinite(readings).any(0))},
        imbalance=found.imbalance,
        seed=how.seed,
    )


def _risk(confidence: float) -> float:
    if not 0.5 <= confidence < 1:
        raise ValueError(f"the confidence must be at least 0.5 and below 1, not {confidence:g}")
    return 1 - confidence


def _where(names: list[str], chosen: NDArray[np.bool_]) -> tuple[str, ...]:
    return tuple(names[j] for j in chosen.nonzero()[0])


def _global_test(objective: float, dof: int, risk: float) -> GlobalTest:
    limit = float(chi_square_limit(dof, risk))
    return GlobalTest(bool(passes(objective, limit)), dof, limit)


def _verdict(test: GlobalTest, eliminations: tuple[Elimination, ...]) -> str:
    if eliminations:
        return f"Reconciled, but check the meter {eliminations[0].name}, or drop it and run again."
    if not test.passed:
        return "Reconciled, but no one meter explains the misfit: check the model and the sigmas."
    if test.dof == 0:
        return "Solved, but no meter is checked by another, so nothing could be tested."
    return "Reconciled: the readings agree with the balances."
