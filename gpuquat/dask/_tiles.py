"""A backend on tiled Dask arrays, so that the iterations run on a cluster unchanged."""

import itertools
from collections.abc import Sequence
from types import SimpleNamespace
from typing import NamedTuple, cast

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed

from .._backend import Backend, Namespace, Products, Stack, Sum, backend_of, move, to_host
from ._tree import task

_LONGEST_WHOLE_AXIS = 2048


def _tile_step(left: Stack, right: Stack, total: Stack, adjoints: tuple[bool, bool]) -> Stack:
    backend = backend_of(left)
    a, b = (
        Sum(((1.0, tile),), adjoint=flag)
        for tile, flag in zip((left, right), adjoints, strict=True)
    )
    with backend.activate():
        return backend.product(a, b, Sum() if total is None else Sum.of(total))


def _tile_sum(
    weights: Sequence[float], tiles: Sequence[Stack], identity: float, offset: int
) -> Stack:
    """`offset` says which of the tile's diagonals lies on that of the matrix."""
    backend = backend_of(tiles[0])
    with backend.activate():
        total = weights[0] * tiles[0]
        for weight, tile in zip(weights[1:], tiles[1:], strict=True):
            total += weight * tile
        if identity:
            total[0] += identity * backend.xp.eye(*total.shape[2:], offset, dtype=total.dtype)
        return total


def _tile_adjoint(tile: Stack) -> Stack:
    with backend_of(tile).activate():
        return backend_of(tile).adjoint(tile)


def _tile_sums(tile: Stack, offset: int) -> tuple[float, float]:
    with backend_of(tile).activate():
        return float((tile * tile).sum(dtype=float)), float(tile[0, 0].trace(offset))


class _Steps(NamedTuple):
    """The tile sizes along the three axes of a product."""

    rows: int
    inner: int
    columns: int


def _split_sizes(operand: Sum, axis: int) -> list[int]:
    """The chunk size of each term that is split along the sum's rows (0) or columns (1)."""
    own_axis = 3 - axis if operand.adjoint else 2 + axis
    chunks = [cast(da.Array, matrix).chunks[own_axis] for _, matrix in operand.terms]
    return [max(sizes) for sizes in chunks if len(sizes) > 1]


def _steps(left: Sum, right: Sum, plus: Sum, *, hermitian: bool) -> _Steps:
    """Each axis is cut as finely as its own operands are, whatever the others' chunks."""
    splits = [
        _split_sizes(left, 0) + _split_sizes(plus, 0),
        _split_sizes(left, 1) + _split_sizes(right, 0),
        _split_sizes(right, 1) + _split_sizes(plus, 1),
    ]
    # A long axis in one chunk is cut too, or the result's tiles could dwarf those of the operands.
    longest = max([_LONGEST_WHOLE_AXIS, *itertools.chain(*splits)])
    rows, inner, columns = (min(sizes, default=longest) for sizes in splits)
    if hermitian:  # its tiles are mirrored
        rows = columns = min(rows, columns)
    return _Steps(rows, inner, columns)


def _grid(operand: Sum, rows: int, columns: int) -> da.Array:
    """The delayed tiles of a sum. Those of an adjoint are in its order, but not yet conjugated."""
    if operand.adjoint:
        return _grid(operand.H, columns, rows).T
    weights = [weight for weight, _ in operand.terms]
    grids = [
        cast(da.Array, term).rechunk((4, 1, rows, columns)).to_delayed(optimize_graph=False)[0, 0]
        for _, term in operand.terms
    ]
    grid = grids[0].copy()
    for i, j in np.ndindex(grid.shape):
        offset = i * rows - j * columns
        identity = operand.identity if -rows < offset < columns else 0.0
        if weights != [1] or identity:
            grid[i, j] = task(_tile_sum)(weights, [g[i, j] for g in grids], identity, offset)
    return grid


def blocked_product(left: Sum, right: Sum, plus: Sum, *, hermitian: bool = False) -> da.Array:
    """The fused product of tiled stacks with one member, lazily. A task holds three tiles."""
    (m, _), (_, n) = left.shape, right.shape
    like: da.Array = left.matrix
    rows, inner, columns = _steps(left, right, plus, hermitian=hermitian)
    a, b = _grid(left, rows, inner), _grid(right, inner, columns)
    c = _grid(Sum(plus.terms), rows, columns) if plus.terms else None

    tiles: dict[tuple[int, int], Delayed] = {}
    for i, j in np.ndindex(len(a), b.shape[1]):
        if hermitian and j > i:
            continue
        total = None if c is None else c[i, j]
        for k in range(len(b)):
            total = task(_tile_step)(a[i, k], b[k, j], total, (left.adjoint, right.adjoint))
        offset = i * rows - j * columns
        if plus.identity and -rows < offset < columns:
            total = task(_tile_sum)([1.0], [total], plus.identity, offset)
        tiles[i, j] = total
        if hermitian and j < i:
            tiles[j, i] = task(_tile_adjoint)(tiles[i, j])

    def block(i: int, j: int) -> da.Array:
        shape = (4, 1, min(rows, m - i * rows), min(columns, n - j * columns))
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
        rows, columns = result.chunksize[2:]
        sums = dask.compute(
            *(
                task(_tile_sums)(tile, i * rows - j * columns)
                for (i, j), tile in np.ndenumerate(grid)
            )
        )
        squares, trace = np.sum(sums, axis=0)[:, None]
        return result, squares, trace

    def adjoint(self, a: da.Array) -> da.Array:
        return da.blockwise(_tile_adjoint, "cbji", a, "cbij", meta=a._meta).persist()

    def to_host(self, a: da.Array) -> da.Array:
        return to_host(a.compute())
