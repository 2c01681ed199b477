"""Five formulas to multiply two quaternion stacks on real BLAS, and the choice between them.

The eight-product form does half the arithmetic of the others but makes more passes over the
data. The sixteen-product forms each leave one large matrix untouched, which wins when a
dimension is small. Every formula returns a stack that may live in the workspace.
"""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import FloatDType, RealArray, Stack
from ..hamilton import CONJUGATE, EIGHT_LEFT, EIGHT_RESULT, EIGHT_RIGHT, TABLE
from .structure import ProductStructure
from .tiling import bands
from .workspace import scratch

_FLOPS_PER_MOVE = 30  # BLAS arithmetic in the time that NumPy takes to write one element
_MOVES_PER_CALL = 1500  # overhead of one NumPy call
_MOVES_PER_GEMM = 300  # overhead of one member of a batched matmul
_LONGEST_CALL = 2**32  # multiplications
_SHORTEST_ROW = 16  # Shorter rows do not repay a call of BLAS.


class Factors(NamedTuple):
    """``scale · op(a) · op(b)``, where `op` is the adjoint if its flag is set."""

    a: Stack
    b: Stack
    adjoint_a: bool
    adjoint_b: bool
    scale: float
    batch: int
    m: int
    k: int
    n: int
    structure: ProductStructure


Formula = Callable[[Factors, Stack | None], Stack]


def _turned(stack: Stack, transpose: bool) -> Stack:
    return stack.swapaxes(-1, -2) if transpose else stack


@lru_cache(maxsize=256)
def _table(
    order: str, adjoint_a: bool, adjoint_b: bool, scale: float, dtype: FloatDType
) -> RealArray:
    """The table over (c: result, p: left, q: right), with conjugation and scale folded in."""
    table = scale * TABLE
    if adjoint_a:
        table = table * CONJUGATE[:, None]
    if adjoint_b:
        table = table * CONJUGATE
    return np.ascontiguousarray(np.einsum(f"cpq->{order}", table), dtype=dtype)


def _oriented(f: Factors, order: str) -> tuple[Stack, Stack, RealArray]:
    table = _table(order, f.adjoint_a, f.adjoint_b, f.scale, f.a.dtype)
    return _turned(f.a, f.adjoint_a), _turned(f.b, f.adjoint_b), table


def _mix(weights: RealArray, planes: RealArray, out: Stack) -> Stack:
    """Linear combinations of planes in a single pass; `out` is contiguous."""
    np.matmul(weights, planes.reshape(weights.shape[1], -1), out=out.reshape(len(weights), -1))
    return out


@lru_cache(maxsize=16)
def _sum_weights(
    recipes: tuple[tuple[int, int, int], ...], conjugate: bool, dtype: FloatDType
) -> RealArray:
    """The 8×4 matrix that turns components into one side's factors of the eight products."""
    weights = np.zeros((8, 4), float)
    for row, (i, j, sign) in zip(weights, recipes, strict=True):
        row[i], row[j] = 1, sign
    return (weights * CONJUGATE if conjugate else weights).astype(dtype)


def _mix_components(weights: RealArray, stack: Stack, out: Stack) -> None:
    """`_mix`, going through a submatrix row by row where flattening it would take a copy."""
    has_long_rows = stack.strides[-1] == stack.itemsize and stack.shape[-1] >= _SHORTEST_ROW
    if has_long_rows and not stack[0].flags.c_contiguous:
        np.matmul(weights, stack.transpose(1, 2, 0, 3), out=out.transpose(1, 2, 0, 3))
    else:
        _mix(weights, stack, out)


