"""Deciding how the user's functions run: traced, compiled by Numba, or as Python."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from qcore.compiling.loop_limit import LoopLimitError
from qcore.compiling.packing import for_compiled_code
from qcore.compiling.user_functions import is_compiled, needs_one_thread
from qcore.engine.evaluation import agreement, by_numba, by_trace
from qcore.engine.evaluation.c_functions import is_c_function
from qcore.engine.evaluation.from_python import Block, evaluate_block
from qcore.engine.evaluation.rich_arguments import why_not_arrays
from qcore.engine.notices import warn
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem, spare_copies
from qcore.engine.problem.keywords import Jit
from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.tracer.context import MOST_PASSES
from qcore.methods import find_method

# A trace works in float64 throughout. Numba may round a user's float32 where NumPy does not.
_TRACED_TOLERANCE, _NUMBA_TOLERANCE = 1e-9, 1e-6
_SLACK = 100.0  # times a solver's tolerance, which bounds only the error of each of its steps
_POINTS_OF_A_FRONT = 8  # about so many are compared, spread along it


class Way(NamedTuple):
    """One way to evaluate a problem."""

    problem: Problem
    is_compiled: bool
    is_checked: bool = False  # against the user's Python, since qcore chose to compile it
    meant: Callable[..., Any] | None = None  # the Python objective, if `problem` has another
    likely: tuple[Floats, Floats] | None = None  # a box to try, if the bounds stand for none

    @property
    def ran_as(self) -> str:
        problem = self.problem
        if problem.traced is not None:
            return "traced"
        if is_c_function(problem.fun):
            return "c"
        return "numba" if self.is_compiled or is_compiled(problem.fun) else "python"

    def difference(self, piece: Problem, point: Floats) -> str | None:
        python = dataclasses.replace(piece, traced=None, fun=self.meant or piece.fun)
        if piece.traced is None:
            piece = by_numba.with_compiled_functions(piece)
            piece = dataclasses.replace(piece, args=tuple(map(for_compiled_code, piece.args)))
        tolerance = _NUMBA_TOLERANCE if piece.traced is None else _TRACED_TOLERANCE
        box = self._box(piece)
        slacks = (_SLACK, -_SLACK) if piece.traced and piece.traced.has_tolerances(piece) else ()
        loosely = [_measure(piece, slack) for slack in slacks]
        return agreement.difference(
            _measure(piece), _measure(python), point, box, tolerance, loosely
        )

    def _box(self, piece: Problem) -> tuple[Floats, Floats, np.ndarray]:
        low, high = piece.low[0], piece.high[0]
        low, high = (low, high) if self.likely is None else np.clip(self.likely, low, high)
        return low, high, piece.integer

    def difference_beforehand(self) -> str | None:
        """At some points of the first row, and at one of the last."""
        for row in dict.fromkeys((0, self.problem.rows - 1)):
            piece = self.problem.take(np.array([row]))
            points = [*agreement.ordinary_points(*self._box(piece))]
            if piece.residuals and piece.traced is None:  # a fit often meets a bound of zero,
                points.append(np.clip(0.0, piece.low[0], piece.high[0]))  # where Numba may raise
            for point in points[: 1 if row else None]:
                if found := self.difference(piece, point):
                    return found
            if piece.traced is not None and not row:
                if not any(piece.traced.ends_at(piece, point) for point in points):
                    return f"a loop of it makes more than {MOST_PASSES:,} passes"
                low, high, integer = self._box(piece)
                width = np.where(integer, 0.0, high - low)
                if found := piece.traced.false_slope(piece, piece.space.nearest(points[0]), width):
                    return str(found)
        return None

    def difference_at_answers(self, answers: Mapping[str, Floats]) -> str | None:
        are_fits = self.problem.residuals > 0
        rows = agreement.rows_to_check(answers["fun"], are_fits) if self.is_checked else []
        points = [(row, answers["x"][row]) for row in rows]
        for row in rows if self.problem.objectives else ():
            front = self.problem.objectives.points_in(answers["summary"][row])
            points += [(row, x) for x in front[:: -max(len(front) // _POINTS_OF_A_FRONT, 1)]]
        found = (self.difference(self.problem.take(np.array([row])), x) for row, x in points)
        return next(filter(None, found), None)


def _measure(piece: Problem, slack: float = 0.0) -> agreement.Measure:
    def measure(point: Floats) -> Floats:
        point = piece.space.nearest(point)
        spare = dataclasses.replace(
            piece, data=spare_copies(piece.data), args=spare_copies(piece.args)
        )
        outputs, none = np.zeros((1, piece.outputs)), np.zeros((0, 0, 0))
        block = Block(point[None], np.zeros(1, np.int64), np.zeros(1), outputs, none, none)
        if piece.traced is None:
            evaluate_block(spare, 0, block, _raise_if_endless)
        else:
            block.values[0] = piece.traced.measure(piece, point, outputs[0], slack)
        if piece.residuals:  # to a fit, NaN and infinity are alike
            return np.where(np.isfinite(block.values), block.values, np.nan)
        return np.concatenate([block.values, outputs[0], point if piece.repair else []])

    return measure


def _raise_if_endless(error: Exception) -> None:
    if isinstance(error, LoopLimitError):
        raise error


def ways(problem: Problem, method: str, jit: Jit, *, batch: bool) -> Iterator[Way]:
    """The fastest way first. Ask for the next if its answers turn out not to be Python's."""
    problem = problem.with_given_gradients(method)
    if problem.rows == 0:
        yield Way(problem, False)
    is_ours = problem.checks_indices and not all(map(is_compiled, problem.functions))
    gradients, is_asked = (
        find_method(method).uses_gradients and not problem.noisy,
        batch or bool(jit) or bool(problem.objectives),
    )
    # With no gradient to gain, a trace only replaces Numba, so that values stay as the user knows.
    may_trace = gradients or (is_asked and is_ours) or jit == "trace"
    trace = functools.partial(by_trace.with_trace, problem, gradients=gradients)
    yield from checked_ways(Way(problem, True, is_ours), trace if may_trace else None, jit, batch)


