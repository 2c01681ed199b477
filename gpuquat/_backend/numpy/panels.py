"""The reference panels: loops over columns, in array operations that NumPy and CuPy share.

A panel is held in the layout ``(batch, column, component, row)``. There, multiplying columns on the
right by quaternions is one real matrix product.
"""

import numpy as np

from ..arrays import ComplexArray, IndexArray, RealArray, Stack
from ..complex_form import embed, lapack_solve, nearest_quaternion
from ..hamilton import CONJUGATE, TABLE
from ..protocol import Backend
from ..sums import H, Sum

# For a row q of components, (q @ TIMES).reshape(4, 4) is the real matrix of p ↦ p·q.
TIMES = TABLE.reshape(16, 4).T
# From the sixteen real dot products of a column x with v, to vᴴ·x.
_INNER = np.einsum("cpq,p->qpc", TABLE, CONJUGATE).reshape(16, 4)
# (τ @ _CONJUGATE_TIMES).reshape(4, 4) takes a row q of components to that of τ̄·q.
_CONJUGATE_TIMES = np.einsum("cpq,p->pqc", TABLE, CONJUGATE).reshape(4, 16)


def _to_panel(stack: Stack) -> RealArray:
    return stack.transpose(1, 3, 0, 2).copy()


def _from_panel(panel: RealArray) -> Stack:
    return panel.transpose(2, 0, 3, 1)


