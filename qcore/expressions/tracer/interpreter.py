"""Running a function's bytecode on stand-ins.

At a test on a stand-in both ways are taken, one after the other, and their states are merged where
they meet. So the work grows with the length of the code, and not with the number of paths.
"""

import functools
import inspect
import sys
import types
from collections import defaultdict
from typing import Any

from qcore.expressions.graph.arrays import SMALL
from qcore.expressions.graph.integers import capacity
from qcore.expressions.graph.nodes import FALSE, TRUE, Dim, Node, NotTraceableError, as_dim, as_node
from qcore.expressions.graph.scalars import any_of, apply
from qcore.expressions.tracer.bytecode import Step, program_of
from qcore.expressions.tracer.context import call, current
from qcore.expressions.tracer.opcodes import OPCODES, YIELDED
from qcore.expressions.tracer.rolling import Roller
from qcore.expressions.tracer.sequences import Cursor, Items, OwnList, items_of
from qcore.expressions.tracer.states import State, merged, usable
from qcore.expressions.tracer.values import node_of

_RETURNED = -1  # the place of a state that has left the function
_DEEPEST = 40
_LIBRARIES = ("numpy", "scipy", "uarray", "numba", "pandas")
# In units of `Trace.work`: a short loop is quicker written out, and a long one cannot be.
_SHORT, _MOST_WRITTEN_OUT = 2500, 300_000
_MOST_PEELED = 3  # the first passes of a loop often differ from the rest


class AlwaysRaisesError(Exception):
    """Every path through a function has raised, as the trace's failures say."""


@functools.cache
def _instance_of(kind: Any) -> Any:
    """One for each kind of exception, so that states which handle the same kind can merge."""
    return kind.__new__(kind)


def _being_handled(state: State) -> list[BaseException]:
    """States that differ in this cannot be merged."""
    return [item for item in state.stack if isinstance(item, BaseException)]


def _cursor_of(state: State) -> Cursor:
    """Of the `for` loop at whose head it stands."""
    top = state.stack[-1]
    state.stack[-1] = cursor = top if isinstance(top, Cursor) else Cursor(items_of(top), 0)
    return cursor


def _bind(
    function: types.FunctionType, args: tuple[Any, ...], keywords: dict[str, Any]
) -> dict[str, Any]:
    code = function.__code__
    has_extras = (
        code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS) or code.co_kwonlyargcount
    )
    if len(args) == code.co_argcount and not (keywords or has_extras):
        return dict(zip(code.co_varnames, args, strict=False))
    # A bare copy, since a decorator may have given the function another signature.
    bare = types.FunctionType(code, {}, None, function.__defaults__, function.__closure__)
    bare.__kwdefaults__ = function.__kwdefaults__
    bound = inspect.signature(bare).bind(*args, **keywords)
    bound.apply_defaults()
    if code.co_flags & inspect.CO_VARKEYWORDS:
        current().own(bound.arguments[[*bound.arguments][-1]])
    return bound.arguments


