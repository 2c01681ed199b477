"""Cholesky factors of Hermitian stacks."""

from functools import partial
from itertools import pairwise

import numpy as np

from ..._backend import Backend, H, IndexArray, Stack, Sum
from .halving import split
from .look_ahead import column_blocks, look_ahead_hermitian, looks_ahead


def into_cholesky_factor(backend: Backend, A: Stack) -> Stack:
    """Overwrite the lower triangle with its factor, and the upper with zeros.

    An indefinite member gets NaN on its diagonal.
    """
    if A.size and looks_ahead(backend, A):
        _factor_by_blocks(backend, A)
    elif A.size:
        _factor_columns(backend, A)
    backend.copy_triangle(A, A, lower=True)
    return A


def _factor_by_blocks(backend: Backend, A: Stack) -> None:
    blocks = column_blocks(0, A.shape[3], backend.sizes.cholesky_panel)
    _factor_columns(backend, A[..., blocks[0]])
    for block, following in pairwise(blocks):
        rest, L21 = A[:, :, block.stop :, block.stop :], A[:, :, block.stop :, block]
        width = following.stop - following.start
        factor = partial(_factor_columns, backend, rest[..., :width])
        look_ahead_hermitian(backend, rest, L21, width, factor)


def _factor_columns(backend: Backend, A: Stack) -> None:
    """The first columns of the factor, in place of those of the matrix."""
    width = A.shape[3]
    if width <= backend.sizes.cholesky_panel:
        corner, below = A[:, :, :width], A[:, :, width:]
        backend.cholesky_panel(corner)
        if below.size:
            backend.triangular_panel(
                Sum.of(corner), below, lower=True, unit=False, adjoint_rhs=True
            )
        return
    half = split(0, width, backend.sizes.cholesky_panel)
    _factor_columns(backend, A[..., :half])
    backend.subtract_lower(A[:, :, half:, half:], A[:, :, half:, :half], A[:, :, half:width, :half])
    _factor_columns(backend, A[:, :, half:, half:])


def pivoted_cholesky(
    backend: Backend, G: Stack, steps: int, tolerance: float = 0
) -> tuple[Stack, IndexArray]:
    """Rows ``F`` with ``G ≈ FᴴF`` for a positive semidefinite stack, which it overwrites; pivots.

    With a `tolerance`, it stops once the remaining diagonal is below that share of its first
    maximum. That reads the device after each panel.
    """
    xp, (batch, size), width = backend.xp, G.shape[1:3], backend.sizes.pivoted_panel
    F = xp.zeros((4, batch, steps, size), dtype=G.dtype)
    pivots = xp.zeros((batch, steps), dtype=np.int64)
    remaining = G[0].diagonal(0, 1, 2).copy()
    floors = tolerance * remaining.max(axis=1)
    for start in range(0, steps, width):
        rows = F[:, :, start : start + width]
        found = backend.pivoted_cholesky_panel(G, rows, remaining, floors)
        pivots[:, start : start + width] = found
        if tolerance and (count := int((found >= 0).sum(axis=1).max())) < rows.shape[2]:
            return F[:, :, : start + count], pivots[:, : start + count]
        if start + width < steps:
            backend.product(-H(rows), Sum.of(rows), Sum.of(G), hermitian=True, out=G)
    return F, pivots
