"""Rewriting the statements of a trace: less work, and what its structure shows."""

from collections.abc import Iterable

import numpy as np

from qcore.expressions.tracing.tape import Ids, Statement, Tape
from qcore.expressions.tree import ROUTINES

_LONGEST_LAG, _MOST_TERMS = 8, 40
_WHOLE = ("sum", *ROUTINES)  # their results are ready only when all is done
_RISING = ("+", "-", "neg", "sum", "copy", "sqrt", "log", "log1p")


def table_by_id(tape: Tape, filling: int) -> Ids:
    """To be indexed by `ids >> 1`. Those of constants are negative, and so count from its end."""
    return np.full(tape.size + tape.constant_count, filling)


class Sources:
    """Which statement makes which number."""

    def __init__(self, statements: list[Statement], tape: Tape) -> None:
        self._statements, self._table = statements, table_by_id(tape, -1)
        for number, statement in enumerate(statements):
            self._table[statement.result >> 1] = number

    def of(self, ids: Ids) -> list[Statement]:
        numbers = self._table[ids >> 1]
        is_one = not ids.ndim or (numbers == numbers.flat[0]).all()
        distinct = [numbers.flat[0]] if is_one else np.unique(numbers)
        return [self._statements[number] for number in distinct if number >= 0]

    def aligned(self, ids: Ids) -> Statement | None:
        """The statement that makes exactly these, element for element."""
        number = self._table[ids.flat[0] >> 1]
        source = self._statements[number] if number >= 0 else None
        if source is None or source.operation in _WHOLE or source.result.shape != ids.shape:
            return None
        return source if not ids.ndim or (source.result == ids).all() else None


def without_repeats(
    statements: list[Statement], outputs: Ids, tape: Tape
) -> tuple[list[Statement], Ids]:
    """Do once what is done twice, or what is the same in every pass of a loop."""
    change, known, kept = table_by_id(tape, 0), {}, []  # type: ignore[var-annotated]

    def renamed(ids: Ids) -> Ids:
        return np.asarray(ids + change[ids >> 1])

    for old in statements:
        new = Statement(old.operation, tuple(map(renamed, old.operands)), old.result, old.loop)
        may_hoist = new.result.ndim and new.operation not in (*_WHOLE, "copy")
        if may_hoist and all((ids == ids.flat[0]).all() for ids in new.operands):
            firsts = [np.asarray(ids.flat[0]) for ids in (*new.operands, new.result)]
            new = Statement(new.operation, tuple(firsts[:-1]), firsts[-1])
        summed = [stride == 0 for stride in new.result.strides] if new.operation == "sum" else []
        key = new.operation, new.result.shape, new.is_live, *summed
        twin = known.setdefault((*key, *(ids.tobytes() for ids in new.operands)), new)
        if twin is new:
            kept.append(new)
        if twin.result is not old.result:
            change[old.result >> 1] = twin.result - old.result
    for statement in kept:  # a loop may use the last pass's result of a later statement
        if statement.loop:
            statement.operands = tuple(map(renamed, statement.operands))
    return kept, renamed(outputs)


def needed(statements: list[Statement], outputs: Ids, tape: Tape) -> list[Statement]:
    sources, found = Sources(statements, tape), set()
    waiting = sources.of(outputs)
    while waiting:
        if (statement := waiting.pop()) not in found:
            found.add(statement)
            for ids in statement.operands:
                waiting += sources.of(ids)
    return [statement for statement in statements if statement in found]


def cut_convolutions(statements: list[Statement], outputs: Ids, tape: Tape) -> None:
    """Work out only the stretch of each that is used, as in `np.convolve(a, b)[:n]`."""
    if convolutions := [s for s in statements if s.operation == "convolve"]:
        is_used = table_by_id(tape, 0)
        for ids in (outputs, *(ids for statement in statements for ids in statement.operands)):
            is_used[ids >> 1] = 1
        for statement in convolutions:
            used = np.flatnonzero(is_used[statement.result >> 1])
            if used.size > 1:
                statement.first = int(used[0])
                statement.result = statement.result[used[0] : used[-1] + 1]


