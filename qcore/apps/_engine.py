"""The arguments that an application hands on to the engine, and the engine's checks of them.

No other module of an application reaches into the engine. Its checks are borrowed so that a seed,
a count or an option means the same, and is refused in the same words, everywhere.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qcore.engine.problem.checks import read_amount, read_count, read_seed, real_array
from qcore.methods import check_options

__all__ = ["Seed", "Settings", "read_amount", "read_count", "real_array"]

Seed = int | np.random.Generator | None

_STARTS_A_GENERATION = 16


@dataclass(frozen=True)
class Settings:
    method: str
    options: Mapping[str, Any] | None
    max_evals: int | None
    seed: int

    @classmethod
    def checked(
        cls, method: str, options: Mapping[str, Any] | None, max_evals: int | None, seed: Seed
    ) -> Self:
        """Refuse a mistake before any file is read."""
        budget = None if max_evals is None else read_count(max_evals, "max_evals")
        settings = cls(method, options, budget, read_seed(seed))
        if not settings.is_default:
            check_options(method, options)
        elif options:
            raise ValueError("options are for a named method; the default takes only max_evals")
        return settings

    @property
    def is_default(self) -> bool:
        return str(self.method).lower() == "auto"

    def for_method(self) -> dict[str, Any]:
        """Arguments of `qcore.minimize` for a run of the method that the user named."""
        return dict(vars(self))

    def for_starts(self, starts: int) -> dict[str, Any]:
        """The same for the default: a small swarm whose points each begin a local descent."""
        options = {"population": _STARTS_A_GENERATION}
        return {"method": "qpso", "options": options, "max_evals": starts, "seed": self.seed}
