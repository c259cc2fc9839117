"""Samples, then descents from the most promising, until they agree or plainly never will.

Several descents advance in each step. So their points fill the lanes of a traced objective, or the
workers of a slow one.
"""

import math

from qcore.compiling.arrays import BoolVector, IntVector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._random import uniform
from qcore.methods.auto.minima import distance
from qcore.methods.auto.samples import (
    Samples,
    begin_samples,
    find_hollows,
    lay_out_samples,
    next_start,
    place_samples,
)
from qcore.methods.auto.tally import (
    Tally,
    clear_tally,
    finds_wanted,
    has_seen_all,
    holds_the_best,
    lay_out_tally,
    note_end,
    unseen_share,
)
from qcore.methods.general.descent import Descent, plan_local
from qcore.methods.part import Part
from qcore.methods.protocol import (
    SLOTS,
    Hooks,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    next_key,
    start_method,
    tell_method,
)

_MOST_SIDE_BY_SIDE = 100  # variables: with more, one descent fills a step, and takes much memory
_MOST_OWED = 10  # hollows that are each owed a descent, however well the first ones agree
_APART = 0.2  # of the box: two of the user's starts that are closer likely share a basin
_RUGGED_AFTER, _RUGGED_SHARE = 16, 0.5  # descents, and the share of them that ended alone
_RARE = 0.15  # of the descents: if more end at the best, the rest do not matter
_MOST_DESCENTS = 100
_HOPELESS = 1e-4  # the share of its height above the best minimum that a descent's step promises
_NEAR = 0.02  # of the box


class Survey(Part):
    samples: Samples
    sampled: int
    has_relief: bool  # not all ranks have been equal
    given: IntVector  # the best of the user's starts
    given_left: int

    descents: tuple[Descent, ...]
    is_running: BoolVector
    iterations: IntVector  # of each, when it was last judged
    hopeless_steps: IntVector
    owed: int
    tally: Tally

    # For the owner to set: give up as soon as the first descents all disagree. A later run that
    # `remembers` goes on from there.
    is_impatient: bool
    is_paused: bool


def plan(shape: Shape) -> Plan:
    local, size = plan_local(shape), shape.variables
    effort = shape.effort if shape.open_ended else 1.0
    count = SLOTS if effort > 0.0 and size <= _MOST_SIDE_BY_SIDE else 1
    state = Survey.blueprint(
        origin=size,
        samples=lay_out_samples(size, effort),
        given=SLOTS,
        descents=[local.state] * count,
        tally=lay_out_tally(size, effort),
        **dict.fromkeys(("is_running", "iterations", "hopeless_steps"), count),
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=count * local.capacity)


@compiled
def note_starts(state: Survey, search: Search) -> None:
    """Call it before any step, while the search still holds the ranks of the user's starts."""
    given, rank = state.given, search.rank
    count = min(search.starts.shape[0], search.evaluations, rank.size)
    state.given_left = min(count, given.size)
    state.is_paused = False
    for k in range(state.given_left):  # the best that is far from those taken, or else the farthest
        best, best_gap = -1, -1.0
        for i in range(count):
            gap = _APART
            for earlier in range(state.given_left - k, state.given_left):
                gap = min(gap, distance(search.starts[i], search.starts[given[earlier]], search))
            if gap > best_gap or (gap == best_gap and rank[i] < rank[best]):
                best, best_gap = i, gap
        given[state.given_left - 1 - k] = best


def start(state: Survey, search: Search) -> None:
    if not state.is_paused:
        begin_samples(state.samples, search)
        clear_tally(state.tally)
        state.sampled, state.has_relief = 0, False
    fill(state.is_running, False)
    state.gave_up = state.is_paused = False


def ask(state: Survey, search: Search) -> int:
    if state.sampled < state.samples.rank.size:
        count = min(state.samples.rank.size - state.sampled, search.x.shape[0])
        place_samples(state.samples, search, state.sampled, search.x[:count])
        if state.remembers and not state.has_relief:
            _probe_corners(search, count)
        return count
    row = 0
    for k in range(len(state.descents)):
        descent, count = state.descents[k], 0
        descent.row = row
        while count == 0 and (state.is_running[k] or _launch(state, search, k)):
            count = ask_method(descent, search)
            if count == 0:
                state.is_running[k] = False
                note_end(state.tally, descent, search, False)
        row += count
    if row == 0:
        state.gave_up = not _is_sure(state, search)
        state.is_paused = state.gave_up and state.is_impatient
    return row


def tell(state: Survey, search: Search) -> None:
    search.generation += 1
    if state.sampled < state.samples.rank.size:
        _hear_samples(state, search)
        return
    for k in range(len(state.descents)):
        if state.is_running[k]:
            tell_method(state.descents[k], search)
            if state.tally.finds and search.lower.size == 0:
                _cut_short(state, search, k)


