"""Panels. A block holds a leaf of 256 rows in its registers, and a tall panel has many leaves."""

from typing import NamedTuple

import numpy as np

from ..arrays import IndexArray, RealArray, Stack
from ..sums import Sum
from . import maps
from .catalogue import IMAGE_ROWS, PANEL, PIVOT_ORDER, THREADS, WARP
from .gpu import Gpu
from .launch import ENOUGH_BLOCKS, Launcher, pieces
from .structs import NO_VIEW, operand, packed, pointer, struct, view
from .teams import padded, run


def _swap_blocks(a: Stack) -> int:
    """The blocks for one member's row swaps. A thread has one component of one column."""
    return pieces(4 * a.shape[3], THREADS)


def _swap_rows(gpu: Launcher, a: Stack, panel: bytes, done: tuple[int, int]) -> None:
    """A panel's swaps, in the columns outside `done`."""
    if done[1] - done[0] < a.shape[3]:
        arguments = np.void(panel), struct("Range", a.dtype, *done)
        gpu.run("swap_rows", a.dtype, a.shape[1] * _swap_blocks(a), *arguments)


def _tournament(gpu: Launcher, a: Stack, panel: bytes, rows: int, width: int) -> None:
    batch, dtype = a.shape[1], a.dtype
    saved_top = gpu.xp.empty((4, batch, width, width), dtype)
    top, count, entrants = view(saved_top), rows, None
    while count > THREADS:
        leaves = pieces(count, THREADS)
        winners = gpu.xp.empty((batch, leaves * width), np.int64)
        work = struct(
            "Round", dtype, panel, pointer(entrants), pointer(winners), top, count, leaves
        )
        gpu.run("lu_leaf", dtype, batch * leaves, work)
        count, entrants = leaves * width, winners
    final = struct("Round", dtype, panel, pointer(entrants), 0, top, count, 1)
    gpu.run("lu_leaf", dtype, batch, final)
    leaves = pieces(rows, THREADS)
    work = struct("Round", dtype, panel, 0, 0, top, rows, leaves)
    gpu.run("lu_finish", dtype, batch * (leaves + _swap_blocks(a)), work)


class _PanelViews(NamedTuple):
    """A panel's first n rows (the head), its others (the body), and their parts of the vectors."""

    head: bytes
    body: bytes
    head_vectors: bytes
    body_vectors: bytes


def _householder(gpu: Launcher, views: _PanelViews, body_rows: int, triangle: Stack) -> None:
    (_, batch, n, _), dtype = triangle.shape, triangle.dtype

    def launch(name: str, head_rows: int, leaves: int, factors: bytes, triangles: bytes) -> None:
        work = struct("Leaves", dtype, *views, factors, triangles, head_rows, body_rows, n, leaves)
        gpu.run(name, dtype, batch * leaves, work)

    if n + body_rows <= THREADS:
        launch("householder_leaf", n, 1, views.head, view(triangle))
        return
    # Each leaf of the body shrinks to a square. With the head, those make a shorter panel.
    leaves = pieces(body_rows, THREADS)
    workspace = gpu.xp.empty((4, batch, 3 * leaves * n, n), dtype)
    short, vectors, triangles = (view(workspace, first_row=i * leaves * n) for i in range(3))
    launch("householder_leaf", 0, leaves, short, triangles)
    _householder(
        gpu, _PanelViews(views.head, short, views.head_vectors, vectors), leaves * n, triangle
    )
    launch("householder_spread", 0, leaves, vectors, triangles)


