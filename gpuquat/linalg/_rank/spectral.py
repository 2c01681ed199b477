"""Truncate by a spectral decomposition, where the values pass the cutoff with no gap."""

import numpy as np

from ..._backend import Backend, FloatDType, H, I, Stack, Sum
from ..._core.rank import ranks_at
from .._spectral.choice import eigenpairs, leading_triplets
from .truncated import TruncatedSVD

_HARMLESS_CONDITION = 10  # up to which an error of a few κ²·eps is within the contract


def by_svd(backend: Backend, W: Stack | Sum, cutoff: float) -> tuple[TruncatedSVD, float]:
    """Also gives the largest value that is dropped."""
    least = float(np.finfo(Sum.of(W).matrix.dtype).tiny) ** 0.9  # so that 1/S is finite
    U, S, V = leading_triplets(backend, W, max(cutoff, least))
    rank = U.shape[3]
    largest_dropped = float(S[0, rank]) if rank < S.shape[1] else 0.0
    return TruncatedSVD(backend, U, S[:, :rank], V), largest_dropped


def suits_gram(dtype: FloatDType, cutoff: float) -> bool:
    """Whether errors of κ²·eps become smaller than κ·eps when they are squared."""
    return bool(cutoff**3 >= 4 * np.finfo(dtype).eps)


def by_gram(backend: Backend, W: Stack | Sum, cutoff: float) -> TruncatedSVD | None:
    """From the eigenvectors of ``WᴴW``, in half the time. None if the gap is too narrow for that.

    Their errors of κ²·eps are removed to first order, with products by W itself.
    """
    xp, W = backend.xp, Sum.of(W)
    squares, vectors = eigenpairs(backend, backend.mul(W.H, W, hermitian=True))
    descending = backend.to_host(squares)[:, ::-1]
    n, rank = W.shape[1], int(ranks_at(descending, cutoff**2)[0])
    dropped, V = vectors[..., : n - rank], vectors[..., n - rank :]
    S = xp.sqrt(squares[:, n - rank :])
    condition = np.sqrt(descending[0, 0] / descending[0, rank - 1])
    if rank < n:
        if 2 * rank < n:
            coupling = backend.mul(H(dropped), backend.mul(W.H, backend.mul(W, V)))
        else:
            coupling = backend.mul(H(backend.mul(W.H, backend.mul(W, dropped))), V)
        coupling /= squares[:, None, n - rank :] - squares[:, : n - rank, None]
        # The errors that remain are those of second order.
        if not backend.norms(coupling)[0] ** 2 <= 10 * condition * np.finfo(S.dtype).eps:
            return None
        V = backend.mul(dropped, coupling, V)
    del vectors, dropped
    U = backend.mul(W, V / S[:, None])
    if condition > _HARMLESS_CONDITION:
        # U is nearly orthonormal. A Newton step makes it the adjoint of its own pseudoinverse.
        U = backend.mul(U, backend.minus_product(2 * I, H(U), U, hermitian=True))
    return TruncatedSVD(backend, U, S, V)
