"""A traced graph as a program in machine code.

Its real constants are taken out into memory, so one build serves any values of them, and is found
again by the rest of the graph, in this process or on disk.
"""

import ctypes
import dataclasses
import hashlib
import pickle
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numpy.typing import NDArray

from qcore.compiling.cache import kept_on_disk
from qcore.compiling.flags import lowered_by
from qcore.compiling.user_functions import Recent
from qcore.expressions.codegen import machine
from qcore.expressions.codegen.machine import Function, Loaded
from qcore.expressions.codegen.memory import MARGIN
from qcore.expressions.graph import arrays
from qcore.expressions.graph.integers import affine, capacity
from qcore.expressions.graph.loops import pruned
from qcore.expressions.graph.nodes import (
    FIRST_FRESH_LABEL,
    Node,
    NotTraceableError,
    in_order,
)
from qcore.expressions.graph.passes import (
    fused,
    has_jumps,
    with_logarithms_joined,
    with_quicker_arithmetic,
    without_rules,
)
from qcore.expressions.recording import SLACK, Recording, given

# From the roots and the variables, the functions to compile.
Plan = Callable[[list[Node], Sequence[Node]], Mapping[str, Function]]

# These stay in the code, where they simplify it.
_PLAIN_NUMBERS = frozenset(float(k).hex() for k in (0, -0.0, 1, -1, 2, 0.5, "inf", "-inf", "nan"))
_FUNCTION = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
_recent = Recent(128)


@dataclasses.dataclass(frozen=True)
class Program:
    loaded: Loaded
    fixed: NDArray[np.float64]  # as it is before any row
    row_slot: int
    slack_slot: int

    def call(
        self, name: str, row: Any, points: Any, size: int, slack: float = 0.0
    ) -> tuple[Any, Any]:
        """From Python: so many results for each point, and its outcome."""
        code, fixed = self.loaded.code, self.fixed.copy()
        live, out = (
            np.zeros((code.live_slots, code.points[name])),
            np.zeros((size + MARGIN, code.points[name])),
        )
        fixed[self.slack_slot], fixed[self.row_slot : self.row_slot + row.size] = slack, row
        memories = [memory.ctypes.data for memory in (fixed, live, out)]
        _FUNCTION(self.loaded.addresses["prepare"])(*memories)
        results, outcomes = np.empty((len(points), size)), np.empty(len(points), int)
        for i, point in enumerate(points):
            live[MARGIN : MARGIN + len(point)] = np.reshape(point, (-1, 1))
            _FUNCTION(self.loaded.addresses[name])(*memories)
            results[i], outcomes[i] = out[:size, 0], live[0, 0]
        return results, outcomes


