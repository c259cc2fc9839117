"""The source of a traced model's objective: loops over the points, with no allocation.

Most evaluations differ from the last in one parameter, being probes for a derivative. So each
costly step is kept in the curve's `memo`, and is worked out again only when a parameter that it
uses has changed. The values are the same either way.
"""

from qcore.fitting.elementwise import COSTLY
from qcore.fitting.tracing import Traced
from qcore.kernels._vectors import padded

_MOST_LOOPS, _MOST_KEPT = 12, 24  # each loop adds to the time to compile


def _needed(targets: list[Traced], given: set[str]) -> list[Traced]:
    """The steps that lead to `targets`, in order, going no further back than those `given`."""
    found, waiting = {}, list(targets)
    while waiting:
        if (step := waiting.pop()).name not in found:
            found[step.name] = step
            waiting += () if step.name in given else step.operands
    return sorted(found.values(), key=lambda step: step.number)


def _stages(value: Traced) -> list[list[Traced]]:
    """The steps to keep, grouped by their parameters. A group uses only those before it."""
    groups: dict[frozenset[int], list[Traced]] = {}
    for step in _needed([value], set()):
        if step.varies and step.operation in COSTLY and step.parameters != value.parameters:
            groups.setdefault(step.parameters, []).append(step)
    if len(groups) > _MOST_LOOPS or sum(map(len, groups.values())) > _MOST_KEPT:
        return []
    return [groups[parameters] for parameters in sorted(groups, key=len)]


def _loop(targets: list[Traced], kept: dict[str, str], stores: list[str]) -> list[str]:
    steps = _needed(targets, set(kept))
    return [
        *(f"{step.name} = {step.code}" for step in steps if not step.varies),
        "for i in range(y.size):",
        *(f"    {step.name} = {kept.get(step.name, step.code)}" for step in steps if step.varies),
        *(f"    {store}" for store in stores),
    ]


def write_body(value: Traced, length: int) -> tuple[list[str], int]:
    """The lines that fill `outputs`, and the size of the memo, which must start as NaN."""
    stages, lines, keys = _stages(value), [], 0
    kept: dict[str, str] = {}
    for stage in stages:
        places = {step.name: f"{step.name}_kept[i]" for step in stage}
        for row, name in enumerate(places, len(kept)):
            lines.append(f"{name}_kept = memo[{row} * y.size :]")
        pairs = [
            (f"memo[memo.size - {place}]", f"parameters[{j}]")
            for place, j in enumerate(sorted(stage[0].parameters), keys + 1)
        ]
        keys += len(pairs)
        # With no parameter to watch, the first value says whether the step has been worked out.
        first = f"{stage[0].name}_kept[0]"
        tests = [f"({old} != {new})" for old, new in pairs or [(first, first)]]
        work = [f"{old} = {new}" for old, new in pairs]
        work += _loop(stage, kept, [f"{place} = {name}" for name, place in places.items()])
        lines += [f"if {' | '.join(tests)}:", *(f"    {line}" for line in work)]
        kept |= places
    residual = f"outputs[i] = ops.where(weight[i], ({value.name} - y[i]) * weight[i], 0.0)"
    return lines + _loop([value], kept, [residual]), len(kept) * length + padded(keys)
