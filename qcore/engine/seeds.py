"""The seed of each row of a batch."""

from qcore.compiling.flags import portable

SEED_MASK = 2**63 - 1
_ROW_STRIDE = 0x2545F4914F6CDD1D


@portable
def seed_of_row(seed: int, number: int) -> int:
    """The seed with which `minimize` makes the same run as this row of a batch."""
    return (seed + number * _ROW_STRIDE) & SEED_MASK
