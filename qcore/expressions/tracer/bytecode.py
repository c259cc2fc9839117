"""A function's instructions, in an order in which branches meet again, and its loops."""

import dis
import functools
import types
from typing import Any, NamedTuple

_IDLE = frozenset(
    """EXTENDED_ARG NOP RESUME PRECALL CACHE COPY_FREE_VARS NOT_TAKEN
    SETUP_ANNOTATIONS""".split()
)
_ALWAYS_JUMP = frozenset(("JUMP_FORWARD", "JUMP_BACKWARD", "JUMP_BACKWARD_NO_INTERRUPT"))
_ENDS = frozenset(("RETURN_VALUE", "RETURN_CONST", "RAISE_VARARGS", "RERAISE"))
# Only these can meet a failure.
_MAY_RAISE = ("CALL", "BINARY_", "STORE_SUBSCR", "STORE_SLICE", "RAISE", "RERAISE", "LOAD_ATTR")


class Handler(NamedTuple):
    start: int
    depth: int  # of the stack there


class Step(NamedTuple):
    name: str
    arg: Any  # as a number
    value: Any  # as a name or a constant
    text: str
    line: int | None
    target: int | None  # of a jump
    handler: Handler | None  # of the `except` or `finally` round it


class Program(NamedTuple):
    steps: list[Step]
    rank: dict[int, int]  # a step comes after all that lead to it, but by going round a loop
    loops: dict[int, frozenset[int]]  # the steps of each loop, by its first


@functools.lru_cache(maxsize=512)
def program_of(code: types.CodeType) -> Program:
    steps = _steps_of(code)
    following = [_following(k, step) for k, step in enumerate(steps)]
    rank = _reverse_postorder(following)
    leading: dict[int, list[int]] = {k: [] for k in rank}
    for k in rank:
        for other in following[k]:
            leading[other].append(k)
    loops = {}
    for first in rank:
        if waiting := [k for k in leading[first] if rank[k] >= rank[first]]:
            inside = {first}
            while waiting:
                if (k := waiting.pop()) not in inside:
                    inside.add(k)
                    waiting += leading[k]
            loops[first] = frozenset(inside)
    return Program(steps, rank, loops)


def _steps_of(code: types.CodeType) -> list[Step]:
    listing: Any = dis.Bytecode(code)
    kept, place = list[Any](), {}
    for instruction in listing:
        place[instruction.offset] = len(kept)
        if instruction.opname not in _IDLE:
            kept.append(instruction)

    def handler_at(offset: int) -> Handler | None:
        """Those that only tidy up, as after a `with`, pass the exception on to the next."""
        for entry in listing.exception_entries:
            if entry.start <= offset < entry.end:
                start = place[entry.target]
                if (
                    kept[start].opname == "PUSH_EXC_INFO"
                    and kept[start + 1].opname != "WITH_EXCEPT_START"
                ):
                    return Handler(start, entry.depth)
                return handler_at(next(i.offset for i in kept[start:] if i.opname == "RERAISE"))
        return None

    return [
        Step(
            i.opname,
            i.arg,
            i.argval,
            i.argrepr,
            i.positions and i.positions.lineno,
            place[i.argval] if i.opcode in dis.hasjrel else None,
            handler_at(i.offset) if i.opname.startswith(_MAY_RAISE) else None,
        )
        for i in kept
    ]


def _following(k: int, step: Step) -> list[int]:
    found = [] if step.name in _ENDS or step.name in _ALWAYS_JUMP else [k + 1]
    found += [] if step.target is None else [step.target]
    return found + ([] if step.handler is None else [step.handler.start])


def _reverse_postorder(following: list[list[int]]) -> dict[int, int]:
    order, seen, path = [], {0}, [(0, iter(following[0][::-1]))]
    while path:
        for k in path[-1][1]:
            if k not in seen:
                seen.add(k)
                path.append((k, iter(following[k][::-1])))
                break
        else:
            order.append(path.pop()[0])
    return {k: place for place, k in enumerate(reversed(order))}
