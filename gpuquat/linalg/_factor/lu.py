"""Recursive LU with partial pivoting by modulus."""

from ..._backend import Backend, Stack
from .panels import from_panel, negligible, right_table, split, to_panel
from .triangular import LEAF, Triangle


class SmallPivot(Exception):
    pass


class LU:
    """``A[order] = L·U``, with both factors in `packed` and the unit diagonal of ``L`` implied."""

    def __init__(
        self, backend: Backend, A: Stack, *, fast: bool = False, least_pivot: float = 0
    ) -> None:
        """Raises `SmallPivot` once each member has a pivot below `least_pivot` of its largest."""
        self._backend, self._least_pivot = backend, least_pivot
        self._xp = xp = backend.xp
        batch, m, n = A.shape[1:]
        self.packed = A.copy()
        self.order = xp.tile(xp.arange(m), (batch, 1))
        self._members = xp.arange(batch)
        self._table = right_table(backend, A)
        self._is_single_on_host = batch == 1 and backend.has_cheap_loops
        size = min(m, n)
        self._lower = Triangle(
            backend, self.packed[:, :, :size, :size], lower=True, unit=True, fast=fast
        )
        self._upper = Triangle(backend, self.packed[:, :, :size, :size], lower=False, fast=fast)
        if A.size:
            self._factor(0, size)
            self._lower.solve_in_place(self.packed[:, :, :size, size:])

    def solve(self, B: Stack) -> Stack:
        X = self._xp.ascontiguousarray(B[:, self._members[:, None], self.order])
        self._lower.solve_in_place(X)
        self._upper.solve_in_place(X)
        return X

    def inverse(self) -> Stack:
        # U is inverted by rows and L by columns: then the errors of both pass through A⁻¹, and
        # AXA − A is several times smaller than when both go by columns.
        turned = Triangle(
            self._backend, self.packed, lower=True, fast=self._lower.fast, turned=True
        )
        X = self._backend.mul(turned.inverse().H, self._lower.inverse())
        positions = self._xp.argsort(self.order, axis=1)
        if len(positions) == 1:
            return self._xp.take(X, positions[0], axis=3)
        return self._xp.take_along_axis(X, positions[None, :, None], axis=3)

    def _factor(self, start: int, stop: int) -> None:
        if stop - start <= LEAF:
            self._factor_panel(start, stop)
            if self._least_pivot:
                squares = (self.packed.diagonal(0, 2, 3)[..., :stop] ** 2).sum(axis=0)
                if (squares.min(axis=1) <= self._least_pivot**2 * squares.max(axis=1)).all():
                    raise SmallPivot
            return
        A, middle = self.packed, split(start, stop, LEAF)
        self._factor(start, middle)
        beside = A[:, :, start:middle, middle:stop]
        self._lower.solve_in_place(beside, start)
        self._backend.subtract_product(
            A[:, :, middle:, middle:stop], A[:, :, middle:, start:middle], beside
        )
        self._factor(middle, stop)

    def _factor_panel(self, start: int, stop: int) -> None:
        xp, A, each = self._xp, self.packed, self._members
        batch, width, height = A.shape[1], stop - start, A.shape[2] - start
        panel = xp.empty((batch, width, 4, height), dtype=A.dtype)
        panel[...] = to_panel(A[:, :, start:, start:stop])
        source = xp.tile(xp.arange(start, A.shape[2]), (batch, 1))
        touched = xp.tile(xp.arange(width), (batch, 2))
        floor = negligible(A.dtype)
        # Crout's order: each column is read and written once. `right[:, c, :, k]` is the real
        # matrix that multiplies by U[k, c].
        right = xp.zeros((batch, width, 4, width, 4), dtype=A.dtype)
        for j in range(width):
            column = panel[:, j, :, j:]
            earlier = right[:, j:, :, :j].reshape(batch, 4 * (width - j), 4 * j)
            if j:
                column -= earlier[:, :4] @ panel[:, :j, :, j:].reshape(batch, 4 * j, -1)
            touched[:, j] = pivot = (column * column).sum(axis=1).argmax(axis=1) + j
            # Plain indices are several times faster than index arrays.
            at = (0, ..., int(pivot[0])) if self._is_single_on_host else (each, ..., pivot)
            row, origin = panel[at].copy().reshape(batch, width, 4), source[at].copy()
            panel[at], source[at] = panel[at[0], ..., j].copy(), source[at[0], j].copy()
            if 0 < j < width - 1:
                row[:, j + 1 :] -= (earlier[:, 4:] @ row[:, :j].reshape(batch, -1, 1)).reshape(
                    batch, -1, 4
                )
            panel[..., j], source[:, j] = row, origin

            right[:, j:, :, j] = (row[:, j:] @ self._table).reshape(batch, -1, 4, 4)
            size = xp.maximum(row[:, j, None] @ row[:, j, :, None], floor)
            column[..., 1:] = (right[:, j, :, j].swapaxes(1, 2) / size) @ column[..., 1:]

        each = each[:, None]
        origins = source[each, touched]
        A[:, each, touched + start] = A[:, each, origins]
        self.order[each, touched + start] = self.order[each, origins]
        A[:, :, start:, start:stop] = from_panel(panel)
