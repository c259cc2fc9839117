"""From a Python function to a graph: its bytecode is run on stand-ins for the numbers."""
