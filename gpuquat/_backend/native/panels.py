"""Panels, and the passes around a factorization."""

import numpy as np

from ..arrays import (
    IndexArray,
    RealArray,
    Stack,
)
from ..sums import Sum
from .module import Compiled


class NativePanels(Compiled):
    def lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        self._kernels.lu_panel(a, start, stop, pivots)

    def householder_panel(self, panel: Stack, vectors: Stack, triangle: Stack) -> None:
        self._kernels.householder_panel(panel, vectors, triangle)

    def cholesky_panel(self, block: Stack) -> None:
        self._kernels.cholesky_panel(block)

    def pivoted_cholesky_panel(
        self, gram: Stack, rows: Stack, remaining: RealArray, floors: RealArray
    ) -> IndexArray:
        return self._kernels.pivoted_cholesky_panel(gram, rows, remaining, floors)

    def triangular_panel(
        self, triangle: Sum, sides: Stack, *, lower: bool, unit: bool, adjoint_sides: bool
    ) -> None:
        solve = self._kernels.triangular_panel
        solve(triangle.matrix, sides, lower, unit, triangle.adjoint, adjoint_sides)

    def band_panel(
        self, a: Stack, p: Stack, q: Stack, taus: Stack, values: RealArray, *, hermitian: bool
    ) -> None:
        self._kernels.band_panel(a, p, q, taus, values, hermitian)

    def hessenberg(self, a: Stack) -> tuple[Stack, Stack]:
        h, z = self._kernels.whole("hessenberg", a, None, 0.0, None)[0]
        return h, z

    def francis_sweep(self, h: Stack, z: Stack, first: int, last: int, start: Stack) -> None:
        self._kernels.francis_sweep(h, z, first, last, start)

    def copy_triangle(self, a: Stack, out: Stack, *, lower: bool, unit: bool = False) -> None:
        self._kernels.copy_triangle(a, out, lower, unit)

    def permute_columns(self, a: Stack, order: IndexArray) -> None:
        self._kernels.permute_columns(a, order)

    def hermitian_part(self, a: Stack, *, lower_only: bool) -> tuple[Stack, RealArray]:
        if not lower_only:
            return super().hermitian_part(a, lower_only=False)
        out = np.empty(a.shape, a.dtype)
        return out, self._kernels.hermitian_part(a, out)
