"""What `auto` asks of a part: a method that makes one run from a given point.

The owner writes `origin`, calls `start`, and then `ask` and `tell` on its own `Search` until `ask`
returns 0. It may drop a run between any two steps, and start another.
"""

from qcore.kernels._arrays import Vector
from qcore.methods.protocol import MethodState

BLOCK = 32
"""The most one-variable trials in a step, so that memory grows linearly with the variables."""


class Part(MethodState):
    origin: Vector  # in the box; its value is not given
    reach: float  # how far to look at first, as a share of the box; a part may ignore it
    size: int  # the population, for a part that has one
