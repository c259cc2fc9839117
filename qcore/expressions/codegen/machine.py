"""Machine code for graphs: one function that prepares a row, and others that evaluate points."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from llvmlite import binding, ir

from qcore.expressions.codegen.emitting import Writer, at_slot
from qcore.expressions.codegen.instructions import Instructions, link_special
from qcore.expressions.codegen.memory import FIXED, LIVE, MARGIN, Arena, Buffer
from qcore.expressions.codegen.scheduling import duration, schedule
from qcore.expressions.codegen.statements import layout_of, lowered
from qcore.expressions.graph.nodes import Node, NotTraceableError, in_order
from qcore.expressions.graph.operations import SPECIAL
from qcore.expressions.graph.passes import cost_of

MOST_STEPS = 60_000  # which take some tens of seconds to compile
_BUSY_SHARE = 0.8  # of the lanes of code that takes several points at once
_MOST_INLINED = 60  # costly operations in a function


class Function(NamedTuple):
    outputs: Sequence[tuple[Node, int, int]]  # each value, its place, and the zeros after it
    is_rough: bool = False
    points: int = 4  # that it takes at once, unless it is vectorised along the data


@dataclasses.dataclass(frozen=True)
class ObjectCode:
    """The variables go to live memory at `MARGIN`, and each input to its slot in fixed memory."""

    content: bytes
    names: tuple[str, ...]
    specials: tuple[str, ...]  # SciPy's functions that it calls
    points: dict[str, int]  # of each function
    fixed_slots: int
    live_slots: int
    input_slots: tuple[int, ...]
    duration: float  # of its longest function, in cheap operations


def compile_functions(
    functions: Mapping[str, Function],
    variables: Sequence[Node],
    inputs: Sequence[Node],
    *,
    exact: bool,
    across_data: bool | None = None,
) -> ObjectCode:
    """By default, points are taken together only where that beats vectorising over the data."""
    free = frozenset(variables)
    statements = [lowered(function.outputs, free) for function in functions.values()]
    prepare, *blocks = schedule(statements, free)
    if sum(len(block.nodes()) for block in (prepare, *blocks)) > MOST_STEPS:
        raise NotTraceableError(f"with its derivatives it has more than {MOST_STEPS:,} steps")
    widths, longest = {}, 0.0
    for (name, function), block in zip(functions.items(), blocks, strict=True):
        alone, together = (duration(block, across_data=own) for own in (True, False))
        is_quicker = _BUSY_SHARE * function.points * alone < together
        widths[name] = (
            1 if (is_quicker if across_data is None else across_data) else function.points
        )
        longest = max(longest, alone if widths[name] == 1 else together)

    machine, module = _target_machine(), ir.Module()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    fixed, shared = Arena(), dict[Any, int]()
    values: dict[Node, Any] = {
        node: Buffer(FIXED, fixed.take(layout.size + 1), layout, "f")
        for node, layout in zip(inputs, map(layout_of, inputs), strict=True)
    }
    input_slots = tuple(buffer.start for buffer in values.values())
    used = set(in_order(root for roots in statements for root in roots))
    wanted = {arg for node in used if node.free for arg in node.args}
    instructions = Instructions(exact=exact, is_rough=False, inlines=False, shared=shared)
    values = Writer(module, "prepare", values, fixed, 1, instructions).write(
        prepare, wanted.__contains__
    )
    live_slots = 0
    for (name, function), block in zip(functions.items(), blocks, strict=True):
        points = widths[name]
        for j, node in enumerate(variables):
            whole = Buffer(LIVE, MARGIN, layout_of(node), "f", points)
            values[node] = whole if node.shape else at_slot(LIVE, MARGIN + j, points)
        live = Arena(sum(layout_of(node).size for node in variables))
        inlines = sum(cost_of(node) > 4 for node in block.nodes()) <= _MOST_INLINED
        own_way = Instructions(
            exact=exact, is_rough=function.is_rough, inlines=inlines, shared=shared
        )
        Writer(module, name, values, live, points, own_way).write(block)
        live_slots = max(live_slots, live.size)
    return ObjectCode(
        content=_optimised(module, machine),
        names=("prepare", *functions),
        specials=tuple(op for op in shared if isinstance(op, str) and op.startswith(SPECIAL)),
        points=widths,
        fixed_slots=fixed.size + MARGIN,
        live_slots=live_slots + MARGIN,
        input_slots=input_slots,
        duration=longest,
    )


@functools.cache
def host() -> tuple[Any, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target, binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def _target_machine() -> Any:
    target, cpu, features = host()
    # As Numba chooses, for code that may be loaded anywhere in memory.
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, 2, reloc, "jitdefault", jit=True)


def _optimised(text: Any, machine: Any) -> bytes:
    module = binding.parse_assembly(str(text), binding.create_context())
    tuning = binding.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


class Loaded:
    """The addresses are valid as long as this object lives."""

    def __init__(self, code: ObjectCode) -> None:
        for op in code.specials:
            link_special(op)
        self.code = code
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code.content))
        self._engine.finalize_object()
        self.addresses = {name: self._engine.get_function_address(name) for name in code.names}
