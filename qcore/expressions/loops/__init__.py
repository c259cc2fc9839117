"""From a trace to loops over flat memory, to their derivatives, and to machine code."""
