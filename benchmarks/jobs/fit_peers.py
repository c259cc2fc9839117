"""Peers for the jobs of fits.py, from the starts that a careful user would read off the data."""

import types
import warnings

import numpy as np
from scipy.optimize import curve_fit


def spot_starts(xy, y):
    """The centroid of the brighter pixels."""
    light = (y - y.mean(axis=1, keepdims=True)).clip(0)
    centre = light @ xy.T / light.sum(axis=1, keepdims=True)
    return np.column_stack([np.ptp(y, axis=1), centre, np.full(len(y), 1.2), y.min(axis=1)])


def peak_starts(t, y):
    """The highest point, with the width of its narrower side; then the same in what is left."""
    starts, rest, places = [], y.copy(), np.arange(t.size)
    for _ in range(2):
        top, height = rest.argmax(axis=1)[:, None], rest.max(axis=1, keepdims=True)
        reach = np.where(rest < height / 2, abs(places - top), t.size).min(axis=1, keepdims=True)
        width = (np.maximum(reach - 0.5, 1.5) * (t[1] - t[0]) / 1.177).clip(max=2)
        rest = rest - height * np.exp(-0.5 * ((t - t[top]) / width) ** 2)
        starts += [height, t[top], width]
    return np.hstack(starts)


STARTS = {"spot": spot_starts, "two_peaks": peak_starts}


def by_curve_fit(model, x, curves, starts):
    """Each curve's rss, by MINPACK's Levenberg-Marquardt."""
    rss = np.full(len(curves), np.inf)
    with warnings.catch_warnings(action="ignore"):
        for row, (y, start) in enumerate(zip(curves, starts, strict=True)):
            try:
                found = curve_fit(model, x, y, start, method="lm", full_output=True)[2]["fvec"]
            except RuntimeError:  # out of evaluations
                continue
            rss[row] = np.vdot(found, found).real
    return rss


def optimistix_solver(model, x, steps=20, chunk=250):
    """`solve(curves, starts) -> rss`. A chunk waits for its slowest curve, so steps are capped."""
    import lineax

    from benchmarks.jobs.in_jax import jax, jnp, optimistix  # on one core, in double precision

    twin = types.FunctionType(model.__code__, model.__globals__ | {"np": jnp})
    linear = lineax.Normal(lineax.Cholesky())
    method = optimistix.LevenbergMarquardt(rtol=1e-4, atol=1e-4, linear_solver=linear)

    def residuals(p, y):
        return twin(x, *p) - y

    @jax.jit
    @jax.vmap
    def solve_chunk(y, start):
        found = optimistix.least_squares(residuals, method, start, y, max_steps=steps, throw=False)
        return jnp.sum(residuals(found.value, y) ** 2)

    def solve(curves, starts):
        firsts = range(0, len(curves), chunk)
        return np.concatenate(
            [solve_chunk(curves[k : k + chunk], starts[k : k + chunk]) for k in firsts]
        )

    return solve
