"""SciPy's two interfaces to differential equations. Whatever method they name, ours is used."""

from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.library.rules import detached
from qcore.expressions.library.solvers.equations import Equations
from qcore.expressions.library.solvers.integrators import Control, integrate
from qcore.expressions.tracer.context import call, current
from qcore.expressions.tracer.registry import Operand, defines
from qcore.expressions.tracer.values import StandIn, as_array, wrap

_ODEINT_TOLERANCE = 1.49012e-8


def _equations(rhs: Any, y0: Any, start: Any, end: Any) -> Equations:
    if y0.kind == "c" or y0.ndim != 1 or not isinstance(y0.dims[0], int):
        raise NotTraceableError("it integrates a state that is not a real vector of a fixed length")
    direction = call(np.where, end < start, -1.0, 1.0)[()]
    return Equations(lambda t, y: np.ravel(as_array(rhs(t, y))), y0.dims[0], direction)


def _solved(equations: Equations, start: Any, y0: Any, times: Any, control: Control) -> Any:
    """With the slack by which SciPy's result may differ."""
    states, slack = integrate(equations, start, y0, times, control), wrap(current().slack)
    # Errors of one sign cancel in a sum of squares at its least, so a negative slack mixes them.
    places = call(np.arange, states.shape[0])[:, None] + 0.37 * np.arange(equations.size)
    moves = slack * np.where(slack < 0, np.cos(places * places), 1.0)
    return states + detached(moves * (control.rtol * abs(states) + control.atol))


@defines("scipy.integrate.odeint")
def _odeint(
    func: Any,
    y0: Operand,
    t: Operand,
    args: Any = (),
    Dfun: Any = None,
    col_deriv: Any = 0,
    full_output: Any = 0,
    ml: Any = None,
    mu: Any = None,
    rtol: Operand = None,
    atol: Operand = None,
    tcrit: Operand = None,
    h0: Any = 0.0,
    hmax: Any = 0.0,
    *hints: Any,
    tfirst: bool = False,
    **named_hints: Any,
) -> Any:
    if full_output:
        raise NotTraceableError("it asks odeint for its full output")
    y0 = np.atleast_1d(y0)
    equations = _equations(
        lambda now, y: call(func, *((now, y) if tfirst else (y, now)), *args), y0, t[0], t[-1]
    )
    rtol, atol = (_ODEINT_TOLERANCE if own is None else own for own in (rtol, atol))
    control = Control(rtol, atol, call(np.where, hmax > 0, hmax, np.inf), tcrit)
    return _solved(equations, t[0], y0, t, control)


class _AtSteps(StandIn):
    """Values at SciPy's own steps, of which only the first and the last are known."""

    def __init__(self, ends: Any, axis: int) -> None:
        self._ends, self._axis = ends, axis

    def as_node(self, *args: Any) -> NoReturn:
        raise NotTraceableError("it uses the steps that solve_ivp chose, and gives it no t_eval")

    __len__ = __array__ = as_node
    shape = size = property(as_node)

    @property
    def T(self) -> "_AtSteps":
        return _AtSteps(self._ends.T, self._ends.ndim - 1 - self._axis)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self._ends) if self._axis else len(self)))

    def __getitem__(self, key: Any) -> Any:
        parts = key if type(key) is tuple else (key,)
        if self._axis and len(parts) == 1 and isinstance(parts[0], int | np.integer | slice):
            return _AtSteps(self._ends[key], int(isinstance(parts[0], slice)))
        step = parts[self._axis] if len(parts) > self._axis else None
        is_end = isinstance(step, int | np.integer) and step in (0, -1)
        if not is_end or any(part is None for part in parts):
            self.as_node()
        return self._ends[key]


class _Solution(NamedTuple):
    """A failure is the whole point's, so what goes on has succeeded."""

    t: Any
    y: Any
    sol: Any
    success: bool = True
    status: int = 0
    message: str = "The solver successfully reached the end of the integration interval."
    t_events: None = None
    y_events: None = None

    def __getitem__(self, key: Any) -> Any:
        return getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)


@defines("scipy.integrate.solve_ivp")
def _solve_ivp(
    fun: Any,
    t_span: Operand,
    y0: Operand,
    method: Any = "RK45",
    t_eval: Operand = None,
    dense_output: bool = False,
    events: Any = None,
    vectorized: bool = False,
    args: Any = None,
    *,
    rtol: Operand = 1e-3,
    atol: Operand = 1e-6,
    max_step: Any = np.inf,
    **hints: Any,
) -> _Solution:
    if events is not None:
        raise NotTraceableError("it gives events to solve_ivp")
    ends, y0, extra = t_span * 1.0, y0 * 1.0, () if args is None else args
    start, control = ends[0], Control(rtol, atol, max_step)
    equations = _equations(
        lambda t, y: call(fun, t, y[:, None] if vectorized else y, *extra), y0, start, ends[1]
    )

    def at(times: Any) -> Any:
        return _solved(equations, start, y0, times, control).T

    def dense(t: Any) -> Any:
        times = as_array(t)
        if not times.ndim:
            return at(times[None])[:, 0]
        order = np.argsort(equations.direction * times)
        return at(times[order])[:, np.argsort(order)]

    sol = dense if dense_output else None
    if t_eval is None:
        both = call(np.column_stack, [y0, at(ends[1:])])
        return _Solution(_AtSteps(ends, 0), _AtSteps(both, 1), sol)
    is_outside = np.any((t_eval < np.min(ends)) | (t_eval > np.max(ends)))
    current().fail(as_array(is_outside).node, ValueError)
    return _Solution(np.copy(t_eval), at(t_eval), sol)
