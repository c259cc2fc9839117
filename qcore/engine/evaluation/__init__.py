"""The user's functions: traced, compiled by Numba, or called as Python."""
