"""The soft sensor as a scikit-learn regressor."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qcore.apps.sensor import _default, _schemes
from qcore.apps.sensor._conventions import (
    Regressor,
    as_inputs,
    as_targets,
    as_weights,
    check_count,
    column_names,
    sklearn_class,
)
from qcore.apps.sensor._features import Recipe, Scaling, is_complete, without_outliers
from qcore.apps.sensor._model import Model, Names, load_model, save_model
from qcore.apps.sensor._network import Loss, Network
from qcore.compiling.arrays import Matrix, Vector
from qcore.tables import InputError, did_you_mean, match_name
from qcore.tables.frames import in_order_of, row_labels

SCHEMES = ("auto", *_schemes.ITERATIONS)
MIN_ROWS = 5
MAX_HIDDEN = 1000
MAX_FEATURES = 2000


class SoftSensor(Regressor):
    """A network with one hidden layer that predicts a target from rows in time order.

    NaN, a null or a masked value is missing: its row is left out of training, and is predicted as
    NaN. Labelled columns are matched by their labels.

    Parameters
    ----------
    hidden
        The number of tanh units.
    scheme
        "auto" adds a linear path and stops early. From Lv, Chen and Yu (2008): "a" is the swarm
        alone, "b" alternates swarm and gradient steps, "c" starts the swarm from the result of
        gradient descent, and "bp" is gradient descent.
    lags
        How many earlier rows of each input to add; or a dict of that by column name or index.
    target_lags
        How many earlier targets to add. `predict` then needs them too.
    drop_outliers, smooth, scale
        The 3-sigma rule on training rows; seven-point smoothing of the inputs; standardising.
    validation
        What "auto" holds out: "forward" stretches of time, to forecast; or "interleaved" rows,
        to fill in between known ones, or where the rows have no order.
    iterations
        The most iterations or generations; by default, the scheme's own.
    method, options
        The swarm of schemes A, B and C, as for `qcore.minimize`: "cpso" unless another is named.
        Naming a method and no scheme selects scheme A.
    random_state
        A seed, a NumPy generator or None. After `fit`, `seed_` repeats the training.

    Examples
    --------
    >>> X, y = [[i % 7] for i in range(30)], [2 * (i % 7) for i in range(30)]
    >>> sensor = SoftSensor(hidden=2, random_state=1).fit(X, y)
    >>> sensor.predict([[1], [4]]).round(1)
    array([2., 8.])
    """

    def __init__(
        self,
        hidden: int = 25,
        *,
        scheme: str = "auto",
        lags: int | Mapping[Any, int] = 0,
        target_lags: int = 0,
        drop_outliers: bool = False,
        smooth: bool = False,
        scale: bool = True,
        validation: Literal["forward", "interleaved"] = "forward",
        iterations: int | None = None,
        method: str = "auto",
        options: Mapping[str, Any] | None = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
    ) -> None:
        self.hidden = hidden
        self.scheme = scheme
        self.lags = lags
        self.target_lags = target_lags
        self.drop_outliers = drop_outliers
        self.smooth = smooth
        self.scale = scale
        self.validation = validation
        self.iterations = iterations
        self.method = method
        self.options = options
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Train on rows in time order, and return the sensor.

        Parameters
        ----------
        X
            The inputs: an array or a data frame, with a row for each time.
        y
            The target of each row.
        sample_weight
            What each row counts for, relative to the others.

        Examples
        --------
        >>> X, y = [[i % 7] for i in range(30)], [2 * (i % 7) for i in range(30)]
        >>> sensor = SoftSensor(hidden=2, random_state=1).fit(X, y)
        >>> sensor.n_features_in_
        1
        """
        y, sample_weight = (in_order_of(column, row_labels(X)) for column in (y, sample_weight))
        inputs = as_inputs(X)
        target = getattr(y, "name", None)
        names = Names(column_names(X), target if isinstance(target, str) else "")
        targets, weights = as_targets(y, len(inputs)), as_weights(sample_weight, len(inputs))
        return self._fit(inputs, targets, weights, names)

    def predict(self, X: ArrayLike, y: ArrayLike | None = None) -> NDArray[np.float64]:
        """One value a row, from that row and earlier ones.

        Parameters
        ----------
        X
            The inputs, with the columns that the sensor was trained on.
        y
            With `target_lags`, the measured targets, of which a row uses only earlier ones. Where
            one is NaN, the sensor's own prediction stands in. The first rows, which have no earlier
            targets, are predicted as NaN.

        Examples
        --------
        >>> X, y = [[i % 7] for i in range(30)], [2 * (i % 7) for i in range(30)]
        >>> sensor = SoftSensor(hidden=2, random_state=1).fit(X, y)
        >>> sensor.predict([[1], [4]]).round(1)
        array([2., 8.])
        """
        model, y = self._trained(), in_order_of(y, row_labels(X))
        inputs = as_inputs(X, model.names.inputs)
        if inputs.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {inputs.shape[1]} features, but SoftSensor is expecting "
                f"{self.n_features_in_} features as input"
            )
        if y is None and model.recipe.target_lags:
            raise ValueError(
                "this sensor has earlier targets among its inputs: call predict(X, y), with NaN "
                "in y wherever the target was not measured"
            )
        measured = np.full(len(inputs), np.nan) if y is None else as_targets(y, len(inputs))
        return model.predict(inputs, measured)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R squared, over the rows that have both a target and a prediction.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Examples
        --------
        >>> X, y = [[i % 7] for i in range(30)], [2 * (i % 7) for i in range(30)]
        >>> sensor = SoftSensor(hidden=2, random_state=1).fit(X, y)
        >>> round(sensor.score(X, y), 2)
        1.0
        """
        y, sample_weight = (in_order_of(column, row_labels(X)) for column in (y, sample_weight))
        predictions = self.predict(X, y)
        targets = as_targets(y, len(predictions))
        weights = as_weights(sample_weight, len(targets))
        known = ~np.isnan(predictions - targets) & (weights > 0)
        if not known.any():
            raise ValueError("no row has both a target and all of its inputs; pass more rows")
        error = np.average((predictions - targets)[known] ** 2, weights=weights[known])
        variance = np.cov(targets[known], aweights=weights[known], ddof=0)
        return float(1 - error / variance if variance else error == 0)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the trained sensor as JSON.

        Parameters
        ----------
        path
            The file to write, which `load` reads.

        Examples
        --------
        >>> X, y = [[i % 7] for i in range(30)], [2 * (i % 7) for i in range(30)]
        >>> sensor = SoftSensor(hidden=2, random_state=1).fit(X, y)
        >>> sensor.save("sensor.json")
        """
        save_model(path, self._trained(), self._settings)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` or `qcore sensor train` wrote. Nothing in the file is run.

        Parameters
        ----------
        path
            The JSON file.

        Examples
        --------
        >>> X, y = [[i % 7] for i in range(30)], [2 * (i % 7) for i in range(30)]
        >>> sensor = SoftSensor(hidden=2, random_state=1).fit(X, y)
        >>> sensor.save("sensor.json")
        >>> SoftSensor.load("sensor.json").predict([[4]]).round(1)
        array([8.])
        """
        model, settings = load_model(path)
        sensor = cls()
        try:
            sensor.set_params(**settings)
        except ValueError as error:
            raise InputError(f"{os.fspath(path)}: the saved sensor is damaged. {error}") from None
        if isinstance(sensor.lags, list):
            sensor.lags = dict(enumerate(model.recipe.lags))
        sensor._adopt(model, settings)
        return sensor

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _trained(self) -> Model:
        if not self.__sklearn_is_fitted__():
            error = sklearn_class("NotFittedError", ValueError)
            raise error("this SoftSensor is not fitted yet; call fit first")
        return self._model

    def _adopt(self, model: Model, settings: dict[str, Any]) -> None:
        self._model, self._settings = model, settings
        self.scheme_ = settings.get("scheme")
        self.seed_ = settings.get("random_state")
        self.n_features_in_ = len(model.recipe.lags)
        vars(self).pop("feature_names_in_", None)
        if model.names.inputs:
            self.feature_names_in_ = np.array(model.names.inputs, dtype=object)

    def _fit(self, inputs: Matrix, targets: Vector, weights: Vector, names: Names) -> Self:
        """A row of weight 0 is not trained on, but still gives later rows their lags."""
        scheme = self._check_settings()
        recipe = self._recipe(inputs.shape[1], names.inputs)
        features, targets, weights = self._training_rows(recipe, inputs, targets, weights)
        scalings = [
            Scaling.of(columns, weights) if self.scale else Scaling.identity(columns.shape[1])
            for columns in (features, targets[:, None])
        ]
        features, targets = scalings[0].apply(features), scalings[1].apply(targets)
        seed = _draw_seed(self.random_state)
        random = np.random.default_rng(seed)
        network, self.n_iter_ = self._train(scheme, features, targets, weights, random)
        self.n_rows_ = len(targets)
        settings = self.get_params() | {"scheme": scheme, "random_state": seed}
        settings["options"] = None if self.options is None else dict(self.options)
        if isinstance(self.lags, Mapping):
            settings["lags"] = list(recipe.lags)  # JSON would turn an index into text
        self._adopt(Model(recipe, scalings[0], scalings[1], network, names), settings)
        return self

    def _training_rows(
        self, recipe: Recipe, inputs: Matrix, targets: Vector, weights: Vector
    ) -> tuple[Matrix, Vector, Vector]:
        training = weights > 0
        readings = np.column_stack([inputs, targets])
        if self.drop_outliers and (complete := training & is_complete(readings)).any():
            readings = without_outliers(readings, complete)
        inputs, targets = readings[:, :-1], readings[:, -1]
        features = recipe.build(inputs, targets)
        usable = training & is_complete(features) & ~np.isnan(targets)
        usable[: recipe.warm_up] = False
        if usable.sum() < MIN_ROWS:
            raise ValueError(
                f"training needs at least {MIN_ROWS} rows with the target, every input and every "
                f"lag, but {usable.sum()} sample(s) of {training.sum()} have them all; "
                "give more rows, or use fewer inputs or lags"
            )
        return features[usable], targets[usable], weights[usable] / weights[usable].mean()

    def _train(
        self,
        scheme: str,
        features: Matrix,
        targets: Vector,
        weights: Vector,
        random: np.random.Generator,
    ) -> tuple[Network, int]:
        hidden = int(self.hidden)
        # A constant target has no scale for a search to work at, and the line is exact.
        if scheme == "auto" or targets.min() == targets.max():
            return _default.train_default(
                features,
                targets,
                weights,
                hidden,
                interleaved=self.validation == "interleaved",
                iterations=self.iterations or _default.ITERATIONS,
                random=random,
            )
        iterations = self.iterations or _schemes.ITERATIONS[scheme]
        method = "cpso" if self.method.lower() == "auto" else self.method
        swarm = _schemes.Swarm(method, self.options or {})
        loss = Loss(features, targets, hidden, weights)
        found = _schemes.train_by_scheme(scheme, loss, iterations, swarm, random)
        return Network.from_vector(found, hidden, features.shape[1]), iterations

    def _check_settings(self) -> str:
        """The scheme to train by."""
        check_count("hidden", self.hidden, 1, MAX_HIDDEN)
        if self.iterations is not None:
            check_count("iterations", self.iterations, 1, 10**9)
        scheme = str(self.scheme).lower()
        if scheme not in SCHEMES:
            raise ValueError(f"scheme must be one of {', '.join(SCHEMES)}, not {self.scheme!r}")
        if self.validation not in ("forward", "interleaved"):
            raise ValueError(f"validation must be forward or interleaved, not {self.validation!r}")
        if not isinstance(self.method, str):
            raise ValueError(f"method must be a name from qcore.METHODS, not {self.method!r}")
        if scheme == "auto" and self.method.lower() != "auto":
            return "a"
        if scheme in ("auto", "bp") and (self.options or self.method.lower() != "auto"):
            raise ValueError(
                f"scheme {scheme} has no swarm to take a method or options; use a, b or c"
            )
        return scheme

    def _recipe(self, count: int, names: Sequence[str]) -> Recipe:
        given = (
            self.lags if isinstance(self.lags, Mapping) else dict.fromkeys(range(count), self.lags)
        )
        lags = [0] * count
        for column, rows in given.items():
            lags[_index_of(column, count, names)] = check_count("lags", rows, 0, MAX_FEATURES)
        target_lags = check_count("target_lags", self.target_lags, 0, MAX_FEATURES)
        recipe = Recipe(tuple(lags), target_lags, bool(self.smooth))
        if recipe.size > MAX_FEATURES:
            raise ValueError(
                f"the inputs and their lags make {recipe.size} features, and the limit is "
                f"{MAX_FEATURES}; use fewer"
            )
        return recipe


def _index_of(column: Any, count: int, names: Sequence[str]) -> int:
    if isinstance(column, str):
        if (name := match_name(column, names)) is not None:
            return names.index(name)
        advice = did_you_mean(column, names) if names else " X has no names: use column indices."
        raise ValueError(f"lags names {column!r}, which is not an input.{advice}")
    return check_count("a column index in lags", column, 0, count - 1)


def _draw_seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31 - 1))
    return check_count("random_state", random_state, 0, 2**128)
