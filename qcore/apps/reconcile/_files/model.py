"""A model file: its streams, equations, bounds and correlations, checked."""

import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from qcore.expressions.formulas import Definitions, FormulaError, names, parse_equation
from qcore.expressions.graph.nodes import Node
from qcore.tables import InputError, did_you_mean, loose, match_name, read_text
from qcore.tables.problems import error_at, quote, warn_at

ModelSource = str | os.PathLike[str] | Mapping[str, Any]

MAX_VARIABLES = 10_000
MAX_EQUATIONS = 10_000

_KEYS = ("streams", "components", "composition_total", "splitters", "equations", "bounds")
_KEYS_ALLOWED = (*_KEYS, *"correlation constants functions units title name description".split())


class Unit(NamedTuple):
    inlets: list[str]
    outlets: list[str]


class Equation(NamedTuple):
    text: str
    left: Node
    right: Node


class Model:
    """`units` are the plant's vessels; `declared_units` are the variables' units of measure."""

    def __init__(self, source: ModelSource) -> None:
        if isinstance(source, Mapping):
            self.source, self._text, document = "the model", "", source
        else:
            self.source, self._text = os.fspath(source), read_text(source)
            document = self._parse_toml()
        self._settings = self._keyed(document, _KEYS_ALLOWED, "the model")
        self._read(self._settings)

    def add_rest(self) -> str:
        """Add a component for all that the others leave of a stream, and return its name."""
        rest = "rest"
        while any(name.endswith(f".{rest}") for name in self.bounds):
            rest += "_"
        self._read(self._settings | {"components": [*self.components, rest]})
        return rest

    def _read(self, settings: Mapping[str, Any]) -> None:
        self.components = self._words(settings, "components")
        self.total = self._number(settings.get("composition_total", 1.0), "composition_total")
        if not 0 < self.total < math.inf:
            raise self.error("composition_total", "composition_total must be above 0")
        self.streams: list[str] = []
        self.units: dict[str, Unit] = {}
        self._read_streams(self._table(settings, "streams"))
        self.splitters = {
            self._known(name, self.units, "unit", after="splitters")
            for name in self._words(settings, "splitters")
        }
        self.known = Definitions()
        self._read_definitions(settings)
        self.equations = list(map(self._read_equation, self._words(settings, "equations")))
        if not self.streams and not self.equations:
            raise self.error("", "a model needs [streams], equations, or both")
        self.bounds: dict[str, tuple[float, float]] = {}
        self._declare_variables()
        self.bounded: set[str] = set()  # by numbers that depend on the unit
        self._read_bounds(self._table(settings, "bounds"))
        self.declared_units: dict[str, str] = {}
        for written, unit in _flattened(self._table(settings, "units")):
            name = self._known(written, self.bounds, "variable", after="units")
            if not isinstance(unit, str) or not unit.strip():
                cause = f'the unit of {quote(name)} must be text in quotes, as in "t/h"'
                raise self.error(written, cause, after="units")
            self.declared_units[name] = unit.strip()
        self.correlations: dict[tuple[str, str], float] = {}
        entries = settings.get("correlation", [])
        for entry in entries if isinstance(entries, list | tuple) else [entries]:
            self._read_correlation(entry)

    @property
    def unused(self) -> tuple[str, ...]:
        kinds = ("constant", self.known.constants), ("function", self.known.functions)
        return tuple(
            f"{kind} {quote(name)} of {self.source}"
            for kind, defined in kinds
            for name in defined
            if name not in self.known.used
        )

    def fractions(self, stream: str) -> list[str]:
        return [f"{stream}.{component}" for component in self.components]

    def error(self, near: str, cause: str, *, after: str = "") -> InputError:
        """An error at the first line that has `near`, from the first that has `after`."""
        return error_at(self.source, self._line_of(near, after), cause)

    def warn_of_strays(self, measured: Collection[str]) -> None:
        """A mistyped name is a new variable, and leaves its equation with nothing to check."""
        if not self.equations:
            return
        uses = Counter(name for e in self.equations for name in names(e.left, e.right))
        sure = {name for stream in self.streams for name in (stream, *self.fractions(stream))}
        spelled = {loose(n): n for n in sorted(sure.union(measured, self.known.constants))}
        for name, count in uses.items():
            meant = spelled.get(loose(name))
            if (
                meant
                and (count == 1 or meant in self.known.constants)
                and name not in sure
                and name not in measured
            ):
                cause = f"{quote(name)} is taken as a new, unmeasured variable, not as {meant!r}"
                warn_at(self.source, self._line_of(name, "equations"), cause)

    def _line_of(self, near: str, after: str) -> int | None:
        text = re.sub(r"(?m)^[ \t]*#.*", "", self._text)
        start = max(text.lower().find(after.lower()), 0)
        found = near and re.compile(rf"(?<![\w.]){re.escape(near)}(?![\w.])").search(text, start)
        return text.count("\n", 0, found.start()) + 1 if found else None

    def _parse_toml(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self._text)
        except RecursionError:
            raise error_at(self.source, None, "its brackets are nested too deeply") from None
        except tomllib.TOMLDecodeError as error:
            cause, _, place = str(error).partition(" (at ")
            found = re.match(r"line (\d+)", place)
            line = int(found[1]) if found else self._text.rstrip().count("\n") + 1
            advice = "The model is a TOML file; put names and equations in straight quotes"
            raise error_at(self.source, line, f"{cause}. {advice}") from None

    def _keyed(self, table: Any, allowed: Collection[str], what: str) -> dict[str, Any]:
        if not isinstance(table, Mapping):
            raise self.error(what, f"{what} must be a table with the keys {', '.join(allowed)}")
        keyed = {}
        for key, value in table.items():
            if (known := match_name(str(key), allowed)) is None or known in keyed:
                self._refuse_misplaced(str(key))
                hint = did_you_mean(str(key), allowed) or f" Its keys are {', '.join(allowed)}."
                raise self.error(str(key), f"{what} has no use for {quote(key)}.{hint}", after=what)
            keyed[known] = value
        return keyed

    def _refuse_misplaced(self, key: str) -> None:
        if key in _KEYS:
            raise self.error(key, f"move {key} above the first [table], or TOML puts it in one")

    def _table(self, settings: Mapping[str, Any], key: str) -> Mapping[str, Any]:
        table = settings.get(key, {})
        if not isinstance(table, Mapping):
            raise self.error(key, f"{key} must be a table: [{key}], then one entry a line")
        for name in table:
            self._refuse_misplaced(name)
        return table

    def _words(self, settings: Mapping[str, Any], key: str) -> list[str]:
        words = settings.get(key, [])
        if not isinstance(words, list | tuple) or not all(isinstance(w, str) and w for w in words):
            raise self.error(key, f'{key} must be a list of texts in quotes, as in ["a", "b"]')
        return list(words)

    def _number(self, value: Any, near: str, after: str = "") -> float:
        try:
            if not isinstance(value, bool | str) and not math.isnan(float(value)):
                return float(value)
        except (TypeError, OverflowError):
            pass
        raise self.error(near, f"{near} needs a number, not {quote(value)}", after=after)

    def _known(self, name: Any, known: Collection[str], kind: str, *, after: str) -> str:
        name = str(name)
        if (found := name if name in known else match_name(name, known)) is None:
            cause = f"the model has no {kind} {quote(name)}.{did_you_mean(name, known)}"
            raise self.error(name, cause, after=after)
        return found

    def _read_streams(self, streams: Mapping[str, Any]) -> None:
        self._check_size(len(streams) * (1 + len(self.components)), MAX_VARIABLES, "variables")
        for stream, entry in streams.items():
            ends = self._keyed(entry, ("from", "to"), stream)
            if not ends or not all(isinstance(unit, str | int) for unit in ends.values()):
                cause = f'the stream {quote(stream)} needs from = "a unit", to = "a unit", or both'
                raise self.error(stream, cause, after="streams")
            self.streams.append(stream)
            for end, name in ends.items():
                unit = self.units.setdefault(str(name), Unit([], []))
                (unit.inlets if end == "to" else unit.outlets).append(stream)
        for name, unit in self.units.items():
            if not unit.inlets or not unit.outlets:
                lacks, end = ("outlet", "to") if unit.inlets else ("inlet", "from")
                hint = did_you_mean(name, self.units.keys() - {name})
                cause = (
                    f"the unit {quote(name)} has no {lacks}, so nothing could flow through it."
                    f"{hint} A stream across the plant's boundary leaves out {end!r}."
                )
                raise self.error((unit.inlets or unit.outlets)[0], cause, after="streams")

    def _read_definitions(self, settings: Mapping[str, Any]) -> None:
        functions = settings.get("functions", [])
        if isinstance(functions, Mapping):
            table = self._table(settings, "functions")
            definitions = {head: f"{head} = {body}" for head, body in table.items()}
        else:
            definitions = {text: text for text in self._words(settings, "functions")}
        near, section = "", "constants"
        try:
            for near, value in _flattened(self._table(settings, section)):
                text = value if isinstance(value, str) else repr(self._number(value, near, section))
                self.known.add_constant(near, text)
            section = "functions"
            for near in definitions:
                self.known.add_function(definitions[near])
        except FormulaError as error:
            raise self.error(near, str(error), after=section) from None

    def _read_equation(self, text: str) -> Equation:
        try:
            equation = Equation(text, *parse_equation(text, self.known))
            if not names(equation.left, equation.right):
                raise FormulaError(f"{quote(text)} has no variable")
        except FormulaError as error:
            advice = ". Limits go in [bounds]" * bool(re.search("[<>≤≥]", text))
            raise self.error(text, f"{error}{advice}") from None
        return equation

    def _declare_variables(self) -> None:
        for stream in self.streams:
            for name in (stream, *self.fractions(stream)):
                if name in self.known.constants:
                    cause = f"{quote(name)} is both a variable of a stream and a constant"
                    raise self.error(name, f"{cause}; rename one", after="constants")
                if name in self.bounds:
                    cause = f"{quote(name)} comes twice; rename a stream or a component"
                    raise self.error("components", cause)
                self.bounds[name] = (0.0, math.inf if name == stream else self.total)
        for equation in self.equations:
            for name in names(equation.left, equation.right):
                self.bounds.setdefault(name, (-math.inf, math.inf))
        self._check_size(len(self.bounds), MAX_VARIABLES, "variables")
        self._check_size(len(self.equations), MAX_EQUATIONS, "equations")

    def _check_size(self, count: int, limit: int, what: str) -> None:
        if count > limit:
            raise self.error(
                "", f"{count:,} {what} are over the limit of {limit:,}; split the model"
            )

    def _read_bounds(self, bounds: Mapping[str, Any]) -> None:
        for written, pair in _flattened(bounds):
            name = self._known(written, self.bounds, "variable", after="bounds")
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                cause = f"the bounds of {quote(name)} must be [low, high]; inf is allowed"
                raise self.error(written, cause, after="bounds")
            low, high = (self._number(end, written, "bounds") for end in pair)
            least, most = self.bounds[name]
            if max(low, least) > min(high, most) or low == math.inf or high == -math.inf:
                room = f"within [{least:g}, {most:g}]" if low <= high else "with low first"
                cause = f"[{low:g}, {high:g}] leaves {quote(name)} no value; give bounds {room}"
                raise self.error(written, cause, after="bounds")
            self.bounds[name] = (max(low, least), min(high, most))
            if any(0 < abs(end) < math.inf for end in (low, high)):
                self.bounded.add(name)

    def _read_correlation(self, entry: Any) -> None:
        keyed = self._keyed(entry, ("between", "r"), "correlation")
        between = keyed.get("between")
        if not isinstance(between, Sequence) or len(between) != 2 or "r" not in keyed:
            raise self.error("correlation", 'a correlation needs between = ["a", "b"] and r = ...')
        a, b = sorted(self._known(n, self.bounds, "variable", after="correlation") for n in between)
        r = self._number(keyed["r"], "r", "correlation")
        if a == b or (a, b) in self.correlations:
            cause = f"give the correlation of {quote(a)} with another meter, and only once"
            raise self.error(a, cause, after="correlation")
        if not -1 < r < 1:
            cause = f"r of {quote(a)} and {quote(b)} is {r:g}; it must lie between -1 and 1"
            raise self.error(str(keyed["r"]), cause, after="correlation")
        self.correlations[a, b] = r


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):  # TOML reads a bare F.c1 as a table within a table
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