def checked_ways(
    by_compiler: Way, trace: Callable[[], Problem] | None, jit: Jit, batch: bool
) -> Iterator[Way]:
    """The traced problem and then the compiled one, where they agree with Python; then Python."""
    problem = by_compiler.problem
    why = ""
    if jit is not False and trace is not None:
        try:
            way = by_compiler._replace(problem=trace(), is_checked=True)
            if found := way.difference_beforehand():
                raise NotTraceableError(f"its trace differs from it: {found}")
        except NotTraceableError as error:
            if jit == "trace":
                raise not_traced(str(error)) from error
            why = f" It is not traced because {error}."
        else:
            yield way
    if runs_compiled(problem.take(np.zeros(1, np.int64)), jit, batch=batch, why=why):
        if by_compiler.is_checked and (found := by_compiler.difference_beforehand()):
            warn_of_difference(found, "runs as Python, which is far slower", why)
        else:
            yield by_compiler
    yield Way(dataclasses.replace(problem, fun=by_compiler.meant or problem.fun), False)


def not_traced(cause: str) -> TypeError:
    return TypeError(
        f"The problem cannot be traced: {cause}. Write that another way, or drop jit='trace' to "
        "run it more slowly."
    )


def warn_of_difference(difference: str, remedy: str, why: str = "") -> None:
    warn(
        f"The compiled code does not mean what the Python does: {difference}. So the problem "
        f"{remedy} (jit=False silences this). Integer powers, overflow and complex functions are "
        f"the usual causes.{why}"
    )


def allows_threads(problem: Problem) -> bool:
    """A function that is parallel itself may abort the process if two threads enter it."""
    return not any(map(needs_one_thread, problem.functions))


def _first_cause(error: Exception) -> str:
    lines = [line.strip() for line in re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()]
    causes = [line for line in lines if line and not line.startswith("Failed in")]
    return " ".join(causes[:3])[:300]


def runs_compiled(piece: Problem, jit: Jit, *, batch: bool, why: str = "") -> bool:
    """Whether the compiled evaluator is used. `why` is a sentence on why there is no trace."""
    functions = piece.functions
    if piece.vectorized:
        return False
    all_compiled = all(map(is_compiled, functions))
    if not (jit or (jit is None and (batch or all_compiled))):
        if any(map(is_compiled, functions)):
            by_numba.try_with_bounds_checks(_compiled_part(piece))
        return False
    if reason := why_not_arrays(piece):
        warn(
            f"The problem runs as Python, which is far slower (jit=False silences this): {reason}."
            + why
        )
        return False
    if piece.checks_indices:
        by_numba.try_with_bounds_checks(piece)
    try:
        by_numba.evaluator_for(piece, by_numba.pack(piece).kind, len(piece.data), len(piece.args))
    except Exception as error:  # Numba reports what it cannot compile with many classes
        if jit:
            error.add_note(f"qcore could not compile this; jit=False runs it as Python.{why}")
            raise
        if batch or not all_compiled:
            warn(
                "The problem could not be compiled, so it runs as Python, which is far slower "
                f"(jit=False silences this, jit=True shows all).{why} "
                f"Numba says: {_first_cause(error)}"
            )
        return False
    return True


def _compiled_part(piece: Problem) -> Problem:
    functions = tuple(c for c in piece.constraints.functions if is_compiled(c.fun))
    return dataclasses.replace(
        piece,
        fun=piece.fun if is_compiled(piece.fun) else None,
        repair=piece.repair if is_compiled(piece.repair) else None,
        constraints=dataclasses.replace(piece.constraints, functions=functions),
    )
