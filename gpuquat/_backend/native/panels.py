"""Panels, and the passes around a factorization."""

import numpy as np

from ..arrays import HostArray, IndexArray, RealArray, Stack
from ..sums import Sum
from ..tasks import Task
from .module import Compiled


class NativePanels(Compiled):
    def lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        self._kernels.lu_panel(a, start, stop, pivots)

    def householder_panel(self, panel: Stack, vectors: Stack, triangle: Stack) -> None:
        self._kernels.householder_panel(panel, vectors, triangle)

    def cholesky_panel(self, block: Stack) -> None:
        self._kernels.cholesky_panel(block)

    def swap_rows(self, a: Stack, pivots: IndexArray) -> None:
        self._kernels.swap_rows(a, pivots)

    def pivoted_cholesky_panel(
        self, gram: Stack, rows: Stack, remaining: RealArray, floors: RealArray
    ) -> IndexArray:
        return self._kernels.pivoted_cholesky_panel(gram, rows, remaining, floors)

    def triangular_panel(
        self, triangle: Sum, rhs: Stack, *, lower: bool, unit: bool, adjoint_rhs: bool
    ) -> None:
        solve = self._kernels.triangular_panel
        solve(triangle.matrix, rhs, lower, unit, triangle.adjoint, adjoint_rhs)

    def band_panel(
        self, a: Stack, p: Stack, q: Stack, taus: Stack, values: RealArray, *, hermitian: bool
    ) -> None:
        self._kernels.band_panel(a, p, q, taus, values, hermitian)

    def hessenberg(self, a: Stack) -> tuple[Stack, Stack]:
        (h, z), _, _ = self._kernels.small_matrix(Task.HESSENBERG, a, None, 0.0, None)
        return h, z

    def qr_iteration(
        self, h: Stack, z: Stack, block_norms: HostArray, most_sweeps: int
    ) -> HostArray:
        return self._kernels.qr_iteration(h, z, np.ascontiguousarray(block_norms), most_sweeps)

    def triangular_eigenvectors(self, t: Stack, block_norms: HostArray) -> Stack:
        return self._kernels.recurrence(t, np.ascontiguousarray(block_norms), False)

    def triangular_root(self, t: Stack, block_norms: HostArray) -> Stack:
        return self._kernels.recurrence(t, np.ascontiguousarray(block_norms), True)

    def band_vectors(
        self, diagonal: HostArray, off_diagonal: HostArray, *, hermitian: bool
    ) -> tuple[HostArray, ...] | None:
        found = self._kernels.band_vectors(
            diagonal.astype(float), off_diagonal.astype(float), hermitian
        )
        if found is None:
            return super().band_vectors(diagonal, off_diagonal, hermitian=hermitian)
        values, vectors = found
        if hermitian:
            return values, vectors[0].T
        return vectors[1, ::-1].T, values[::-1].copy(), vectors[0, ::-1].T

    def copy_triangle(self, a: Stack, out: Stack, *, lower: bool, unit: bool = False) -> None:
        self._kernels.copy_triangle(a, out, lower, unit)

    def permute_columns(self, a: Stack, order: IndexArray) -> None:
        self._kernels.permute_columns(a, order)

    def hermitian_part(self, a: Stack, *, lower_only: bool) -> tuple[Stack, RealArray]:
        if not lower_only:
            return super().hermitian_part(a, lower_only=False)
        out = np.empty(a.shape, a.dtype)
        return out, self._kernels.hermitian_part(a, out)
