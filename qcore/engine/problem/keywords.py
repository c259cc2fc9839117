"""The keywords of the interface: each one's type, default, documentation and check.

To add one, declare it in the class of the calls that take it. It is then in their signatures and
their help, and the engine reads it by name from `Given`. A check that needs the problem's size is
made in `read_problem`.
"""

import functools
import inspect
import math
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import (
    Annotated,
    Any,
    Literal,
    NamedTuple,
    TypedDict,
    TypeVar,
    cast,
    get_args,
    get_type_hints,
)

import numpy as np
from numpy.typing import ArrayLike

from qcore.engine.problem.checks import is_executor, read_amount, read_count
from qcore.engine.problem.objectives import read_marks, read_names
from qcore.engine.result import BatchResult, Result
from qcore.spelling import nearest_name

F = TypeVar("F", bound=Callable[..., Any])
Jit = bool | Literal["trace"] | None
Seed = int | np.integer[Any] | np.random.Generator | None


class Keyword(NamedTuple):
    default: Any
    doc: str
    check: Callable[[Any, str], Any] = lambda value, name: value  # returns what the engine gets


def _flag(value: Any, name: str) -> bool:
    return bool(value)


def _jit(value: Any, name: str) -> Jit:
    if value not in (True, False, "trace"):
        raise TypeError(f"{name} must be None, True or False, or 'trace', not {value!r}")
    return "trace" if value == "trace" else bool(value)


def _function(role: str) -> Callable[[Any, str], Any]:
    def check(value: Any, name: str) -> Any:
        if not callable(value):
            raise TypeError(f"{name} must be a function {role}, not {value!r}")
        return value

    return check


def _effort(value: Any, name: str) -> float:
    if not math.isfinite(effort := read_amount(value, name)):
        raise ValueError(f"{name} must be finite; 10 is already very thorough")
    return effort


def _gradient(value: Any, name: str) -> Any:
    if isinstance(value, bool | np.bool_):
        return True if value else None
    if isinstance(value, str) and value in ("2-point", "3-point", "cs"):  # SciPy's words for none
        return None
    return _function("that returns the gradient, or True if `fun` returns it too")(value, name)


def _workers(value: Any, name: str) -> Any:
    if not (is_executor(value) or value == -1):
        read_count(value, f"{name}, unless it is an executor or -1 for all cores,")
    return value


def _path(value: Any, name: str) -> Any:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {value!r}")
    return value


class SearchKeywords(TypedDict, total=False):
    """Every call takes these."""

    method: Annotated[
        str, Keyword("auto", "A name from `qcore.METHODS`; for several objectives, auto or qmea.")
    ]
    options: Annotated[Mapping[str, Any] | None, Keyword(None, "A dict of the method's options.")]
    x0: Annotated[
        ArrayLike | Mapping[str, Any] | Sequence[Mapping[str, Any]] | Result | BatchResult | None,
        Keyword(
            None,
            "A point, several, or an earlier result. They are evaluated first. With named bounds, "
            "a point may be a dict.",
        ),
    ]
    constraints: Annotated[
        Any, Keyword(None, "One or a list of `qcore.Constraint` and SciPy's constraints.")
    ]
    constraint_tol: Annotated[
        float, Keyword(1e-6, "By how much each constraint may miss.", read_amount)
    ]
    integrality: Annotated[
        ArrayLike | None,
        Keyword(None, "Which variables are whole numbers: a bool, or one for each."),
    ]
    repair: Annotated[
        Callable[..., Any] | None,
        Keyword(
            None,
            "`repair(x, *args)` changes a candidate in place before it is evaluated.",
            _function("that changes x in place"),
        ),
    ]
    max_evals: Annotated[
        float | None,
        Keyword(
            None,
            "A hard limit on the evaluations of one problem: 10,000 a variable, unless it is given "
            "or implied by the method's generations.",
            read_count,
        ),
    ]
    target: Annotated[ArrayLike | None, Keyword(None, "Stop at a value that is this good.")]
    effort: Annotated[
        float | None,
        Keyword(
            None,
            "Scales the evidence that the default method wants before it stops: 1 is usual, and 0 "
            "makes one descent. Left out, it is 1, unless `max_evals`, `max_time` or `target` is "
            "given, which then alone ends the run.",
            _effort,
        ),
    ]


class RunKeywords(SearchKeywords, total=False):
    """Every call that Python drives takes these."""

    max_time: Annotated[float | None, Keyword(None, "Stop after so many seconds.", read_amount)]
    seed: Annotated[
        Seed, Keyword(None, "An int or a NumPy Generator; `result.seed` replays any run.")
    ]
    history: Annotated[bool, Keyword(False, "Keep the best value against evaluations.", _flag)]
    noisy: Annotated[
        bool,
        Keyword(
            False,
            "The value at a point varies from call to call. Then `x` is the point believed best, "
            "`fun` an unbiased estimate there, and `stderr` its standard error.",
            _flag,
        ),
    ]


