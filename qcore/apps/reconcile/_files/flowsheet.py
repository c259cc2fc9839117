"""The equations that a model stands for, and a first guess at what is not measured."""

from collections.abc import Collection, Iterable

import numpy as np

from qcore.apps.reconcile._balances import BalanceWriter
from qcore.apps.reconcile._files.model import Model, Unit
from qcore.compiling.arrays import IntVector, Matrix


def write_equations(model: Model) -> BalanceWriter:
    """Dependent balances are kept: which one is safe to drop would depend on the sigmas."""
    writer = BalanceWriter(list(model.bounds))
    for name, unit in model.units.items():
        _write_unit(writer, model, name, unit)
    for stream in model.streams if model.components else ():
        writer.begin(f"the fractions of {stream} add up to {model.total:g}")
        writer.constant(-model.total)
        for fraction in model.fractions(stream):
            writer.linear(1.0, fraction)
    for equation in model.equations:
        writer.begin(equation.text)
        writer.formula(1.0, equation.left)
        writer.formula(-1.0, equation.right)
    return writer


def _write_unit(writer: BalanceWriter, model: Model, name: str, unit: Unit) -> None:
    signed = [(1.0, inlet) for inlet in unit.inlets] + [(-1.0, outlet) for outlet in unit.outlets]
    writer.begin(f"the total balance of {name}")
    for sign, stream in signed:
        writer.linear(sign, stream)
    is_splitter = name in model.splitters
    # A splitter with several inlets mixes them first.
    alike = unit.outlets if len(unit.inlets) > 1 else unit.inlets + unit.outlets
    for component in model.components:
        if not is_splitter or len(unit.inlets) > 1:
            writer.begin(f"the {component} balance of {name}")
            for sign, stream in signed:
                writer.bilinear(sign, stream, f"{stream}.{component}")
        for stream in alike[1:] if is_splitter else ():
            writer.begin(f"{stream}.{component} = {alike[0]}.{component} at {name}")
            writer.linear(1.0, f"{stream}.{component}")
            writer.linear(-1.0, f"{alike[0]}.{component}")


def connected_flows(model: Model) -> list[IntVector]:
    """The flows of each separate part of the flowsheet, as variables; a feed comes first."""
    index = {name: j for j, name in enumerate(model.bounds)}
    internal = {stream for unit in model.units.values() for stream in unit.outlets}
    parts = joined_groups(unit.inlets + unit.outlets for unit in model.units.values())
    ordered = (sorted(part, key=lambda s: (s in internal, index[s])) for part in parts)
    return [np.array([index[stream] for stream in part]) for part in ordered]


def joined_groups(links: Iterable[Collection[str]]) -> list[list[str]]:
    """The names that the links join, directly or through others."""
    from scipy.cluster.hierarchy import DisjointSet

    groups = DisjointSet()
    for first, *others in links:
        for name in (first, *others):
            groups.add(name)
            groups.merge(first, name)
    return list(map(sorted, groups.subsets()))


def first_guess(model: Model, readings: Matrix) -> Matrix:
    """Each row of readings, with its gaps filled by values inside the bounds."""
    low, high = np.array(list(model.bounds.values())).T
    with np.errstate(invalid="ignore"):
        middle = (low + high) / 2
        inside = np.where(
            low > -np.inf, low + np.maximum(abs(low), 1), high - np.maximum(abs(high), 1)
        )
    plain = np.where(np.isfinite(middle), middle, np.where(np.isfinite(inside), inside, 1.0))
    guess = np.tile(plain, (len(readings), 1))
    if model.streams:
        # The flowsheet's variables come first: each stream's flow, then its fractions.
        shape = (len(readings), len(model.streams), 1 + len(model.components))
        end = shape[1] * shape[2]
        typical = _guess_streams(readings[:, :end].reshape(shape), model.total).reshape(-1, end)
        fits = (low[:end] < typical) & (typical < high[:end])
        guess[:, :end] = np.where(fits, typical, guess[:, :end])
    return np.where(np.isnan(readings), guess, np.clip(readings, low, high))


def _guess_streams(readings: Matrix, total: float) -> Matrix:
    flows, fractions = readings[..., :1], readings[..., 1:]
    meters = np.maximum(np.isfinite(flows).sum(axis=1, keepdims=True), 1)
    flow = np.nansum(abs(flows), axis=1, keepdims=True) / meters
    rest = np.maximum(total - np.nansum(fractions, axis=2, keepdims=True), 0.01 * total)
    share = rest / np.maximum(np.isnan(fractions).sum(axis=2, keepdims=True), 1)
    parts = np.broadcast_to(flow, flows.shape), np.broadcast_to(share, fractions.shape)
    return np.concatenate(parts, axis=2)
