"""The arrays of a sparse matrix on the host, to and from SciPy's matrices."""

from collections.abc import Sequence

import numpy as np

from .._backend import HostArray, ScipySparse, SparseRows, native_array
from .._core.checks import check_compressed
from .._core.dtypes import real_array


def entry_rows(starts: HostArray) -> HostArray:
    """The row of each stored entry."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def without_zeros(values: HostArray, pattern: ScipySparse) -> SparseRows:
    """Entries in the places of SciPy's sorted CSR `pattern`, without those that are zero."""
    if not np.isfinite(values).all():
        raise ValueError("the result contains NaN or infinity")
    columns, starts = pattern.indices, pattern.indptr
    if not (is_kept := (values != 0).view(np.uint32)[:, 0] != 0).all():
        values, columns = values[is_kept], columns[is_kept]
        starts = np.append(0, is_kept.cumsum())[starts]
    index = np.int32 if max(pattern.shape[1], len(values)) < 2**31 else np.int64
    return SparseRows(values, np.asarray(columns, index), np.asarray(starts, index))


def summed(
    values: HostArray, rows: HostArray, columns: HostArray, shape: tuple[int, ...]
) -> SparseRows:
    """From entries ``(count, 4)`` in any order. Those in one place add up."""
    from scipy.sparse import csr_array

    halves = np.ascontiguousarray(values).view(np.result_type(values.dtype, np.complex64))
    first, second = (csr_array((half, (rows, columns)), shape) for half in halves.T)
    return without_zeros(np.stack([first.data, second.data], axis=1).view(values.dtype), first)


def picked(values: HostArray, numbered: ScipySparse) -> SparseRows:
    """From SciPy's matrix that holds, counted from 1, which of the `values` stands where."""
    pattern = numbered.tocsr()
    pattern.sort_indices()
    return without_zeros(values.take(pattern.data - 1, axis=0), pattern)


def joined(parts: Sequence[ScipySparse]) -> SparseRows:
    """From SciPy's matrices of the four components."""
    listed = [part.tocoo() for part in parts]
    values = np.zeros((sum(p.nnz for p in listed), 4), np.result_type(*(p.dtype for p in parts)))
    first = 0
    for c, part in enumerate(listed):
        values[first : first + part.nnz, c] = part.data
        first += part.nnz
    rows, columns = (np.concatenate([p.coords[axis] for p in listed]) for axis in (0, 1))
    return summed(values, rows, columns, parts[0].shape)


def validated_copy(matrix: ScipySparse, name: str) -> ScipySparse:
    """As CSR of finite floats. SciPy trusts a matrix's indices, and crashes on damaged ones."""
    import scipy.sparse

    if matrix.format in ("csr", "csc"):
        lines, length = matrix.shape[:: 1 if matrix.format == "csr" else -1]
        check_compressed(matrix.data, matrix.indices, matrix.indptr, lines, length, name)
        arrays = real_array(matrix.data, name), *map(native_array, (matrix.indices, matrix.indptr))
        matrix = type(matrix)(arrays, matrix.shape)
    elif matrix.format == "coo":  # Its constructor checks the indices.
        coords = tuple(map(native_array, matrix.coords))
        matrix = type(matrix)((real_array(matrix.data, name), coords), matrix.shape)
    copy = scipy.sparse.csr_array(matrix, copy=True)
    copy.data = real_array(copy.data, name)
    if not np.isfinite(copy.data).all():
        raise ValueError(f"{name} contains NaN or infinity")
    return copy