@compiled
def _probe_corners(search: Search, count: int) -> None:
    """On flat ground, draw a few samples towards where a penalty most often leaves room."""
    key = next_key(search)
    for i in range(count // 16):
        goal, pull = 0.5 * (i % 3), uniform(key, i)
        for j in range(search.low.size):
            towards = search.low[j] + goal * (search.high[j] - search.low[j])
            search.x[i, j] += pull * (towards - search.x[i, j])


@compiled
def _hear_samples(state: Survey, search: Search) -> None:
    samples, total = state.samples, state.samples.rank.size
    for i in range(search.count):
        samples.rank[state.sampled], samples.value[state.sampled] = search.rank[i], search.value[i]
        state.has_relief |= search.rank[i] != search.best_rank
        state.sampled += 1
    if state.sampled < total:
        return
    if not state.has_relief:  # there is nothing to descend, so sample on
        begin_samples(samples, search)
        state.sampled, state.remembers = 0, True
        return
    find_hollows(samples)
    most_owed = int(_MOST_OWED * state.tally.effort) if samples.offsets.size else 0
    state.owed = min(samples.hollow_count, most_owed)
    # The least of a few samples is typical, where a mean would follow the highest walls.
    least = typical = math.inf
    for i in range(total):
        least = samples.value[i] if samples.value[i] < least else least
    for i in range(total):
        if least < samples.value[i] < typical and (i < total // 16 or typical == math.inf):
            typical = samples.value[i]
    state.tally.depth = typical - least if typical < math.inf else 0.0


@inlined
def _is_sure(state: Survey, search: Search) -> bool:
    tally = state.tally
    is_enough = tally.finds >= finds_wanted(tally) or has_seen_all(tally)
    return is_enough and holds_the_best(tally, search)


@compiled
def _launch(state: Survey, search: Search, k: int) -> bool:
    """Begin another descent in this place, if the evidence calls for one."""
    tally, descent, running = state.tally, state.descents[k], 0
    for other in range(state.is_running.size):
        running += state.is_running[other]
    unseen, first = unseen_share(tally), len(state.descents)
    is_rugged = tally.descents >= _RUGGED_AFTER * tally.effort and unseen > _RUGGED_SHARE
    is_rugged &= tally.finds <= _RARE * tally.descents
    if (
        is_rugged
        or has_seen_all(tally)
        or tally.descents + running >= _MOST_DESCENTS * tally.effort
    ):
        return False
    if state.is_impatient and unseen == 1.0 and tally.descents >= max(first - 1, 2):
        return False
    if tally.finds + running >= finds_wanted(tally) and state.owed + state.given_left <= 0:
        return False
    if state.given_left:
        state.given_left -= 1
        copy(descent.x, search.starts[state.given[state.given_left]])
    elif tally.descents + running == 0 and state.remembers:
        copy(descent.x, search.best_x)
    else:
        # The best samples tend to lie in one wide basin, so their agreeing alone says too little.
        at_random = (tally.descents + running) % (2 if state.owed <= 0 else 3) == 1
        sample = next_start(state.samples, search, at_random)
        state.owed -= not at_random
        if sample < 0:
            begin_samples(state.samples, search)  # any point will do
        place_samples(
            state.samples, search, max(sample, 0), search.x[descent.row : descent.row + 1]
        )
        copy(descent.x, search.x[descent.row])
    descent.slot, descent.first_step = k, state.reach
    start_method(descent, search)
    state.is_running[k], state.iterations[k], state.hopeless_steps[k] = True, 0, 0
    return True


@inlined
def _cut_short(state: Survey, search: Search, k: int) -> None:
    """End a descent whose own model says that it leads to the best minimum, or to a worse one."""
    tally, descent = state.tally, state.descents[k]
    if descent.iterations == state.iterations[k] or descent.iterations < 3:
        return
    state.iterations[k], height = descent.iterations, descent.value - tally.value
    is_hopeless = descent.promised < _HOPELESS * height and height > 1e-9 * tally.depth
    state.hopeless_steps[k] = state.hopeless_steps[k] + 1 if is_hopeless else 0
    # Two descents must have gone all the way, to show that the minimum is a smooth one.
    is_settled = tally.finds >= 2 and abs(height - 0.5 * descent.promised) < 0.3 * height
    is_settled = is_settled and height < 1e-3 * tally.depth
    is_settled = is_settled and distance(descent.x, tally.x, search) < _NEAR
    if is_settled or state.hopeless_steps[k] >= 3:
        state.is_running[k] = False
        note_end(tally, descent, search, is_settled)
