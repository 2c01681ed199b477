"""The functions that have a NumPy name."""
