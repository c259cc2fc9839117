"""Learning which bits act together: the population pyramid of Goldman and Punch (2014).

A random string is climbed by single flips, and joins the lowest level. At each level, bits that
vary together are clustered, and the string tries each cluster as another member has it. If it has
gained by the end, it joins the level above too. So blocks move whole where single flips mislead.
"""

import math

from qcore.compiling.arrays import ByteMatrix, ByteVector, IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._random import below, derive
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    MethodState,
    Plan,
    Search,
    Shape,
    make_plan,
    next_key,
)

MOST_BITS = 500  # clustering costs their square
TRIALS = 8  # at most, in a step
_MEMBERS = 512  # of all levels; then the oldest are replaced
_CLIMBING = -1


class State(MethodState):
    until: int  # for the owner to set: it pauses at this count of evaluations
    members: ByteMatrix
    level_of: IntVector
    added: int

    bits: ByteVector  # the string in hand
    rank: int
    rank_before: int  # this level
    level: int
    donors: IntVector  # the level's members
    donor_count: int

    # A cluster is `size` bits, from `first` on through `following`. The first n are single bits.
    first: IntVector
    size: IntVector
    following: IntVector
    order: IntVector  # the clusters to try
    clusters: int
    cursor: int
    fruitless: int  # trials since a gain
    tried: IntVector  # the cursor after each trial of the step

    likeness: Matrix  # of the clusters not yet merged, each in the row of its first bit
    means: Vector
    cluster_at: IntVector  # for each row, or -1
    last: IntVector
    chain: IntVector


def plan(shape: Shape) -> Plan:
    n = shape.variables
    state = State.blueprint(
        members=(_MEMBERS, n),
        **dict.fromkeys(("level_of", "donors"), _MEMBERS),
        **dict.fromkeys(("bits", "following", "means", "cluster_at", "last", "chain"), n),
        **dict.fromkeys(("first", "size", "order"), 2 * n),
        tried=TRIALS,
        likeness=(n, n),
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=TRIALS)


def start(state: State, search: Search) -> None:
    state.added = 0
    _begin_string(state, search)


