"""A sparse matrix before and after its equilibration."""

from typing import Any

import numpy as np

from .._backend import HostArray
from ._matrix import SparseQMatrix


def magnitudes(matrix: SparseQMatrix) -> Any:
    """For each entry, the mean magnitude of its components, as SciPy's matrix."""
    return matrix._real(np.einsum("ec->e", abs(matrix._rows.values) / 4, dtype=float))


def scaled(matrix: Any, rows: HostArray, columns: HostArray) -> Any:
    """A float64 copy of a CSR matrix. With four stacked components, the row factors repeat."""
    values = matrix.data * columns[matrix.indices]
    values *= np.tile(rows, matrix.shape[0] // len(rows)).repeat(np.diff(matrix.indptr))
    return type(matrix)((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
