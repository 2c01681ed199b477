"""Sparse matrices."""

from abc import abstractmethod

from ..arrays import ScipySparse, SparseRows, Tensor
from .device import Device


class Sparse(Device):
    @abstractmethod
    def sparse_to_host(self, matrix: ScipySparse) -> ScipySparse:
        """A real sparse matrix of this device's own library as SciPy's."""

    @abstractmethod
    def sparse_product(self, matrix: SparseRows, dense: Tensor) -> Tensor:
        """Times a tensor ``(4, rows, columns)`` of the same dtype."""
