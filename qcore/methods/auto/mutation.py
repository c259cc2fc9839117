"""Complementary Gaussian mutation (Gao and Zhang 2011) on one individual.

Each gene has a qubit. A fine trial has the width of its amplitude alpha, and a coarse one that of
beta. A success rule turns the qubit, in place of the paper's rotation gate. A step tries every gene
from the same point, and the next starts from all the gains together.
"""

import math

import numpy as np

from qcore.compiling.arrays import Vector, copy, fill
from qcore.kernels._mutation import COARSE, moved_gene
from qcore.kernels._random import normal
from qcore.methods.part import BLOCK, Part
from qcore.methods.protocol import WORST_RANK, Hooks, Plan, Search, Shape, make_plan, next_key

_WIDEN, _NARROW = 2.0, 0.7  # in balance when a third of the fine trials succeed
_COARSE = 0.5 * COARSE  # half the paper's, which is all but uniform over the box
_WIDEST, _NARROWEST = math.sqrt(0.5), 1e-16


class State(Part):
    x: Vector
    alpha: Vector
    best: Vector
    best_rank: int
    first_gene: int
    sweeps: int
    last_jump: int  # the last sweep in which a coarse trial gained


def plan(shape: Shape) -> Plan:
    genes = shape.variables
    state = State.blueprint(origin=genes, x=genes, alpha=genes, best=genes)
    return make_plan(state, Hooks(start, ask, tell), capacity=min(genes, BLOCK) + 1)


def start(state: State, search: Search) -> None:
    copy(state.x, state.origin)
    copy(state.best, state.origin)
    fill(state.alpha, state.reach)
    state.best_rank = WORST_RANK
    state.first_gene = state.sweeps = state.last_jump = 0


def ask(state: State, search: Search) -> int:
    if (state.sweeps - state.last_jump) * state.x.size > state.budget:
        return 0
    trials = min(BLOCK, state.x.size - state.first_gene)
    key, x = next_key(search), state.x
    for i in range(trials):
        j = state.first_gene + i
        low, high, alpha = search.low[j], search.high[j], state.alpha[j]
        deviation = _COARSE * math.sqrt(1.0 - alpha * alpha) if state.sweeps % 2 else alpha
        step = deviation * normal(key, i)
        gene = moved_gene(x[j], step, low, high)
        if search.integer[j] and np.floor(gene + 0.5) == np.floor(x[j] + 0.5):
            up = x[j] + 1.0 < high and (step > 0.0 or x[j] - 1.0 < low)
            gene = x[j] + 1.0 if up else max(x[j] - 1.0, low)
        copy(search.x[i], x)
        search.x[i, j] = gene
    copy(search.x[trials], x)
    return trials + 1


def tell(state: State, search: Search) -> None:
    trials, coarse = search.count - 1, state.sweeps % 2 == 1
    leader = trials
    copy(state.x, search.x[trials])
    for i in range(trials):
        j = state.first_gene + i
        gained = search.rank[i] < search.rank[trials]
        if gained:
            state.x[j] = search.x[i, j]
            if search.rank[i] < search.rank[leader]:
                leader = i
        if not coarse:
            turned = state.alpha[j] * (_WIDEN if gained else _NARROW)
            state.alpha[j] = min(max(turned, _NARROWEST), _WIDEST)
        elif gained:  # a new basin needs wide fine steps again
            state.alpha[j] = max(state.alpha[j], 0.01)
            if search.rank[i] < state.best_rank:
                state.last_jump = state.sweeps
    if search.rank[leader] <= state.best_rank:
        state.best_rank = search.rank[leader]
        copy(state.best, search.x[leader])
    else:  # the gains did not add up
        copy(state.x, state.best)
    state.first_gene += trials
    if state.first_gene == state.x.size:
        state.first_gene = 0
        state.sweeps += 1
        search.generation += 1