def with_sums(statements: list[Statement], outputs: Ids, tape: Tape) -> list[Statement]:
    """Turn `total += term` in a loop into a sum, whose passes do not wait for one another."""
    if not any(statement.loop for statement in statements):
        return statements
    sources, uses = Sources(statements, tape), table_by_id(tape, 0)
    for ids in (outputs, *(ids for statement in statements for ids in statement.operands)):
        np.add.at(uses, ids >> 1, 1)

    def chain(link: Statement | None, total: Statement, depth: int) -> list[tuple[Statement, int]]:
        """The additions from the last pass's total to `link`, each with the side that it is on."""
        if link is None or link.loop != total.loop or link.operation not in ("+", "-"):
            return []
        if depth > _MOST_TERMS or (uses[link.result[: None if depth else -1] >> 1] != 1).any():
            return []
        for side, ids in enumerate(link.operands[: 2 if link.operation == "+" else 1]):
            if (ids[1:] == total.result[:-1]).all():
                return [(link, side)]
            if earlier := chain(sources.aligned(ids), total, depth + 1):
                return [*earlier, (link, side)]
        return []

    replaced: dict[Statement, list[Statement]] = {}
    for total in statements:
        if total.loop and (links := chain(total, total, 0)):
            so_far = np.asarray(links[0][0].operands[links[0][1]][0])
            for link, side in links:
                terms, after = link.operands[1 - side], np.asarray(link.result[-1])
                part = tape.new_ids((), bool(terms[0] & 1))
                replaced[link] = [
                    Statement("sum", (terms,), np.broadcast_to(part, terms.shape), link.loop),
                    Statement(link.operation, (so_far, part), after),
                ]
                so_far = after
    return [new for old in statements for new in replaced.get(old, [old])]


def with_lead_ins(statements: list[Statement], tape: Tape) -> dict[Statement, dict[int, Statement]]:
    """Copy what a recurrence starts from to just before its results, so that it reads in order.

    Returns the copies, which it also appends, by the statement and by how far before it they lie.
    """
    sources = Sources(statements, tape)
    lead_ins: dict[Statement, dict[int, Statement]] = {}
    for statement in [statement for statement in statements if statement.loop]:
        operands = [ids.copy() for ids in statement.operands]
        for ids in operands:
            for source in sources.of(ids[-1:]):
                if source.loop != statement.loop or source.operation == "sum":
                    continue
                lag = int(np.count_nonzero(source.result > ids[-1]))
                if not 0 < lag <= _LONGEST_LAG or (ids[lag:] != source.result[:-lag]).any():
                    continue
                copies = lead_ins.setdefault(source, {})
                for k in range(lag):
                    if lag - k not in copies:
                        new = tape.new_ids((), source.is_live)
                        copies[lag - k] = Statement("copy", (np.asarray(ids[k]),), new)
                        statements.append(copies[lag - k])
                    if copies[lag - k].operands[0] == ids[k]:
                        ids[k] = copies[lag - k].result
        statement.operands = tuple(operands)
    return lead_ins


def mark_squares(statements: list[Statement], output: Ids, tape: Tape) -> bool:
    """If the output is a weighted sum of squares, or its root or logarithm, mark the squares."""
    sources, squares = Sources(statements, tape), []
    seen: set[Statement] = set()

    def live(operands: Iterable[Ids]) -> list[Ids]:
        return [ids for ids in operands if ids.flat[0] & 1]

    def is_multiple(ids: Ids, of: Ids) -> bool:
        source = sources.aligned(ids)
        if source is not None and source.operation == "*" and len(live(source.operands)) == 1:
            return np.array_equal(ids, of) or np.array_equal(live(source.operands)[0], of)
        return np.array_equal(ids, of)

    waiting = live([output])
    while waiting:
        ids = waiting.pop()
        if not (found := sources.of(ids)):  # the variables themselves
            return False
        for statement in set(found) - seen:
            seen.add(statement)
            operation, operands = statement.operation, live(statement.operands)
            if operation == "*" and len(operands) == 2:
                if not (is_multiple(*operands) or is_multiple(*operands[::-1])):
                    return False
                squares.append(statement)
            elif operation in (*_RISING, "*") or (
                operation == "/" and not statement.operands[1].flat[0] & 1
            ):
                waiting += operands
            else:
                return False
    for statement in squares:
        statement.operation = "residual"
    return bool(squares)
