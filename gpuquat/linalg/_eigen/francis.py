"""The Schur form, by the QR iteration.

A block that stalls is split with an eigenvector that LAPACK finds in its representation.
"""

import numpy as np

from ..._backend import H, HostArray, HostBackend, I, Stack
from ..._backend.complex_form import embed, from_columns
from ..._core.result import ConvergenceError, Info

_MOST_SWEEPS = 45  # without a deflation


def schur_form(
    backend: HostBackend, A: Stack, block_norms: HostArray, *, vectors: bool = True
) -> tuple[Stack, Stack]:
    """``T`` and ``Z`` for a `Similarity`. Without `vectors`, only the diagonal holds."""
    reduced, Z = backend.hessenberg(A)
    Z = Z if vectors else Z[:, :, :0]
    stalled = backend.qr_iteration(reduced, Z, block_norms, _MOST_SWEEPS)
    for member in stalled[:, 1].nonzero()[0]:
        one, (first, last) = slice(member, member + 1), stalled[member]
        while last:
            _split_off(backend, reduced[:, one, first:last, first:last], Z[:, one, :, first:last])
            first, last = backend.qr_iteration(
                reduced[:, one], Z[:, one], block_norms[one], _MOST_SWEEPS
            )[0]
    if not vectors:
        return reduced, Z
    # A Newton step removes the rounding that some n² reflections leave in ZᴴZ.
    Z = backend.mul(Z, backend.mul(-0.5 * H(Z), Z, 0.5 * I, hermitian=True), Z)
    T = backend.mul(H(Z), backend.mul(A, Z))
    backend.copy_triangle(T, T, lower=False)
    np.einsum("cbii->cbi", T)[...] = reduced.diagonal(0, 2, 3)
    return T, Z


def _split_off(backend: HostBackend, block: Stack, Z: Stack) -> None:
    """Reflect an eigenvector of a diagonal block into its first coordinate."""
    from scipy.linalg.lapack import zgees

    size = block.shape[2]
    *_, vectors, _, status = zgees(lambda _: 0, embed(backend, block)[0])
    if status:
        message = "the QR iteration for the eigenvalues did not converge"
        raise ConvergenceError(message, None, Info(method="francis", converged=False))
    q = from_columns(backend, vectors[None, :, :1])
    v, tau = np.empty_like(q), np.empty((4, 1, 1, 1), float)
    backend.householder_panel(q, v, tau)
    G = backend.minus_product(I, backend.hamilton(v, tau), H(v))
    if size > 3:  # what remains must be a Hessenberg matrix again
        rest = backend.mul(H(G[..., 1:]), backend.mul(block, G[..., 1:]))
        G[..., 1:] = backend.mul(G[..., 1:], backend.hessenberg(rest)[1])
    block[...] = np.triu(backend.mul(H(G), backend.mul(block, G)), -1)
    block[:, :, 1, 0] = 0
    Z[...] = backend.mul(Z, G)
