"""Searching an objective whose value varies from call to call."""
