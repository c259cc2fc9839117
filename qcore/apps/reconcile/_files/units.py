"""The unit in which each variable is reconciled.

Variables that are added to each other must share a unit. They take the one that the model
declares for any of them, or else that of the first of their meters.
"""

from collections.abc import Iterator, Mapping

from qcore.apps.reconcile._balances import summands
from qcore.apps.reconcile._files.flowsheet import joined_groups
from qcore.apps.reconcile._files.model import Equation, Model
from qcore.expressions.formulas import names
from qcore.expressions.graph.nodes import in_order
from qcore.expressions.graph.scalars import folded
from qcore.tables.units import SAME, basis_of, conversion

_FRACTION_UNITS = {1.0: "fraction", 100.0: "%", 1e6: "ppm"}


def working_units(model: Model, written: Mapping[str, str]) -> dict[str, str]:
    """The unit of each variable that has one, given those `written` beside the meters."""
    if not written and not model.declared_units:
        return {}
    groups = joined_groups([*_links(model, written), *([name] for name in model.bounds)])
    place, found = {name: k for k, name in enumerate(written)}, dict[str, str]()
    fractions = {name for stream in model.streams for name in model.fractions(stream)}
    for group in groups:
        metered = sorted((name for name in group if name in written), key=place.__getitem__)
        declared = [name for name in group if name in model.declared_units]
        units = [model.declared_units[name] for name in declared]
        for name, unit in zip(declared, units, strict=True):
            if conversion(unit, units[0]) != SAME:
                cause = f"{name!r} is in {unit} and {declared[0]!r} in {units[0]}"
                raise model.error(name, f"{cause}, but they are added; give both one unit")
        own = [written[name] for name in metered]
        whole = _FRACTION_UNITS.get(model.total)
        if own and whole and not fractions.isdisjoint(group):
            # The total says what a fraction is, unless it is a per cent by mass or by mole.
            is_kept = basis_of(own[0]) and whole == "%"
            units += [whole] if conversion(own[0], whole) and not is_kept else []
        if units or own:
            found |= dict.fromkeys(group, (units or own)[0])
        if len(bases := {basis_of(unit): unit for unit in own if basis_of(unit)}) > 1:
            cause = f"the meters of {', '.join(metered[:6])} mix {' and '.join(bases.values())}"
            raise model.error("", f"{cause}; give them all on one basis")
    return found


def unit_doubts(model: Model, units: Mapping[str, str]) -> list[str]:
    """Formulas take their variables as they come, so they must allow for any mixed units."""
    in_formulas = names(*(side for e in model.equations for side in (e.left, e.right)))
    first = {units[name]: name for name in reversed(in_formulas) if name in units}
    open_units = [unit for unit, name in first.items() if name not in model.declared_units][::-1]
    return [
        f"{first[one]!r} is in {one} and {first[other]!r} in {other}, and the equations take them "
        "as they are; if they expect one unit, give it in [units]"
        for k, one in enumerate(open_units)
        for other in open_units[k + 1 :]
        if conversion(one, other) not in (None, SAME)
    ]


def _links(model: Model, written: Mapping[str, str]) -> Iterator[list[str]]:
    for unit in model.units.values():
        streams = unit.inlets + unit.outlets
        yield streams
        yield from map(list, zip(*map(model.fractions, streams), strict=True))
    yield from (model.fractions(stream) for stream in model.streams if model.components)
    for equation in model.equations:
        yield from _formula_links(equation, written)


def _formula_links(equation: Equation, written: Mapping[str, str]) -> Iterator[list[str]]:
    nodes = in_order([whole := folded("-", equation.left, equation.right)])
    numbers = [node.attr for node in nodes if node.op == "const"]
    within = (node.args for node in nodes if node.op not in ("+", "-", "neg"))
    sums = [whole, *(part for parts in within for part in parts if part.args)]
    for node in sums:
        if bare := [term.attr for _, term in summands(1.0, node) if term.op == "symbol"]:
            yield bare
    # Without a number, a formula has nothing to convert one unit to another by.
    if set(numbers) <= {0.0, 1.0}:
        kinds: list[list[str]] = []
        for name in (name for name in names(sums[0]) if name in written):
            alike = [kind for kind in kinds if conversion(written[name], written[kind[0]])]
            if alike:
                alike[0].append(name)
            else:
                kinds.append([name])
        yield from kinds
