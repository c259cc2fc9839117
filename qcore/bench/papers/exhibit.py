"""A paper's further table, with the curves of its figure."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclasses.dataclass(frozen=True)
class Figure:
    title: str
    across: str
    up: str
    curves: dict[str, NDArray[np.float64]]  # rows of (across, up), drawn on a logarithmic scale


@dataclasses.dataclass(frozen=True)
class Exhibit:
    name: str  # in the paper, such as "table 2"
    subject: str
    rows: list[dict[str, Any]]
    notes: tuple[str, ...] = ()
    figures: tuple[Figure, ...] = ()
