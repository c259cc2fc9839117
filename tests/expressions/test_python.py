"""Python's own constructs mean in a trace what they mean in Python."""

import collections
import dataclasses
import functools
import itertools
import math

import numpy as np
import pytest

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.recording import ENDLESS, RAISED
from tests.expressions.checking import Compiled, check

X, Y = [0.7, -0.4, 1.3], np.random.default_rng(0).normal(size=40)
OTHERS = [[-0.9, 0.8, 0.2], [0.1, 1.9, -1.1]]
CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


@case
def plain_arithmetic(x, y):
    return np.sum((x[0] * y - x[1]) ** 2) / x[2] + math.exp(x[0])


@case
def recurrence(x, y):
    variance, total = 1.0, 0.0
    for r in y:
        total += np.log(variance) + r * r / variance
        variance = 0.1 + x[0] ** 2 * r * r + 0.3 * x[1] ** 2 * variance
    return total


@case
def many_branches(x, y):
    total = 0
    for value in y:
        if value > x[0]:
            total += (value - x[1]) ** 2
        elif value < -1 or (x[1] > 1 and value < 0):
            continue
        else:
            total -= x[2] * value
    return total


@case
def early_returns(x, y):
    if x[0] < 0 or not -1 < x[1] < 1:
        return 1e3 + x[2]
    if x[2] > 0:
        if y[0] > 100:
            return 0
        return x[0] * x[1]
    return x[1] if y[1] > 0 else x[2] ** 2


@case
def newton_until_converged(x, y):
    root = np.ones(len(y))
    while True:
        step = (root**3 + x[0] ** 2 * root - y * x[1]) / (3 * root**2 + x[0] ** 2)
        root -= step
        if np.max(np.abs(step)) < 1e-13:
            break
    return root


@case
def while_with_a_count(x, y):
    value, passes = 5 + x[0], 0
    while value > 0.01 and passes < 100:
        value *= 0.8 + 0.05 * np.sin(x[1])
        passes += 1
    return value * passes


@case
def counted_while(x, y):
    i, total = 0, 0.0
    while i < len(y):
        i += 1
        if y[i - 1] < 0:
            continue
        total += np.sin(x[0] * y[i - 1] + total)
    return total


@case
def loop_with_break_and_else(x, y):
    total = 0.0
    for k, value in enumerate(y):
        total += value**2 * x[0] ** 2
        if total > 3:
            found = k
            break
    else:
        found = -1
    return total + found


@case
def return_from_a_loop(x, y):
    for value in y:
        if value * x[0] > 0.8:
            return value * x[1]
    return x[2]


@case
def writes_in_a_loop(x, y):
    out = np.zeros(len(y))
    for i in range(2, len(y)):
        out[i] = np.cos(x[0]) * out[i - 1] - 0.2 * x[1] * out[i - 2] + y[i]
    return np.sum(out**2)


@case
def filling_a_matrix(x, y):
    table = np.empty((20, len(y)))
    for i in range(20):
        for j in range(len(y)):
            table[i, j] = np.exp(-((y[j] - 0.1 * i * x[0]) ** 2))
    return np.sum(table * y) * x[1]


@case
def growing_lists(x, y):
    levels, errors = [y[0]], []
    for t in range(1, len(y)):
        errors.append(y[t] - levels[-1])
        levels.append(levels[t - 1] + x[0] * errors[-1])
    return np.mean(np.array(errors) ** 2) + sum(levels) / len(levels) + max(errors)


@case
def lists_that_grow_on_a_test(x, y):
    high, both = [], []
    for value in y:
        if value > x[0] - 1:
            high.append(value * x[1])
            both += [1.0]
        else:
            both.append(x[2])
    return np.sum(np.square(high)) + len(high) + np.dot(both, y)


@case
def a_list_of_states(x, y):
    state, path = np.array([1.0, 0.0]), []
    for value in y:
        state = np.array(
            [state[0] + 0.1 * state[1], state[1] - 0.1 * x[0] * state[0] + 0.01 * value]
        )
        path.append(state)
    return np.sum(np.vstack(path)[:, 0] * y) + np.concatenate(path)[3]


@case
def comprehensions(x, y):
    parts = [np.sin(x[0] * a) * b for a, b in zip(y, y[1:], strict=False)]  # noqa: RUF007
    named = {name: value for name, value in zip("abc", x, strict=True)}
    return sum(parts) + sum(v * named["b"] for v in y if v > 0) + all(v < 2 for v in x)


@case
def windows(x, y):
    return sum((y[t] - x @ y[t - 3 : t]) ** 2 for t in range(3, len(y)))


@case
def growing_windows(x, y):
    total = 0.0
    for i in range(len(y)):
        total += np.log(1 + np.sum(np.exp(-(x[0] ** 2) * abs(y[i] - y[:i]))))
    return total


@case
def first_pass_differs(x, y):
    previous, total = None, 0
    for value in reversed(y):
        if previous is not None:
            total = total + (value - x[0] * previous) * np.array([1.0, x[1]])
        previous = value
    return total


