"""The papers' tables, and running them again."""
