"""Scaling a sparse matrix, and bringing its large entries to the diagonal."""

from typing import NamedTuple

import numpy as np

from .._backend import HostArray, ScipySparse, cpu
from ._matrix import SparseQMatrix
from ._rows import entry_rows

_STRONG = 0.1  # of a row's largest entry
_STEPS = 4  # The matching sees the magnitudes in so many steps for each factor of two.


def magnitudes(matrix: SparseQMatrix) -> ScipySparse:
    """For each entry, the mean magnitude of its components, as SciPy's matrix."""
    return matrix._real(np.einsum("ec->e", abs(matrix._rows.values) / 4, dtype=float))


def scaled(matrix: ScipySparse, rows: HostArray, columns: HostArray) -> ScipySparse:
    """A float64 copy of a CSR matrix. With four stacked components, the row factors repeat."""
    values = matrix.data * columns[matrix.indices]
    values *= np.tile(rows, matrix.shape[0] // len(rows)).repeat(np.diff(matrix.indptr))
    return type(matrix)((values, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


class Scaling(NamedTuple):
    """Powers of two for the rows and the columns, and for each column the row with its pivot."""

    row_exponents: HostArray
    column_exponents: HostArray
    matched: HostArray
    is_structurally_singular: bool = False


def matched_scaling(sizes: ScipySparse, of_rows: HostArray, of_columns: HostArray) -> Scaling:
    """The diagonal with the largest product, scaled so that no entry is far above it.

    The search starts from the given factors, and is skipped if they give a strong diagonal.
    """
    n, rows, columns = sizes.shape[0], entry_rows(sizes.indptr), sizes.indices
    row_logs, column_logs = np.log2(of_rows), np.log2(of_columns)
    least = np.finfo(float).smallest_subnormal
    logs = np.log2(np.maximum(sizes.data, least)) + row_logs[rows] + column_logs[columns]
    diagonal = logs[rows == columns]
    matched, is_singular = np.arange(n), False
    if len(diagonal) < n or (diagonal[rows] < logs + np.log2(_STRONG)).any():
        found = cpu().match_rows(np.rint(-_STEPS * logs).astype(np.int32), columns, sizes.indptr)
        row_logs += found.row_duals / _STEPS
        column_logs += found.column_duals / _STEPS
        matched, is_singular = found.rows, not found.is_perfect
    row_exponents, column_exponents = np.rint([row_logs, column_logs]).astype(np.int64)
    return Scaling(row_exponents, column_exponents, matched, is_singular)
