"""What a petrol blend's profit costs in vapour pressure.

Butane is cheap and high in octane, but volatile. The front shows what each psi less gives up.
"""

import numpy as np
from scipy.optimize import LinearConstraint

import qcore

names = ["reformate", "naphtha", "butane", "catalytic", "alkylate"]
octane = np.array([94.1, 70.7, 93.8, 92.9, 95.0])
pressure = np.array([3.8, 12.0, 138.0, 5.3, 6.6])  # psi
cost = np.array([34.0, 26.0, 10.3, 31.3, 37.0])  # a barrel
stock = [12_000, 6_500, 3_000, 4_500, 7_000]  # barrels
ORDER, PRICE, LEAST_OCTANE, MOST_PRESSURE = 10_000, 37.0, 91.5, 15.0


def vapour_pressure(barrels):
    return np.sum(barrels / ORDER * pressure**1.25) ** 0.8


def profit_and_pressure(barrels):
    return np.sum(barrels * (PRICE - cost)), vapour_pressure(barrels)


bounds = [(0, barrels) for barrels in stock]
constraints = [
    LinearConstraint(np.ones(5), ORDER, ORDER),
    LinearConstraint(octane / ORDER, LEAST_OCTANE, np.inf),
    qcore.Constraint(vapour_pressure, upper=MOST_PRESSURE),
]


def find_front():
    return qcore.pareto(
        profit_and_pressure,
        bounds,
        objectives=["profit", "pressure"],
        maximize="profit",
        constraints=constraints,
        points=40,
        seed=1,
    )


if __name__ == "__main__":
    front = find_front()
    print(front)
    print(*(f"{name:>10}" for name in [*front.objectives, *names]))
    for weights in ([0, 1], [1, 3], [1, 1], [1, 0]):
        choice = front.compromise(weights)
        profit, psi = choice.fun
        print(f"{profit:10.0f} {psi:10.2f}", *(f"{barrels:10.0f}" for barrels in choice.x))
