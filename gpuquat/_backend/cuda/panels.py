"""Panels. A column that is too tall for one block is worked on by the whole device."""

from dataclasses import replace

import numpy as np

from ..arrays import IndexArray, RealArray, Stack
from ..sums import Sum
from . import maps
from .catalogue import PANEL_TEAMS, PIVOT_ORDER, THREADS, WARP
from .gpu import Gpu
from .launch import ENOUGH_BLOCKS, Launcher, pieces
from .structs import operand, pointer, struct, view
from .teams import padded, run


def _panel_team(batch: int, rows: int) -> int:
    """A warp, where there are few rows, or so many members that warps fill the device."""
    return PANEL_TEAMS[rows > 4 * WARP and batch * WARP < ENOUGH_BLOCKS * THREADS]


def lu_panel(gpu: Launcher, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
    (batch, m, n), team = a.shape[1:], _panel_team(a.shape[1], a.shape[2] - start)
    problem = struct("LuPanel", a.dtype, view(a), pointer(pivots), batch, m, n, start, stop)
    entries = (padded(m - start, team) + team) * (stop - start)
    run(gpu, ("lu_panel", team), a.dtype, batch, entries, problem)
    if stop - start < n:
        swap_rows(gpu, a, start, stop, pivots, (start, stop))


def swap_rows(
    gpu: Launcher, a: Stack, start: int, stop: int, pivots: IndexArray, done: tuple[int, int]
) -> None:
    """The swaps from `start` to `stop`, in the columns outside `done`."""
    batch, m, n = a.shape[1:]
    problem = struct("LuPanel", a.dtype, view(a), pointer(pivots), batch, m, n, start, stop)
    blocks = pieces(4 * batch * n, THREADS)
    gpu.run("swap_rows", a.dtype, blocks, problem, struct("Range", a.dtype, *done))


def householder_panel(gpu: Launcher, panel: Stack, vectors: Stack, triangle: Stack) -> None:
    (batch, m, n), team = panel.shape[1:], _panel_team(*panel.shape[1:3])
    views = map(view, (panel, vectors, triangle))
    problem = struct("HouseholderPanel", panel.dtype, *views, batch, m, n)
    entries = (2 * padded(m, team) + 2 * padded(n, team)) * (n + 1)
    run(gpu, ("householder_panel", team), panel.dtype, batch, entries, problem)


def cholesky_panel(gpu: Launcher, block: Stack) -> None:
    batch, n = block.shape[1:3]
    arguments = (struct("View", block.dtype, *view(block)), np.int64(batch), np.int64(n))
    run(gpu, ("cholesky_panel", WARP), block.dtype, batch, padded(n, WARP) * n, *arguments)


class CudaPanels(Gpu):
    def lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        xp, rows = self.xp, a.shape[2] - start
        if rows <= self.sizes.tallest_panel or stop - start > 1:
            return lu_panel(self.launcher, a, start, stop, pivots)
        column = a[:, :, start:, start]
        moduli = self.modulus(column)
        largest = self.peak(moduli, (1,))
        from_end = self.peak((moduli == largest) * xp.arange(rows, 0, -1, dtype=float), (1,))
        pivots[:, start:stop] = start + (rows - from_end.astype(np.int64)) % rows  # NaN finds none
        swap_rows(self.launcher, a, start, stop, pivots, (0, 0))
        divisor = xp.where(largest > 0, column[..., :1], 1)
        column[..., 1:] = maps.entrywise(self.launcher, "DIVIDE", column[..., 1:], divisor)

    def householder_panel(self, panel: Stack, vectors: Stack, triangle: Stack) -> None:
        if panel.shape[2] <= self.sizes.tallest_panel or panel.shape[3] > 1:
            return householder_panel(self.launcher, panel, vectors, triangle)
        # All but the first entry stand as one, their length. Its reflector spreads over them again.
        rest = panel[:, :, 1:]
        length = self.euclidean_norm(rest, (0, 2))
        short, v = self.xp.zeros((2, 4, panel.shape[1], 2, 1), dtype=panel.dtype)
        short[:, :, :1], short[:1, :, 1:] = panel[:, :, :1], length
        householder_panel(self.launcher, short, v, triangle)
        vectors[:, :, 1:] = self.hamilton(rest / self.xp.where(length > 0, length, 1), v[:, :, 1:])
        panel[:, :, :1], vectors[:, :, :1] = short[:, :, :1], v[:, :, :1]

    def cholesky_panel(self, block: Stack) -> None:
        cholesky_panel(self.launcher, block)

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
        self, triangle: Sum, sides: Stack, *, lower: bool, unit: bool, adjoint_sides: bool
    ) -> None:
        batch, m, n = sides.shape[1], triangle.shape[0], sides.shape[2 if adjoint_sides else 3]
        if m > WARP:
            raise ValueError(f"a triangular panel has at most {WARP} rows")
        shaped = operand(replace(triangle, lower=lower != triangle.adjoint))
        fields = (shaped, view(sides, transposed=adjoint_sides), unit, adjoint_sides, batch, m, n)
        problem = struct("TriangularPanel", sides.dtype, *fields)
        # Each block reads the triangle, so there are no more of them than fill the device well.
        blocks = min(pieces(n, THREADS // WARP), pieces(8 * ENOUGH_BLOCKS, max(batch, 1)))
        self.launcher.run(
            "triangular_panel", sides.dtype, batch * blocks, problem, np.int64(blocks)
        )

    def pivot_order(self, pivots: IndexArray, rows: int) -> IndexArray:
        batch, count = pivots.shape
        order = self.xp.empty((batch, rows), dtype=np.int64)
        arguments = (self.xp.ascontiguousarray(pivots), order, *map(np.int64, (batch, count, rows)))
        self.launcher.launch(PIVOT_ORDER, pieces(batch * rows, THREADS), *arguments)
        return order
