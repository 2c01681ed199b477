"""A sparse matrix with one pattern for all four components."""

from typing import Any, NamedTuple

import numpy as np

from .arrays import HostArray


class QuaternionRows(NamedTuple):
    """CSR, with `values` of shape ``(entries, 4)``, and ascending columns in each row."""

    values: HostArray
    columns: HostArray
    starts: HostArray


def quaternion_rows(stacked: Any) -> QuaternionRows:
    """From SciPy's CSR matrix of the four components, one below another."""
    import scipy.sparse

    m, n = stacked.shape[0] // 4, stacked.shape[1]
    if not stacked.nnz:
        none = np.zeros(m + 1, np.int32)
        return QuaternionRows(np.zeros((0, 4), stacked.dtype), none[:0], none)
    # With the components of each row together, an entry is a block of 4×1.
    together = scipy.sparse.csr_array(stacked)[np.arange(4 * m).reshape(4, m).T.ravel()]
    blocks = together.tobsr((4, 1))
    blocks.sort_indices()
    index = np.int32 if max(n, len(blocks.data)) < 2**31 else np.int64
    return QuaternionRows(
        blocks.data.reshape(-1, 4), blocks.indices.astype(index), blocks.indptr.astype(index)
    )
