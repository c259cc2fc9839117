"""Fit a Dask or xarray array block by block, so that it never has to fit in memory."""

import dask.array
import numpy as np
import xarray

import qcore


def decay(t, amplitude, rate):
    return amplitude * np.exp(-rate * t)


def fit_block(block, t):
    """One thread for each block, since Dask already runs blocks side by side."""
    return qcore.fit(decay, t, block, [(0, 10), (0, 5)], seed=1, workers=1, progress=False).params


# Stands in for dask.array.from_zarr or xarray.open_dataset. A curve must lie within one block.
t = np.linspace(0, 4, 32)
noise = dask.array.random.default_rng(0).normal(0, 0.05, (400, 400, 32), chunks=(100, 100, -1))
stack = decay(t, 3.0, 1.2) + noise

params = stack.map_blocks(fit_block, t, chunks=(*stack.chunks[:-1], 2), meta=np.empty((0, 0, 0)))
print("Dask: mean parameters", params.mean(axis=(0, 1)).compute())

cube = xarray.DataArray(stack, dims=("y", "x", "t"), coords={"t": t})
maps = xarray.apply_ufunc(
    fit_block,
    cube,
    kwargs={"t": t},
    input_core_dims=[["t"]],
    output_core_dims=[["parameter"]],
    dask="parallelized",
    dask_gufunc_kwargs={"output_sizes": {"parameter": 2}},
    output_dtypes=[float],
)
print("xarray: mean parameters", maps.mean(("y", "x")).to_numpy())
