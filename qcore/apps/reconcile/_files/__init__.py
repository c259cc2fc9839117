"""From a plant's files to its variables, equations and readings."""
