"""The pseudoinverse: the entry point, direct routes, iterations, and the check on them all."""
