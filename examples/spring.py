"""The lightest coil spring that is stiff and strong enough.

qcore bench examples/spring.py:weight --max-evals 5000
"""

import qcore

# The wire's diameter, the coil's diameter and the number of coils.
bounds = [(0.05, 2.0), (0.25, 1.3), (2.0, 15.0)]


def weight(x):
    return (x[2] + 2.0) * x[1] * x[0] ** 2


def demands(x):
    """Deflection, shear stress, surge frequency and outer diameter, as shares of their limits."""
    wire, coil, turns = x[0], x[1], x[2]
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return (
        71785 * wire**4 / (coil**3 * turns),
        shear,
        coil**2 * turns / (140.45 * wire),
        (wire + coil) / 1.5,
    )


constraints = qcore.Constraint(demands, upper=1.0)

if __name__ == "__main__":
    print(qcore.minimize(weight, bounds, constraints=constraints, seed=1))
