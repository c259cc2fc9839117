"""The compiled loop, its state, and the ranking of points."""
