"""A method that has more to say about a problem than its best point."""

from qcore.compiling.arrays import Vector
from qcore.compiling.native import record_reader
from qcore.methods.protocol import MethodState


class Summarising(MethodState):
    summary: Vector  # the engine keeps it with each row's result


summarising_at = record_reader(Summarising)