def _interruptibly(a: RealArray, b: RealArray, out: RealArray) -> None:
    """``out = a @ b`` for four pairs, in calls short enough for Ctrl-C."""
    rows = max(256, _LONGEST_CALL // max(1, b[0].size))
    if 4 * a.shape[-2] <= rows:
        np.matmul(a, b, out=out)
        return
    for t, top in itertools.product(range(4), range(0, a.shape[-2], rows)):
        np.matmul(a[t, :, top : top + rows], b[t], out=out[t, :, top : top + rows])


def eight_products(f: Factors, out: Stack | None) -> Stack:
    dtype, blocks = f.a.dtype, bands(f.structure, f.m, f.k, f.n)
    shapes = [(8, f.batch, end - top, width) for top, end, width, _ in blocks]
    is_direct = out is not None and len(blocks) == 1
    result_size = 0 if is_direct else max(math.prod(shape) for shape in shapes) // 2
    spare, *products = scratch(dtype, (max(f.a.size + f.b.size, result_size),), *shapes)
    a = spare[: f.a.size].reshape(f.a.shape)
    b = spare[f.a.size :][: f.b.size].reshape(f.b.shape)
    left, right = _turned(a, f.adjoint_a), _turned(b, f.adjoint_b)
    # All eight factors at once would save a pass, but take QHPI19 past 16 times its input.
    for some in (slice(4), slice(4, 8)):
        _mix_components(_sum_weights(EIGHT_LEFT, f.adjoint_a, dtype)[some], f.a, a)
        _mix_components(_sum_weights(EIGHT_RIGHT, f.adjoint_b, dtype)[some], f.b, b)
        for (top, end, _, tiles), product in zip(blocks, products, strict=True):
            band = left[..., top:end, :]
            for rows, inner, columns in tiles:
                target = product[some, :, rows, columns]
                _interruptibly(band[..., rows, inner], right[..., inner, columns], target)

    weights = (f.scale * EIGHT_RESULT).astype(dtype)
    if len(blocks) == 1:
        if out is None:
            out = spare[:result_size].reshape(4, f.batch, f.m, f.n)
        return _mix(weights, products[0], out)
    if out is None:
        out = np.empty((4, f.batch, f.m, f.n), dtype)
    for (top, end, width, _), product in zip(blocks, products, strict=True):
        block = spare[: product.size // 2].reshape(4, *product.shape[1:])
        out[:, :, top:end, :width] = _mix(weights, product, block)
        out[:, :, top:end, width:] = 0
    return out


def expand_left(f: Factors, out: Stack | None) -> Stack:
    """The real representation of the left factor times the right factor's stacked components."""
    a, b, table = _oriented(f, "cqp")
    expanded = (table.reshape(16, 4) @ a.reshape(4, -1)).reshape(4, *a.shape)
    expanded = expanded.transpose(2, 0, 3, 1, 4).reshape(-1, 4 * f.m, 4 * f.k)
    stacked = b.swapaxes(0, 1).reshape(-1, 4 * f.k, f.n)
    if out is not None and f.batch == 1:
        np.matmul(expanded[0], stacked[0], out=out.reshape(4 * f.m, f.n))
        return out
    return (expanded @ stacked).reshape(f.batch, 4, f.m, f.n).swapaxes(0, 1)


def expand_right(f: Factors, out: Stack | None) -> Stack:
    """The left factor's components side by side times the right factor's real representation."""
    a, b, table = _oriented(f, "cpq")
    expanded = (table.reshape(16, 4) @ b.reshape(4, -1)).reshape(4, *b.shape)
    expanded = expanded.swapaxes(1, 2).reshape(4, -1, 4 * f.k, f.n)
    return np.matmul(a.transpose(1, 2, 0, 3).reshape(-1, f.m, 4 * f.k), expanded, out=out)


def few_rows(f: Factors, out: Stack | None) -> Stack:
    """All sixteen products in one pass over the right factor."""
    a, b, table = _oriented(f, "cqp")
    products = a.swapaxes(0, 1).reshape(-1, 4 * f.m, f.k) @ b
    planes = products.reshape(4, f.batch, 4, -1).swapaxes(1, 2)
    if out is None:
        out = np.empty((4, f.batch, f.m, f.n), a.dtype)
    return _mix(table.reshape(4, 16), planes, out)


def few_columns(f: Factors, out: Stack | None) -> Stack:
    """All sixteen products in one pass over the left factor."""
    a, b, table = _oriented(f, "cpq")
    side_by_side = b.transpose(1, 2, 0, 3).reshape(-1, f.k, 4 * f.n)
    if f.adjoint_a:  # BLAS streams a large matrix faster along its rows
        products = (side_by_side.swapaxes(1, 2) @ f.a).reshape(4, f.batch, 4, f.n, f.m)
        planes = products.transpose(0, 2, 1, 4, 3)
    else:
        planes = (a @ side_by_side).reshape(4, f.batch, f.m, 4, f.n).transpose(0, 3, 1, 2, 4)
    if out is None:
        out = np.empty((4, f.batch, f.m, f.n), a.dtype)
    return _mix(table.reshape(4, 16), planes, out)


@lru_cache(maxsize=1024)
def cheapest(batch: int, m: int, k: int, n: int) -> Formula:
    """The formula with the least modelled cost, counted in elements written."""
    arithmetic = 2 * m * k * n / _FLOPS_PER_MOVE
    # formula: real products, elements written, GEMMs per member, NumPy calls
    models: dict[Formula, tuple[int, int, int, int]] = {
        eight_products: (8, 12 * (m * k + k * n) + 20 * m * n, 8, 100),
        expand_left: (16, 40 * m * k + 4 * k * n + 4 * m * n, 1, 5),
        expand_right: (16, 10 * m * k + 32 * k * n + 4 * m * n, 4, 5),
        few_rows: (16, 4 * m * k + 32 * m * n, 4, 5),
        few_columns: (16, 6 * k * n + 48 * m * n, 4, 5),
    }

    def cost(formula: Formula) -> float:
        products, moves, gemms, calls = models[formula]
        per_member = products * arithmetic + moves + gemms * _MOVES_PER_GEMM
        return batch * per_member + calls * _MOVES_PER_CALL

    return min(models, key=cost)
