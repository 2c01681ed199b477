"""A sparse matrix before and after its equilibration."""

import numpy as np

from .._backend import HostArray, ScipySparse
from ._matrix import SparseQMatrix


def magnitudes(matrix: SparseQMatrix) -> ScipySparse:
    """For each entry, the mean magnitude of its components, as SciPy's matrix."""
    return matrix._real(np.einsum("ec->e", abs(matrix._rows.values) / 4, dtype=float))


def scaled(matrix: ScipySparse, rows: HostArray, columns: HostArray) -> ScipySparse:
    """A float64 copy of a CSR matrix. With four stacked components, the row factors repeat."""
    values = matrix.data * columns[matrix.indices]
    values *= np.tile(rows, matrix.shape[0] // len(rows)).repeat(np.diff(matrix.indptr))
    return type(matrix)((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
