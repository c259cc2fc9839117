"""The user's model: calling it, tracing it, and what its form shows."""
