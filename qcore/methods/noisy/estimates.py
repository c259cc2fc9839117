"""Estimates of the point believed best: *glances* on the way, and the last, which is returned."""

import math

from qcore.compiling.arrays import copy
from qcore.compiling.flags import compiled, inlined
from qcore.methods.noisy import judging
from qcore.methods.noisy.runs import centre_of_run
from qcore.methods.noisy.state import CONFIRMATION, GLANCE, LAST, NAMED, SURFACE, State
from qcore.methods.protocol import WORST_RANK, Search, recommend

_LAST_SHARE = 0.03  # of the budget
_GLANCE_SHARE, _GLANCE_GROWTH = 0.005, 1.25  # of the evaluations so far: together they take 2.5 %
_LEAST_EVIDENCE = 16  # values, for a target
# A target must lie so many standard errors above the mean. Glances are many, so each must be surer.
_LAST_MARGIN, _GLANCE_MARGIN = 2.0, 3.0


@inlined
def last_size(evaluations: int) -> int:
    return max(int(_LAST_SHARE * evaluations), min(_LEAST_EVIDENCE, evaluations // 6 + 1))


@compiled
def begin_glance(state: State, search: Search) -> None:
    judge, now = state.judge, search.evaluations
    state.next_glance = int(min(_GLANCE_GROWTH * now, 4e18)) + 60
    size = min(int(_GLANCE_SHARE * now) + 2, state.deadline - now)
    if size < 2 or state.averaged.best_rank == WORST_RANK:
        return
    if state.stage == SURFACE:
        copy(judge.points[0], state.surface.x)
    elif state.runs:
        copy(judge.points[0], state.best_x)
    elif state.searcher == NAMED or search.lower.size:
        copy(judge.points[0], state.averaged.best_x)
    else:
        centre_of_run(state, judge.points[0])
    judging.begin(judge, 1, size)
    state.estimate = GLANCE


@compiled
def report(state: State, search: Search) -> None:
    """Recommend the point that was estimated. While it may meet the target, look on.

    Stopping at a good mean would bias it. So once the evidence suffices, fresh values are taken.
    """
    judge, left = state.judge, state.deadline - search.evaluations
    mean, error, seen = judge.mean[0], judging.standard_error(judge, 0), judge.seen[0]
    is_feasible, widening = judge.violation[0] <= search.tolerance, 8.0 / max(seen, 1)  # as t does
    margin = 0.0 if state.estimate == CONFIRMATION else math.inf
    if state.stage == LAST:
        margin = (_LAST_MARGIN + widening) * error
    was_better = search.best_violation <= search.tolerance and math.isfinite(search.best_value)
    was_better |= search.best_violation < judge.violation[0]
    if (is_feasible and math.isfinite(mean)) or not was_better:
        recommend(search, judge.points[0], mean, error, margin, judge.violation[0])
    if state.estimate == GLANCE and is_feasible and mean <= search.target:
        if seen >= _LEAST_EVIDENCE and mean + (_GLANCE_MARGIN + widening) * error <= search.target:
            state.estimate = CONFIRMATION
            judging.begin(judge, 1, judge.made if judge.made <= left else 0)
        elif judge.made < min(_LEAST_EVIDENCE + search.evaluations // 20, left):
            judge.wanted *= 2
