"""The two routes of a product: kernels of our own throughout, or real products by cuBLAS."""

import math
from dataclasses import replace
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ..arrays import HostArray, RealArray, Stack
from ..numpy.outline import Outline, Span
from ..sums import ZERO, Sum, product_shape
from .catalogue import DEPTH, LARGE_TILE, SMALL_TILE, THREADS, WARP, Tile
from .launch import ENOUGH_BLOCKS, Launcher, pieces, power_of_two_within
from .maps import evaluate
from .structs import (
    BOTH,
    FLAGS,
    LOWER,
    MIRRORED,
    argument,
    operand,
    pointer,
    runs_down,
    struct,
    view,
)

# A second launch pays for a long inner dimension, or for a large operand.
_LONG_INNER, _LARGE_OPERAND = 1024, 2**18
_SHORTEST_PIECE = 64  # for a tile
_LONGEST_PIECE = 2**14  # so that rounding errors do not keep growing with the inner dimension
NARROWEST_STRIP = 256  # of a result, below which cuBLAS loses more than skipping zeros gains
# CUBLAS_OP_N, CUDA_R_32F, CUBLAS_COMPUTE_32F_FAST_TF32 and CUBLAS_GEMM_DEFAULT.
_AS_IT_IS, _FLOAT32, _FAST_TF32, _ANY_ALGORITHM = 0, 0, 77, -1
_ONE, _ZERO = np.ones(1, np.float32), np.zeros(1, np.float32)


class Multiplication(NamedTuple):
    """``out = left·right + plus``. With `measure`, a route returns sums ``(batch, blocks, 2)``."""

    left: Sum
    right: Sum
    plus: Sum
    out: Stack
    shape: tuple[int, int, int, int]  # the batch size, m, k and n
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
            out = gpu.xp.empty((4, batch, m, n), dtype=left.matrix.dtype)
        else:
            (_, batch, m, n), k = out.shape, left.shape[1]
        half = MIRRORED if hermitian else BOTH
        return Multiplication(left, right, plus, out, (batch, m, k, n), half, measure)

    def struct(self, *, with_factors: bool = True) -> HostArray:
        left, right, plus, out, shape, half, _ = self
        dtype = out.dtype
        factors = (operand(left, dtype), operand(right, dtype)) if with_factors else (b"", b"")
        return struct("Product", dtype, *factors, operand(plus, dtype), view(out), *shape, half)

    def sums(self, gpu: Launcher, blocks: int) -> tuple[RealArray, np.int32]:
        """The last two arguments of a launch that has this many blocks for each member."""
        if not self.measure:
            return gpu.unused, FLAGS[False]
        return gpu.xp.empty((self.shape[0], blocks, 2), dtype=np.float64), FLAGS[True]


