"""The model's parameters: their names, bounds and starts, in every form that a user gives them."""

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qcore.engine.problem import checks, labels
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.variables import Choice, Integer, Log, Permutation
from qcore.methods.general.least_squares.sampling import ENDLESS, START_REACH
from qcore.spelling import nearest_name

_FARTHEST = 1e100  # it stands for an infinite bound, and its square is finite
_EXAMPLE = "[(0, 1), (-5, 5)]"
OTHER_READING = (
    "With two parameters, bounds are read as a (low, high) pair for each. If they are curve_fit's "
    "(lows, highs), pass list(zip(*bounds)), or give them by name."
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Parameters:
    """Each array has one row, or one for each curve."""

    names: tuple[str, ...]
    low: Floats
    high: Floats
    starts: Floats  # (rows, 0 or 1, parameters)
    may_be_misread: bool = False  # the bounds make sense as curve_fit's too

    def likely_box(self) -> tuple[Floats, Floats]:
        """Where the model is tried: round the starts, if the bounds stand for none."""
        low, high = self.low.min(axis=0), self.high.max(axis=0)
        if self.starts.size and (is_endless := high - low >= ENDLESS).any():
            start = self.starts[0, 0]
            reach = np.where(is_endless, START_REACH * np.where(start, abs(start), 1.0), np.inf)
            low, high = np.maximum(low, start - reach), np.minimum(high, start + reach)
        return low, high

    def places(self, names: Any, argument: str) -> tuple[int, ...]:
        listed = [names] if isinstance(names, str) else names
        if not isinstance(listed, Sequence | set | frozenset):
            raise TypeError(f"{argument} must be names of the model's parameters, not {names!r}")
        for name in listed:
            if name not in self.names:
                hint = nearest_name(name, self.names)
                raise ValueError(f"{argument}: the model has no parameter {name!r}. {hint}")
        if len(set(listed)) < len(listed):
            raise ValueError(f"{argument} names a parameter twice: {names!r}")
        return tuple(map(self.names.index, listed))


def _signature(model: Any) -> inspect.Signature | None:
    if not callable(model):
        raise TypeError(f"model must be a function model(x, *params), not {model!r:.80}")
    try:
        return inspect.signature(getattr(model, "py_func", model))
    except (TypeError, ValueError):
        return None


def _stated_names(model: Any) -> tuple[list[str], int]:
    """Those after x, and how many of them have no default."""
    signature = _signature(model)
    listed = [*signature.parameters.values()] if signature else []
    positional = [p for p in listed if p.kind <= p.POSITIONAL_OR_KEYWORD][1:]
    return [p.name for p in positional], sum(p.default is p.empty for p in positional)


def _names(model: Any, count: int) -> tuple[str, ...]:
    if (signature := _signature(model)) is not None:
        try:
            signature.bind(None, *range(count))
        except TypeError:
            raise ValueError(
                f"bounds has {count} pairs, which does not suit the model {signature}: give one "
                "(low, high) pair for each parameter after x"
            ) from None
    stated = _stated_names(model)[0]
    return tuple(stated[j] if j < len(stated) else f"p{j}" for j in range(count))


def _names_for(model: Any, mappings: dict[str, Mapping[str, Any]]) -> tuple[str, ...]:
    """A model that takes *params gets the names of the first dict, in its order."""
    stated, required = _stated_names(model)
    names = stated or list(next(iter(mappings.values())))
    for argument, mapping in mappings.items():
        for key in mapping:
            if key not in names:
                hint = nearest_name(key, names)
                raise ValueError(f"{argument}: the model has no parameter {key!r}. {hint}")
            required = max(required, 1 + names.index(key))
    return tuple(names[:required])


def _per_curve(value: Floats, shape: tuple[int, ...], axes: int, name: str) -> Floats:
    """Flatten the leading axes to one row for each curve, or one for all."""
    if value.ndim <= axes:
        return value[None]
    own = value.shape[-axes:]
    try:
        return np.broadcast_to(value, shape + own).reshape(-1, *own)
    except ValueError:
        raise ValueError(
            f"{name} has the shape {value.shape}; give {own}, or {shape + own} for each curve"
        ) from None


def _plain(pair: Any) -> Any:
    """The search draws by decades as well as evenly, so a `Log` needs only its ends."""
    if isinstance(pair, Integer | Choice | Permutation):
        raise ValueError(
            f"fit takes only continuous parameters, not {pair!r}; pin each of its values in turn, "
            "or minimise the sum of squares with qcore.minimize"
        )
    return (pair.low, pair.high) if isinstance(pair, Log) else pair


def _pair(value: Any, name: str) -> Floats:
    pair = checks.real_array(_plain(value), f"bounds[{name!r}]", "(0, 1)")
    if pair.shape[-1:] not in ((), (2,)):
        raise ValueError(f"bounds[{name!r}] must be (low, high), or one number to pin it")
    return pair if pair.ndim else np.array([pair, pair])


def _has_two_sides(bounds: Any) -> bool:
    if not hasattr(bounds, "__len__") or hasattr(bounds, "columns") or len(bounds) != 2:
        return False
    first, second = map(np.shape, bounds)
    return first != second or first[-1:] != (2,)


def _pairs(bounds: Any, count: int) -> Floats:
    """From pairs, or from `curve_fit`'s (lows, highs), where one number may stand for all."""
    if hasattr(bounds, "lb"):
        sides = bounds.lb, bounds.ub
        bounds = [np.squeeze(side) if np.size(side) == 1 else side for side in sides]
    elif not _has_two_sides(bounds):
        return checks.real_array(bounds, "bounds", _EXAMPLE)
    low, high = (checks.real_array(side, "bounds", _EXAMPLE) for side in bounds)
    if max(low.ndim, high.ndim) > 1 or (low.ndim and high.ndim and low.size != high.size):
        raise ValueError(f"bounds must be a (low, high) pair for each parameter, as in {_EXAMPLE}")
    low, high, _ = np.broadcast_arrays(low, high, np.empty(1 if low.ndim + high.ndim else count))
    return np.stack([low, high], axis=-1)


def _read_named(model: Any, bounds: Any, p0: Any) -> tuple[Any, Any, tuple[str, ...] | None]:
    """Put whatever has names in the order of the model's parameters."""
    given = {"bounds": bounds, "p0": p0}
    if mappings := {key: value for key, value in given.items() if isinstance(value, Mapping)}:
        names = _names_for(model, mappings)
        if "p0" in mappings:
            if missing := [name for name in names if name not in p0]:
                raise ValueError(f"p0 has no start for {', '.join(missing)}; give one for each")
            p0 = np.stack(np.broadcast_arrays(*(p0[name] for name in names)), axis=-1)
        if "bounds" in mappings:
            if p0 is None and (missing := [name for name in names if name not in bounds]):
                raise ValueError(f"bounds has no pair for {', '.join(missing)}; add it, or give p0")
            pairs = (_pair(bounds.get(name, (-np.inf, np.inf)), name) for name in names)
            bounds = np.stack(np.broadcast_arrays(*pairs), axis=-2)
            return bounds, labels.in_order_of(names, p0, "p0"), names
    bounds, labelled = labels.bounds_by_variable(bounds)
    own = labels.last_axis(p0) if labelled is None else labelled
    if own is None:
        return bounds, p0, None
    if not set(own) & set(_stated_names(model)[0]):  # the labels are the user's own words
        return bounds, labels.in_order_of(labelled, p0, "p0"), None
    names = _names(model, len(own))
    if labelled is not None:
        bounds = np.asarray(bounds)[labels.order_of(names, labelled, "bounds")]
    return bounds, labels.in_order_of(names, p0, "p0"), None if labelled is None else names


def read_parameters(model: Any, bounds: Any, p0: Any, shape: tuple[int, ...]) -> Parameters:
    if bounds is None and p0 is None:
        raise ValueError("give bounds, a (low, high) pair for each parameter, or else a start p0")
    bounds = [*map(_plain, bounds)] if isinstance(bounds, list) else bounds
    is_ours = isinstance(bounds, list) and all(isinstance(pair, tuple) for pair in bounds)
    is_ours |= hasattr(bounds, "lb") or hasattr(bounds, "columns")
    bounds, p0, names = _read_named(model, bounds, getattr(p0, "params", p0))
    start = None if p0 is None else np.atleast_1d(checks.real_array(p0, "p0", "[0.5, 1.0]"))
    count = len(_stated_names(model)[0]) if start is None else start.shape[-1]
    pairs = _pairs((-np.inf, np.inf) if bounds is None else bounds, count)
    is_square = pairs.shape == (2, 2) and not (is_ours or names)
    may_be_misread = is_square and bool((pairs[0] < pairs[1]).all())
    if start is not None:
        pairs = np.where(np.isinf(pairs), np.copysign(_FARTHEST, pairs), pairs)
    elif np.isinf(pairs).any():
        raise ValueError("bounds must be finite, however wide, unless you give a start p0")
    if pairs.ndim > 2:
        pairs = _per_curve(pairs, shape, 2, "bounds")
    low, high = checks.read_bounds(pairs, batch=True)
    names = names or _names(model, low.shape[1])
    try:
        checks.check_box(low, high, np.zeros(low.shape[1], bool))
        starts = _read_starts(start, low, high, shape)
    except ValueError as error:
        hint = f". {OTHER_READING}" * may_be_misread
        raise ValueError(str(error).replace("x0", "p0") + hint) from None
    return Parameters(names=names, low=low, high=high, starts=starts, may_be_misread=may_be_misread)


def _read_starts(start: Floats | None, low: Floats, high: Floats, shape: tuple[int, ...]) -> Floats:
    if start is not None:
        start = _per_curve(start, shape, 1, "p0")
        if start.shape[-1] == low.shape[1] and np.isnan(start).any():  # from a curve with no fit
            middle = np.where(high - low < ENDLESS, 0.5 * low + 0.5 * high, np.clip(1.0, low, high))
            start = np.where(np.isnan(start), middle, start)
    return checks.read_starts(start, low, high, int(np.prod(shape)))
