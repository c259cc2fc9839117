"""Derivatives of a graph, which are graphs too, and so can be differentiated again."""
