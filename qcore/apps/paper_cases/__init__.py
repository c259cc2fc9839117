"""The papers' plants, run again with the plant tools."""
