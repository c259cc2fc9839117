"""A whole run: slices of time, threads, executors and progress."""
