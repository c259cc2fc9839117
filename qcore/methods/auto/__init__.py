"""The default method: a portfolio, and the rule by which it stops."""
