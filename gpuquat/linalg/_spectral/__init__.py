"""Singular values, eigenvalues and their vectors."""
