"""Approximate inverses, and the choice among them."""
