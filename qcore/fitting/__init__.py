"""`qcore.fit`: it turns a model and its curves into a batch for the engine."""
