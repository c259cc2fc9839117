"""Several objectives: `pareto`, `pareto_batch` and their results."""
