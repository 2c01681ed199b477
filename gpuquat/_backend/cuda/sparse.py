"""Sparse matrices, with one index and four values for each entry."""

import numpy as np

from ..arrays import ScipySparse, SparseRows, Tensor
from .catalogue import THREADS, WARP
from .gpu import Gpu
from .launch import pieces, power_of_two_within
from .structs import pointer, struct, view


class CudaSparse(Gpu):
    def sparse_to_host(self, matrix: ScipySparse) -> ScipySparse:
        return matrix.get()

    def sparse_product(self, matrix: SparseRows, dense: Tensor) -> Tensor:
        m, n, dtype = len(matrix.starts) - 1, dense.shape[2], dense.dtype
        out = self.xp.empty((4, m, n), dtype=dtype)
        pointers, views = map(pointer, matrix), (view(dense[:, None]), view(out[:, None]))
        is_wide = matrix.columns.itemsize == 8
        problem = struct("SparseRows", dtype, *pointers, is_wide, *views, m, n)
        lanes = power_of_two_within(len(matrix.values) / max(1, 2 * m), WARP)
        blocks = pieces(m * n * lanes, THREADS)
        self.launcher.run("sparse_product", dtype, blocks, problem, np.int32(lanes))
        return out
