"""Scale the rows and columns of a matrix, so that a preconditioner does not see their units."""

from typing import Any

import numpy as np

from .._backend import HostArray

_MOST_SWEEPS = 30
_LIMIT = 2.0**1000


def entry_rows(matrix: Any) -> HostArray:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def magnitudes(stacked: Any) -> Any:
    """For each entry of a sparse matrix, the mean magnitude of its components. Not all are 0."""
    from scipy.sparse import csr_array

    n = stacked.shape[1]
    positions = np.tile(np.arange(n), 4).repeat(np.diff(stacked.indptr)), stacked.indices
    sizes = csr_array((abs(stacked.data.astype(float)) / 4, positions), (n, n))
    if not sizes.data.any():
        raise ValueError("A is zero, and has no approximate inverse")
    return sizes


def equilibrate(sizes: Any) -> tuple[HostArray, HostArray]:
    """Factors for the rows and the columns of dense or sparse magnitudes, by Sinkhorn's sweeps.

    They stop once all sums are within a factor of two of 1. Sums see every entry, where peaks would
    leave a row as it is for the sake of one.
    """

    def inverse(sums: HostArray) -> HostArray:
        return 1 / np.where(sums > 0, sums.clip(1 / _LIMIT, _LIMIT), 1)

    columns, transposed = np.ones(sizes.shape[1]), sizes.T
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
