"""Eigenvalues of general matrices."""
