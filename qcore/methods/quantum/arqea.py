"""ARQEA: real-coded quantum evolution with two alleles a gene (Zhang, Qian, Peng and Wang 2016).

Alleles are shares of their variable's range. The one nearer the best point is the superior one.
"""

import dataclasses
import math
from typing import NamedTuple

from qcore.compiling.arrays import ByteMatrix, Matrix, Vector, fill, flat
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._blocks import count_blocks, rows_in_block, span
from qcore.kernels._gates import h_epsilon, rotate
from qcore.kernels._observation import observe_bits
from qcore.kernels._random import advanced, derive, uniform_pair
from qcore.methods.generational import Generational, end_generation, repeat_row, share_of
from qcore.methods.options import PopulationOptions, check_real
from qcore.methods.population import least
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    Method,
    Plan,
    Search,
    Shape,
    make_plan,
    next_key,
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 50
    guidance: float = 0.5
    eta: float = 0.01
    contraction: float | None = None
    rotation: float = 0.05 * math.pi
    epsilon: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("guidance", self.guidance, 0.0, 1.0)
        check_real("eta", self.eta, 0.0, 1.0)
        check_real("rotation", self.rotation, 0.0, math.pi / 2)
        if self.contraction is not None:
            check_real("contraction", self.contraction, 0.0, 1.0)
        if self.epsilon is not None:
            check_real("epsilon", self.epsilon, 0.0, 0.5)


class State(Generational):
    first: Matrix  # observed with probability alpha²
    second: Matrix
    alpha: Matrix
    beta: Matrix
    turn: Matrix
    shows_second: ByteMatrix
    best: Vector
    best_rank: int
    guidance: float
    eta: float
    contraction: float
    rotation: float
    epsilon: float


class _Rule(NamedTuple):
    """How alleles move in one generation."""

    guidance: float
    scale: float
    near: float
    contraction: float
    inferior_contracts: bool
    rotation: float


def plan(options: Options, shape: Shape) -> Plan:
    size, genes = options.population, shape.variables
    default = 500 if genes <= 2 else 3000
    generations = options.count_generations(shape, default=default, first=size, each=size)
    # A trial succeeds only if the individual's other genes stay put, so both rates fall with d.
    contraction = 0.5 / max(genes - 1, 1) if options.contraction is None else options.contraction
    epsilon = 0.3 / genes if options.epsilon is None else options.epsilon
    state = State.blueprint(
        **dict.fromkeys(
            ("first", "second", "alpha", "beta", "turn", "shows_second"), (size, genes)
        ),
        best=genes,
        generations=generations,
        guidance=options.guidance,
        eta=options.eta,
        contraction=contraction,
        rotation=options.rotation,
        epsilon=epsilon,
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(state, hooks, capacity=size, evaluations=size * (generations + 1), wide=True)


def start(state: State, search: Search) -> None:
    _scatter(state.first, state.second, next_key(search))
    fill(state.alpha, math.sqrt(0.5))
    fill(state.beta, math.sqrt(0.5))
    state.best_rank = WORST_RANK
    if search.starts.shape[0] > 0:
        _follow(state, search, search.best_x, search.best_rank)
    state.generation = 0


def ask(state: State, search: Search) -> int:
    if state.generation > state.generations:
        return 0
    if state.generation > 0:
        # The paper's (1 - arctan(r/g))⁴ is said to fall to 0, which takes the factor 4/π.
        root = 1.0 - math.atan(state.generation / state.generations) / (math.pi / 4)
        scale = (root * root) * (root * root)
        rule = _Rule(
            state.guidance,
            scale,
            state.eta * scale,
            state.contraction,
            state.generation % 2 == 0,
            state.rotation,
        )
        key = next_key(search)
        _update(
            state.first, state.second, state.alpha, state.beta, state.best, rule, key, state.turn
        )
        rotate(state.alpha, state.beta, state.turn)
        h_epsilon(state.alpha, state.beta, state.epsilon)  # eq. 7
    observe_bits(state.beta, next_key(search), state.shows_second)
    _express(state.first, state.second, state.shows_second, search.low, search.high, search.x)
    return int(state.first.shape[0])


def tell(state: State, search: Search) -> None:
    best = least(search.rank, search.count)
    if search.rank[best] <= state.best_rank:
        _follow(state, search, search.x[best], search.rank[best])
    end_generation(state, search)


@compiled
def _scatter(first: Matrix, second: Matrix, key: int) -> None:
    for k in range(first.size):
        flat(first)[k], flat(second)[k] = uniform_pair(key, k)


@compiled
def _follow(state: State, search: Search, x: Vector, rank: int) -> None:
    state.best_rank = rank
    for j in range(x.size):
        state.best[j] = share_of(x[j], search.low[j], search.high[j])


@kernel
def _update(
    first: Matrix,
    second: Matrix,
    alpha: Matrix,
    beta: Matrix,
    best: Vector,
    rule: _Rule,
    key: int,
    turn: Matrix,
) -> None:
    rows, genes = first.shape
    for block in prange(count_blocks(rows, rows_in_block(genes))):
        top, end = span(block, rows_in_block(genes), rows)
        repeat_row(turn[top:end], best)
        _move_alleles(first[top:end], second[top:end], rule, derive(key, block), turn[top:end])
        _limit_turns(alpha[top:end], beta[top:end], turn[top:end])


@inlined
def _moved(allele: float, best: float, contracts: bool, draw: float, rule: _Rule) -> float:
    guided = allele + rule.guidance * (best - allele)  # eq. 4
    signed = 2.0 * draw - 1.0
    contracted = allele + signed * rule.scale * (1.0 - allele if signed > 0.0 else allele)  # eq. 5
    return contracted if contracts else guided


@compiled
def _move_alleles(firsts: Matrix, seconds: Matrix, rule: _Rule, key: int, turns: Matrix) -> None:
    """`turns` comes in holding the best point, and leaves pointing to the superior alleles."""
    first, second, turn = flat(firsts), flat(seconds), flat(turns)
    for k in range(first.size):
        best, one, other = turn[k], first[k], second[k]
        swapped = abs(other - best) < abs(one - best)
        superior, inferior = (other, one) if swapped else (one, other)
        # A draw that falls under the rate is uniform beneath it, and serves again for the step.
        chance, draw = uniform_pair(key, 0)
        key = advanced(key)
        contracts = (abs(superior - best) <= rule.near) & (chance < rule.contraction)
        superior = _moved(superior, best, contracts, chance * (1.0 / rule.contraction), rule)
        inferior = _moved(inferior, best, rule.inferior_contracts, draw, rule)
        first[k], second[k] = (inferior, superior) if swapped else (superior, inferior)
        turn[k] = rule.rotation if swapped else -rule.rotation  # eq. 6


@compiled
def _limit_turns(alphas: Matrix, betas: Matrix, turns: Matrix) -> None:
    """Stay in the first quadrant: a turn past an axis would favour the inferior allele again."""
    alpha, beta, turn = flat(alphas), flat(betas), flat(turns)
    for k in range(turn.size):
        turn[k] = min(max(turn[k], -beta[k]), alpha[k])


@kernel
def _express(
    first: Matrix, second: Matrix, shows_second: ByteMatrix, low: Vector, high: Vector, x: Matrix
) -> None:
    for i in prange(first.shape[0]):
        for j in range(first.shape[1]):
            one, other = first[i, j], second[i, j]
            x[i, j] = low[j] + (high[j] - low[j]) * (other if shows_second[i, j] else one)


ARQEA = Method(Options, plan)