class Graph:
    """The results of a recording."""

    def __init__(self, recording: Recording, roots: Sequence[Node], *, exact: bool) -> None:
        self.variables, self.roots = recording.variables, pruned(roots)
        self._row_size = capacity(recording.row_size)
        self._shared = np.concatenate([[], *recording.shared])
        nodes = in_order(self.roots)
        self.exact = exact or has_jumps(nodes)
        self.size = len(nodes)
        self.has_open_loops = any(node.op == "loop" and node.attr for node in nodes)
        self.has_tolerances = SLACK in set(nodes)
        self._constants = [node for node in nodes if _is_lifted(node)]
        self._values = np.concatenate([[], *(np.ravel(node.attr) for node in self._constants)])
        self.structure = _digest(
            nodes, self.roots, self.exact, self._row_size, self._shared.size, len(self.variables)
        )

    @property
    def identity(self) -> Hashable:
        """With its constants."""
        return self.structure, hashlib.sha256(
            self._values.tobytes() + self._shared.tobytes()
        ).digest()

    def program(
        self, plan: Plan, module: str, wanted: Hashable, across_data: bool | None = None
    ) -> Program:
        """`wanted` tells apart all the plans of that module, whose source is part of the key."""
        key = self.structure, module, wanted, across_data

        def compile_now() -> bytes:
            try:
                return pickle.dumps(self._compile(plan, across_data))
            except (NotTraceableError, MemoryError):
                raise
            except Exception as error:  # a fault of ours must not cost the user the run
                raise NotTraceableError(f"qcore failed to compile it ({error!r:.200})") from error

        def load() -> Loaded:
            build = key, machine.host()[1:], binding.llvm_version_info
            kept = kept_on_disk(module, build, compile_now)
            return Loaded(pickle.loads(kept))

        loaded = _recent.get(key, load)
        slack, constants, shared, row = loaded.code.input_slots
        fixed = np.zeros(loaded.code.fixed_slots)
        fixed[constants : constants + self._values.size] = self._values
        fixed[shared : shared + self._shared.size] = self._shared
        return Program(loaded, fixed, row, slack)

    def _compile(self, plan: Plan, across_data: bool | None) -> machine.ObjectCode:
        sizes = {"constants": self._values.size, "shared": self._shared.size, "row": self._row_size}
        inputs = {name: given(name, size) for name, size in sizes.items()}
        starts = np.cumsum([0, *(np.size(node.attr) for node in self._constants)]).tolist()
        places = dict(zip(self._constants, starts, strict=False))

        def lift(node: Node, args: list[Node]) -> Node | None:
            if node not in places:
                return inputs.get(node.attr) if node.op == "input" else None
            strides = [stride // 8 for stride in np.empty([*map(capacity, node.shape)]).strides]
            return arrays.tabulate(
                node.shape,
                lambda *at: arrays.read(
                    inputs["constants"], affine(zip(at, strides, strict=True), places[node])
                ),
            )

        roots = fused(arrays.rewrite(self.roots, lift))
        functions = {}
        for name, function in plan(
            roots if self.exact else with_quicker_arithmetic(roots), self.variables
        ).items():
            outputs, places_out, paddings = zip(*function.outputs, strict=True)
            values = fused(pruned(without_rules(outputs)))
            values = values if self.exact else with_logarithms_joined(values)
            functions[name] = function._replace(
                outputs=[*zip(values, places_out, paddings, strict=True)]
            )
        every = [SLACK, *inputs.values()]
        return machine.compile_functions(
            functions, self.variables, every, exact=self.exact, across_data=across_data
        )


def _is_lifted(node: Node) -> bool:
    return (
        node.op == "const"
        and node.dtype == "f"
        and (bool(node.shape) or node.attr.hex() not in _PLAIN_NUMBERS)
    )


def _digest(nodes: list[Node], roots: Sequence[Node], *more: object) -> str:
    numbers = {node: k for k, node in enumerate(nodes)}
    labels: dict[int, int] = {}
    lines: list[object] = [more, [numbers[root] for root in roots]]
    for node in nodes:
        attr = node.attr
        if _is_lifted(node):
            attr = None
        elif node.op == "const" and node.shape:
            attr = hashlib.sha256(attr).digest()
        elif node.op == "ruled":
            attr = attr.tangent.__module__, attr.tangent.__qualname__
        elif node.op != "const" and type(attr) is int and attr >= FIRST_FRESH_LABEL:
            attr = labels.setdefault(attr, -1 - len(labels))
        shape = [n if isinstance(n, int) else None for n in node.shape]
        lines.append((node.op, attr, node.dtype, shape, [numbers[arg] for arg in node.args]))
    return hashlib.sha256(repr(lines).encode()).hexdigest()


def _emit_run(typing_context: Any, address: Any, fixed: Any, live: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        given_arrays = zip(signature.args[1:], args[1:], strict=True)
        memories = [
            context.make_array(kind)(context, builder, array).data for kind, array in given_arrays
        ]
        kind = ir.FunctionType(ir.VoidType(), [memory.type for memory in memories])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), memories)

    return types.none(types.int64, fixed, live, out), emit


@lowered_by(_emit_run)
def run(address: int, fixed: Any, live: Any, out: Any) -> None:
    """Call one of a program's functions on its three memories."""
    raise TypeError("only compiled code can call an address")
