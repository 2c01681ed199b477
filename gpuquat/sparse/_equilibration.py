"""Scale the rows and columns of a matrix, so that a factorization does not see their units."""

from typing import Any

import numpy as np

from .._backend import HostArray
from ._matrix import SparseQMatrix

_MOST_SWEEPS = 30
_LIMIT = 2.0**1000


def magnitudes(matrix: SparseQMatrix) -> Any:
    """For each entry, the mean magnitude of its components, as SciPy's matrix."""
    return matrix._real(np.einsum("ec->e", abs(matrix._rows.values) / 4, dtype=float))


def equilibrate(sizes: Any) -> tuple[HostArray, HostArray]:
    """Factors for the rows and the columns of dense or sparse magnitudes, by Sinkhorn's sweeps.

    They stop once all sums are within a factor of two of 1. Sums see every entry, where peaks would
    leave a row as it is for the sake of one.
    """

    def inverse(sums: HostArray) -> HostArray:
        return 1 / np.where(sums > 0, sums.clip(1 / _LIMIT, _LIMIT), 1)

    columns, transposed = np.ones(sizes.shape[1], float), sizes.T
    with np.errstate(over="ignore"):
        for _ in range(_MOST_SWEEPS):
            rows = inverse(sizes @ columns)
            wanted = inverse(transposed @ rows)
            if ((wanted < 2 * columns) & (columns < 2 * wanted)).all():
                break
            columns = wanted
        return inverse(sizes @ columns), columns


def scaled(matrix: Any, rows: HostArray, columns: HostArray) -> Any:
    """A float64 copy of a CSR matrix. With four stacked components, the row factors repeat."""
    values = matrix.data * columns[matrix.indices]
    values *= np.tile(rows, matrix.shape[0] // len(rows)).repeat(np.diff(matrix.indptr))
    return type(matrix)((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
