"""Sparse products by SciPy, and the steps of the sparse factorizations."""

from ..arrays import HostArray, IndexArray, ScipySparse, SparseRows, Stack, Tensor, Triangles
from ..hamilton import TABLE
from ..protocol import HostBackend
from ..sums import H, Sum
from . import incomplete


class NumpySparse(HostBackend):
    def sparse_product(self, matrix: SparseRows, dense: Tensor) -> Tensor:
        from scipy.sparse import bsr_array

        m, (n, width) = len(matrix.starts) - 1, dense.shape[1:]
        blocks = bsr_array((matrix.values[..., None], *matrix[1:]), (4 * m, n), blocksize=(4, 1))
        products = (blocks @ dense.swapaxes(0, 1).reshape(n, 4 * width)).reshape(m, 16, width)
        table = TABLE.reshape(4, 16).astype(dense.dtype)
        result: Tensor = table @ products.swapaxes(0, 1).reshape(16, m * width)
        return result.reshape(4, m, width)

    def negative_gram(self, a: Stack) -> Stack:
        return self.mul(-Sum.of(a), H(a), hermitian=True)

    def add_block(
        self, target: Stack, block: Stack, rows: IndexArray, columns: IndexArray, lower: bool
    ) -> None:
        target[:, :, rows[:, None], columns] += block

    def solve_front(
        self, block: Stack, rows: IndexArray, rhs: Stack, adjoint: bool, unit: bool
    ) -> None:
        x, n, panel = rhs[:, :, rows], block.shape[3], self.sizes.triangular_panel
        for first in range(0, n, panel)[:: -1 if adjoint else 1]:
            own, rest = slice(first, min(first + panel, n)), slice(min(first + panel, n), None)
            corner, below = Sum.of(block[:, :, own, own]), block[:, :, rest, own]
            if adjoint and below.size:
                self.subtract_product(x[:, :, own], H(below), x[:, :, rest])
            self.triangular_panel(
                corner.H if adjoint else corner,
                x[:, :, own],
                lower=not adjoint,
                unit=unit,
                adjoint_rhs=False,
            )
            if not adjoint and below.size:
                self.subtract_product(x[:, :, rest], below, x[:, :, own])
        rhs[:, :, rows] = x

    def factor_incompletely(
        self, stacked: ScipySparse, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        return incomplete.Eliminator(stacked).run(rows, tolerance, room)

    def substitute(self, triangles: Triangles, rhs: HostArray) -> None:
        incomplete.substitute(triangles, rhs)
