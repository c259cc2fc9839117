"""Complementary Gaussian mutation (Gao and Zhang 2011) on one individual.

Each gene has a qubit. A fine trial has the width of its amplitude alpha, and a coarse one that of
beta. A success rule turns the qubit, in place of the paper's rotation gate. A step tries every gene
from the same point, and the next starts from all the gains together.
"""

import math

from qcore.kernels._arrays import Vector, copy, fill
from qcore.kernels._random import normal
from qcore.methods.part import BLOCK, Part
from qcore.methods.protocol import WORST_RANK, Hooks, Plan, Search, Shape, make_plan, next_key

_WIDEN, _NARROW = 2.0, 0.7  # in balance when a third of the fine trials succeed
_WIDEST, _NARROWEST = math.sqrt(0.5), 1e-16
_COARSE_SHARE = 0.3
_PATIENCE = 100  # sweeps without a gain


class State(Part):
    x: Vector
    alpha: Vector
    best: Vector
    best_rank: int
    first_gene: int
    sweeps: int
    last_gain: int


def plan(shape: Shape) -> Plan:
    genes = shape.variables
    state = State.blueprint(origin=genes, x=genes, alpha=genes, best=genes)
    return make_plan(state, Hooks(start, ask, tell), capacity=min(genes, BLOCK) + 1)


def start(state: State, search: Search) -> None:
    copy(state.x, state.origin)
    copy(state.best, state.origin)
    fill(state.alpha, 0.1)
    state.best_rank = WORST_RANK
    state.first_gene = state.sweeps = state.last_gain = 0


def ask(state: State, search: Search) -> int:
    if state.sweeps - state.last_gain > _PATIENCE:
        return 0
    trials = min(BLOCK, state.x.size - state.first_gene)
    key = next_key(search)
    for i in range(trials):
        j = state.first_gene + i
        low, high, alpha = search.low[j], search.high[j], state.alpha[j]
        width = _COARSE_SHARE * math.sqrt(1.0 - alpha * alpha) if state.sweeps % 2 else alpha
        copy(search.x[i], state.x)
        search.x[i, j] = min(max(state.x[j] + (high - low) * width * normal(key, i), low), high)
    copy(search.x[trials], state.x)
    return trials + 1


def tell(state: State, search: Search) -> None:
    trials = search.count - 1
    leader = trials
    copy(state.x, search.x[trials])
    for i in range(trials):
        j = state.first_gene + i
        gained = search.rank[i] < search.rank[trials]
        if gained:
            state.x[j] = search.x[i, j]
            if search.rank[i] < search.rank[leader]:
                leader = i
        if state.sweeps % 2 == 0:
            turned = state.alpha[j] * (_WIDEN if gained else _NARROW)
            state.alpha[j] = min(max(turned, _NARROWEST), _WIDEST)
    if search.rank[leader] < state.best_rank:
        state.best_rank, state.last_gain = search.rank[leader], state.sweeps
        copy(state.best, search.x[leader])
    elif search.rank[leader] > state.best_rank:  # the gains did not add up
        copy(state.x, state.best)
    state.first_gene += trials
    if state.first_gene == state.x.size:
        state.first_gene = 0
        state.sweeps += 1
        search.generation += 1
