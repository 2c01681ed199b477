"""NumPy's functions on a QArray. `table.py` lists them all."""
