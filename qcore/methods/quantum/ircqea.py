"""Real-coded quantum evolution: RCQEA (Gao et al. 2008) and IRCQEA (Gao and Zhang 2011).

A gene is a value and a qubit, whose amplitudes set its fine and its coarse mutations. A step tries
one gene of every individual. Equation numbers are those of the 2011 paper.
"""

import dataclasses
import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._blocks import as_row, count_blocks, part, span
from qcore.kernels._gates import rotate
from qcore.kernels._math import exp
from qcore.kernels._mutation import complementary_mutation
from qcore.kernels._random import below, derive, uniform
from qcore.methods.generational import Generational, end_generation
from qcore.methods.options import PopulationOptions, check_choice, check_real, check_whole
from qcore.methods.population import first_population, least, sort_by_rank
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

_GENERATIONS, _CROSSOVER_PERIOD, _SHRINK_PERIOD = 500, 100, 10  # the paper's
_BLOCK = 128  # individuals that a thread takes at a time


@dataclasses.dataclass(frozen=True, kw_only=True)
class _SharedOptions(PopulationOptions):
    population: int = 10
    rotation: float = 0.1 * math.pi
    fine_trials: int = 6
    coarse_trials: int = 2
    crossover_period: int | None = None
    parents: int = 2
    crossovers: int = 6
    replace: str = "parent"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("rotation", self.rotation, 0.0, math.pi / 2)
        check_choice("replace", self.replace, ("parent", "worst"))
        check_whole("fine_trials", self.fine_trials, 1)
        for name in ("coarse_trials", "parents", "crossovers"):
            check_whole(name, getattr(self, name), 0)
        if self.crossover_period is not None:
            check_whole("crossover_period", self.crossover_period, 1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class RcqeaOptions(_SharedOptions):
    gamma: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("gamma", self.gamma)


@dataclasses.dataclass(frozen=True, kw_only=True)
class IrcqeaOptions(_SharedOptions):
    shrink: str = "period"
    shrink_period: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("shrink", self.shrink, ("period", "stall"))
        if self.shrink_period is not None:
            check_whole("shrink_period", self.shrink_period, 1)


class State(Generational):
    x: Matrix
    rank: IntVector
    value: Vector
    # Genes by individuals, so that one gene of the whole population is contiguous.
    alpha: Matrix
    beta: Matrix
    low: Vector  # the box, as it has shrunk
    high: Vector

    # The gene in hand, for each individual.
    gene: int
    trial: int
    trials_wait: bool  # to be judged; `gene` and `trial` have moved on
    held: Vector
    tried: Vector
    gene_low: Vector
    gene_high: Vector
    gains: IntVector
    slope: Vector  # summed over the trials
    turn: Vector

    crossovers_left: int
    order: IntVector
    mate: IntVector
    crossover_key: int

    record_rank: int
    waited: int  # generations towards the next shrinking

    rotation: float
    gamma: float
    uses_slope: bool
    fine_trials: int
    trials: int
    crossover_period: int
    crossovers: int
    replaces_worst: bool
    shrink_period: int  # 0 for never
    shrinks_on_stall: bool
    has_repair: bool  # a point may come back changed


def plan(options: IrcqeaOptions | RcqeaOptions, shape: Shape) -> Plan:
    size, genes = options.population, shape.variables
    trials = options.fine_trials + options.coarse_trials
    each = size * genes * trials
    generations = options.count_generations(shape, default=_GENERATIONS, first=size, each=each)
    # The periods are spread over a budget, but stay the paper's when `generations` is given.
    stretch = generations / _GENERATIONS if options.generations is None else 1.0
    crossover_period = options.crossover_period or max(1, round(_CROSSOVER_PERIOD * stretch))
    parents = min(options.parents, size) if size > 1 else 0
    crossovers = options.crossovers if parents else 0
    if isinstance(options, IrcqeaOptions):
        variant: dict[str, float] = {
            "uses_slope": True,
            "shrink_period": options.shrink_period or max(1, int(_SHRINK_PERIOD * min(stretch, 1))),
            "shrinks_on_stall": options.shrink == "stall",
        }
    else:
        variant = {"gamma": options.gamma}
    per_individual = "rank", "value", "gene_low", "gene_high", "gains", "slope", "turn", "order"
    state = State.blueprint(
        **dict.fromkeys(per_individual, size),
        **variant,
        x=(size, genes),
        alpha=(genes, size),
        beta=(genes, size),
        low=genes,
        high=genes,
        held=size,
        tried=size,
        mate=parents,
        generations=generations,
        rotation=options.rotation,
        fine_trials=options.fine_trials,
        trials=trials,
        crossover_period=crossover_period,
        crossovers=crossovers,
        replaces_worst=options.replace == "worst",
        has_repair=shape.has_repair or shape.has_equalities,
    )
    evaluations = (
        size + each * generations + parents * crossovers * (generations // crossover_period)
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(
        state, hooks, capacity=size, evaluations=evaluations, wide=True, quick_tell=True
    )


def start(state: State, search: Search) -> None:
    copy(state.low, search.low)
    copy(state.high, search.high)
    state.generation = state.gene = state.trial = state.crossovers_left = state.waited = 0
    state.record_rank, state.trials_wait = WORST_RANK, False


def ask(state: State, search: Search) -> int:
    size, generation = state.x.shape[0], state.generation
    if generation > state.generations:
        return 0
    if generation == 0:
        first_population(search.x[:size], search)
        return int(size)
    if state.crossovers_left > 0:
        return _ask_children(state, search)
    _step(state, search, True)
    return int(size)


def tell(state: State, search: Search) -> None:
    if state.generation == 0:
        copy(state.x, search.x)
        copy(state.rank, search.rank)
        copy(state.value, search.value)
    elif state.crossovers_left > 0:
        _keep_better_children(state, search)
        state.crossovers_left -= 1
        if state.crossovers_left > 0:
            return
    else:
        state.trial, state.trials_wait = state.trial + 1, True
        if state.trial == state.trials:
            state.trial, state.gene = 0, (state.gene + 1) % state.x.shape[1]
        goes_on = state.trial > 0 or state.gene > 0
        if state.has_repair or not goes_on:  # else the next `ask` judges them
            _step(state, search, False)
        if goes_on:
            return
        if state.crossovers > 0 and state.generation % state.crossover_period == 0:
            sort_by_rank(state.order, state.rank, state.rank.size)
            state.crossovers_left = state.crossovers
            return
    if state.shrink_period > 0:
        _shrink_when_due(state, next_key(search))
    end_generation(state, search)


@kernel
def _step(state: State, search: Search, tries: bool) -> None:
    """Judge the last trials, if they wait, and make the next: so the threads meet only once."""
    key = next_key(search) if tries else 0
    for block in prange(count_blocks(state.rank.size, _BLOCK)):
        _step_block(state, search, tries, key, block)
    _note_judged(state)


@inlined
def _note_judged(state: State) -> None:
    state.trials_wait = False


@inlined
def _step_block(state: State, search: Search, tries: bool, key: int, block: int) -> None:
    first, end = span(block, _BLOCK, state.rank.size)
    if state.trials_wait:
        _judge_trials(state, search, first, end - first)
        if state.trial == 0:
            _leave_gene(state, search, first, end - first)
    if tries:
        if state.trial == 0 or state.has_repair:
            _take_gene(state, search, first, end - first)
        _try_gene(state, search, key, first, end - first)


@compiled
def _take_gene(state: State, search: Search, first: int, count: int) -> None:
    j, x = state.gene, state.x[first : first + count]
    if j == 0 or state.has_repair:  # otherwise `search.x` is up to date
        copy(search.x[first : first + count], x)
    held = part(state.held, first, count)
    for i in range(count):
        held[i] = x[i, j]
    fill(part(state.gene_low, first, count), state.low[j])
    fill(part(state.gene_high, first, count), state.high[j])
    if state.trial == 0:
        fill(part(state.gains, first, count), 0)
        fill(part(state.slope, first, count), 0.0)
        if state.generation == 1:  # here, and not in `start`, the threads share the work
            fill(part(state.alpha[j], first, count), math.sqrt(0.5))
            fill(part(state.beta[j], first, count), math.sqrt(0.5))


@inlined
def _try_gene(state: State, search: Search, key: int, first: int, count: int) -> None:
    j, genes, tried = state.gene, state.x.shape[1], part(state.tried, first, count)
    qubit = j * state.rank.size + first
    complementary_mutation(
        as_row(part(state.held, first, count)),
        as_row(part(state.alpha, qubit, count)),
        as_row(part(state.beta, qubit, count)),
        state.trial < state.fine_trials,
        part(state.gene_low, first, count),
        part(state.gene_high, first, count),
        key + first,
        as_row(tried),
    )
    for i in range(count):
        part(search.x, (first + i) * genes + j, 1)[0] = tried[i]


@inlined
def _judge_trials(state: State, search: Search, first: int, count: int) -> None:
    held, tried = part(state.held, first, count), part(state.tried, first, count)
    rank, new_rank = part(state.rank, first, count), part(search.rank, first, count)
    value, new_value = part(state.value, first, count), part(search.value, first, count)
    slope, gains = part(state.slope, first, count), part(state.gains, first, count)
    for i in range(count if state.has_repair else 0):
        if new_rank[i] < rank[i]:
            copy(state.x[first + i], search.x[first + i])
    for i in range(count):
        steepness = abs((new_value[i] - value[i]) / (tried[i] - held[i]))  # eq. 8
        slope[i] += steepness if steepness == steepness else 0.0
        if new_rank[i] < rank[i]:
            rank[i], value[i], held[i] = new_rank[i], new_value[i], tried[i]
            gains[i] += 1


@compiled
def _leave_gene(state: State, search: Search, first: int, count: int) -> None:
    """Eq. 7: a qubit turns, to a finer alpha, unless most of its trials were gains."""
    j = (state.gene or state.x.shape[1]) - 1
    for i in range(first, first if state.has_repair else first + count):
        state.x[i, j] = search.x[i, j] = state.held[i]
    alpha, beta = part(state.alpha[j], first, count), part(state.beta[j], first, count)
    slope, gains = part(state.slope, first, count), part(state.gains, first, count)
    turn, trials = part(state.turn, first, count), state.trials
    rotation, gamma, uses_slope = state.rotation, state.gamma, state.uses_slope
    for i in range(count):
        flatness = trials / slope[i] if uses_slope else 0.0
        size = rotation * exp(-abs(beta[i]) / (abs(alpha[i]) + gamma) - flatness)
        turn[i] = 0.0 if 2 * gains[i] > trials else math.copysign(size, alpha[i] * beta[i])
    rotate(alpha, beta, turn)  # eq. 6


@inlined
def _is_from_mate(state: State, child: int, gene: int) -> bool:
    return uniform(derive(state.crossover_key, child), gene) >= 0.5  # eq. 9


@compiled
def _ask_children(state: State, search: Search) -> int:
    size, genes = state.x.shape
    key, state.crossover_key = next_key(search), next_key(search)
    for child in range(state.mate.size):
        parent = state.order[child]
        state.mate[child] = mate = (parent + 1 + below(key, child, size - 1)) % size
        for j in range(genes):
            search.x[child, j] = state.x[mate if _is_from_mate(state, child, j) else parent, j]
    return state.mate.size


@compiled
def _keep_better_children(state: State, search: Search) -> None:
    for child in range(state.mate.size):
        parent, mate = state.order[child], state.mate[child]
        loser = _worst(state.rank) if state.replaces_worst else parent
        if search.rank[child] < state.rank[loser]:
            state.rank[loser], state.value[loser] = search.rank[child], search.value[child]
            copy(state.x[loser], search.x[child])
            for j in range(state.x.shape[1]):
                source = mate if _is_from_mate(state, child, j) else parent
                state.alpha[j, loser] = state.alpha[j, source]
                state.beta[j, loser] = state.beta[j, source]


@inlined
def _worst(rank: IntVector) -> int:
    worst = 0
    for i in range(1, rank.size):
        if rank[i] > rank[worst]:
            worst = i
    return worst


@compiled
def _shrink_when_due(state: State, key: int) -> None:
    size, genes = state.x.shape
    best = state.rank[least(state.rank, size)]
    gained = state.generation == 0 or (state.shrinks_on_stall and best < state.record_rank)
    state.record_rank, state.waited = best, 0 if gained else state.waited + 1
    if state.waited < state.shrink_period:
        return
    state.waited = 0
    for j in range(genes):
        lowest = highest = state.x[0, j]
        for i in range(size):
            lowest, highest = min(lowest, state.x[i, j]), max(highest, state.x[i, j])
        # Eq. 10 with its signs put right: as printed, the range would turn inside out.
        low, high = state.low[j], state.high[j]
        margin = uniform(key, j) * (high - low)
        # Eq. 11 and 12. Only `repair` can have put an individual outside the box.
        state.low[j] = min(lowest, max(lowest - margin, low))
        state.high[j] = max(highest, min(highest + margin, high))


IRCQEA = Method(IrcqeaOptions, plan, revision=3)
RCQEA = Method(RcqeaOptions, plan, revision=3)
