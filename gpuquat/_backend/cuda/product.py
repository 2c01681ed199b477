"""A product, and its route through our own kernels alone."""

import math
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import FloatDType, RealArray, Stack
from ..numpy.structure import Span
from ..sums import ZERO, Sum, product_shape
from .catalogue import DEPTH, LARGE_TILE, SMALL_TILE, THREADS, WARP, Kernel, Tile
from .launch import ENOUGH_BLOCKS, Launcher, pieces, power_of_two_within
from .structs import BOTH, FLAGS, LOWER, MIRRORED, operand, packer, runs_down, struct, view

# A second launch pays for a long inner dimension, or for a large operand.
_LONG_INNER, _LARGE_OPERAND = 1024, 2**18
_SHORTEST_PIECE = 64  # for a tile
_LONGEST_PIECE = 2**14  # so that rounding errors do not keep growing with the inner dimension

Shape: TypeAlias = tuple[int, int, int, int]  # the batch size, m, k and n


class Multiplication(NamedTuple):
    """``out = left·right + plus``. With `measure`, a route returns sums ``(batch, blocks, 2)``."""

    left: Sum
    right: Sum
    plus: Sum
    out: Stack
    shape: Shape
    half: int = BOTH
    measure: bool = False

    @staticmethod
    def of(
        gpu: Launcher,
        left: Sum,
        right: Sum,
        plus: Sum = ZERO,
        *,
        hermitian: bool = False,
        measure: bool = False,
        out: Stack | None = None,
    ) -> "Multiplication":
        if out is None:
            batch, m, k, n = product_shape(left, right, plus)
            out = gpu.xp.empty((4, batch, m, n), left.matrix.dtype)
        else:
            (_, batch, m, n), k = out.shape, left.shape[1]
        half = MIRRORED if hermitian else BOTH
        return Multiplication(left, right, plus, out, (batch, m, k, n), half, measure)

    def struct(self, *, with_factors: bool = True) -> np.void:
        left, right, plus, out, (batch, m, k, n), half, _ = self
        dtype = out.dtype
        first = operand(left, dtype) if with_factors else b""
        second = operand(right, dtype) if with_factors else b""
        addend = b"" if plus is ZERO else operand(plus, dtype)
        pack = packer("Product", dtype)
        return np.void(pack(first, second, addend, view(out), batch, m, k, n, half))

    def sums(self, gpu: Launcher, blocks: int) -> tuple[RealArray, np.int32]:
        """The last two arguments of a launch that has this many blocks for each member."""
        if not self.measure:
            return gpu.unused, FLAGS[False]
        return gpu.xp.empty((self.shape[0], blocks, 2), dtype=np.float64), FLAGS[True]


class _TiledLaunch(NamedTuple):
    kernel: Kernel
    tiles: int  # of one member
    tiles_argument: np.int64


class _WindowLaunch(NamedTuple):
    window: np.void
    blocks: int
    blocks_each: int  # of one member


# What follows from the sizes alone is kept, since working it out would take longer than the launch.


