"""CMA-ES, restarted with a population that doubles each time (Auger and Hansen 2005)."""

import dataclasses

from qcore.compiling.arrays import copy
from qcore.compiling.flags import compiled
from qcore.kernels._random import uniform
from qcore.methods.general import cma_run
from qcore.methods.options import check_choice, check_real, check_whole
from qcore.methods.protocol import (
    Hooks,
    Method,
    MethodState,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    next_key,
    start_method,
    tell_method,
)

_LARGEST_POPULATION = 1024


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    population: int | None = None  # of the first run; by default 4 + 3 ln d
    generations: int | None = None  # over all runs; by default until the budget ends
    sigma: float = 0.2  # the first step, as a share of the box
    diagonal: bool | None = None  # by default above 100 variables

    def __post_init__(self) -> None:
        if self.population is not None:
            check_whole("population", self.population, 4)
        if self.generations is not None:
            check_whole("generations", self.generations, 1)
        check_real("sigma", self.sigma, 1e-15, 1.0)
        check_choice("diagonal", self.diagonal, (None, True, False))


class State(MethodState):
    run: cma_run.State
    first_size: int
    generation: int
    generations: int


def plan(options: Options, shape: Shape) -> Plan:
    size = options.population or cma_run.default_size(shape.variables)
    # A count of generations implies a budget only if the population stays as it is.
    capacity = size if options.generations else max(size, _LARGEST_POPULATION)
    run = cma_run.plan(shape, capacity, options.diagonal, options.sigma)
    state = State.blueprint(run=run.state, first_size=size, generations=options.generations or -1)
    evaluations = size * options.generations if options.generations else None
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity, evaluations=evaluations)


def start(state: State, search: Search) -> None:
    state.generation = 0
    _restart(state.run, search, state.first_size, search.starts.shape[0] > 0)


def ask(state: State, search: Search) -> int:
    run = state.run
    if state.generation == state.generations:
        return 0
    if run.ended:
        _restart(run, search, min(2 * run.size, run.order.size), False)
    return ask_method(run, search)


def tell(state: State, search: Search) -> None:
    tell_method(state.run, search)
    state.generation += 1


@compiled
def _restart(run: cma_run.State, search: Search, size: int, from_best: bool) -> None:
    key = next_key(search)
    for j in range(run.origin.size):
        share = 0.1 + 0.8 * uniform(key, j)
        run.origin[j] = search.low[j] + (search.high[j] - search.low[j]) * share
    if from_best:
        copy(run.origin, search.best_x)
    run.size = size
    start_method(run, search)


CMAES = Method(Options, plan)
