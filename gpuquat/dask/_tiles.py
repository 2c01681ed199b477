"""A backend on tiled Dask arrays, so that the iterations run on a cluster unchanged."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, cast

import dask
import dask.array as da
import numpy as np

from .._backend import (
    Backend,
    Namespace,
    Products,
    Stack,
    Sum,
    backend_of,
    move,
    to_host,
)


def _tile_step(left: Stack, right: Stack, total: Stack, adjoints: tuple[bool, bool]) -> Stack:
    backend = backend_of(left)
    a, b = (
        Sum(((1.0, tile),), adjoint=flag)
        for tile, flag in zip((left, right), adjoints, strict=True)
    )
    with backend.activate():
        return backend.product(a, b, Sum() if total is None else Sum.of(total))


def _tile_sum(weights: Sequence[float], tiles: Sequence[Stack], identity: float) -> Stack:
    backend = backend_of(tiles[0])
    with backend.activate():
        total = weights[0] * tiles[0]
        for weight, tile in zip(weights[1:], tiles[1:], strict=True):
            total += weight * tile
        if identity:
            total[0] += identity * backend.xp.eye(*total.shape[2:], dtype=total.dtype)
        return total


def _tile_adjoint(tile: Stack) -> Stack:
    with backend_of(tile).activate():
        return backend_of(tile).adjoint(tile)


def _tile_sums(tile: Stack, on_diagonal: bool) -> tuple[float, float]:
    with backend_of(tile).activate():
        return float((tile * tile).sum(dtype=float)), float(tile[0, 0].trace()) * on_diagonal


def _grid(operand: Sum, side: int) -> da.Array:
    """The delayed tiles of a sum, before any adjoint."""
    weights = [weight for weight, _ in operand.terms]
    grids = [
        cast(da.Array, matrix).rechunk((4, 1, side, side)).to_delayed(optimize_graph=False)[0, 0]
        for _, matrix in operand.terms
    ]
    grid = grids[0].copy()
    for i, j in np.ndindex(grid.shape):
        identity = operand.identity * (i == j)
        if weights != [1] or identity:
            grid[i, j] = dask.delayed(_tile_sum)(weights, [g[i, j] for g in grids], identity)
    return grid


def blocked_product(left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False) -> da.Array:
    """The fused product of tiled stacks with one member, lazily. A task holds three tiles."""
    (m, _), (_, n) = left.shape, right.shape
    like: da.Array = left.matrix
    stacks: list[da.Array] = [matrix for _, matrix in left.terms + right.terms + plus.terms]
    split = [max(sizes) for stack in stacks for sizes in stack.chunks[2:] if len(sizes) > 1]
    side = min(split, default=max(1, *left.shape, n))
    a, b = (
        _grid(operand, side).T if operand.adjoint else _grid(operand, side)
        for operand in (left, right)
    )
    c = _grid(Sum(plus.terms), side) if plus.terms else None

    tiles: dict[tuple[int, int], Any] = {}
    for i, j in np.ndindex(len(a), b.shape[1]):
        if hermitian and j > i:
            continue
        total = None if c is None else c[i, j]
        for k in range(len(b)):
            total = dask.delayed(_tile_step)(a[i, k], b[k, j], total, (left.adjoint, right.adjoint))
        tiles[i, j] = (
            dask.delayed(_tile_sum)([1.0], [total], plus.identity)
            if i == j and plus.identity
            else total
        )
        if hermitian and j < i:
            tiles[j, i] = dask.delayed(_tile_adjoint)(tiles[i, j])

    def block(i: int, j: int) -> da.Array:
        shape = (4, 1, min(side, m - i * side), min(side, n - j * side))
        return da.from_delayed(tiles[i, j], shape, like.dtype, meta=like._meta)

    return da.block([[block(i, j) for j in range(b.shape[1])] for i in range(len(a))])


class TiledBackend(Products):
    """Every product is persisted, and the scheduler recomputes a tile that is lost."""

    def __init__(self, chunks: Backend) -> None:
        functions = SimpleNamespace(
            asarray=lambda host: da.from_array(
                move(np.asarray(host), chunks), chunks=-1, asarray=False
            ),
            maximum=da.maximum,
            sqrt=da.sqrt,
        )
        self.xp = cast(Namespace, functions)

    def product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False, out: da.Array = None
    ) -> da.Array:
        assert out is None, "Dask arrays cannot be written in place"
        return blocked_product(left, right, plus, hermitian=hermitian).persist()

    def measured_product(
        self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False
    ) -> tuple[da.Array, da.Array, da.Array]:
        result = self.product(left, right, plus, hermitian=hermitian)
        grid = result.to_delayed(optimize_graph=False)[0, 0]
        sums = dask.compute(
            *(dask.delayed(_tile_sums)(grid[i, j], i == j) for i, j in np.ndindex(grid.shape))
        )
        squares, trace = np.sum(sums, axis=0)[:, None]
        return result, squares, trace

    def adjoint(self, a: da.Array) -> da.Array:
        return da.blockwise(_tile_adjoint, "cbji", a, "cbij", meta=a._meta).persist()

    def to_host(self, a: da.Array) -> da.Array:
        return to_host(a.compute())
