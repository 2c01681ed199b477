"""The route of a product through cuBLAS: pack eight real factors, multiply those, and unpack."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from ..arrays import FloatDType, RealArray
from ..numpy.structure import ProductStructure, Span
from ..sums import Sum
from .launch import Launcher, pieces
from .maps import evaluate
from .product import Multiplication, by_entries
from .structs import BOTH, pointer, view

NARROWEST_STRIP = 256  # of a result, below which cuBLAS loses more than skipping zeros gains

# Values of cublasComputeType_t.
FLOAT32, FLOAT64, TF32, EMULATED_FLOAT64 = 68, 70, 77, 79
FIRST_WITH_EMULATED_FLOAT64 = 130100  # the cuBLAS of CUDA 13.0 update 2

_OP_N, _GEMM_DEFAULT, _STATUS_NOT_SUPPORTED = 0, -1, 15
_DATA_TYPES = {4: 0, 8: 1}  # CUDA_R_32F and CUDA_R_64F, by the size of a number
_ONE_AND_ZERO = {size: np.array([1, 0], f"f{size}") for size in _DATA_TYPES}
_ROW_ALIGNMENT = 16  # bytes, which cuBLAS's fastest kernels ask of each leading dimension


def version(gpu: Launcher) -> int:
    return int(gpu.cuda.cublas.getVersion(gpu.cuda.get_cublas_handle()))


def multiply(gpu: Launcher, work: Multiplication, compute_type: int | None = None) -> RealArray:
    """Multiply, in strips if that skips zeros. The default precision is the operands' own."""
    batch, m, k, n = work.shape
    outline = ProductStructure.of(work.left, work.right, work.half != BOTH)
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
        planes = _real_products(gpu, a, b, compute_type)
        del a, b
        sums.append(by_entries(gpu, "unpack", work, (np.void(view(planes)),), 1, (rows, columns)))
    return gpu.xp.concatenate(sums, axis=1) if work.measure and len(sums) > 1 else sums[0]


def _strips(size: int, most: int) -> list[Span]:
    count = max(1, min(most, size // NARROWEST_STRIP))
    return list(pairwise([*(size * i // count // 8 * 8 for i in range(count)), size]))


def _leading_dimension(columns: int, dtype: FloatDType) -> int:
    unit = _ROW_ALIGNMENT // dtype.itemsize
    return unit * pieces(columns, unit)


def _empty_planes(gpu: Launcher, batch: int, m: int, n: int, dtype: FloatDType) -> RealArray:
    """``(8, batch, m, n)``, with padded rows."""
    width = _leading_dimension(n, dtype)
    planes = gpu.xp.empty((8, batch, m, width), dtype)
    return planes if width == n else planes[..., :n]


def _packed(
    gpu: Launcher, given: Sum, batch: int, rows: Span, columns: Span, form: str
) -> RealArray:
    """The eight real factors of a block."""
    down, across = (
        slice(*span) for span in ((columns, rows) if given.adjoint else (rows, columns))
    )
    block = replace(given, terms=tuple((w, stack[..., down, across]) for w, stack in given.terms))
    out = _empty_planes(gpu, batch, *block.shape, block.matrix.dtype)
    return evaluate(gpu, block, out, form, diagonal=rows[0] - columns[0])


def _real_products(
    gpu: Launcher, a: RealArray, b: RealArray, compute_type: int | None
) -> RealArray:
    """CuPy's `matmul` would copy padded operands, and takes no compute type."""
    (_, batch, m, k), n, dtype = a.shape, b.shape[3], a.dtype
    out, cuda = _empty_planes(gpu, batch, m, n, dtype), gpu.cuda
    one = _ONE_AND_ZERO[dtype.itemsize].ctypes.data
    zero = one + dtype.itemsize

    def matrices(planes: RealArray) -> tuple[int, int, int, int]:
        leading = _leading_dimension(planes.shape[3], dtype)
        return pointer(planes), _DATA_TYPES[dtype.itemsize], leading, planes.shape[2] * leading

    def gemm(compute_type: int) -> None:
        # cuBLAS stores by columns, so it sees the transposes and forms outᵀ = bᵀ·aᵀ.
        cuda.cublas.gemmStridedBatchedEx(
            *(cuda.get_cublas_handle(), _OP_N, _OP_N, n, m, k),
            *(one, *matrices(b), *matrices(a), zero, *matrices(out)),
            *(8 * batch, compute_type, _GEMM_DEFAULT),
        )

    if compute_type is not None:
        try:
            gemm(compute_type)
            return out
        except cuda.cublas.CUBLASError as error:
            if error.status != _STATUS_NOT_SUPPORTED:  # the operands' own precision always serves
                raise
    gemm(FLOAT32 if dtype.itemsize == 4 else FLOAT64)
    return out
