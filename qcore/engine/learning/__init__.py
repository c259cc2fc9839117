"""`learn=True`: solving most rows of a batch by what a few of them have shown."""