class MinimizeKeywords(RunKeywords, total=False):
    """Those of `minimize`, `maximize` and `minimize_batch`."""

    jac: Annotated[
        Callable[..., Any] | bool | None,
        Keyword(
            None,
            "The gradient, as in SciPy: `jac(x, *args)`, or True if `fun` returns the value and "
            "the gradient. A function that can be traced needs none.",
            _gradient,
        ),
    ]
    callback: Annotated[
        Callable[[Any], Any] | None,
        Keyword(
            None,
            "Called with the result so far after each generation, or in a batch about ten times a "
            "second. A true return ends the run.",
            _function("of one result"),
        ),
    ]
    jit: Annotated[
        Jit,
        Keyword(
            None,
            "True insists on compiling, and False calls every function from Python. 'trace' "
            "insists on tracing, or else says which line of yours prevents it.",
            _jit,
        ),
    ]
    vectorized: Annotated[bool, Keyword(False, "`fun` takes `(k, d)` and returns `(k,)`.", _flag)]
    workers: Annotated[
        Any,
        Keyword(
            None,
            "A number of threads, a `concurrent.futures` executor or a Dask client.",
            _workers,
        ),
    ]
    progress: Annotated[
        bool | None,
        Keyword(
            None, "By default a bar appears after two seconds, on a terminal or in a notebook."
        ),
    ]
    checkpoint: Annotated[
        str | os.PathLike[str] | None,
        Keyword(None, "A file that is written as the run goes, and resumed from.", _path),
    ]


class BatchKeywords(MinimizeKeywords, total=False):
    runs: Annotated[
        int | None,
        Keyword(None, "Repeat one problem so many times, in place of `data`.", read_count),
    ]
    learn: Annotated[
        bool,
        Keyword(
            False,
            "Search a sample of the rows in full, and solve the rest by the cheapest recipe that "
            "does as well there. The result's `miss_rate` bounds the share of rows left worse.",
            _flag,
        ),
    ]


class SolverKeywords(SearchKeywords, total=False):
    maximize: Annotated[bool, Keyword(False, "Look for the greatest value.", _flag)]


class FrontKeywords(TypedDict, total=False):
    """Those of a call that may have several objectives."""

    points: Annotated[int, Keyword(100, "The most points that a front may have.", read_count)]
    objectives: Annotated[
        int | Sequence[str] | None,
        Keyword(
            None,
            "The number of objectives if there are several, or their names. Left out, `pareto` "
            "learns it from the function's first call.",
            read_names,
        ),
    ]
    maximize: Annotated[
        bool | str | Sequence[bool] | Sequence[str],
        Keyword(
            False,
            "Look for the greatest value. With several objectives it may be a bool for each, or "
            "the names of those to maximise.",
            read_marks,
        ),
    ]


class OptimizerKeywords(RunKeywords, FrontKeywords, total=False):
    pass


class ParetoKeywords(MinimizeKeywords, FrontKeywords, total=False):
    pass


class ParetoBatchKeywords(BatchKeywords, FrontKeywords, total=False):
    pass


# What has no meaning for several objectives, and what to do in its place.
FOR_ONE_OBJECTIVE = {
    "target": "end the run with max_evals, max_time or a callback",
    "history": "a callback is given the front after each generation",
    "noisy": "have the function return the means of several calls",
    "jac": "its methods go by the values alone",
    "learn": "lower max_evals or effort to save time",
}


class Given(BatchKeywords, FrontKeywords, total=False):
    """Every keyword, checked. Those that a call does not take have their defaults."""


@functools.cache
def _declared(kind: type) -> dict[str, tuple[Any, Keyword]]:
    hints = get_type_hints(kind, include_extras=True)
    return {name: (get_args(hint)[0], get_args(hint)[1]) for name, hint in hints.items()}


DEFAULTS = cast(Given, {name: keyword.default for name, (_, keyword) in _declared(Given).items()})


def read_keywords(keywords: Mapping[str, Any], kind: type = Given, call: str = "qcore") -> Given:
    """Check what was passed to `call`, which takes the keywords of `kind`."""
    declared, given = _declared(kind), dict(DEFAULTS)
    for name, value in keywords.items():
        if name not in declared:
            raise TypeError(
                f"{call}() got an unexpected keyword argument {name!r}. "
                + nearest_name(name, declared)
            )
        if value is not (keyword := declared[name][1]).default:
            given[name] = keyword.check(value, name)
    return cast(Given, given)


def spell_out_keywords(function: F) -> F:
    """Put what `**keywords: Unpack[...]` stands for in the signature and the docstring."""
    signature = inspect.signature(function)
    *parameters, rest = signature.parameters.values()
    before, examples, after = inspect.cleandoc(function.__doc__ or "").partition("\n\nExamples\n")
    lines, kind = [before], get_args(rest.annotation)[0]
    for name, (hint, keyword) in _declared(kind).items():
        if name in FOR_ONE_OBJECTIVE and kind in (ParetoKeywords, ParetoBatchKeywords):
            continue
        parameters.append(
            inspect.Parameter(name, rest.KEYWORD_ONLY, default=keyword.default, annotation=hint)
        )
        lines += [name, textwrap.indent(textwrap.fill(keyword.doc, 88), "    ")]
    function.__doc__ = "\n".join(lines) + examples + after
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return function
