"""The compiled evaluator: the user's functions inlined into a loop over the points of a step.

It is all that compiles for each objective. The run loop calls it by address.
"""

import dataclasses
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import TypingError, types
from numba.extending import overload

from qcore.compiling.arrays import copy
from qcore.compiling.flags import address_of, compile_user_function, inlined
from qcore.compiling.native import record_type
from qcore.compiling.numba_internals import type_of_function
from qcore.compiling.packing import Packed, for_compiled_code, loader_of
from qcore.compiling.user_functions import Recent, compile_function, is_compiled, is_random
from qcore.engine.lanes.clipping import clip_into
from qcore.engine.lanes.scoring import confine
from qcore.engine.lanes.state import Lane, Worker, rows_at
from qcore.engine.problem.checks import read_value
from qcore.engine.problem.definition import Problem, spare_copies
from qcore.engine.problem.objectives import objective_values
from qcore.engine.problem.tables import Ragged
from qcore.kernels._blocks import part
from qcore.kernels._random import derive
from qcore.methods.ranking import rank_of

_NUMBER = (types.Integer, types.Float, types.Boolean)
_CHANGING_COUNT = (
    "The objective must return as many values at every point: one for each objective, and NaN for "
    "each where it fails."
)
_evaluators = Recent(64)
_NOTHING = Packed(())


def _one_value(returned: Any) -> Any:
    """Compiled code's `read_value`."""


def _put_values(outputs: Any, first: int, size: int, returned: Any) -> None:
    """Compiled code's `constraint_values`."""


@overload(_one_value)  # type: ignore[untyped-decorator,unused-ignore]
def _compile_one_value(returned: Any) -> Any:
    def from_array(returned: Any) -> Any:
        if returned.size != 1:
            raise ValueError(
                "The objective must return one real number (a scalar). For several objectives use "
                "qcore.pareto."
            )
        return returned.flat[0]

    if isinstance(returned, types.Array) and isinstance(returned.dtype, _NUMBER):
        return from_array
    return None


@overload(_put_values)  # type: ignore[untyped-decorator,unused-ignore]
def _compile_put_values(outputs: Any, first: Any, size: Any, returned: Any) -> Any:
    def from_number(outputs: Any, first: Any, size: Any, returned: Any) -> Any:
        outputs[first] = returned

    def from_sequence(outputs: Any, first: Any, size: Any, returned: Any) -> Any:
        if len(returned) != size:
            raise ValueError("A constraint function must return as many values at every point")
        for k in range(size):
            outputs[first + k] = returned[k]

    return from_number if isinstance(returned, _NUMBER) else from_sequence


def _put_jacobian(gradient: Any, first: int, size: int, returned: Any) -> None:
    """Compiled code's `read_jacobian`."""


