"""What a method is: a state record, and three hooks that take it and the shared `Search`.

    start(state, search)         set up all of the state; called again for a restart or a new row
    ask(state, search) -> int    write that many points to `search.x`, or return 0 to end the run
    tell(state, search)          hear their `rank`, `value`, `violation` and `outputs`

A method never calls the objective. Budget, best so far, NaN, constraints, integers, pinned
variables and stop rules belong to the engine.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

from qcore.compiling.arrays import BoolVector, Cube, IntMatrix, IntVector, Matrix, Vector, copy
from qcore.compiling.deferred import call_deferred, deferred
from qcore.compiling.flags import inlined, portable
from qcore.compiling.native import Address, Blueprint, Record, record_type
from qcore.kernels._random import derive

Options = TypeVar("Options")

WORST_RANK = 2**63 - 1
"""The rank of NaN, and of a point that has not been evaluated."""

SLOTS = 4
"""The most points of one step that may have derivatives."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Shape:
    """All that a method may know when it lays out its state; rows of a batch share it."""

    variables: int  # pinned ones are left out; at least 1
    integers: int = 0
    binary: bool = False  # every variable is a whole number with two values
    # Both of these count among the integers. A category of two values is an ordinary bit.
    categories: tuple[tuple[int, int], ...] = ()  # each one's place in x, and its number of values
    orders: tuple[tuple[int, int], ...] = ()  # each permutation's first place, and its length
    noisy: bool = False  # the value at a point varies, so the method must `recommend`
    constraints: int = 0  # the first `linear` of them are linear
    linear: int = 0
    has_equalities: bool = False
    residuals: int = 0
    objectives: int = 0  # if there are several; then `value` is the first, or NaN if any failed
    points: int = 0  # the most that their front may have
    has_repair: bool = False
    starts: int = 0
    max_evals: int | None = None  # only when the user gave it
    open_ended: bool = False  # the method may stop when it is sure
    effort: float = 1.0  # scales the evidence that makes it sure
    # For the objective and then each constraint: whether its gradient can be had. Empty for none.
    exact: tuple[bool, ...] = ()
    has_curvature: bool = False  # the objective is a sum of squares, whose Jacobian can be had

    @property
    def outputs(self) -> int:
        return self.constraints + self.residuals + self.objectives


class _Argument(Record):
    @functools.cached_property
    def _numba_type_(self) -> Any:
        """Spares each call of a kernel from Python a search for the type."""
        return record_type(type(self))


class Search(_Argument):
    """What the engine and a method share. It covers only the variables that are not pinned."""

    # The box. For an integer it reaches half a unit past each bound, and the engine rounds.
    low: Vector
    high: Vector
    integer: BoolVector
    # As in `Shape`. A category is an index, and a permutation's places must hold 0 to n - 1.
    # A variable on a log scale is its logarithm, and needs nothing of a method.
    categories: IntMatrix
    orders: IntMatrix
    starts: Matrix  # the user's x0: evaluated before `start`, so `best_x` is the best of them

    # The step: `count` rows. `x` keeps what was asked, but for the genes that `repair` changed.
    count: int
    x: Matrix
    rank: IntVector  # less is better: feasible by value, then infeasible by violation, then NaN
    value: Vector  # always to be minimised
    violation: Vector  # the largest over the constraints, even when within `tolerance`
    outputs: Matrix  # each constraint's value, then each residual or objective

    # Constraint i holds when lower[i] <= outputs[:, i] <= upper[i], to within `tolerance`.
    lower: Vector
    upper: Vector
    tolerance: float
    linear: Matrix  # the exact Jacobian of the first constraints

    # A method asks for a point's derivatives by putting 1 + k in `slot`, and they come in row k.
    # The engine clears `slot` before each `ask`.
    slot: IntVector
    is_exact: BoolVector  # as in `Shape`
    gradient: Cube  # of the value to be minimised, then of each constraint
    curvature: Cube  # the Gauss-Newton matrix

    best_x: Vector
    best_rank: int
    best_value: float
    best_violation: float
    target: float  # NaN for none

    # See `recommend`.
    recommends: bool
    stderr: float
    margin: float

    evaluations: int
    max_evals: int  # a step that would pass it is cut short, and never told
    generation: int  # the method adds one as each ends: it is `nit`, and paces the callback
    evidence: IntVector  # why it stopped, in the places that `evidence.py` names

    key: int
    draws: int


class MethodState(_Argument):
    """The base of every method's state. A field of this type may hold any method."""

    start_address: Address
    ask_address: Address
    tell_address: Address


class Hooks(NamedTuple):
    start: Callable[[Any, Search], None]
    ask: Callable[[Any, Search], int]
    tell: Callable[[Any, Search], None]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan:
    """A method laid out for one shape of problem."""

    state: Blueprint[MethodState]
    hooks: Hooks
    capacity: int  # the most points that one step proposes
    evaluations: int | None = None  # the budget that its generations imply, if they do
    # The hooks are thin Python over kernels, so a wide population may run them uncompiled.
    wide: bool = False
    quick_tell: bool = False  # it has nothing to share among threads, so it stays compiled


@dataclasses.dataclass(frozen=True)
class Method(Generic[Options]):
    options: type[Options]
    plan: Callable[[Options, Shape], Plan]
    # Otherwise the engine moves each point that it proposes onto the equality constraints.
    handles_equalities: bool = False
    uses_gradients: bool = False
    # Raise it when the state, its meaning or a default changes, here or in a part that this uses.
    # A run that was saved by another revision goes on from its best point.
    revision: int = 1


def make_plan(
    state: Blueprint[MethodState],
    hooks: Hooks,
    *,
    capacity: int,
    evaluations: int | None = None,
    wide: bool = False,
    quick_tell: bool = False,
) -> Plan:
    """Join hooks to their state. Each is compiled when it is first called."""
    kinds = record_type(state.cls), record_type(Search)
    addresses = {
        f"{name}_address": deferred(hook, *kinds) for name, hook in hooks._asdict().items()
    }
    state = state.cls.blueprint(**state.contents, **addresses)
    return Plan(
        state=state,
        hooks=hooks,
        capacity=capacity,
        evaluations=evaluations,
        wide=wide,
        quick_tell=quick_tell,
    )


@portable
def next_key(search: Search) -> int:
    """A fresh key for `uniform`, `normal` and the kernels."""
    search.draws += 1
    return derive(search.key, search.draws)


@inlined
def recommend(
    search: Search, x: Vector, mean: float, stderr: float, margin: float, violation: float
) -> None:
    """Name the best point of a noisy objective. From now on no lucky value takes its place.

    The target counts as reached only when `mean + margin` is as low.
    """
    copy(search.best_x, x)
    search.best_value, search.stderr, search.margin = mean, stderr, margin
    search.best_violation, search.recommends = violation, True


@inlined
def start_method(state: MethodState, search: Search) -> None:
    call_deferred(state.start_address, state, search)


@inlined
def ask_method(state: MethodState, search: Search) -> int:
    return call_deferred(state.ask_address, state, search)


@inlined
def tell_method(state: MethodState, search: Search) -> None:
    call_deferred(state.tell_address, state, search)
