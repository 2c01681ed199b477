"""The one way into dense linear algebra: operands, whole kernels, scales and results."""
