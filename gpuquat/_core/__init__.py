"""QArray and its neighbours: creation, manipulation, representations, checks and results."""
