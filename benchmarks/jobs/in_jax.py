"""The smooth everyday jobs as a JAX user would solve them: Optimistix under `jit(vmap)`.

A sigmoid keeps the variables in their box. The starts and steps of its BFGS are the fastest of
those tried that are right on 99 % of the rows, or else that are about as often right as any.
"""

import os
import types

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import jax
import jax.numpy as jnp
import numpy as np
import optimistix

jax.config.update("jax_enable_x64", True)

# The starts, and the most steps.
SETTINGS = {
    "weibull": (1, 100),
    "garch": (4, 100),
    "mixture": (2, 100),
    "smile": (4, 1000),
    "arm": (6, 150),
    "rosenbrock": (4, 500),
}


def garch(p, returns):
    def step(variance, r):
        return p[0] + p[1] * r * r + p[2] * variance, jnp.log(variance) + r * r / variance

    return 0.5 * jnp.sum(jax.lax.scan(step, 1.0, returns)[1])


def rewritten(name, objective):
    if name == "garch":
        return garch
    return types.FunctionType(objective.__code__, {"np": jnp}, closure=objective.__closure__)


def solver(name, objective, bounds, settings=None):
    """A function from the table of data to each row's least value."""
    starts, steps = settings or SETTINGS[name]
    objective, (low, high) = rewritten(name, objective), np.array(bounds, float).T
    shares = np.random.default_rng(0).uniform(0.1, 0.9, (starts, low.size))
    shares[0] = 0.5 + 0.1 * (shares[0] - 0.5)  # the centre itself is a saddle of the mixture

    def in_box(free, row):
        return objective(low + (high - low) * jax.nn.sigmoid(free), row)

    def descend(start, row):
        method = optimistix.BFGS(rtol=1e-7, atol=1e-7)
        found = optimistix.minimise(in_box, method, start, row, max_steps=steps, throw=False)
        return in_box(found.value, row)

    def best(row):
        return jnp.nanmin(jax.vmap(descend, (0, None))(np.log(shares / (1 - shares)), row))

    return jax.jit(jax.vmap(best))
