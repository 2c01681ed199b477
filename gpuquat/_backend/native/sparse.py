"""Sparse products, and the steps of the sparse factorizations."""

import numpy as np

from ..arrays import HostArray, IndexArray, ScipySparse, SparseRows, Stack, Tensor, Triangles
from .module import Compiled


class NativeSparse(Compiled):
    def sparse_product(self, matrix: SparseRows, dense: Tensor) -> Tensor:
        return self._kernels.sparse_product(*matrix, dense)

    def add_block(
        self, target: Stack, block: Stack, rows: IndexArray, columns: IndexArray, lower: bool
    ) -> None:
        self._kernels.add_block(target, block, rows, columns, lower)

    def solve_front(
        self, block: Stack, rows: IndexArray, rhs: Stack, adjoint: bool, unit: bool
    ) -> None:
        self._kernels.solve_front(block, rows, rhs, adjoint, unit)

    def factor_incompletely(
        self, stacked: ScipySparse, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        indices, indptr = (np.asarray(a, np.int64) for a in (stacked.indices, stacked.indptr))
        values, columns, starts, inverses, order = self._kernels.factor_incompletely(
            stacked.data, indices, indptr, rows, tolerance, room
        )
        values.resize((starts[-1], 4), refcheck=False)  # in place: nothing else has seen them
        columns.resize(starts[-1], refcheck=False)
        return Triangles(values, columns, starts), inverses, order

    def substitute(self, triangles: Triangles, rhs: HostArray) -> None:
        self._kernels.substitute(*triangles, rhs)
