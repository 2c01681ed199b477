"""Finding the rank of a matrix, and a factorization of what lies above the cutoff."""