class ArrayPanels(Backend):
    def _table(self, table: RealArray, like: Stack) -> RealArray:
        return self.xp.asarray(table.astype(like.dtype, order="C"))

    def _column_max_abs(self, column: RealArray) -> RealArray:
        """A divisor that brings the squares of a column into range."""
        max_abs = abs(column).max(axis=(1, 2), keepdims=True)
        return self.xp.maximum(max_abs, float(np.finfo(column.dtype).tiny))

    def lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        xp, batch, width = self.xp, a.shape[1], stop - start
        panel, times = _to_panel(a[:, :, start:, start:stop]), self._table(TIMES, a)
        each, tiny = xp.arange(batch), float(np.finfo(a.dtype).tiny)
        is_single_on_host = batch == 1 and not self.is_gpu
        source = xp.tile(xp.arange(start, a.shape[2]), (batch, 1))
        touched = xp.tile(xp.arange(width), (batch, 2))
        # Crout's order: each column is read and written once. `right[:, c, :, k]` is the real
        # matrix that multiplies by U[k, c].
        right = xp.zeros((batch, width, 4, width, 4), dtype=a.dtype)
        for j in range(width):
            column = panel[:, j, :, j:]
            earlier = right[:, j:, :, :j].reshape(batch, 4 * (width - j), 4 * j)
            if j:
                column -= earlier[:, :4] @ panel[:, :j, :, j:].reshape(batch, 4 * j, -1)
            max_abs = self._column_max_abs(column)
            touched[:, j] = pivot = xp.square(column / max_abs).sum(axis=1).argmax(axis=1) + j
            # Plain indices are several times faster than index arrays.
            at = (0, ..., int(pivot[0])) if is_single_on_host else (each, ..., pivot)
            row, origin = panel[at].copy().reshape(batch, width, 4), source[at].copy()
            panel[at], source[at] = panel[at[0], ..., j].copy(), source[at[0], j].copy()
            if 0 < j < width - 1:
                known = row[:, :j].reshape(batch, -1, 1)
                row[:, j + 1 :] -= (earlier[:, 4:] @ known).reshape(batch, -1, 4)
            panel[..., j], source[:, j] = row, origin

            right[:, j:, :, j] = (row[:, j:] @ times).reshape(batch, -1, 4, 4)
            turn = right[:, j, :, j].swapaxes(1, 2) / max_abs
            size = xp.maximum(turn[:, :1] @ turn[:, 0, :, None], tiny)
            column[..., 1:] = (turn / size) @ (column[..., 1:] / max_abs)

        each = each[:, None]
        a[:, each, touched + start] = a[:, each, source[each, touched]]
        a[:, :, start:, start:stop] = _from_panel(panel)
        pivots[:, start:stop] = touched[:, :width] + start

    def _reflector(self, column: RealArray, times: RealArray) -> tuple[RealArray, ...]:
        """For columns ``(batch, 4, rows)``: v, τ, and the real number that is left at the top."""
        xp, max_abs = self.xp, self._column_max_abs(column)
        x = column / max_abs
        length = xp.sqrt((x * x).sum(axis=(1, 2)))
        gap, is_zero = x[..., 0].copy(), length == 0  # a zero column is reflected as if it were e₁
        beta = -xp.copysign(length + is_zero, gap[:, 0])
        gap[:, 0] += xp.copysign(is_zero.astype(x.dtype), gap[:, 0]) - beta
        size = (gap * gap).sum(axis=1)[:, None, None]
        v = ((gap @ times).reshape(-1, 4, 4).swapaxes(1, 2) / size) @ x
        v[:, 0, 0], v[:, 1:, 0] = 1, 0
        return v, -gap / beta[:, None], beta * ~is_zero * max_abs[:, 0, 0]

    def householder_panel(self, panel: Stack, vectors: Stack, triangle: Stack) -> None:
        xp, work = self.xp, _to_panel(panel)
        batch, width = work.shape[:2]
        times, inner, conjugate_times = (
            self._table(table, panel) for table in (TIMES, _INNER, _CONJUGATE_TIMES)
        )
        found, taus = xp.zeros(work.shape, panel.dtype), xp.zeros((batch, width, 4), panel.dtype)
        for j in range(width):
            v, taus[:, j], work[:, j, 0, j] = self._reflector(work[:, j, :, j:], times)
            found[:, j, :, j:], work[:, j, 1:, j] = v, 0
            if j < width - 1:
                rest = work[:, j + 1 :, :, j:]
                dots = rest.reshape(batch, 4 * (width - j - 1), -1) @ v.swapaxes(1, 2)
                weighted = inner @ (taus[:, j] @ conjugate_times).reshape(batch, 4, 4) @ times
                right = (dots.reshape(batch, -1, 16) @ weighted).reshape(batch, -1, 4)
                rest -= (right @ v).reshape(rest.shape)
        panel[:, :, :width] = xp.triu(_from_panel(work[..., :width]))
        vectors[...] = _from_panel(found)
        # The inverse of T has 1/τ on its diagonal, and VᴴV above it.
        inverse_taus = self.conjugate(taus.transpose(2, 0, 1)) / (taus * taus).sum(axis=2)
        inverse = xp.triu(self.mul(H(vectors), vectors), 1)
        inverse += inverse_taus[..., None] * xp.eye(width, dtype=panel.dtype)
        triangle[...] = xp.triu(lapack_solve(self, inverse))

    def cholesky_panel(self, block: Stack) -> None:
        xp = self.xp
        # With 2×2 blocks for its entries, the representation has the same lower triangle.
        z = embed(self, block, interleaved=True)
        try:
            z = xp.linalg.cholesky(z)
        except np.linalg.LinAlgError:
            z = self._cholesky_by_columns(z)
        # Averaging the two copies in the representation cancels their first-order errors.
        factor = xp.tril(nearest_quaternion(self, z, interleaved=True))
        factor[1:] = xp.tril(factor[1:], -1)
        block[...] = factor

    def _cholesky_by_columns(self, z: ComplexArray) -> ComplexArray:
        """LAPACK's wrapper refuses a whole batch for one member. This gives that one NaN."""
        for j in range(z.shape[1]):
            column = z[:, j:, j] - (z[:, j:, :j] @ z[:, j, :j, None].conj())[..., 0]
            square = column[:, :1].real
            z[:, j:, j] = column / self.xp.sqrt(self.xp.where(square > 0, square, np.nan))
        return self.xp.tril(z)

    def pivoted_cholesky_panel(
        self, gram: Stack, rows: Stack, remaining: RealArray, floors: RealArray
    ) -> IndexArray:
        xp, (batch, count) = self.xp, rows.shape[1:3]
        pivots, each = xp.zeros((batch, count), dtype=np.int64), xp.arange(batch)
        for j in range(count):
            pivot = remaining.argmax(axis=1)
            largest = remaining[each, pivot]
            is_left = largest > floors
            pivots[:, j] = xp.where(is_left, pivot, -1)
            row, known = gram[:, each, pivot][:, :, None], rows[:, :, :j]
            if j:
                column = known.swapaxes(2, 3)[:, each, pivot][..., None]
                row = self.minus_product(row, H(column), known)
            length = xp.sqrt(xp.where(is_left, largest, np.inf))
            rows[:, :, j : j + 1] = row = row / length[:, None, None]
            remaining -= (row * row).sum(axis=(0, 2))
            remaining[each, pivot] *= ~is_left
        return pivots

    def triangular_panel(
        self, triangle: Sum, rhs: Stack, *, lower: bool, unit: bool, adjoint_rhs: bool
    ) -> None:
        leaf = self.adjoint(triangle.matrix) if triangle.adjoint else triangle.matrix.copy()
        self.copy_triangle(leaf, leaf, lower=lower, unit=unit)
        leaf = self.xp.broadcast_to(leaf, (*rhs.shape[:2], *leaf.shape[2:]))
        # Pivoting would mix the rows of a lower triangle. Read backwards, it is an upper one.
        order = slice(None, None, -1 if lower else 1)
        given = self.adjoint(rhs) if adjoint_rhs else rhs
        solved = lapack_solve(self, leaf[..., order, order], given[:, :, order], interleaved=True)
        rhs[...] = self.adjoint(solved[:, :, order]) if adjoint_rhs else solved[:, :, order]

    def copy_triangle(self, a: Stack, out: Stack, *, lower: bool, unit: bool = False) -> None:
        out[...] = self.xp.tril(a, -int(unit)) if lower else self.xp.triu(a, int(unit))
        if unit:
            out[0] += self.xp.eye(*a.shape[2:], dtype=a.dtype)

    def permute_columns(self, a: Stack, order: IndexArray) -> None:
        # The inverse permutation. A sort would find it too, but would make a GPU wait.
        origins, (batch, n) = self.xp.empty(order.shape, np.int64), order.shape
        origins[self.xp.arange(batch)[:, None], order] = self.xp.arange(n)
        for plane in a:
            if len(origins) == 1:
                plane[...] = self.xp.take(plane, origins[0], axis=2)
            else:
                plane[...] = self.xp.take_along_axis(plane, origins[:, None], axis=2)