def ask(state: State, search: Search) -> int:
    if search.evaluations >= state.until:
        return 0
    count, n = 0, state.bits.size
    while count == 0:
        key = next_key(search)
        if state.rank == WORST_RANK and state.fruitless < 0:
            _place(state, search, 0)
            return 1
        # Only one trial of a step is taken, so a step is long only when few would be.
        most = min(1 + state.fruitless // 6, TRIALS) if state.level == _CLIMBING else 1
        while count < most and (
            state.fruitless < n if state.level == _CLIMBING else state.cursor < state.clusters
        ):
            cluster = state.order[state.cursor % state.clusters]
            state.cursor, state.fruitless = state.cursor + 1, state.fruitless + 1
            state.tried[count] = state.cursor
            count += _try_cluster(state, search, count, cluster, derive(key, state.cursor))
        if count == 0:
            _go_up(state, search)
    return count


def tell(state: State, search: Search) -> None:
    for i in range(search.count):
        gains = search.rank[i] < state.rank or state.fruitless < 0
        if gains or (search.rank[i] == state.rank and state.level != _CLIMBING):
            for j in range(state.bits.size):
                state.bits[j] = search.x[i, j] >= search.low[j] + 1.0
            state.rank, state.cursor, state.fruitless = search.rank[i], state.tried[i], 0
            return


@inlined
def _place(state: State, search: Search, i: int) -> None:
    for j in range(state.bits.size):
        search.x[i, j] = search.low[j] + 0.5 + state.bits[j]


@inlined
def _try_cluster(state: State, search: Search, i: int, cluster: int, key: int) -> bool:
    """Write the string with this cluster changed. False if every donor has it as it is."""
    _place(state, search, i)
    if state.level == _CLIMBING:
        search.x[i, cluster] = search.low[cluster] + 1.5 - state.bits[cluster]
        return True
    offset = below(key, 0, state.donor_count)
    for attempt in range(state.donor_count):
        donor = state.members[state.donors[(offset + attempt) % state.donor_count]]
        j, differs = state.first[cluster], False
        for _ in range(state.size[cluster]):
            differs |= donor[j] != state.bits[j]
            search.x[i, j], j = search.low[j] + 0.5 + donor[j], state.following[j]
        if differs:
            return True
    return False


@compiled
def _begin_string(state: State, search: Search) -> None:
    key, n = next_key(search), state.bits.size
    for j in range(n):
        state.bits[j], other = derive(key, n + j) & 1, below(key, j, j + 1)
        state.order[j] = state.order[other]
        state.order[other] = j
    state.level, state.clusters, state.cursor, state.fruitless = _CLIMBING, n, 0, -1
    state.rank = state.rank_before = WORST_RANK
    search.generation += 1


@compiled
def _go_up(state: State, search: Search) -> None:
    state.level += 1
    if state.rank < state.rank_before:
        copy(state.members[state.added % _MEMBERS], state.bits)
        state.level_of[state.added % _MEMBERS], state.added = state.level, state.added + 1
    state.donor_count, state.rank_before, state.cursor = 0, state.rank, 0
    for k in range(min(state.added, _MEMBERS)):
        state.donors[state.donor_count] = k
        state.donor_count += state.level_of[k] == state.level
    if state.donor_count < 2:
        _begin_string(state, search)
    else:
        _measure_likeness(state, next_key(search))
        _cluster(state)


@inlined
def _measure_likeness(state: State, key: int) -> None:
    """The size of each pair's correlation among the donors."""
    likeness, means, n = state.likeness, state.means, state.bits.size
    fill(likeness, 0.0)
    for k in range(state.donor_count):
        member = state.members[state.donors[k]]
        for a in range(n):
            row = likeness[a]
            for b in range(a + 1 if member[a] else 0):
                row[b] += member[b]
    for a in range(n):
        means[a] = likeness[a, a] / state.donor_count
    for a in range(n):
        for b in range(a):
            spread = means[a] * (1.0 - means[a]) * means[b] * (1.0 - means[b])
            together = abs(likeness[a, b] / state.donor_count - means[a] * means[b])
            tie_break = 1e-12 * (derive(key, a * n + b) & 0xFFFF)
            likeness[a, b] = likeness[b, a] = together / math.sqrt(spread + 1e-30) + tie_break


@inlined
def _cluster(state: State) -> None:
    """By average linkage, along chains of nearest neighbours. The smallest are tried first."""
    likeness, chain, at, n = state.likeness, state.chain, state.cluster_at, state.bits.size
    for j in range(n):
        at[j] = state.first[j] = state.last[j] = j
        state.size[j] = 1
    made, length = n, 0
    state.clusters = 0
    while made < 2 * n - 2:
        if length == 0:
            chain[0], length = 0, 1  # row 0 is never merged into another
        a, b = chain[length - 1], chain[length - 2] if length > 1 else -1
        for other in range(n):
            if at[other] >= 0 and other != a and (b < 0 or likeness[a, other] > likeness[a, b]):
                b = other
        if length == 1 or b != chain[length - 2]:
            chain[length], length = b, length + 1
            continue
        a, b, length = min(a, b), max(a, b), length - 2
        state.first[made], state.size[made] = a, state.size[at[a]] + state.size[at[b]]
        for part in (at[a], at[b]):  # parts that always vary together are not tried apart
            if likeness[a, b] < 0.999 and (part >= n or state.level > 0):
                state.order[state.clusters], state.clusters = part, state.clusters + 1
        share = state.size[at[a]] / state.size[made]
        for other in range(n):
            mean = likeness[b, other] + share * (likeness[a, other] - likeness[b, other])
            likeness[a, other] = likeness[other, a] = mean
        state.following[state.last[a]], state.last[a] = b, state.last[b]
        at[a], at[b], made = made, -1, made + 1
    for k in range(1, state.clusters):
        while k > 0 and state.size[state.order[k]] < state.size[state.order[k - 1]]:
            state.order[k], state.order[k - 1] = state.order[k - 1], state.order[k]
            k -= 1