@case
def swapped_buffers(x, y):
    u, v = y * x[0], np.zeros(len(y))
    for _ in range(25):
        v[1:-1] = u[1:-1] + 0.1 * x[1] * (u[2:] - 2 * u[1:-1] + u[:-2])
        u, v = v, u
    return np.sum(u**2)


@case
def views_in_branches(x, y):
    head = np.linspace(5, 6, 4)
    whole = head[:]
    head -= 3 * (x[0] > 0.5)
    if x[1] < 0:
        whole[::2] *= x[2]
    return head + whole.reshape(2, 2).T[0, 1]


@case
def python_and_numpy_truths(x, y):
    python = (math.sqrt(abs(x[0])) > 0.5) + (float(x[2]) > 0.5)
    return x[0] * python + ((x[0] > 0.5) + (x[2] > 0.5)) + 10 ** -int(x[2] + 2) + round(x[1])


@case
def closures_and_helpers(x, y):
    total = 0.0

    def add(value, *more, scale=2.0, **named):
        nonlocal total
        total += scale * value + sum(more) + named.get("shift", 0)

    for value in y:
        add(value * x[0], x[1] ** 2, shift=total * 0.01)
    first, *rest = x
    return total + functools.partial(max, first)(*rest) + functools.reduce(lambda a, b: a * b, x)


@dataclasses.dataclass
class Spring:
    stiffness: float
    place: float = 1.0

    @property
    def force(self):
        return -self.stiffness * self.place

    def step(self, push):
        self.place += 0.1 * (self.force + push)


Pair = collections.namedtuple("Pair", "a b")


@case
def objects(x, y):
    spring, pair, state = Spring(x[0]), Pair(x[1], 0.0), {"sum": 0.0}
    for value in y:
        spring.step(value)
        pair = Pair(0.5 * pair.b + spring.place, np.sin(pair.a))
        state["sum"] += pair.a
    return state["sum"]


@case
def handlers(x, y):
    def checked(value):
        if value < 0:
            raise ValueError(f"{value:.2f} is negative")
        return value**2

    with np.errstate(all="ignore"):
        try:
            first = checked(x[0]) + math.log(x[2])
        except (KeyError, ValueError):
            first = x[1]
        finally:
            last = x[0]
    return first * last


@case
def generators_and_itertools(x, y):
    def steps():
        for a, b in itertools.pairwise(y):
            yield (b - a * x[0]) ** 2

    pairs = sum(x[i] * x[j] for i, j in itertools.combinations(range(3), 2))
    return sum(steps()) + pairs + sorted(x)[1] + min(map(abs, x)) + [x[0], 2.0][int(x[1] > 0)]


@pytest.mark.parametrize("name", CASES)
def test_values_and_derivatives(name):
    check(CASES[name], X, Y, points=OTHERS, step=1e-5, slope_rtol=1e-5)


RAGGED = """plain_arithmetic recurrence many_branches counted_while loop_with_break_and_else
    writes_in_a_loop filling_a_matrix growing_lists lists_that_grow_on_a_test comprehensions windows
    growing_windows swapped_buffers objects generators_and_itertools"""


@pytest.mark.parametrize("name", RAGGED.split())
def test_rows_of_any_length_share_the_code(name):
    rows = [(Y[:5],), (Y[:33],)]
    check(CASES[name], X, Y, rows=rows, lengths=[5, 40], order=1, step=1e-5, slope_rtol=1e-5)


def test_a_long_loop_makes_no_more_code_than_a_short_one():
    sizes = [Compiled(recurrence, 3, [np.ones(n)], order=0).graph.size for n in (50, 500_000)]
    assert sizes[0] == sizes[1] < 60


def test_where_python_would_raise_or_never_end():
    def function(x):
        if x[0] > 1:
            raise ValueError("too large")
        while x[1] > 5:
            pass
        return np.arange(3.0)[int(x[1])]

    compiled = Compiled(function, 2, order=0)
    outcomes = [compiled.call("values", x)[1] for x in ([0, 1], [2, 1], [0, 3], [0, -4], [0, 6])]
    assert outcomes == [0, RAISED, RAISED, RAISED, ENDLESS]


CALLS = []


def _counts(x):
    global CALLS
    CALLS = []
    return x[0]


def _two_names_for_one_array(x):
    a, b = np.zeros(5), np.ones(5)
    chosen = a if x[0] > 0 else b
    chosen += x[0]
    return a


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: CALLS.append(1) or x[0], "changes a list that outlives the call"),
        (_counts, "changes CALLS"),
        (lambda x: print(x) or x[0], "calls print, which may have side effects"),
        (lambda x: x[0] + np.random.default_rng().random(), "side effects"),
        (lambda x: np.add(Y, x[0], out=Y), "not its own"),
        (lambda x: Y.fill(x[0]), "not its own"),
        (lambda x: x.astype(np.float32), "float32"),
        (lambda x: x[: int(x[0])], "length"),
        (_two_names_for_one_array, "may be the same"),
    ],
)
def test_what_is_refused_says_why(function, cause):
    with pytest.raises(NotTraceableError, match=cause):
        Compiled(function, 2, order=0)
