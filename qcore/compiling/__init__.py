"""How code is compiled, cached and called. It knows nothing of optimisation."""
