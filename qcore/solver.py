"""A solver that a user's own Numba code can call."""

from collections.abc import Callable
from typing import Any, NamedTuple, Unpack

import numba
import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import NDArray

from qcore.compiling.catching import attempt_address
from qcore.compiling.deferred import compile_now
from qcore.compiling.flags import address_of, compile_user_function
from qcore.compiling.native import record_type
from qcore.compiling.packing import for_compiled_code, packed_bytes, store_at
from qcore.engine.evaluation import by_numba
from qcore.engine.evaluation.c_functions import read_objective
from qcore.engine.evaluation.choice import runs_compiled
from qcore.engine.evaluation.rich_arguments import why_not_arrays
from qcore.engine.lanes.embedded import Kit, address_constant, keep_alive, kit_at, solve_kit
from qcore.engine.lanes.layout import lay_out, rows_blueprint
from qcore.engine.lanes.rows import copy_bytes
from qcore.engine.lanes.state import Worker
from qcore.engine.problem.definition import read_problem, read_settings
from qcore.engine.problem.keywords import SolverKeywords, read_keywords, spell_out_keywords
from qcore.engine.seeds import SEED_MASK
from qcore.engine.status import Status

_RAISED = int(Status.RAISED)
_in_use: list[Any] = []  # compiled code holds their addresses, and lives as long as the process


class Solution(NamedTuple):
    """What a solver from `make_solver` returns: the numbers of a `Result`.

    Attributes
    ----------
    x, fun
        The best point, and the objective's value there.
    nfev, nit
        The number of evaluations, and of generations or steps.
    maxcv
        The largest violation of a constraint at `x`.
    success, status
        Whether the point is usable, and why the run ended, as the int of a `qcore.Status`.
    """

    x: NDArray[np.float64]
    fun: float
    nfev: int
    nit: int
    maxcv: float
    success: bool
    status: int


@spell_out_keywords
def make_solver(
    fun: Any, bounds: Any, args: Any = (), **keywords: Unpack[SolverKeywords]
) -> Callable[..., Solution]:
    """Return a Numba function `solve(seed, *args) -> Solution`, which may be called in a `prange`.

    It makes the run that `minimize` would, on the caller's thread. The `args` given here are an
    example, with which the functions are checked. An exception in them gives the status RAISED,
    since a `prange` would lose it.

    Parameters
    ----------
    fun, bounds, args
        As for `minimize`.

    Examples
    --------
    >>> solve = make_solver(lambda x, c: (x[0] - c) ** 2, [(-5, 5)], (0.0,))
    >>> solve(1, 2.0).x.round(3)
    array([2.])
    """
    checked = read_keywords(keywords, SolverKeywords, "make_solver")
    settings = read_settings(checked)
    problem = read_problem(read_objective(fun), bounds, checked, args=args)
    problem = problem.with_given_gradients(settings.method)
    shape, row = next(problem.pieces(settings, 1))
    problem = problem.take(row)
    layout = lay_out(problem, settings, shape)
    if reason := why_not_arrays(problem):
        raise TypeError(f"make_solver needs functions that compile, but {reason}.")
    runs_compiled(problem, True, batch=False)
    model = Kit.blueprint(
        lane=layout.lane,
        rows=rows_blueprint(problem, row, 0, layout),
        worker=Worker.blueprint(x=problem.variables, stride=1),
    ).build()
    compile_now(layout.lane)
    _in_use.append(model)
    model_bytes, model_address = model.buffer.size, address_constant(model.address)
    entry = address_constant(address_of(solve_kit, record_type(Kit), record_type(Worker)))
    own = tuple(map(for_compiled_code, by_numba.own_arguments(problem)))
    own_kinds, arity = tuple(map(numba.typeof, own)), len(problem.args)

    def run(seed: int, given: tuple[Any, ...]) -> Solution:
        raise NotImplementedError  # only its overload is ever called

    def specialise(seed: Any, given: Any) -> Any:
        if not isinstance(seed, types.Integer) or len(given) != arity:
            raise numba.TypingError(
                f"call it as solve(seed, *args): an int, then {arity} arguments"
            )
        kind = types.BaseTuple.from_types((*map(types.unliteral, given), *own_kinds))
        address, code = by_numba.evaluator_for(problem, kind, 0, arity)
        _in_use.append(code)
        evaluator, size = address_constant(address), packed_bytes(kind)

        def run_compiled(seed: Any, given: Any) -> Any:
            memory = np.empty(model_bytes + size, np.uint8)
            start = np.int64(memory.ctypes.data)
            copy_bytes(start, model_address(), model_bytes)  # type: ignore[arg-type]
            kit = kit_at(start)  # type: ignore[arg-type]
            rows, worker = kit.rows, kit.worker
            rows.seed, rows.evaluator = np.int64(seed) & SEED_MASK, evaluator()  # type: ignore[assignment]
            worker.context = kit.address + model_bytes
            arguments = given + own
            store_at(worker.context, arguments)
            if attempt_address(entry(), kit, worker):
                rows.x[0][:] = rows.fun[0] = rows.maxcv[0] = np.nan
                rows.nfev[0], rows.status[0] = kit.lane.search.evaluations, _RAISED
            solution = Solution(
                rows.x[0].copy(),
                rows.fun[0],
                rows.nfev[0],
                rows.nit[0],
                rows.maxcv[0],
                rows.success[0],
                np.int64(rows.status[0]),  # type: ignore[arg-type]
            )
            keep_alive((memory, arguments))
            return solution

        return run_compiled

    overload(run, strict=False)(specialise)

    def solve(seed: int, *given: Any) -> Solution:
        return run(seed, given)

    return compile_user_function(solve)
