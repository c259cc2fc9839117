"""When one population is worth more than one thread."""

WIDE_GENES = 30_000
"""From so many genes a step, Python over the parallel kernels beats the fused serial loop.

Handing a step to Python has a fixed cost, which half of the step's work must repay.
`python -m benchmarks.break_even` measures it: the methods break even between 15,000 and 40,000.
"""
