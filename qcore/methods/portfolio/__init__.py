"""The parts of `auto`, and the table of the ways in which it runs them."""
