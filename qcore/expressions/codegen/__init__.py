"""From a graph to machine code: statements, their order, and the instructions for each."""
