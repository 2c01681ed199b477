"""Sparse matrices, with one index and four values for each entry."""

from typing import Any

import numpy as np

from ..arrays import Namespace, Tensor
from ..sparse_rows import quaternion_rows
from .catalogue import THREADS, WARP
from .gpu import Gpu
from .launch import pieces, power_of_two_within
from .structs import pointer, struct, view


class DeviceRows:
    """Stands for a stacked matrix, which it keeps: sparse arithmetic is done on the host."""

    def __init__(self, xp: Namespace, stacked: Any) -> None:
        self._stacked = stacked
        self.shape, self.dtype, self.nnz = stacked.shape, stacked.dtype, stacked.nnz
        self.data, self.columns, self.starts = map(xp.asarray, quaternion_rows(stacked))

    def get(self) -> Any:
        return self._stacked


class CudaSparse(Gpu):
    def sparse_from_host(self, matrix: Any) -> Any:
        return DeviceRows(self.xp, matrix)

    def sparse_to_host(self, matrix: Any) -> Any:
        return matrix.get()

    def sparse_product(self, stacked: Any, dense: Tensor) -> Tensor:
        dtype = np.result_type(stacked.dtype, dense.dtype)
        values, dense = stacked.data.astype(dtype, copy=False), dense.astype(dtype, copy=False)
        m, n = stacked.shape[0] // 4, dense.shape[2]
        out = self.xp.empty((4, m, n), dtype=dtype)
        pointers = map(pointer, (values, stacked.columns, stacked.starts))
        views = view(dense[:, None]), view(out[:, None])
        is_wide = stacked.columns.itemsize == 8
        problem = struct("SparseRows", dtype, *pointers, is_wide, *views, m, n)
        lanes = power_of_two_within(len(values) / max(1, 2 * m), WARP)
        blocks = pieces(m * n * lanes, THREADS)
        self.launcher.run("sparse_product", dtype, blocks, problem, np.int32(lanes))
        return out