@lru_cache(maxsize=1024)
def _tile_for(shape: Shape, dtype: FloatDType, half: int, left_terms: int) -> Tile | None:
    """None where any tile would be mostly padding."""
    batch, m, k, n = shape
    if min(m, n) <= 4 or max(m, n) <= 16:
        return None
    large = LARGE_TILE[dtype]
    blocks = batch * large.count(m, n, half != BOTH) * max(1, k // _LONG_INNER)
    fits = min(m, n) > SMALL_TILE.rows and left_terms <= large.terms[-1][0]
    return large if fits and blocks >= ENOUGH_BLOCKS else SMALL_TILE


@lru_cache(maxsize=1024)
def _inner_pieces(shape: Shape, half: int, tile: Tile | None, lanes: int) -> int:
    """The number of pieces of the inner dimension. With no tile, an entry has `lanes` threads."""
    batch, m, k, n = shape
    if tile is None:
        blocks, shortest = batch * m * n * lanes / THREADS, 4 * lanes
    else:
        blocks, shortest = batch * tile.count(m, n, half != BOTH), _SHORTEST_PIECE
    count = pieces(k, _LONGEST_PIECE)
    if 0 < blocks < ENOUGH_BLOCKS and (k >= _LONG_INNER or batch * max(m, n) * k >= _LARGE_OPERAND):
        count = max(count, min(math.ceil(4 * ENOUGH_BLOCKS / blocks), k // shortest))
    return max(count, 1)


@lru_cache(maxsize=1024)
def _split(k: int, count: int, dtype: FloatDType) -> np.void:
    return struct("Split", dtype, count, DEPTH * pieces(k, DEPTH * count))


@lru_cache(maxsize=1024)
def _tiled_launch(
    tile: Tile, m: int, n: int, half: int, dtype: FloatDType, left_terms: int, right_terms: int
) -> _TiledLaunch:
    tiles = tile.count(m, n, half != BOTH)
    return _TiledLaunch(tile.kernel(dtype, left_terms, right_terms), tiles, np.int64(tiles))


def fused(gpu: Launcher, work: Multiplication) -> RealArray:
    """In one launch, or in two if the inner dimension has to be split to fill the device."""
    tile = _tile_for(work.shape, work.out.dtype, work.half, len(work.left.terms))
    lanes = _lanes_for(work) if tile is None else 0
    return fused_as(gpu, work, tile, _inner_pieces(work.shape, work.half, tile, lanes), lanes)


def fused_as(
    gpu: Launcher, work: Multiplication, tile: Tile | None, count: int, lanes: int = 0
) -> RealArray:
    """With this tile or none, and the inner dimension cut into `count` pieces.

    Without a tile, `lanes` threads form each entry; by default as many as suit the operands.
    """
    left, right, _, out, (batch, m, k, n), half, _ = work
    dtype, first = out.dtype, work
    split = _split(k, count, dtype)
    if count > 1:
        parts = gpu.xp.empty((4, batch * count, m, n), dtype)
        shape = (batch * count, m, k, n)
        first = Multiplication(left, right, ZERO, parts, shape, LOWER if half else BOTH)
    if tile is None:
        sums = by_entries(gpu, "direct", first, (split,), lanes or _lanes_for(work))
    else:
        kernel, tiles, tiles_argument = _tiled_launch(
            tile, m, n, half, dtype, len(left.terms), len(right.terms)
        )
        sums, measure = first.sums(gpu, tiles)
        blocks = batch * count * tiles
        gpu.launch(kernel, blocks, first.struct(), split, tiles_argument, sums, measure)
    if count == 1:
        return sums
    lanes = power_of_two_within(
        min(count / 2, 2 * ENOUGH_BLOCKS * THREADS / max(1, batch * m * n)), WARP
    )
    return by_entries(gpu, "gather", work, (np.void(view(first.out)), np.int64(count)), lanes)


def _lanes_for(work: Multiplication) -> int:
    """Threads go along the inner dimension if the larger factor does, or entries are few."""
    batch, m, k, n = work.shape
    if batch * m * n >= ENOUGH_BLOCKS * THREADS and runs_down(
        work.left if m >= n else work.right.H
    ):
        return 1
    return power_of_two_within(k // 8, WARP)


@lru_cache(maxsize=1024)
def _window(
    batch: int, rows: Span, columns: Span, lanes: int, measure: bool, dtype: FloatDType
) -> _WindowLaunch:
    (top, bottom), (left, right) = rows, columns
    in_block, span = THREADS // lanes, (bottom - top) * (right - left)
    if measure:  # a block's sums must belong to one member
        span = in_block * pieces(span, in_block)
    window = struct("Window", dtype, top, left, bottom - top, right - left, batch, span, lanes)
    return _WindowLaunch(window, pieces(batch * span, in_block), span // in_block)


def by_entries(
    gpu: Launcher,
    name: str,
    work: Multiplication,
    arguments: tuple[Any, ...],
    lanes: int,
    block: tuple[Span, Span] | None = None,
) -> RealArray:
    """Launch a kernel of entries.cu on a block of the result, by default on all of it."""
    (batch, m, _, n), dtype = work.shape, work.out.dtype
    rows, columns = block or ((0, m), (0, n))
    window, blocks, blocks_each = _window(batch, rows, columns, lanes, work.measure, dtype)
    sums, measure = work.sums(gpu, blocks_each)
    product = work.struct(with_factors=name == "direct")
    gpu.run(name, dtype, blocks, product, *arguments, window, sums, measure)
    return sums
