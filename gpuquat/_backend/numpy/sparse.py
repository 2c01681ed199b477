"""Sparse products by SciPy, and the steps of the sparse factorizations."""

from typing import Any

from ..arrays import HostArray, IndexArray, SparseRows, Stack, Tensor, Triangles
from ..hamilton import TABLE
from ..protocol import Backend
from ..sums import H, Sum
from . import incomplete


class NumpySparse(Backend):
    def sparse_to_host(self, matrix: Any) -> Any:
        return matrix

    def sparse_product(self, matrix: SparseRows, dense: Tensor) -> Tensor:
        from scipy.sparse import bsr_array

        m, (n, width) = len(matrix.starts) - 1, dense.shape[1:]
        blocks = bsr_array((matrix.values[..., None], *matrix[1:]), (4 * m, n), blocksize=(4, 1))
        products = (blocks @ dense.swapaxes(0, 1).reshape(n, 4 * width)).reshape(m, 16, width)
        table = TABLE.reshape(4, 16).astype(dense.dtype)
        result: Tensor = table @ products.swapaxes(0, 1).reshape(16, m * width)
        return result.reshape(4, m, width)

    # Only the CPU has the factorizations, and only in float64.

    def negative_gram(self, a: Stack) -> Stack:
        """``−a·aᴴ``, of which the upper triangle may hold anything."""
        return self.mul(-Sum.of(a), H(a), hermitian=True)

    def add_block(
        self, target: Stack, block: Stack, rows: IndexArray, columns: IndexArray, lower: bool
    ) -> None:
        """``target[rows, columns] += block``. With `lower`, its upper triangle may be left out."""
        target[:, :, rows[:, None], columns] += block

    def solve_front(
        self, block: Stack, rows: IndexArray, sides: Stack, adjoint: bool, unit: bool
    ) -> None:
        """``sides ← L⁻¹·sides``, or with `adjoint` ``L⁻ᴴ·sides``.

        L is the identity, but for the columns ``rows[:n]``, whose `rows` hold the tall `block`.
        """
        x, n, panel = sides[:, :, rows], block.shape[3], self.sizes.triangular_panel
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
                adjoint_sides=False,
            )
            if not adjoint and below.size:
                self.subtract_product(x[:, :, rest], below, x[:, :, own])
        sides[:, :, rows] = x

    def factor_incompletely(
        self, stacked: Any, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        """``A[rows][:, order] ≈ D·L·U``: the triangles, the inverse of D as ``(n, 4)``, `order`.

        The triangles hold no more than `room` entries. `stacked` is real CSR, with the components
        one below another.
        """
        return incomplete.Eliminator(stacked).run(rows, tolerance, room)

    def substitute(self, triangles: Triangles, sides: HostArray) -> None:
        """``side ← U⁻¹·L⁻¹·side``, for each of the contiguous `sides` ``(count, n, 4)``."""
        incomplete.substitute(triangles, sides)
