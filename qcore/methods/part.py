"""What `auto` asks of a part: a method that makes one run from a given point.

The owner fills in the fields below, calls `start`, and then `ask` and `tell` on its own `Search`
until `ask` returns 0. The first `ask` of a run always proposes a point.
"""

from qcore.compiling.arrays import Vector
from qcore.methods.protocol import MethodState

BLOCK = 32
"""The most one-variable trials in a step, so that memory grows linearly with the variables."""


class Part(MethodState):
    # A part ignores those that mean nothing to it.
    origin: Vector  # in the box; its value is not given
    reach: float  # how far to look at first, as a share of the box
    size: int  # the population
    budget: int  # the evaluations to plan for
    remembers: bool  # it may use what its earlier runs learnt: they were on this problem
    hasty: bool  # it should give up on a basin that does not look like the best

    # For the owner to read once the run has ended.
    gave_up: bool  # the objective is not of its kind, so where it ended says nothing