class CudaPanels(Gpu):
    def lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        if stop - start > PANEL:
            raise ValueError(f"a panel of LU has at most {PANEL} columns")
        gpu, (batch, m, n), rows = self.launcher, a.shape[1:], a.shape[2] - start
        panel = packed("LuPanel", a.dtype, view(a), pointer(pivots), batch, m, n, start, stop)
        if rows > self.sizes.tallest_panel and stop - start == 1:
            return self._lu_column(a, start, pivots, panel)
        if rows <= THREADS:
            work = struct("Round", a.dtype, panel, 0, 0, NO_VIEW, rows, 1)
            gpu.run("lu_leaf", a.dtype, batch, work)
        else:
            entries = padded(rows, THREADS) * (stop - start) + PANEL
            problem = np.void(panel)
            run(gpu, ("lu_panel", THREADS), a.dtype, batch, (entries, entries), problem)
        return _swap_rows(gpu, a, panel, (start, stop))

    def quick_lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        if a.shape[2] - start <= THREADS or stop - start > PANEL:
            return self.lu_panel(a, start, stop, pivots)
        panel = packed("LuPanel", a.dtype, view(a), pointer(pivots), *a.shape[1:], start, stop)
        return _tournament(self.launcher, a, panel, a.shape[2] - start, stop - start)

    def _lu_column(self, a: Stack, start: int, pivots: IndexArray, panel: bytes) -> None:
        """Factor one column with the whole device, for a panel that is too tall for one block."""
        xp, rows, column = self.xp, a.shape[2] - start, a[:, :, start:, start]
        moduli = self.modulus(column)
        largest = self.max_abs(moduli, (1,))
        from_end = self.max_abs((moduli == largest) * xp.arange(rows, 0, -1, dtype=float), (1,))
        pivots[:, start, None] = (
            start + (rows - from_end.astype(np.int64)) % rows
        )  # With NaN, no row is the largest.
        _swap_rows(self.launcher, a, panel, (0, 0))
        divisor = xp.where(largest > 0, column[..., :1], 1)
        column[..., 1:] = maps.entrywise(self.launcher, "DIVIDE", column[..., 1:], divisor)

    def householder_panel(self, panel: Stack, vectors: Stack, triangle: Stack) -> None:
        if (n := panel.shape[3]) > PANEL:
            raise ValueError(f"a panel of QR has at most {PANEL} columns")
        body_rows = panel.shape[2] - n
        body = view(panel, first_row=n) if body_rows else NO_VIEW
        body_vectors = view(vectors, first_row=n) if body_rows else NO_VIEW
        views = _PanelViews(view(panel), body, view(vectors), body_vectors)
        _householder(self.launcher, views, body_rows, triangle)

    def cholesky_panel(self, block: Stack) -> None:
        (batch, n), dtype = block.shape[1:3], block.dtype
        arguments = (np.void(view(block)), np.int64(batch), np.int64(n))
        entries = padded(n, WARP) * n
        run(self.launcher, ("cholesky_panel", WARP), dtype, batch, (entries, entries), *arguments)

    def band_panel(
        self, a: Stack, p: Stack, q: Stack, taus: Stack, values: RealArray, *, hermitian: bool
    ) -> None:
        gpu, (batch, m, n), dtype, width = self.launcher, a.shape[1:], a.dtype, p.shape[3]
        dots = self.xp.empty((4, batch, width, 1), dtype=dtype)
        shared = view(taus), view(dots), pointer(values), values.shape[1]
        # Reflecting a row is reflecting a column of the adjoint, aᴴ − q·pᴴ.
        rhs = (
            (view(a), view(p), view(q), *shared, m, n),
            (view(a, transposed=not hermitian), view(q), view(p), *shared, n, m),
        )
        for place in range(hermitian, width, 1 + hermitian):
            j, is_row = divmod(place, 2)
            (rows, columns), known = rhs[is_row][-2:], place - hermitian
            indices = j + is_row, j, known, place, is_row and not hermitian, hermitian
            step = struct("BandStep", dtype, *rhs[is_row], *indices)
            gpu.run("band_reflector", dtype, batch, step)
            if j + is_row < rows and j + 1 < columns:
                blocks = pieces(columns - j - 1 + known, IMAGE_ROWS)
                gpu.run("band_image", dtype, batch * blocks, step, np.int64(blocks))
                gpu.run("band_finish", dtype, batch, step)

    def pivoted_cholesky_panel(
        self, gram: Stack, rows: Stack, remaining: RealArray, floors: RealArray
    ) -> IndexArray:
        batch, count, n = rows.shape[1:]
        pivots = self.xp.empty((batch, count), dtype=np.int64)
        fields = (view(gram), view(rows), *map(pointer, (remaining, floors, pivots)))
        problem = struct("PivotedCholeskyPanel", gram.dtype, *fields, batch, count, n)
        self.launcher.run("pivoted_cholesky_panel", gram.dtype, batch, problem)
        return pivots

    def triangular_panel(
        self, triangle: Sum, rhs: Stack, *, lower: bool, unit: bool, adjoint_rhs: bool
    ) -> None:
        batch, m, n = rhs.shape[1], triangle.shape[0], rhs.shape[2 if adjoint_rhs else 3]
        shaped = operand(
            Sum(triangle.terms, 0.0, triangle.adjoint, lower != triangle.adjoint), rhs.dtype
        )
        fields = (shaped, view(rhs, transposed=adjoint_rhs), unit, adjoint_rhs, batch, m, n)
        problem = struct("TriangularPanel", rhs.dtype, *fields)
        # Each block reads the triangle, so there are no more of them than fill the device well.
        blocks = min(pieces(n, THREADS // WARP), pieces(8 * ENOUGH_BLOCKS, max(batch, 1)))
        self.launcher.run("triangular_panel", rhs.dtype, batch * blocks, problem, np.int64(blocks))

    def pivot_order(self, pivots: IndexArray, rows: int) -> IndexArray:
        batch, count = pivots.shape
        order = self.xp.empty((batch, rows), dtype=np.int64)
        arguments = (self.xp.ascontiguousarray(pivots), order, *map(np.int64, (batch, count, rows)))
        self.launcher.launch(PIVOT_ORDER, pieces(batch * rows, THREADS), *arguments)
        return order
