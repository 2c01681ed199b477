"""Eigenvalues, determinants and functions of general square matrices."""
