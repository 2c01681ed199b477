"""Factorizations of stacks, arranged so that nearly all their work is large products."""
