"""Singular and eigen decompositions through a real band matrix of the same order.

Each reflector also carries a quaternion that makes its entry of the band real. A real solver
takes the band, and the reflectors turn its vectors into quaternion ones, which are therefore
unitary also where values repeat.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._backend import Backend, H, HostArray, RealArray, Stack, Sum, cpu, real_lapack
from ..._core.rank import ranks_at
from ..._core.result import ConvergenceError, Info
from ..._core.stacks import padded
from .._factor.householder import QR, in_blocks, multiply

_LONG = 1.5  # rows for each column, from which a QR factorization first pays


class _Side(NamedTuple):
    """The reflectors of one side: number j has ``V[:, j]``, and acts from row ``j + offset``."""

    V: Stack
    taus: Stack
    offset: int

    def times(self, backend: Backend, real: HostArray, columns: int) -> Stack:
        """Their product with real vectors, padded by the identity."""
        corner = backend.xp.asarray(real[None].astype(self.V.dtype, copy=False))
        X = padded(backend, corner, self.V.shape[2], columns)
        multiply(backend, in_blocks(backend, self.V, self.taus, self.offset), X, adjoint=False)
        return X


def _reduce(
    backend: Backend, A: Stack, *, hermitian: bool, vectors: bool
) -> tuple[HostArray, _Side, _Side]:
    """The band's entries, diagonal and off-diagonal in turn. `A` is used up.

    Once a panel is done, the left reflectors take the place of its columns.
    """
    (batch, m, n), width = A.shape[1:], backend.sizes.band_panel

    def columns(rows: int, count: int) -> Stack:
        return backend.zeros((4, batch, count, rows), A.dtype).swapaxes(2, 3)

    taus, values = backend.zeros((4, batch, 1, 2 * n), A.dtype), []
    right = columns(n, n if vectors else 0)
    for start in range(0, n, width):
        count, block = min(width, n - start), A[:, :, start:, start:]
        P, Q = columns(m - start, 2 * count), columns(n - start, 2 * count)
        values.append(backend.xp.zeros((batch, 2 * count), dtype=A.dtype))
        own_taus = taus[..., 2 * start : 2 * (start + count)]
        backend.band_panel(block, P, Q, own_taus, values[-1], hermitian=hermitian)
        rest, P_rest, Q_rest = block[..., count:, count:], P[:, :, count:], Q[:, :, count:]
        if hermitian:
            backend.subtract_lower(rest, P_rest, Q_rest)
        else:
            backend.subtract_product(rest, P_rest, H(Q_rest))
        if vectors:
            right[:, :, start:, start : start + count] = Q[..., 1::2]
        if vectors and not hermitian:
            block[..., :count], block[:, :, :count, count:] = P[..., ::2], 0
    band = backend.to_host(backend.xp.concatenate(values, axis=1))[:, :-1]
    return band, _Side(A, taus[..., ::2], 0), _Side(right, taus[..., 1::2], 1)


def _solve_each(band: HostArray, *, hermitian: bool, vectors: bool) -> list[HostArray]:
    of_values = real_lapack.tridiagonal_eigh if hermitian else real_lapack.bidiagonal_svd
    solver = (
        partial(cpu().band_vectors, hermitian=hermitian)
        if vectors
        else partial(of_values, vectors=False)
    )
    results = []
    for member in band:
        if (found := solver(member[::2], member[1::2])) is None:
            message = "the iteration for the singular values or eigenvalues did not converge"
            raise ConvergenceError(message, None, Info(method="bands", converged=False))
        results.append(found)
    return [
        np.stack(part) if len(band) > 1 else part[0][None] for part in zip(*results, strict=True)
    ]


def is_long(A: Stack | Sum) -> bool:
    rows, columns = Sum.of(A).shape
    return rows >= _LONG * columns and rows > 1


def singular_values(backend: Backend, A: Stack | Sum) -> RealArray:
    """Of a tall stack."""
    work = QR(backend, A).R if is_long(A) else backend.copy(A)
    band, _, _ = _reduce(backend, work, hermitian=False, vectors=False)
    values = _solve_each(band, hermitian=False, vectors=False)[1]
    return backend.xp.asarray(values.astype(work.dtype))


def singular_triplets(
    backend: Backend, A: Stack | Sum, full: bool, cutoff: float | None = None
) -> tuple[Stack, RealArray, Stack]:
    """``U``, ``S`` and ``V`` of a tall stack.

    With a `cutoff`, only the vectors that some member keeps are formed.
    """
    if is_long(A):
        factors = QR(backend, A)
        U, S, V = singular_triplets(backend, factors.R, False, cutoff)
        return factors.combination(U, complete=full), S, V
    work = backend.copy(A)
    band, left, right = _reduce(backend, work, hermitian=False, vectors=True)
    u, s, v = _solve_each(band, hermitian=False, vectors=True)
    m, n = work.shape[2:]
    S = backend.xp.asarray(s.astype(work.dtype))
    if cutoff is not None:
        n = int(ranks_at(s, cutoff).max())
        u, v = u[..., :n], v[..., :n]
    return left.times(backend, u, m if full else n), S, right.times(backend, v, n)


def eigenvalues(backend: Backend, A: Stack) -> RealArray:
    """From the lower triangle, which is used up."""
    band, _, _ = _reduce(backend, A, hermitian=True, vectors=False)
    values = _solve_each(band, hermitian=True, vectors=False)[0]
    return backend.xp.asarray(values.astype(A.dtype))


def eigenpairs(backend: Backend, A: Stack, chosen: slice = slice(None)) -> tuple[RealArray, Stack]:
    """From the lower triangle, which is used up."""
    band, _, both = _reduce(backend, A, hermitian=True, vectors=True)
    values, vectors = _solve_each(band, hermitian=True, vectors=True)
    values, vectors = values[:, chosen], vectors[..., chosen]
    return backend.xp.asarray(values.astype(A.dtype)), both.times(backend, vectors, values.shape[1])