def interpret(function: types.FunctionType, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    trace, code = current(), function.__code__
    if trace.depth == _DEEPEST:
        raise NotTraceableError(f"its calls nest more than {_DEEPEST} deep")
    names = _bind(function, args, keywords)
    names |= zip(code.co_freevars, function.__closure__ or (), strict=True)
    is_generator = code.co_flags & inspect.CO_GENERATOR
    if is_generator:
        names[YIELDED] = OwnList()
    path, trace.depth = trace.path, trace.depth + 1
    try:
        _, ends = _Frame(function).run_region(State(0, names, [], path), None)
    finally:
        trace.path, trace.depth = path, trace.depth - 1
    if not ends:
        raise AlwaysRaisesError
    end = ends[0] if len(ends) == 1 else merged(ends)
    end.resume()
    trace.path = path
    if is_generator:
        items = items_of(end.names[YIELDED])
        return Items(items.length, items.item, is_iterator=True, source=end.names[YIELDED])
    return usable(end.stack[-1])


def is_library(module: str | None) -> bool:
    """Whatever is not, qcore's own models included, is interpreted."""
    package = (module or "").partition(".")[0]
    if package == "qcore":
        return (module or "").startswith(("qcore.expressions", "qcore.math"))
    return package in _LIBRARIES or package in sys.stdlib_module_names


class _Frame:
    """One call. `names` and `stack` are those of the state that runs."""

    def __init__(self, function: types.FunctionType) -> None:
        self.function, self.keywords = function, tuple[str, ...]()
        self._steps, self._rank, self._loops = program_of(function.__code__)
        self._trace = current()
        self.names: dict[str, Any] = {}
        self.stack: list[Any] = []

    def run_region(self, start: State, head: int | None) -> tuple[State | None, list[State]]:
        """One pass of the loop with this head, or else the whole function.

        Return the state that goes round again, and those that leave. Each is set aside, unless it
        is the only one.
        """
        inside = self._loops[head] if head is not None else self._rank
        waiting: dict[int, list[State]] = defaultdict(list)
        again: list[State] = []
        exits: list[State] = []
        following = self._run(start.resume(), inside, waiting)
        while True:
            is_alone = len(following) == 1 and not (waiting or again or exits)
            for state in following:
                if is_alone:
                    state.path = start.path
                elif state.heap is None:
                    state = state.set_aside()
                if state.place == head:
                    again.append(state)
                else:
                    (waiting[state.place] if state.place in inside else exits).append(state)
            if not waiting:
                return (merged(again) if again else None), exits
            place = min(waiting, key=self._rank.__getitem__)
            arrived = waiting.pop(place)
            alike = [s for s in arrived if _being_handled(s) == _being_handled(arrived[0])]
            if len(alike) < len(arrived):
                waiting[place] = [
                    s for s in arrived if _being_handled(s) != _being_handled(alike[0])
                ]
            state = merged(alike)
            if not (waiting or again or exits):
                state.path = start.path
            if place in self._loops:
                following = self._run_loop(state)
            else:
                following = self._run(state.resume(), inside, waiting)

    def _run(self, state: State, inside: Any, waiting: Any) -> list[State]:
        """Until it branches, meets another state, or comes to the head or the end of a loop."""
        self.names, self.stack = state.names, state.stack
        if state.place == 0 and 0 in self._loops and inside is self._rank:
            return [state]
        while True:
            step = self._steps[state.place]
            self._trace.spend(1)
            try:
                following = self._guarded(state, step) if step.handler else self._step(state, step)
            except AlwaysRaisesError:
                return []
            except Exception as error:  # whatever it did to a stand-in, it may well do to numbers
                raise self._located(error, step)  # noqa: B904
            if following is not None:
                return following
            if state.place in self._loops or state.place not in inside:
                return [state]
            if waiting and self._rank[state.place] >= min(map(self._rank.__getitem__, waiting)):
                return [state]

    def _located(self, error: Exception, step: Step) -> NotTraceableError:
        found = (
            error
            if isinstance(error, NotTraceableError)
            else NotTraceableError(f"it raises {type(error).__name__}: {error}")
        )
        if found is not error:
            found.original = error
        module, file = self.function.__module__ or "", self.function.__code__.co_filename
        if found.line is None and not (is_library(module) or module.startswith("qcore")):
            found.file, found.line = file, step.line
        return found

    def _guarded(self, state: State, step: Step) -> list[State] | None:
        """A step within `try`: where it fails, another state goes to the handler."""
        assert step.handler is not None
        before, trace = state.set_aside(), self._trace
        trace.handlers += 1
        try:
            with trace.catching() as caught:
                following = self._step(state, step)
        except AlwaysRaisesError:
            following = []
        finally:
            trace.handlers -= 1
        if not caught:
            return following
        states, earlier = [], FALSE
        for kind, test in caught.items():
            stack = [*before.stack[: step.handler.depth], _instance_of(kind)]  # type: ignore[arg-type]
            path = (
                before.path
                if following == [] and len(caught) == 1
                else (*before.path, test & ~earlier)
            )
            states.append(State(step.handler.start, before.names, stack, path, before.heap))
            earlier |= test
        state.path = (*state.path, ~any_of(caught.values()))
        return states + ([state] if following is None and state.path[-1] is not FALSE else [])

    def _step(self, state: State, step: Step) -> list[State] | None:
        """None if the same state goes on."""
        name, stack = step.name, state.stack
        state.place += 1
        if name in OPCODES:
            OPCODES[name](self, step)
        elif name in ("RETURN_VALUE", "RETURN_CONST"):
            result = step.value if name == "RETURN_CONST" else stack[-1]
            state.place, state.stack = _RETURNED, [result]
            return [state]
        elif name in ("RAISE_VARARGS", "RERAISE"):
            if name == "RAISE_VARARGS" and not step.arg:
                raise NotTraceableError("it uses a bare `raise`")
            error = stack[-step.arg if name == "RAISE_VARARGS" else -1]
            self._trace.fail(TRUE, error if isinstance(error, type) else type(error))
            return []
        elif step.target is None:
            raise NotTraceableError(f"it uses the instruction {name}")
        elif name == "FOR_ITER":
            return self._next_item(state, step)
        elif name.endswith("NONE"):
            if (usable(stack.pop()) is None) != name.endswith("NOT_NONE"):
                state.place = step.target
        elif "_IF_" in name:
            value = stack.pop()
            test = node_of(call(bool, usable(value)))
            kept = [value] * name.endswith("OR_POP")
            return self._branch(
                state, test if "IF_TRUE" in name else ~test, step.target, [*stack, *kept]
            )
        elif name.startswith("JUMP"):
            state.place = step.target
        else:
            raise NotTraceableError(f"it uses the instruction {name}")
        return None

    def _branch(
        self, state: State, test: Node, target: int, stack: list[Any]
    ) -> list[State] | None:
        """Where the test holds, go to the target with this stack."""
        if test is FALSE or ~test in state.path:
            return None
        if test is TRUE or test in state.path:
            state.place, state.stack[:] = target, stack
            return None
        jumped = State(target, state.names, stack, (*state.path, test)).set_aside()
        state.path = (*state.path, ~test)
        return [state, jumped]

    def _next_item(self, state: State, step: Step) -> list[State] | None:
        assert step.target is not None
        stack, (items, position) = state.stack, _cursor_of(state)
        is_over = as_node(position) >= as_node(items.length)
        is_rolled = isinstance(position, Node) and position is not items.length
        at_end = [*stack, None] if sys.version_info >= (3, 12) else stack[:-1]
        following = self._branch(state, FALSE if is_rolled else is_over, step.target, at_end)
        if state.place != step.target:
            self._trace.path = state.path
            stack[-1:] = [Cursor(items, position + 1), items.item(position)]
        return following

    def _run_loop(self, start: State) -> list[State]:
        """Write the passes out one by one until the loop proves long, and then roll the rest."""
        head, trace, exits = start.place, self._trace, list[State]()
        state: State | None = start
        passes, refusals = 0, list[NotTraceableError]()
        while state is not None:
            count = self._passes_left(state)
            may_roll = len(refusals) <= _MOST_PEELED and not (isinstance(count, int) and count <= 2)
            is_long = passes >= SMALL if count is None else isinstance(count, Node) or count > SMALL
            before = state.set_aside() if may_roll else state
            if not (is_long and may_roll):
                work = trace.work
                with trace.catching() as caught:
                    state, left = self.run_region(state, head)
                work = (trace.work - work) * (passes if count is None else capacity(count))
                is_open_ended = count is None and state is not None and bool(left)
                is_costly = count is not None and state is not None and not passes and work > _SHORT
                if not (may_roll and (is_open_ended or is_costly)):
                    must_roll = is_open_ended or isinstance(count, Node) or work > _MOST_WRITTEN_OUT
                    if must_roll and refusals and not may_roll:
                        raise refusals[0]
                    trace.add_failures(caught)
                    exits += [end.set_aside() if state or exits else end for end in left]
                    passes += 1
                    continue
            try:
                ends = Roller(before, count, lambda own: self._one_pass(own, head)).roll()
            except NotTraceableError as refusal:
                refusals.append(self._located(refusal, self._steps[head]))
                state, left = self.run_region(before, head)
                exits += [end.set_aside() for end in left]
                passes += 1
                continue
            for end in ends:
                exits += self._one_pass(end, head)[1] if end.place == head else [end]
            break
        return exits

    def _passes_left(self, state: State) -> Dim | None:
        """Of the loop at whose head it stands; None for a `while`."""
        if self._steps[state.place].name != "FOR_ITER":
            return None
        items, position = _cursor_of(state)
        return as_dim(apply("max", as_node(items.length) - position, 0))

    def _one_pass(self, state: State, head: int) -> tuple[State | None, list[State]]:
        again, exits = self.run_region(state, head)
        return again and again.set_aside(), [end.set_aside() for end in exits]
