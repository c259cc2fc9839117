"""Comparing methods, and rerunning the papers' tables."""
