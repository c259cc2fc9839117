"""A run's file: when it is saved, and what is taken from it."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

from qcore.engine.notices import warn
from qcore.engine.outcome import Outcome
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem, Settings
from qcore.engine.saving import file_format, identity
from qcore.engine.saving.file_format import Arrays, Stored
from qcore.engine.saving.recheck import edited_row

INTERVAL = 2.0  # seconds
_RUN_TO_SAVE_RATIO = 150  # a large state is saved less often, to keep the cost under 2 %


class Checkpoint:
    """A run's file. `settings` are the run's, with the saved seed if the user gave none."""

    def __init__(
        self, path: Any, problem: Problem, settings: Settings, kind: str, afresh: bool = False
    ) -> None:
        self.path = Path(path).absolute()
        self.saved = file_format.read(self.path) if self.path.exists() and not afresh else None
        if self.saved is not None and not settings.seed_was_given:
            settings = dataclasses.replace(settings, seed=self.saved.header["run"]["seed"])
        self.settings, self._problem = settings, problem
        self._header = identity.identify(problem, settings, kind)
        if self.saved is None:  # now, so that a bad path is found before any work is done
            file_format.write(self.path, Stored(self._header, {}, {}, {}))
        else:
            identity.require_same_run(self.path, self.saved.header, self._header, problem)
        self._due = monotonic() + INTERVAL
        self._has_warned = False

    def restore(self, outcome: Outcome, measure: Callable[[Problem], Floats]) -> dict[int, Arrays]:
        """Fill in the saved results, and return the running lanes: empty if the method changed."""
        saved, self.saved = self.saved, None
        if saved is None or not saved.results:
            return {}
        outcome.put(slice(len(saved.results["status"])), saved.results)
        is_same_method = identity.has_same_method(saved.header, self._header)
        if is_same_method or not self._problem.residuals:  # a fit's objective is its method's
            self._require_same_functions(outcome, measure)
        return saved.lanes if is_same_method else {row: {} for row in saved.lanes}

    def _require_same_functions(
        self, outcome: Outcome, measure: Callable[[Problem], Floats]
    ) -> None:
        if edit := edited_row(self._problem, outcome.columns, measure):
            difference, is_certain = edit
            if is_certain:
                raise identity.refuse(self.path, [f"the functions ({difference})"])
            warn(
                f"{self.path} may be from another function: {difference}, which its noise hardly "
                "explains. If you have edited it, name another file to start afresh."
            )

    @property
    def is_due(self) -> bool:
        return monotonic() >= self._due

    def save(self, outcome: Outcome, lanes: dict[int, Arrays]) -> None:
        began = monotonic()
        started = outcome.columns["status"][::-1] != 0
        results = outcome.take(slice(len(started) - int(started.argmax()) if started.any() else 0))
        try:
            file_format.write(self.path, Stored(self._header, results, lanes, {}))
        except OSError as error:
            if not self._has_warned:
                message = f"Could not write {self.path}, so it keeps its last good state: {error}"
                warn(message)
            self._has_warned = True
        ended = monotonic()
        self._due = ended + max(INTERVAL, _RUN_TO_SAVE_RATIO * (ended - began))