@overload(_put_jacobian)  # type: ignore[untyped-decorator,unused-ignore]
def _compile_put_jacobian(gradient: Any, first: Any, size: Any, returned: Any) -> Any:
    def put(gradient: Any, first: Any, size: Any, returned: Any) -> Any:
        slopes, variables = np.asarray(returned), gradient.shape[1]
        if slopes.size != size * variables:
            raise ValueError("jac must return a derivative by each variable, for each value")
        for k, slope in enumerate(slopes.flat):
            gradient[first + k // variables, k % variables] = slope

    return put


@compile_user_function
def _seed_streams(key: int) -> None:
    """Numba's random streams are its own and one for each thread, so no seed of a user's holds."""
    np.random.seed(key & 0xFFFFFFFF)  # noqa: NPY002
    random.seed(key >> 32 & 0xFFFFFFFF)


@inlined
def _hand_over(lane: Lane, worker: Worker, i: int) -> None:
    """Put point i where the objective may read it, or overwrite it."""
    if rows_at(worker.rows).is_plain:
        genes = worker.x.size
        clip_into(worker.x, part(lane.search.x, i * genes, genes), lane.low, lane.high)
    else:
        copy(worker.x, lane.points[i])


@inlined
def _rank_if_plain(lane: Lane, worker: Worker, i: int) -> None:
    """Here it costs almost nothing, and is shared among threads."""
    search, rows = lane.search, rows_at(worker.rows)
    if rows.is_plain:
        search.value[i] = value = rows.sign * search.value[i]
        search.violation[i], search.rank[i] = 0.0, rank_of(value, 0.0, 0.0)


class _Design(NamedTuple):
    """All that an evaluator's code depends on."""

    fun: Any
    repair: Any
    jac: Any
    constraints: tuple[tuple[Any, int | None, int, Any], ...]  # function, own args, size, jac
    is_random: bool
    linear: int
    has_residuals: bool
    objectives: int
    tables: int
    args: int
    packed_kind: Any


def _write_source(design: _Design, returns_number: bool) -> str:
    """Only counts go into the text. One flat function compiles faster than nested closures."""
    names = [f"given_{k}" for k in range(len(design.packed_kind))]
    setup = [f"{', '.join(names)}, = unpack(worker.context)"] if names else []
    for name, kind in zip(names[: design.tables], design.packed_kind, strict=False):
        if isinstance(kind, types.BaseTuple):  # a `Ragged`
            row = f"{name}[0][{name}[1][lane.row] : {name}[1][lane.row + 1]]"
        else:
            row = f"{name}[lane.row]"
        setup.append(f"{name}_row = {row}")
    used = design.tables + design.args
    shared = [f"{name}_row" for name in names[: design.tables]] + names[design.tables : used]

    def call(function: str, *arguments: str) -> str:
        return f"{function}({', '.join(arguments)})"

    def put_jacobian(first: int, size: int, slopes: str) -> list[str]:
        put = f"put_jacobian(lane.gradient[search.slot[i] - 1], {first}, {size}, {slopes})"
        return ["if search.slot[i]:", "    copy(x, point)", f"    {put}"]

    body = []
    if design.is_random:
        body += ["seed(derive(~search.key, search.evaluations - lane.counted + i))"]
    if design.repair is not None:
        body += [call("repair", "point", *shared), "confine(point, lane, rows_at(worker.rows))"]
    residuals = ["search.outputs[i][search.lower.size :]"] if design.has_residuals else []
    value = call("fun", "x", *residuals, *shared)
    body += ["hand_over(lane, worker, i)", f"value{', slopes' * (design.jac is True)} = {value}"]
    if count := design.objectives:  # constant indices, since a tuple's values may differ in type
        body += [f"if len(value) != {count}:", "    raise ValueError(CHANGING_COUNT)"]
        body += [f"search.outputs[i, {k - count}] = value[{k}]" for k in range(count)]
    else:
        body += [f"search.value[i] = {'value' if returns_number else 'one(value)'}"]
        body += ["rank_if_plain(lane, worker, i)"]
    if design.jac is not None:
        body += put_jacobian(0, 1, "slopes" if design.jac is True else call("jac", "x", *shared))
    first = design.linear
    for index, (_, own_args, size, jac) in enumerate(design.constraints):
        arguments = shared if own_args is None else names[used : used + own_args]
        values = call(f"constraint_{index}", "x", *arguments)
        body += ["copy(x, point)", f"put(search.outputs[i], {first}, {size}, {values})"]
        if jac is not None:
            body += put_jacobian(1 + first, size, call(f"jac_{index}", "x", *arguments))
        first, used = first + size, used + (own_args or 0)
    lines = [
        *setup,
        "search, x = lane.search, worker.x",
        "for i in range(worker.first, worker.last):",
        *(f"    {line}" for line in ["point, worker.point = lane.points[i], i", *body]),
    ]
    return "\n    ".join(["def evaluate(lane, worker):", *lines])


def _returns_number(design: _Design) -> bool:
    vector = types.float64[::1]
    given = list(design.packed_kind)[: design.tables + design.args]
    for k, table in enumerate(given[: design.tables]):
        if isinstance(table, types.BaseTuple):
            given[k] = table[0]
        else:
            given[k] = table.dtype if table.ndim == 1 else table.copy(ndim=table.ndim - 1)
    function = type_of_function(design.fun)
    context = function.dispatcher.typingctx
    context.refresh()
    kinds = (vector,) * (1 + design.has_residuals) + tuple(given)
    signature = function.get_call_type(context, kinds, {})
    if signature is None:
        raise TypingError(f"the objective has no signature that takes {kinds}")
    returned = signature.return_type
    if design.jac is True and isinstance(returned, types.BaseTuple):
        returned = returned[0]
    return isinstance(getattr(returned, "type", returned), _NUMBER)  # Optional has a `type`


def _compile(design: _Design) -> tuple[int, Any]:
    scope = {
        "__name__": "qcore_evaluator",
        "fun": design.fun,
        "repair": design.repair,
        "jac": design.jac,
        "put_jacobian": _put_jacobian,
        "seed": _seed_streams,
        "derive": derive,
        "unpack": loader_of(design.packed_kind),
        "one": _one_value,
        "put": _put_values,
        "CHANGING_COUNT": _CHANGING_COUNT,
        "copy": copy,
        "confine": confine,
        "hand_over": _hand_over,
        "rank_if_plain": _rank_if_plain,
        "rows_at": rows_at,
    }
    for k, (function, _, _, jac) in enumerate(design.constraints):
        scope |= {f"constraint_{k}": function, f"jac_{k}": jac}
    exec(_write_source(design, _returns_number(design)), scope)
    evaluate: Any = scope["evaluate"]
    return address_of(evaluate, record_type(Lane), record_type(Worker), glue=True), evaluate


def own_arguments(problem: Problem) -> tuple[Any, ...]:
    return tuple(
        item for function in problem.constraints.functions for item in function.own_args or ()
    )


def pack(piece: Problem) -> Packed:
    shared = map(for_compiled_code, piece.args + own_arguments(piece))
    tables = ((t.values, t.edges) if isinstance(t, Ragged) else t for t in piece.data)
    values = *tables, *shared
    return Packed(values) if values else _NOTHING


def with_compiled_functions(problem: Problem) -> Problem:
    """What qcore compiles by its own choice checks its indices, as Python does."""

    def build(function: Any) -> Any:
        if not callable(function) or is_compiled(function):
            return function
        return compile_function(function, check_bounds=problem.checks_indices, in_callees=False)

    functions = tuple(
        dataclasses.replace(c, fun=build(c.fun), jac=build(c.jac) if problem.exact else None)
        for c in problem.constraints.functions
    )
    return dataclasses.replace(
        problem,
        fun=build(problem.fun),
        jac=build(problem.jac) if problem.exact or problem.jac is True else None,
        repair=build(problem.repair),
        constraints=dataclasses.replace(problem.constraints, functions=functions),
    )


def evaluator_for(given: Problem, packed_kind: Any, tables: int, args: int) -> tuple[int, Any]:
    """The evaluator's address, and an object that must live as long as it is used."""
    problem = with_compiled_functions(given)
    design = _Design(
        fun=problem.fun,
        repair=problem.repair,
        jac=problem.jac,
        constraints=tuple(
            (c.fun, None if c.own_args is None else len(c.own_args), c.size, c.jac)
            for c in problem.constraints.functions
        ),
        is_random=any(is_random(f) for f in given.functions if not is_compiled(f)),
        linear=len(problem.constraints.linear),
        has_residuals=problem.residuals > 0,
        objectives=len(problem.objectives),
        tables=tables,
        args=args,
        packed_kind=packed_kind,
    )
    return _evaluators.get(design, lambda: _compile(design))


def try_with_bounds_checks(piece: Problem) -> None:
    """Call each function once with checked indices, on copies: unchecked, it would read garbage."""

    def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
        copies = spare_copies(tuple(map(for_compiled_code, arguments)))
        try:
            return compile_function(function, check_bounds=True)(piece.trial_point(), *copies)
        except Exception as error:
            if isinstance(error, IndexError) and "out of bounds" in str(error):
                name = getattr(function, "__name__", "The function")
                raise IndexError(
                    f"{name} uses an index that is out of bounds. x has {piece.variables} "
                    "elements, one for each pair of bounds; check its other arrays too."
                ) from error
            # The run itself meets any other fault, at the row that has it.
            return np.zeros(len(piece.objectives) or 1)

    shared = piece.arguments(0)
    if piece.repair is not None:
        attempt(piece.repair, *shared)
    for function in piece.constraints.functions:
        attempt(function.fun, *(shared if function.own_args is None else function.own_args))
    if piece.fun is not None:
        residuals = (np.empty(piece.residuals),) if piece.residuals else ()
        returned = attempt(piece.fun, *residuals, *shared)
        if piece.objectives:
            objective_values(returned, len(piece.objectives))
        else:
            read_value(
                returned[0] if piece.jac is True and isinstance(returned, tuple) else returned
            )
