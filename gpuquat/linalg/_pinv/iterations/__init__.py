"""The iterations: one file for each formula, and the loop that makes them trustworthy."""
