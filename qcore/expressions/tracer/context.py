"""What one trace keeps beside the graph: the path taken, where Python would raise, what it owns."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qcore.expressions.graph.arrays import reduce
from qcore.expressions.graph.nodes import FALSE, Node, NotTraceableError
from qcore.expressions.graph.scalars import all_of

Failures = dict[type[BaseException], Node]  # where each exception is raised, the earliest first

MOST_PASSES = 1_000_000  # of a loop that ends on a value; a point that needs more fails
MOST_WORK = 2_000_000  # instructions and numbers, which take some seconds to trace

_current: contextvars.ContextVar["Trace"] = contextvars.ContextVar("trace")


class UncaughtError(Exception):
    """What is no exception to Python, so no handler of the user's may catch it."""


class TooManyPassesError(UncaughtError):
    """A loop of the user's has not ended."""


class NotConvergedError(UncaughtError):
    """One of our own solvers has given up, so the point fails."""


class NoRoomError(UncaughtError):
    """An array has outgrown the memory that it was given, so the trace must be dropped."""


class Trace:
    """`slack` is a number that is zero in a run: see `library/tolerances.py`."""

    def __init__(self, call: Callable[..., Any], slack: Node) -> None:
        self.call, self.slack = call, slack
        self.path: tuple[Node, ...] = ()  # the tests that hold here
        self.failures: Failures = {}
        self.work = self.depth = 0
        self.handlers = 0  # the `try` blocks that are open
        self.selections: dict[Node, tuple[Node, Node]] = {}  # by their count: mask and positions
        self.factorisations: dict[Node, Any] = {}  # by their matrix
        self._owned: dict[int, Any] = {}

    @contextlib.contextmanager
    def running(self) -> Iterator["Trace"]:
        token = _current.set(self)
        try:
            yield self
        finally:
            _current.reset(token)

    def own(self, item: Any) -> Any:
        """Note a container that the function made itself, and so may change."""
        self._owned[id(item)] = item
        return item

    def owns(self, item: Any) -> bool:
        return id(item) in self._owned

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > MOST_WORK:
            raise NotTraceableError("it is too long")

    def fail(self, test: Node, kind: type[BaseException]) -> None:
        """Python would raise here, if the test holds."""
        if test is not FALSE:
            self.add_failures({kind: all_of(self.path) & test})

    def add_failures(self, failures: Failures) -> None:
        for kind, test in failures.items():
            self.failures[kind] = self.failures.get(kind, FALSE) | test

    @contextlib.contextmanager
    def catching(self) -> Iterator[Failures]:
        """Keep apart the failures of what is traced meanwhile."""
        earlier, self.failures = self.failures, {}
        try:
            yield self.failures
        finally:
            self.failures = earlier

    @contextlib.contextmanager
    def over(self, axes: Sequence[Node]) -> Iterator[None]:
        """What is traced meanwhile stands for every step of these axes."""
        with self.catching() as caught:
            yield
        self.add_failures({kind: reduce("max", test, axes) for kind, test in caught.items()})


def current() -> Trace:
    return _current.get()


def call(function: Any, /, *args: Any, **keywords: Any) -> Any:
    """Call it as traced code would."""
    return current().call(function, args, keywords)


def keep_rolled() -> None:
    """Count this pass of a loop as long. Written out, the loop would take seconds to compile."""
    current().spend(1000)
