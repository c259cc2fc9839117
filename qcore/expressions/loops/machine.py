"""Machine code for loops. It is kept by their text, which holds none of the user's numbers."""

import dataclasses
import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

from llvmlite import binding, ir

from qcore.compiling.cache import kept_on_disk
from qcore.compiling.user_functions import Recent
from qcore.expressions.loops.emitting import write_function
from qcore.expressions.loops.instructions import link_special
from qcore.expressions.loops.program import Loop
from qcore.expressions.tree import ROUGH, SPECIAL, Call, in_order

Functions = Mapping[str, tuple[Sequence[Loop], int]]  # by name: loops, and lanes across points

_recent = Recent(128)


@dataclasses.dataclass(frozen=True)
class MachineCode:
    """The addresses are valid as long as this object lives."""

    addresses: dict[str, int]
    engine: Any


def machine_code(functions: Functions, *, exact: bool) -> MachineCode:
    lines: list[object] = [exact]
    for name, (loops, points) in functions.items():
        lines += [name, points]
        for loop in loops:
            numbers: dict[int, int] = {}
            for node in in_order(loop.roots):
                numbers[id(node)] = len(numbers)
                if not isinstance(node, Call):
                    lines.append(node)
                    continue
                lines.append((node.function, *(numbers[id(part)] for part in node.arguments)))
                if SPECIAL in node.function:
                    link_special(node.function.removeprefix(ROUGH))
            lines.append(loop.with_roots(numbers[id(root)] for root in loop.roots))  # type: ignore[misc]
    key = hashlib.sha256(repr(lines).encode()).hexdigest()

    def load() -> MachineCode:
        build = key, _host()[1:], binding.llvm_version_info
        return _load(kept_on_disk(__name__, build, lambda: _compile(functions, exact)), functions)

    return _recent.get(key, load)


@functools.cache
def _host() -> tuple[Any, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target, binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def _target_machine() -> Any:
    target, cpu, features = _host()
    # As Numba chooses, for code that may be loaded anywhere in memory.
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, 2, reloc, "jitdefault", jit=True)


def _compile(functions: Functions, exact: bool) -> bytes:
    text, machine = ir.Module(), _target_machine()
    text.triple, text.data_layout = machine.triple, str(machine.target_data)
    for name, (loops, points) in functions.items():
        write_function(text, name, loops, points, exact)
    module = binding.parse_assembly(str(text), binding.create_context())
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def _load(object_code: bytes, functions: Functions) -> MachineCode:
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(object_code))
    engine.finalize_object()
    return MachineCode({name: engine.get_function_address(name) for name in functions}, engine)
