import numpy as np
import pytest

from qcore.apps.sensor._features import Recipe, Scaling, smooth
from qcore.apps.sensor._network import Loss, Network


def plain_output(network, x):
    activity = np.tanh(x @ network.incoming.T + network.thresholds)
    return network.bias + x @ network.linear + activity @ network.outgoing


def test_tanh_is_accurate_everywhere():
    x = np.concatenate([np.linspace(-25, 25, 20001), [1e-300, 1e-8, 1e300, np.nan]])
    unit = Network(np.ones((1, 1)), np.zeros(1), np.ones(1), 0.0, np.zeros(1))
    np.testing.assert_allclose(unit.predict(x[:, None]), np.tanh(x), rtol=1e-14)


@pytest.mark.parametrize("linear_path", [False, True])
@pytest.mark.parametrize(("rows", "features", "hidden"), [(1, 1, 1), (128, 4, 2), (300, 7, 5)])
def test_output_error_and_gradient_match_plain_numpy(rows, features, hidden, linear_path):
    random = np.random.default_rng(1)
    x, y = random.normal(size=(rows, features)), random.normal(size=rows)
    weights = random.normal(size=hidden * (features + 2) + 1 + linear_path * features)

    def plain_error(weights):
        return (
            np.mean((plain_output(Network.from_vector(weights, hidden, features), x) - y) ** 2) / 2
        )

    network, loss = Network.from_vector(weights, hidden, features), Loss(x, y, hidden)
    np.testing.assert_allclose(network.predict(x), plain_output(network, x), atol=1e-12)
    swarm = np.array([weights, -weights])
    np.testing.assert_allclose(loss.of_swarm(swarm), list(map(plain_error, swarm)), rtol=1e-12)
    error, gradient = loss.with_gradient(weights)
    steps = 1e-6 * np.eye(len(weights))
    slopes = [(plain_error(weights + step) - plain_error(weights - step)) / 2e-6 for step in steps]
    assert error == pytest.approx(plain_error(weights), rel=1e-12)
    np.testing.assert_allclose(gradient, slopes, atol=1e-7)


def test_smoothing_is_the_end_of_the_line_through_seven_points():
    series = np.random.default_rng(0).normal(size=12)
    ends = [np.polyfit(range(-6, 1), series[row - 6 : row + 1], 1)[1] for row in range(6, 12)]
    np.testing.assert_allclose(smooth(series[:, None])[:, 0], [*series[:6], *ends])


def test_features_are_inputs_then_their_lags_then_earlier_targets():
    inputs = np.array([[1.0, 10], [2, 20], [3, 30]])
    features = Recipe((0, 2), 1, False).build(inputs, np.array([7.0, 8, 9]))
    expected = [[1, 10, 10, 10, np.nan], [2, 20, 10, 10, 7], [3, 30, 20, 10, 8]]
    np.testing.assert_array_equal(features, expected)


def test_scaling_copes_with_constant_huge_and_tiny_columns():
    columns = np.array([[0.1, 1e200, 1e-200], [0.1, 3e200, 3e-200]])
    np.testing.assert_allclose(Scaling.of(columns).apply(columns), [[0, -1, -1], [0, 1, 1]])
