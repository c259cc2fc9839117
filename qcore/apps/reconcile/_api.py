"""`reconcile` and `reconcile_series`."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.apps._engine import Seed, Settings
from qcore.apps.reconcile._files.meters import MeasurementSource, Remarks, read_readings
from qcore.apps.reconcile._files.model import Model, ModelSource
from qcore.apps.reconcile._plant import CROWE, Plant
from qcore.apps.reconcile._results import Elimination, GlobalTest, ReconciledSeries, Reconciliation
from qcore.apps.reconcile._solver import CLOSED
from qcore.apps.reconcile._suspects import chi_square_limit, passes
from qcore.tables import TableSource

_UNIT_FACTORS = (24, 60, 100, 1000, 3600, 10_000, 1_000_000)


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

    Parameters
    ----------
    model
        A TOML file, or a dict with the same contents.
    measurements
        A table with the columns name, value and sigma, or a dict of `name: (value, sigma)`. A
        sigma such as "2%" is a per cent of the reading. A column or a third entry may give the
        unit.
    drop
        The names of meters to treat as unmeasured.
    confidence
        The confidence level of the tests for faulty meters.
    method, options, max_evals, seed
        As for `qcore.minimize`. The method may also be "crowe", for matrix projection.

    Examples
    --------
    >>> meters = {"feed": (100, "1%", "t/h"), "top": (41000, 1000, "kg/h"), "bottom": (62, 1)}
    >>> round(reconcile({"equations": ["feed = top + bottom"]}, meters).values["top"], 6)
    40.0
    """
    risk, how = _risk(confidence), _settings(method, options, max_evals, seed)
    parsed = Model(model)
    (readings,), accuracy, _, remarks = read_readings(parsed, measurements, drop)
    plant, meter_sigma = Plant(parsed, accuracy), accuracy.of(readings)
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
    verdict = (
        _verdict(test, eliminations, remarks) if success else plant.explain(readings, found.x[0])
    )
    unused = [f"Not used: {'; '.join(remarks.unused)}."] if remarks.unused else []
    return Reconciliation(
        success=success,
        message=" ".join([verdict, *remarks.notes, *unused]),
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
        units=tuple(remarks.units.items()),
        notes=tuple(remarks.notes),
        unused=remarks.unused,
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

    Parameters
    ----------
    model, measurements
        As for `reconcile`. The measurements give the sigmas.
    series
        The readings. An empty cell, or a word such as "Bad", leaves its meter out of that row
        alone.
    drop, confidence, method, options, max_evals, seed
        As for `reconcile`.

    Examples
    --------
    >>> meters, hours = {"a": (10, 1), "b": (10, 1)}, {"a": [10, 10], "b": [11, 20]}
    >>> reconcile_series({"equations": ["a = b"]}, meters, hours).passed.tolist()
    [True, False]
    """
    risk, how = _risk(confidence), _settings(method, options, max_evals, seed)
    parsed = Model(model)
    readings, accuracy, labels, remarks = read_readings(parsed, measurements, drop, series)
    plant = Plant(parsed, accuracy)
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
        units=tuple(remarks.units.items()),
        notes=(
            *remarks.notes,
            *(f"Before any meter, rule out the files: {doubt}." for doubt in remarks.doubts),
        ),
        unused=remarks.unused,
    )


def _settings(
    method: str, options: Mapping[str, Any] | None, max_evals: int | None, seed: Seed
) -> Settings:
    if str(method).lower() != CROWE:
        return Settings.checked(method, options, max_evals, seed)
    if options or max_evals is not None:
        raise ValueError("the method crowe makes no search, so it takes no options or max_evals")
    return dataclasses.replace(Settings.checked("auto", None, None, seed), method=CROWE)


def _risk(confidence: float) -> float:
    if not 0.5 <= confidence < 1:
        raise ValueError(f"the confidence must be at least 0.5 and below 1, not {confidence:g}")
    return 1 - confidence


def _where(names: list[str], chosen: NDArray[np.bool_]) -> tuple[str, ...]:
    return tuple(names[j] for j in chosen.nonzero()[0])


def _global_test(objective: float, dof: int, risk: float) -> GlobalTest:
    limit = float(chi_square_limit(dof, risk))
    return GlobalTest(bool(passes(objective, limit)), dof, limit)


def _verdict(test: GlobalTest, eliminations: tuple[Elimination, ...], remarks: Remarks) -> str:
    if remarks.doubts and (eliminations or not test.passed):
        return f"Reconciled, but before any meter, rule out the files: {'; '.join(remarks.doubts)}."
    if eliminations:
        return _blame(eliminations[0])
    if not test.passed:
        return "Reconciled, but no one meter explains the misfit: check the model and the sigmas."
    if test.dof == 0:
        return "Solved, but no meter is checked by another, so nothing could be tested."
    return "Reconciled: the readings agree with the balances."


def _blame(step: Elimination) -> str:
    verdict = f"Reconciled, but check the meter {step.name}, or drop it and run again."
    if step.alike:
        verdict += f" The fault could equally be in {', '.join(step.alike[:8])}."
    if step.global_test.dof == 0:
        verdict += " Nothing else tests that, so first check the files' units and sigmas."
    elif step.measured * step.estimate > 0:
        ratio = max(step.measured / step.estimate, step.estimate / step.measured)
        for factor in (f for f in _UNIT_FACTORS if abs(ratio / f - 1) < 0.1):
            verdict += f" It is out by a factor of about {factor:,}, so first check its unit."
    return verdict
