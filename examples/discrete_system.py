"""Estimate the four parameters of the nonlinear system of Gao and Zhang (2011), eq. 19."""

import numpy as np

import qcore
from qcore.apps.dynamics import state_space


def step(x, r, theta1, theta2, theta3, theta4):
    return theta1 * x[0] * x[1], theta2 * x[0] ** 2 + r


def output(x, r, theta1, theta2, theta3, theta4):
    return theta3 * x[1] - theta4 * x[0] ** 2


model = state_space(step, [1.0, 1.0], output)
inputs = np.sin(2 * np.pi * np.arange(51) / 50)
bounds = [(0, 1), (0, 1), (0, 5), (0, 5)]
true = np.array([0.5, 0.3, 1.8, 0.9])

if __name__ == "__main__":
    print(qcore.fit(model, inputs, model(inputs, *true), bounds, seed=1))
