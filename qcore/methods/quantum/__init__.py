"""The papers' methods, a file each."""
