"""Rolling the lines that a Python loop left on the tape back into a loop.

So the code, and the time to compile it, do not grow with the data. It looks only at the tape: a
stretch is a loop if its operations repeat, and so does each use of a result of the last pass.
"""

from collections.abc import Iterator

import numpy as np

from qcore.expressions.tracing.tape import Ids, Lines, NotTraceableError, Statement, Tape
from qcore.expressions.tree import SPECIAL, TRACED_ONLY, UFUNCS

_SHORTEST_LOOP, _FEWEST_PASSES = 128, 4  # lines in all: shorter ones are quicker written out
_LONGEST_PASS, _MOST_PERIODS = 1500, 200
_MOST_STATEMENTS = 3000
_FAR = 2**40


def statements_of(tape: Tape) -> list[Statement]:
    statements: list[Statement] = []
    for part in tape.parts:
        is_bulk = isinstance(part, Statement)
        for statement in [part] if is_bulk else _Roller(part).statements():  # type: ignore[arg-type]
            statements.append(statement)  # type: ignore[arg-type]
            if len(statements) > _MOST_STATEMENTS:
                raise NotTraceableError("it is long, and its loops do not repeat")
    return statements


def _arity(operation: str) -> int:
    if operation.startswith(SPECIAL):
        from scipy import special

        return int(getattr(special, operation.removeprefix(SPECIAL)).nin)
    return TRACED_ONLY.get(operation) or UFUNCS[operation].nin


class _Roller:
    def __init__(self, part: Lines) -> None:
        columns = [*zip(*part.lines, strict=True)] or [()] * 4
        self._operations: tuple[str, ...] = columns[0]
        self._operands = operands = np.array(columns[1:], np.int64)
        serial = part.first + np.arange(len(part.lines))
        self._results = 2 * serial + (np.bitwise_or.reduce(operands) & 1)
        if len(part.lines) >= _SHORTEST_LOOP:
            codes = {name: code for code, name in enumerate(set(self._operations))}
            coded = np.fromiter(map(codes.__getitem__, self._operations), np.int64)
            self._signature = 8 * coded + [1, 2, 4] @ (operands & 1)
            self._age = np.where(operands >> 1 >= part.first, serial - (operands >> 1), _FAR)

    def statements(self) -> Iterator[Statement]:
        return self._between(0, len(self._operations))

    def _statement(self, line: int, passes: Ids | int, loop: int = 0) -> Statement:
        operation = self._operations[line]
        operands = self._operands[: _arity(operation), line + passes]
        result = np.asarray(self._results[line + passes])
        return Statement(operation, tuple(map(np.asarray, operands)), result, loop)

    def _between(self, first: int, last: int) -> Iterator[Statement]:
        if last - first < _SHORTEST_LOOP:
            yield from (self._statement(line, 0) for line in range(first, last))
            return
        start, period, passes = self._loop_round((first + last) // 2, first, last)
        yield from self._between(first, start)
        for line in range(start, start + period):
            yield self._statement(line, period * np.arange(passes), int(self._results[start]) + 1)
        yield from self._between(start + period * passes, last)

    def _repeats(self, first: int, last: int, period: int) -> Ids:
        """For each of these lines, whether the one a period later does the same."""
        here, later = slice(first, last), slice(first + period, last + period)
        age, later_age = self._age[:, here], self._age[:, later]
        same_use = (age == later_age) | (np.minimum(age, later_age) > period)
        return np.asarray((self._signature[here] == self._signature[later]) & same_use.all(axis=0))

    def _loop_round(self, middle: int, first: int, last: int) -> tuple[int, int, int]:
        """The start, period and passes of the longest loop through a line; no passes if none."""
        signature, best = self._signature, (middle, 0, 0)
        periods = np.arange(1, min((last - first) // _FEWEST_PASSES, _LONGEST_PASS) + 1)
        for ahead in range(8):
            fits = signature[middle + ahead + periods] == signature[middle + ahead]
            periods = periods[fits | (periods <= ahead)]
        for period in periods[:_MOST_PERIODS].tolist():
            if not self._repeats(middle, middle + period, period).all():
                continue
            breaks = first + np.flatnonzero(~self._repeats(first, last - period, period))
            start = int(breaks[breaks < middle].max(initial=first - 1)) + 1
            passes = (int(breaks[breaks > middle].min(initial=last - period)) - start) // period + 1
            # A longer period must cover much more, since its code is longer too.
            least = max(_SHORTEST_LOOP, 1.5 * best[1] * best[2])
            if passes >= _FEWEST_PASSES and period * passes >= least:
                best = start, period, passes
                if 1.5 * period * passes > last - first:
                    break
        return best
