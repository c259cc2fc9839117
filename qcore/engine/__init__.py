"""The engine: everything that is the same for all methods. Nothing here is public."""