def tile_for(work: Multiplication) -> Tile | None:
    """None where any tile would be mostly padding."""
    batch, m, k, n = work.shape
    if min(m, n) <= 4 or max(m, n) <= 16:
        return None
    large = LARGE_TILE[work.out.dtype]
    blocks = batch * large.count(m, n, work.half != BOTH) * max(1, k // _LONG_INNER)
    fits = min(m, n) > SMALL_TILE.rows and len(work.left.terms) <= large.terms[-1][0]
    return large if fits and blocks >= ENOUGH_BLOCKS else SMALL_TILE


def fused(gpu: Launcher, work: Multiplication) -> RealArray:
    """In one launch, or in two if the inner dimension has to be split to fill the device."""
    (batch, m, k, n), tile = work.shape, tile_for(work)
    if tile is None:
        lanes = _lanes_for(work)
        blocks, shortest = batch * m * n * lanes / THREADS, 4 * lanes
    else:
        blocks, shortest = batch * tile.count(m, n, work.half != BOTH), _SHORTEST_PIECE
    count = pieces(k, _LONGEST_PIECE)
    if 0 < blocks < ENOUGH_BLOCKS and (k >= _LONG_INNER or batch * max(m, n) * k >= _LARGE_OPERAND):
        count = max(count, min(math.ceil(4 * ENOUGH_BLOCKS / blocks), k // shortest))
    return fused_as(gpu, work, tile, max(count, 1))


def fused_as(gpu: Launcher, work: Multiplication, tile: Tile | None, count: int) -> RealArray:
    """With this tile or none, and the inner dimension cut into `count` pieces."""
    (batch, m, k, n), dtype = work.shape, work.out.dtype
    split = struct("Split", dtype, count, DEPTH * pieces(k, DEPTH * count))
    first = work
    if count > 1:
        parts = gpu.xp.empty((4, batch * count, m, n), dtype=dtype)
        shape, half = (batch * count, m, k, n), LOWER if work.half else BOTH
        first = Multiplication(work.left, work.right, ZERO, parts, shape, half)
    if tile is None:
        sums = _by_entries(gpu, "direct", first, (split,), _lanes_for(work))
    else:
        tiles = tile.count(m, n, work.half != BOTH)
        kernel = tile.kernel(dtype, len(work.left.terms), len(work.right.terms))
        sums, measure = first.sums(gpu, tiles)
        gpu.launch(
            kernel, batch * count * tiles, first.struct(), split, np.int64(tiles), sums, measure
        )
    if count == 1:
        return sums
    lanes = power_of_two_within(
        min(count / 2, 2 * ENOUGH_BLOCKS * THREADS / max(1, batch * m * n)), WARP
    )
    given = (argument("View", dtype, view(first.out)), np.int64(count))
    return _by_entries(gpu, "gather", work, given, lanes)


def _lanes_for(work: Multiplication) -> int:
    """Threads go along the inner dimension if the larger factor does, or entries are few."""
    batch, m, k, n = work.shape
    if batch * m * n >= ENOUGH_BLOCKS * THREADS and runs_down(
        work.left if m >= n else work.right.H
    ):
        return 1
    return power_of_two_within(k / 8, WARP)


def _by_entries(
    gpu: Launcher,
    name: str,
    work: Multiplication,
    arguments: tuple[Any, ...],
    lanes: int,
    block: tuple[Span, Span] | None = None,
) -> RealArray:
    """Launch a kernel of entries.cu on a block of the result, by default on all of it."""
    batch, m, _, n = work.shape
    (top, bottom), (left, right) = block or ((0, m), (0, n))
    in_block, span = THREADS // lanes, (bottom - top) * (right - left)
    if work.measure:
        span = in_block * pieces(span, in_block)
    sums, measure = work.sums(gpu, span // in_block)
    dtype = work.out.dtype
    window = struct("Window", dtype, top, left, bottom - top, right - left, batch, span, lanes)
    blocks = pieces(batch * span, in_block)
    gpu.run(
        name,
        dtype,
        blocks,
        work.struct(with_factors=name == "direct"),
        *arguments,
        window,
        sums,
        measure,
    )
    return sums


def cublas(gpu: Launcher, work: Multiplication, *, tf32: bool = False) -> RealArray:
    """Pack, multiply and unpack: in strips, if the shapes leave something to skip."""
    batch, m, k, n = work.shape
    outline = Outline.of(work.left, work.right, work.half != BOTH)
    cut_rows = outline.hermitian or outline.lower_left is not None
    cut_columns = outline.lower_right is not None
    most = 4 if cut_rows and cut_columns else 8
    sums = []
    for rows, columns in product(
        _strips(m, most if cut_rows else 1), _strips(n, most if cut_columns else 1)
    ):
        if outline.hermitian:
            columns = (columns[0], min(columns[1], rows[1]))
        if columns[0] >= columns[1]:
            continue
        first, last = outline.inner(rows, columns, k)
        inner = (min(first, k - 1), min(k, max(last, first + 1)))  # cuBLAS gets no empty product
        a = _packed(gpu, work.left, batch, rows, inner, "LEFT_FACTORS")
        b = _packed(gpu, work.right, batch, inner, columns, "RIGHT_FACTORS")
        planes = _in_tf32(gpu, a, b) if tf32 else gpu.xp.matmul(a, b)
        planes = planes.reshape(8, batch, a.shape[1], b.shape[2])
        del a, b
        given = (argument("View", planes.dtype, view(planes)),)
        sums.append(_by_entries(gpu, "unpack", work, given, 1, (rows, columns)))
    return gpu.xp.concatenate(sums, axis=1) if work.measure and len(sums) > 1 else sums[0]


def _strips(size: int, most: int) -> list[Span]:
    count = max(1, min(most, size // NARROWEST_STRIP))
    return list(pairwise([*(size * i // count // 8 * 8 for i in range(count)), size]))


def _packed(
    gpu: Launcher, given: Sum, batch: int, rows: Span, columns: Span, form: str
) -> RealArray:
    """The eight real factors of a block, one batch after another."""
    down, across = (
        slice(*span) for span in ((columns, rows) if given.adjoint else (rows, columns))
    )
    block = replace(given, terms=tuple((w, stack[:, :, down, across]) for w, stack in given.terms))
    out = gpu.xp.empty((8, batch, *block.shape), dtype=block.matrix.dtype)
    evaluate(gpu, block, out, form, diagonal=rows[0] - columns[0])
    return out.reshape(8 * batch, *block.shape)


def _in_tf32(gpu: Launcher, a: RealArray, b: RealArray) -> RealArray:
    """CuPy's own product of batches never asks cuBLAS for TF32."""
    (count, m, k), n, cuda = a.shape, b.shape[2], gpu.cuda
    out = gpu.xp.empty((count, m, n), dtype=a.dtype)
    # To cuBLAS, which goes by columns, these are the transposes.
    cuda.cublas.gemmStridedBatchedEx(
        *(cuda.get_cublas_handle(), _AS_IT_IS, _AS_IT_IS, n, m, k, _ONE.ctypes.data),
        *(pointer(b), _FLOAT32, n, k * n, pointer(a), _FLOAT32, k, m * k, _ZERO.ctypes.data),
        *(pointer(out), _FLOAT32, n, m * n, count, _FAST_TF32, _ANY_ALGORITHM),
    )
    return out
