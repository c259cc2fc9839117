"""The one graph: its nodes, the constructors that simplify them, and rewrites of it."""
