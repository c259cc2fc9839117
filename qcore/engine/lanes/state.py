"""The records that the run loop works on."""

from qcore.compiling.arrays import (
    BoolVector,
    ByteVector,
    Cube,
    IntMatrix,
    IntVector,
    Matrix,
    Vector,
)
from qcore.compiling.native import Address, Record, record_reader
from qcore.methods.protocol import MethodState, Search

# What a lane does next.
IDLE, START, ASK, CHECK_ASKED, EVALUATE, CHECK_TOLD = range(6)


class Lane(Record):
    """All the state of the run of one problem. A checkpoint holds exactly this."""

    search: Search
    method: MethodState
    phase: int
    row: int  # in the current Rows
    steps: int

    # The user's variables, pinned ones included.
    low: Vector
    high: Vector
    free: IntVector  # where each of the method's variables goes
    points: Matrix  # the step, as the objective sees it
    best_point: Vector
    gradient: Cube  # as in `Search`, but by the user's variables and in the user's sign
    curvature: Cube

    # Of the step's points, so many have values, and so many of those have been counted.
    supplied: int
    counted: int
    step_was_cut: bool  # by the budget, so the method is not told
    method_has_started: bool

    # The best point is evaluated a second time at the end, to notice noise.
    may_look_again: bool
    is_looking: bool  # with the step's last point
    looked_at: Vector
    first_look: float
    ordinary_value: float  # the size of the first value, which tells what rounding can do
    change: float  # from the first look to the second, if rounding does not explain it
    ending: int  # the status that waits for the look, or 0

    # With several objectives.
    best_values: Vector  # at `best_point`, to be minimised
    archive_offset: Address  # from the lane to the method's `Archive`
    front_reporter: Address
    was_restarted: bool  # so the row's last front holds points that the method may lack

    history: Vector
    marks_passed: int


class Rows(Record):
    """Some rows of a batch, all of one shape, and their results.

    An input has a row for each problem, or one for them all.
    """

    number: IntVector  # each row's place in the whole batch
    low: Matrix
    high: Matrix
    starts: Cube
    target: Vector
    lower: Matrix
    upper: Matrix
    inputs: Vector  # the data of a traced problem, row after row
    input_edges: IntVector

    integer: BoolVector
    is_log: BoolVector  # this and the next two are empty unless `is_coded`
    levels: Vector  # the values of every category, end to end
    level_edges: IntVector
    linear: Matrix
    marks: IntVector  # the counts of evaluations at which history is kept
    seed: int
    sign: float  # -1 to maximise
    signs: Vector  # the same for each objective, if there are several
    points: int  # the most in their front
    tolerance: float
    max_evals: int
    has_integers: bool
    has_repair: bool
    is_coded: bool  # some variable is on a log scale, or a category
    # Numba's evaluator then clips and ranks each point itself, and `points` is not filled in.
    is_plain: bool
    is_noisy: bool
    looks_again: bool
    counts_generations: bool
    budget_is_implied: bool  # by the generations

    evaluator: Address  # null when Python evaluates
    context: Address  # the data and arguments, packed for the evaluator
    fresh_lane: Address  # copied over a lane before each row; null if it has only one
    lane_bytes: int
    claimed: int

    x: Matrix
    fun: Vector
    noise: Vector  # the standard error of `fun` if `is_noisy`, and else the lane's `change`
    maxcv: Vector
    nfev: IntVector
    nit: IntVector
    status: ByteVector
    success: BoolVector
    history: Matrix
    evidence: IntMatrix
    summary: Matrix  # it has columns only for a `Summarising` method, or a front


class Machine(Record):
    """The code of a traced problem, and one thread's memories for it."""

    prepare: Address
    evaluate: Address  # for a fit, the residuals and their derivatives by the `columns`
    differentiate: Address  # for a fit, the same roughly and by the linear parameters alone
    fixed: Vector
    live: Vector
    out: Vector
    points: int  # that `evaluate` takes at once
    sloped_points: int  # and `differentiate`
    row_slot: int
    row: int  # for which fixed memory is prepared

    values: int  # the objective, and then the constraint functions and any further objectives
    slopes: int  # those of them that have a gradient
    linear: int  # the constraints that come before the functions

    length: int  # of a fit's residuals; otherwise 0
    columns: IntVector


class Worker(Record):
    """What one thread needs beside its lane; none of it affects a result."""

    lane: Address
    rows: Address
    context: Address

    # The evaluator's task: these points of the step, each copied to `x` for the user's function.
    first: int
    last: int
    point: int  # the one in hand, which tells where the evaluator raised
    x: Vector
    machine: Machine

    team: Address  # null unless threads share the points of a step
    team_evaluator: Address
    busy: float  # seconds that a member of a team has spent on its shares

    hands_over_ask: bool
    hands_over_tell: bool
    hook_is_pending: bool  # the lane is not whole until Python has run it
    pauses_each_generation: bool
    generation_seen: int

    stride: int  # evaluations between looks at the clock
    least_stride: int
    unclocked: int  # evaluations since the last look
    began: float  # the clock at the start of this call
    looked: float  # and at the last look
    quickest_evaluation: float  # in seconds
    clearance: ByteVector  # keeps the next thread's worker at a distance


lane_at = record_reader(Lane)
rows_at = record_reader(Rows)
worker_at = record_reader(Worker)
