"""A checked problem, or a table of them, and the settings with which it is solved."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qcore.engine.notices import warn
from qcore.engine.problem import checks, labels, names
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.constraints import Constraints, as_arguments, read_constraints
from qcore.engine.problem.keywords import DEFAULTS, FOR_ONE_OBJECTIVE, Given
from qcore.engine.problem.objectives import Objectives, read_objectives
from qcore.engine.problem.space import Space, read_space
from qcore.engine.problem.tables import Table, as_tables, read_data, size_of_row, widened
from qcore.engine.problem.variables import Choice, Permutation
from qcore.methods import AUTO_FOR_SEVERAL, check_options, find_method, name_of_method
from qcore.methods.protocol import Shape

HISTORY_MARKS = 256
_PIECE_BYTES = 2**22
T = TypeVar("T")
_POINTS_TO_PROBE = 100
_ROWS_TO_PROBE = 16


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """What decides a run, beside its problem."""

    method: str
    options: Any
    given_options: frozenset[str]  # the names that a checkpoint holds the user to
    max_evals: int | None
    open_ended: bool
    effort: float | None
    seed: int
    seed_was_given: bool
    history: bool
    learn: bool = False


def _check_count_of_objectives(given: Given, several: bool) -> None:
    values: Mapping[str, Any] = given
    for name, advice in FOR_ONE_OBJECTIVE.items() if several else ():
        if values[name] is not None and values[name] is not False:
            raise ValueError(f"{name} is for one objective. With several, {advice}.")
    if not several and (given["points"] != DEFAULTS["points"] or np.size(given["maximize"]) != 1):
        raise ValueError(
            "points and a list in maximize are for several objectives; give objectives="
        )


def read_settings(given: Given, *, several: bool = False) -> Settings:
    """`several` says whether there are several objectives."""
    _check_count_of_objectives(given, several)
    method = name_of_method(given["method"], several=several)
    max_evals, effort = given["max_evals"], given["effort"]
    options = check_options(method, given["options"])
    if effort is not None and method not in ("auto", AUTO_FOR_SEVERAL):
        if effort != 1:
            warn(f"effort is not used: it belongs to method='auto', and not {given['method']!r}.")
        effort = None
    if given["learn"] and method != "auto":
        raise ValueError("learn=True chooses how hard method='auto' searches; drop it, or method")
    if given["noisy"] and given["learn"]:
        raise ValueError("learn=True compares exact values, so it cannot go with noisy=True")
    if given["noisy"] and effort is not None:
        if effort != 1:
            warn("effort is not used with noisy=True, which spends max_evals; set that.")
        effort = None
    has_limit = any(limit is not None for limit in (max_evals, given["max_time"], given["target"]))
    return Settings(
        options=options,
        given_options=frozenset(given["options"] or ()),
        method=method,
        max_evals=None if max_evals is None else int(max_evals),
        open_ended=effort is not None or not has_limit,
        effort=effort,
        seed=checks.read_seed(given["seed"]),
        seed_was_given=given["seed"] is not None,
        history=given["history"],
        learn=given["learn"],
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Problem:
    """Each array has one row, or one for each of `rows` problems, and may be the user's own."""

    fun: Callable[..., Any] | None  # None when the user evaluates
    args: tuple[Any, ...]
    repair: Callable[..., Any] | None
    constraints: Constraints
    vectorized: bool
    sign: float
    tolerance: float
    # When there are any, the call is fun(x, residuals, *rows, *args), and it fills them in.
    residuals: int
    space: Space = dataclasses.field(default_factory=Space)
    noisy: bool = False
    objectives: Objectives = dataclasses.field(default_factory=Objectives)
    first_values: tuple[Floats, Floats] | None = None  # a point, and its objectives' values
    jac: Any = None  # a function, or True if `fun` returns its gradient too
    # How it is evaluated, once that has been chosen: its trace if it has one, and as in `Shape`.
    traced: Any = None
    exact: tuple[bool, ...] = ()
    has_curvature: bool = False
    summary: int = 0  # room in each row's result for a `Summarising` method, or a front
    checks_indices: bool = True  # false for generated code, to spare a compile
    # The user's inputs by name, for a checkpoint to compare, if `data` and `args` are not theirs.
    given: Mapping[str, tuple[Any, ...]] = dataclasses.field(default_factory=dict)

    rows: int
    data: tuple[Table, ...]
    low: Floats
    high: Floats
    integer: NDArray[np.bool_]
    starts: Floats
    target: Floats

    @property
    def variables(self) -> int:
        return self.integer.size

    @property
    def outputs(self) -> int:
        """What an evaluation gives beside its value."""
        return int(self.constraints.lower.shape[1]) + self.residuals + len(self.objectives)

    @property
    def functions(self) -> list[Callable[..., Any]]:
        """All that a run calls."""
        listed = [self.fun, self.repair, *(c.fun for c in self.constraints.functions)]
        if self.exact:
            listed += [self.jac, *(c.jac for c in self.constraints.functions)]
        return [function for function in listed if callable(function)]

    def take(self, which: NDArray[np.int64]) -> "Problem":
        """These rows alone, in increasing order, with the arrays in the form that a run needs."""
        consecutive = which[-1] - which[0] + 1 == which.size
        index = slice(which[0], which[-1] + 1) if consecutive else which

        def own(array: Floats) -> Floats:
            return array if len(array) == 1 else array[index]

        low, high = checks.whole_box(own(self.low), own(self.high), self.integer)
        limits = self.constraints
        return dataclasses.replace(
            self,
            rows=which.size,
            given={},
            data=tuple(widened(table[index], self.residuals > 0) for table in self.data),
            low=low,
            high=high,
            starts=np.clip(own(self.starts), low[:, None], high[:, None]),
            target=own(self.target),
            constraints=dataclasses.replace(
                limits, lower=own(limits.lower), upper=own(limits.upper)
            ),
        )

    def with_objectives(self, names: Any, given: Given) -> "Problem":
        """The problem whose function returns a value for each of these names."""
        objectives = read_objectives(names, given["maximize"], given["points"])
        summary = objectives.summary_size(self.variables)
        return dataclasses.replace(self, objectives=objectives, sign=1.0, summary=summary)

    def arguments(self, row: int) -> tuple[Any, ...]:
        return (*(table[row] for table in self.data), *self.args)

    def with_given_gradients(self, method: str) -> "Problem":
        """Mark the gradients that the user gave, if the method can use them."""
        limits = self.constraints
        stated = [c.jac is not None for c in limits.functions for _ in range(c.size)]
        if self.noisy:
            if self.jac is not None:
                warn("jac is not used with noisy=True, which goes by the values alone.")
        elif not find_method(method).uses_gradients or self.repair is not None:
            if self.jac is not None:
                cause = "with repair" if self.repair else f"by method={method!r}"
                warn(f"jac is not used {cause}; 'auto' and 'sqp' use it, where there is no repair.")
        elif self.jac is not None or any(stated):
            exact = (self.jac is not None, *[True] * len(limits.linear), *stated)
            return dataclasses.replace(self, exact=exact)
        return self

    def trial_point(self) -> Floats:
        """A point of the first row at which it is fair to call the user's functions."""
        low, high = checks.whole_box(self.low[0], self.high[0], self.integer)
        # Off the centre, where many functions are singular.
        spread = 0.25 + 0.5 * (np.arange(1, low.size + 1) * 0.6180339887 % 1.0)
        point = self.starts[0, 0] if self.starts.shape[1] else low + spread * (high - low)
        point = np.clip(np.where(self.integer, np.floor(point + 0.5), point), low, high)
        return self.space.nearest(point)

    def at_first_regular(self, call: Callable[[Floats], T], point: Floats) -> T:
        """`call(point)`, or the same at other points of the first row if a factorisation fails."""
        low, high = checks.whole_box(self.low[0], self.high[0], self.integer)
        for turn in range(_POINTS_TO_PROBE):
            with contextlib.suppress(np.linalg.LinAlgError):
                return call(point)
            point = np.random.default_rng(turn).uniform(low, high)
            point = self.space.nearest(np.where(self.integer, np.floor(point + 0.5), point))
        return call(point)

    def pieces(
        self, settings: Settings, most_rows: int, first_row: int = 0
    ) -> Iterator[tuple[Shape, NDArray[np.int64]]]:
        """Cut the table into pieces that take little memory, each of rows of one shape."""
        inputs = (*self.data, self.low, self.high, self.starts, self.constraints.lower)
        per_row = sum(size_of_row(table) for table in inputs if len(table) > 1) + self.variables + 8
        per_row += HISTORY_MARKS * settings.history + self.summary
        step = max(1, min(most_rows, _PIECE_BYTES // (8 * per_row)))
        for first in range(first_row, self.rows, step):
            numbers = np.arange(first, min(first + step, self.rows))
            traits = self._traits(slice(first, first + step))
            if len(traits) == 1:
                yield self._shape(settings, *traits[0].tolist()), numbers
                continue
            kinds, kind_of_row = np.unique(traits, axis=0, return_inverse=True)
            for index, kind in enumerate(kinds.tolist()):
                yield self._shape(settings, *kind), numbers[kind_of_row.ravel() == index]

    def _traits(self, rows: slice) -> NDArray[np.int64]:
        """What may differ from row to row, and yet decides a method's layout."""
        low, high, lower, upper = (
            array if len(array) == 1 else array[rows]
            for array in (self.low, self.high, self.constraints.lower, self.constraints.upper)
        )
        low, high = checks.whole_box(low, high, self.integer)
        free, integer, steps = low < high, self.integer, high - low
        if (counts := self.space.counts).any():
            integer, steps = integer | (counts > 0), np.where(counts, counts - 1, steps)
        traits = (
            free.sum(axis=1),
            (free & integer).sum(axis=1),
            (free & integer & (steps == 1)).sum(axis=1),
            (lower == upper).any(axis=1),
        )
        return np.stack(np.broadcast_arrays(*traits), axis=1)

    def _shape(self, settings: Settings, free: int, whole: int, bits: int, equal: int) -> Shape:
        space, linear = self.space, self.constraints.linear
        is_free = np.less(*checks.whole_box(self.low[0], self.high[0], self.integer))
        places = (is_free.cumsum() - 1).tolist() if space.variables else []
        categories, orders = (
            tuple(
                (places[v.place], size)
                for v in space.of_kind(kind)
                if is_free[v.place] and (size := max(v.levels.size, v.size)) >= least
            )
            for kind, least in ((Choice, 3), (Permutation, 2))
        )
        is_bent = space.is_coded.any() and linear[:, space.is_coded & is_free].any()
        return Shape(
            variables=free,
            integers=whole,
            binary=bits == free and not orders,
            categories=categories,
            orders=orders,
            noisy=self.noisy,
            constraints=self.constraints.lower.shape[1],
            linear=0 if is_bent else len(linear),
            has_equalities=bool(equal),
            residuals=self.residuals,
            objectives=len(self.objectives),
            points=self.objectives.points,
            has_repair=self.repair is not None,
            starts=self.starts.shape[1],
            max_evals=settings.max_evals,
            open_ended=settings.open_ended,
            effort=1.0 if settings.effort is None else settings.effort,
            exact=self.exact,
            has_curvature=self.has_curvature,
        )


def spare_copies(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Arguments for a call that is not an evaluation, and must leave no trace in their arrays."""
    return tuple(
        item.copy(order="K")
        if isinstance(item, np.ndarray) and item.flags.writeable and item.nbytes <= 8 * _PIECE_BYTES
        else item
        for item in arguments
    )


def read_problem(
    fun: Callable[..., Any] | None,
    bounds: Any,
    given: Given = DEFAULTS,
    *,
    args: Any = (),
    batch: bool = False,
    data: Any = None,
    residuals: int = 0,
) -> Problem:
    space = read_space(bounds)
    bounds, order = (space.pairs, None) if space.variables else labels.bounds_by_variable(bounds)
    x0 = labels.in_order_of(order, names.read_named_starts(given["x0"], space), "x0")
    integrality = labels.in_order_of(
        order or space.names or None, given["integrality"], "integrality"
    )
    if space.names and given["repair"] is not None:
        raise ValueError(
            "repair changes x in place, and named variables cannot be changed; give the bounds as "
            "a list, or state what must hold as a constraint"
        )
    if batch:
        by_row = {f"data[{k}]": table for k, table in enumerate(as_tables(data))}
        by_row |= {"x0": given["x0"] if hasattr(given["x0"], "columns") else None}
        labels.require_same_rows(by_row | {"target": given["target"]})
    low, high = checks.read_bounds(bounds, batch=batch)
    variables = low.shape[1]
    integer = space.whole(checks.read_integrality(integrality, variables))
    checks.check_box(low, high, integer)
    tables, rows = read_data(data, given["runs"], len(low)) if batch else ((), 1)
    no_limits = np.empty((1, 0))
    by_name = names.by_name_vectorized if given["vectorized"] else names.by_name
    problem = Problem(
        fun=by_name(fun, space, integer),
        space=space,
        noisy=given["noisy"],
        args=as_arguments(args),
        jac=by_name(given["jac"], space, integer),
        repair=given["repair"],
        constraints=Constraints(np.empty((0, variables)), (), no_limits, no_limits),
        vectorized=given["vectorized"],
        sign=-1.0 if given["maximize"] in (True, (True,)) else 1.0,
        tolerance=given["constraint_tol"],
        residuals=residuals,
        rows=rows,
        data=tables,
        low=low,
        high=high,
        integer=integer,
        starts=checks.read_starts(x0, low, high, rows if batch else None),
        target=checks.read_target(given["target"], rows if batch else None),
    )
    space.check_starts(problem.starts)
    if given["constraints"] is None or rows == 0:
        return problem

    def probe(function: Callable[..., Any], own_args: tuple[Any, ...] | None) -> Any:
        named = names.by_name(function, space, integer)
        for row in itertools.count():  # a bad row must not cost the others their run
            one = problem.take(np.array([row]))
            arguments = spare_copies(one.arguments(0) if own_args is None else own_args)
            try:
                with np.errstate(all="ignore"):
                    return one.at_first_regular(
                        lambda x, given=arguments: named(x, *given),  # type: ignore[misc]
                        one.trial_point(),
                    )
            except Exception:
                if row + 1 == min(rows, _ROWS_TO_PROBE):
                    raise

    limits = read_constraints(given["constraints"], variables, rows, probe)
    functions = tuple(
        dataclasses.replace(
            c, fun=names.by_name(c.fun, space, integer), jac=names.by_name(c.jac, space, integer)
        )
        for c in limits.functions
    )
    return dataclasses.replace(
        problem, constraints=dataclasses.replace(limits, functions=functions)
    )
