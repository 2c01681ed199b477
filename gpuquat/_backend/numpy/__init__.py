"""The reference backend, on NumPy and its BLAS alone."""
