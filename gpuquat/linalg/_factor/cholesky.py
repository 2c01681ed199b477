"""Cholesky factors of Hermitian stacks."""

import numpy as np

from ..._backend import Array, Sum, backend_of
from ..._representation import embed, nearest_quaternion
from ..._stacks import H, adjoint, minus_product, mul
from .panels import split
from .triangular import LEAF, Triangle


def cholesky_factor(A: Array, *, fast: bool = False) -> Array:
    """The lower factor, by recursive halving. An indefinite member gives NaN."""
    backend = backend_of(A)
    L = backend.xp.zeros(A.shape, dtype=A.dtype)
    triangle = Triangle(L, lower=True, fast=fast)

    def factor(block: Array, start: int) -> None:
        stop = start + block.shape[2]
        if stop - start <= LEAF:
            # Averaging the two copies in the representation cancels their first-order errors.
            leaf = backend.cholesky(embed(block, interleaved=True))
            leaf = backend.xp.tril(nearest_quaternion(leaf, interleaved=True))
            leaf[1:] = backend.xp.tril(leaf[1:], -1)
            L[:, :, start:stop, start:stop] = leaf
            return
        half = split(0, stop - start, LEAF)
        factor(block[:, :, :half, :half], start)
        beside = block[:, :, :half, half:].copy()
        triangle.solve_in_place(beside, start)
        L[:, :, start + half : stop, start : start + half] = adjoint(beside)
        factor(mul(-H(beside), beside, block[:, :, half:, half:], hermitian=True), start + half)

    if A.size:
        factor(A, 0)
    return L


def pivoted_cholesky(G: Array, tolerance: float, most: int | None = None) -> tuple[Array, list[int]]:
    """Rows ``F`` with ``G ≈ FᴴF`` for one positive semidefinite matrix, and the pivots.

    It stops when the remaining diagonal is below `tolerance` times its first maximum.
    """
    backend, size = backend_of(G), G.shape[2]
    F = backend.xp.zeros((4, 1, size if most is None else most, size), dtype=G.dtype)
    remaining = backend.to_host(G[0, 0].diagonal()).astype(float)
    floor = tolerance * remaining.max()
    pivots: list[int] = []
    for j in range(F.shape[2]):
        p = int(remaining.argmax())
        if not remaining[p] > floor:
            break
        row = G[:, :, p : p + 1]
        if j:
            row = minus_product(Sum.of(row), H(F[:, :, :j, p : p + 1]), F[:, :, :j])
        F[:, :, j : j + 1] = row = row / float(np.sqrt(remaining[p]))
        remaining -= backend.to_host((row * row).sum(axis=(0, 1, 2)))
        remaining[p] = 0
        pivots.append(p)
    return F[:, :, : len(pivots)], pivots
