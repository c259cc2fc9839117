"""A trained sensor as plain numbers, and its file."""

import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcore.apps.sensor._features import Recipe, Scaling, is_complete
from qcore.apps.sensor._network import Network
from qcore.compiling.arrays import Matrix, Vector
from qcore.tables import InputError, atomic_path
from qcore.tables.decoding import decode, read_bytes
from qcore.tables.problems import MAX_FILE_BYTES

FORMAT = 1
_KIND = "qcore soft sensor"


@dataclass(frozen=True)
class Names:
    """What the columns were called, as far as that is known."""

    inputs: tuple[str, ...] = ()
    target: str = ""
    table: tuple[str, ...] = ()  # every column of the training table, to read a headerless one


@dataclass(frozen=True)
class Model:
    recipe: Recipe
    feature_scaling: Scaling
    target_scaling: Scaling
    network: Network
    names: Names

    def predict(self, inputs: Matrix, measured: Vector) -> Vector:
        features = self.recipe.build(inputs, measured)
        predictions = self._predict_rows(features)
        lags = self.recipe.target_lags
        if lags and np.isnan(measured[:-1]).any():
            # Where the analyser gave no reading, the sensor's own estimate stands in for it.
            history = np.where(np.isnan(measured), predictions, measured)
            for row in np.flatnonzero(~is_complete(features[lags:, -lags:])) + lags:
                features[row, -lags:] = history[row - lags : row][::-1]
                predictions[row] = self._predict_rows(features[row : row + 1])[0]
                if np.isnan(history[row]):
                    history[row] = predictions[row]
        return predictions

    def _predict_rows(self, features: Matrix) -> Vector:
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = self.network.predict(self.feature_scaling.apply(features))
            predictions = self.target_scaling.undo(scaled)
        return np.where(np.isfinite(predictions), predictions, np.nan)


def save_model(path: str | os.PathLike[str], model: Model, settings: dict[str, Any]) -> None:
    document = {
        "kind": _KIND,
        "format": FORMAT,
        "settings": settings,
        "names": vars(model.names),
        "recipe": vars(model.recipe),
        "feature_scaling": vars(model.feature_scaling),
        "target_scaling": vars(model.target_scaling),
        "network": vars(model.network),
    }
    parts = [
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False, default=lambda x: x.tolist())}"
        for key, value in document.items()
    ]
    with atomic_path(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")


def load_model(path: str | os.PathLike[str]) -> tuple[Model, dict[str, Any]]:
    """The model, and the settings that it was trained with."""
    source = os.fspath(path)
    advice = "give a file that `qcore sensor train --out` wrote"
    try:
        document = json.loads(decode(read_bytes(path, MAX_FILE_BYTES), source, None))
    except json.JSONDecodeError as error:
        cause = f"this is not a saved sensor, or it is damaged; {advice}"
        raise InputError(f"{source}, line {error.lineno}: {cause}") from None
    except RecursionError:
        document = None
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise InputError(f"{source}: this is not a saved sensor; {advice}")
    if document.get("format") != FORMAT:
        raise InputError(
            f"{source}: this sensor has format {document.get('format')!r}, and this version of "
            f"qcore reads format {FORMAT}; upgrade qcore"
        )
    try:
        return _from_document(document), dict(document["settings"])
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{source}: the saved sensor is damaged ({cause}); {advice}") from None


def _from_document(document: dict[str, Any]) -> Model:
    """Compiled code trusts these shapes, so every one is checked."""

    def array(part: str, name: str, *shape: int) -> Any:
        values = np.array(document[part][name], dtype=np.float64)
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(f"{part}.{name} must be finite numbers of shape {shape}")
        return values

    def scaling(part: str, size: int) -> Scaling:
        if (array(part, "spread", size) <= 0).any():
            raise ValueError(f"{part}.spread must be positive")
        return Scaling(array(part, "centre", size), array(part, "spread", size))

    stored = document["recipe"]
    recipe = Recipe(tuple(stored["lags"]), stored["target_lags"], bool(stored["smooth"]))
    counts = (*recipe.lags, recipe.target_lags)
    if not recipe.lags or not all(isinstance(count, int) and count >= 0 for count in counts):
        raise ValueError("lags must be whole numbers, 0 or more")
    stored = document["names"]
    names = Names(
        tuple(map(str, stored["inputs"])), str(stored["target"]), tuple(map(str, stored["table"]))
    )
    if len(names.inputs) not in (0, len(recipe.lags)):
        raise ValueError("names.inputs must have one name for each input")
    hidden = len(document["network"]["outgoing"])
    network = Network(
        incoming=array("network", "incoming", hidden, recipe.size),
        thresholds=array("network", "thresholds", hidden),
        outgoing=array("network", "outgoing", hidden),
        bias=float(array("network", "bias")),
        linear=array("network", "linear", recipe.size),
    )
    feature_scaling = scaling("feature_scaling", recipe.size)
    return Model(recipe, feature_scaling, scaling("target_scaling", 1), network, names)
