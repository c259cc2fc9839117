"""Calling a NumPy function with stand-ins for its numbers, to write down what it does."""
