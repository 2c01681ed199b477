"""Sparse matrices. CuPy's module for them loads cuSPARSE and cuBLAS, so it is imported late."""

from typing import Any

from ..arrays import Tensor
from .gpu import Gpu
from .product import sparse_product


class CudaSparse(Gpu):
    def sparse_from_host(self, matrix: Any) -> Any:
        import cupyx.scipy.sparse

        return cupyx.scipy.sparse.csr_matrix(matrix)

    def sparse_to_host(self, matrix: Any) -> Any:
        return matrix.get()

    def sparse_product(self, stacked: Any, dense: Tensor) -> Tensor:
        return sparse_product(self.launcher, stacked, dense)
