"""Sparse matrices. A quaternion one is a real CSR matrix with its components one below another."""

from abc import abstractmethod
from typing import Any

from ..arrays import (
    Tensor,
)
from ..hamilton import TABLE
from .device import Device


class Sparse(Device):
    @abstractmethod
    def sparse_from_host(self, matrix: Any) -> Any:
        """A SciPy sparse matrix as a CSR matrix of this device."""

    @abstractmethod
    def sparse_to_host(self, matrix: Any) -> Any:
        """A sparse matrix of this device as SciPy's."""

    def sparse_product(self, stacked: Any, dense: Tensor) -> Tensor:
        """A sparse quaternion matrix times a tensor ``(4, rows, columns)``."""
        m, (n, width) = stacked.shape[0] // 4, dense.shape[1:]
        side_by_side = dense.swapaxes(0, 1).reshape(n, 4 * width)
        products = (stacked @ side_by_side).reshape(4, m, 4, width).swapaxes(1, 2)
        table = self.xp.asarray(TABLE.reshape(4, 16), dtype=products.dtype)
        result: Tensor = (table @ products.reshape(16, m * width)).reshape(4, m, width)
        return result
