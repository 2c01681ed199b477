"""Cholesky factors of Hermitian stacks."""

from ..._backend import Backend, H, IndexArray, Stack
from ..._core.representation import embed, nearest_quaternion
from .panels import split
from .triangular import LEAF, Triangle

_BLOCK = 128  # rows of a pivoted factor that stay in cache before they are subtracted together


def cholesky_factor(backend: Backend, A: Stack, *, fast: bool = False) -> Stack:
    """The lower factor, by recursive halving. An indefinite member gives NaN."""
    L = backend.xp.zeros(A.shape, dtype=A.dtype)
    triangle = Triangle(backend, L, lower=True, fast=fast)

    def factor(block: Stack, start: int) -> None:
        stop = start + block.shape[2]
        if stop - start <= LEAF:
            # Averaging the two copies in the representation cancels their first-order errors.
            leaf = backend.cholesky(embed(backend, block, interleaved=True))
            leaf = backend.xp.tril(nearest_quaternion(backend, leaf, interleaved=True))
            leaf[1:] = backend.xp.tril(leaf[1:], -1)
            L[:, :, start:stop, start:stop] = leaf
            return
        half = split(0, stop - start, LEAF)
        factor(block[:, :, :half, :half], start)
        beside = block[:, :, :half, half:].copy()
        triangle.solve_in_place(beside, start)
        L[:, :, start + half : stop, start : start + half] = backend.adjoint(beside)
        factor(
            backend.minus_product(block[:, :, half:, half:], H(beside), beside, hermitian=True),
            start + half,
        )

    if A.size:
        factor(A, 0)
    return L


def pivoted_cholesky(
    backend: Backend, G: Stack, steps: int, tolerance: float | None = None
) -> tuple[Stack, IndexArray]:
    """Rows ``F`` with ``G ≈ FᴴF`` for a positive semidefinite stack, and the pivots.

    With a `tolerance`, it stops once the remaining diagonal is below that share of its first
    maximum. That reads the device at every step.
    """
    xp, (batch, size) = backend.xp, G.shape[1:3]
    F = xp.zeros((4, batch, steps, size), dtype=G.dtype)
    pivots, each = xp.zeros((batch, steps), dtype=int), xp.arange(batch)
    remaining = G[0].diagonal(0, 1, 2).copy()
    first, applied = remaining.max(axis=1), 0
    for j in range(steps):
        pivots[:, j] = p = remaining.argmax(axis=1)
        largest = remaining[each, p]
        if tolerance is not None and not (largest > tolerance * first).any():
            return F[:, :, :j], pivots[:, :j]
        known = F[:, :, applied:j]
        if j - applied == _BLOCK:
            G, applied = backend.minus_product(G, H(known), known, hermitian=True), j
        row = G[:, each, p][:, :, None]
        if j > applied:
            row = backend.minus_product(row, H(known.swapaxes(2, 3)[:, each, p][..., None]), known)
        F[:, :, j : j + 1] = row = row / xp.sqrt(largest)[:, None, None]
        remaining -= (row * row).sum(axis=(0, 2))
        remaining[each, p] = 0
    return F, pivots
