"""The sizes at which one algorithm overtakes another. Each backend has its own."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Sizes:
    # Columns that one panel takes.
    lu_panel: int = 32
    householder_panel: int = 16
    triangular_panel: int = 32
    cholesky_panel: int = 32
    pivoted_panel: int = 128
    band_panel: int = 32
    tallest_panel: float = math.inf  # rows above which LU seeks the largest pivots column by column
    looks_ahead: bool = False  # whether `subtract_while` runs its two parts at once

    # Rows up to which LAPACK on the complex representation beats a quarter of its flops in panels:
    # for a square matrix, and for the Gram matrix of any other.
    largest_lapack: float
    largest_lapack_gram: int = 64
    # The same for singular values and eigenvalues, against a reduction to a real band matrix.
    largest_lapack_spectrum: float = math.inf
    fewest_for_bands: float = math.inf  # members from which a batch is reduced at any size
    # Rows of a triangle's blocks that are worth inverting, to multiply by them instead of solving.
    largest_inverted: int = 128
    # The order from which a matrix that is hard to invert gets a rank-revealing QR, or else an
    # iteration, instead of an SVD.
    smallest_refactored: float = math.inf
    smallest_iterated: float = math.inf
    # The order from which float32 factors save more than their refinement costs, and the rows that
    # this takes for each right-hand side.
    smallest_mixed: float = math.inf
    rows_per_mixed_column: int = 256

    most_taps: int = 9  # real ones, or a third as many quaternions, that beat a convolution by FFT

    working_entries: int = 2**16  # the size of a chunk, in a loop over chunks
    patches_at_once: int = 256
