"""The progress bar."""

import sys
from time import monotonic
from typing import Any

_PATIENCE = 2.0  # seconds


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """`wanted` is True, False, or None for a bar once a run is slow and someone can see it."""

    def __init__(self, wanted: bool | None, total: int, unit: str) -> None:
        self._total, self._unit = total, unit
        self._bar: Any = None
        if wanted is None and _is_watched():
            self._from = monotonic() + _PATIENCE
        else:
            self._from = 0.0 if wanted else float("inf")

    @property
    def is_shown(self) -> bool:
        return monotonic() >= self._from

    def show(self, done: int, note: str = "") -> None:
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=self._total, initial=done, unit=self._unit, unit_scale=True)
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
