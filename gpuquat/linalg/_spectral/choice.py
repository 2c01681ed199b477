"""Singular and eigen decompositions of balanced stacks, by whichever way the backend does best."""

from ..._backend import Backend, H, RealArray, Stack
from .._factor.householder import QR
from . import bands, representation


def is_for_lapack(backend: Backend, shape: tuple[int, ...]) -> bool:
    return min(shape[-2:]) <= backend.sizes.largest_lapack_spectrum


def _no_values(backend: Backend, A: Stack) -> RealArray:
    return backend.xp.zeros((A.shape[1], min(A.shape[2:])), dtype=A.dtype)


def singular_values(backend: Backend, A: Stack) -> RealArray:
    if not A.size:
        return _no_values(backend, A)
    if (small := backend.whole("svdvals", A)) and small[2]:
        return small[0][0]
    if is_for_lapack(backend, A.shape):
        return representation.singular_values(backend, A)
    return bands.singular_values(backend, A if A.shape[2] >= A.shape[3] else H(A))


def singular_triplets(
    backend: Backend, A: Stack, *, full: bool = False
) -> tuple[Stack, RealArray, Stack]:
    """``U``, ``S`` and ``Vh``."""
    m, n = A.shape[2:]
    if not A.size:
        U, V = (
            QR(backend, A).Q(m if full else min(m, n)),
            QR(backend, H(A)).Q(n if full else min(m, n)),
        )
        return U, _no_values(backend, A), backend.adjoint(V)
    if (small := backend.whole("svd", A)) and small[2]:
        U, Vh, S = small[0]
        # The QR factorization of orthonormal columns repeats them, and adds the others.
        if full and m > n:
            U = QR(backend, U).Q(m)
        if full and m < n:
            Vh = backend.adjoint(QR(backend, H(Vh)).Q(n))
        return U, S, Vh
    way = representation if is_for_lapack(backend, A.shape) else bands
    U, S, V = way.singular_triplets(backend, A if m >= n else H(A), full)
    return (U, S, backend.adjoint(V)) if m >= n else (V, S, backend.adjoint(U))


def eigenvalues(backend: Backend, A: Stack) -> RealArray:
    """`A` is used up. Unless it is for LAPACK, only its lower triangle is read."""
    if not A.size:
        return _no_values(backend, A)
    if is_for_lapack(backend, A.shape):
        return representation.eigenvalues(backend, A)
    return bands.eigenvalues(backend, A)


def eigenpairs(backend: Backend, A: Stack) -> tuple[RealArray, Stack]:
    """As `eigenvalues`."""
    if not A.size:
        return _no_values(backend, A), A
    if is_for_lapack(backend, A.shape):
        return representation.eigenpairs(backend, A)
    return bands.eigenpairs(backend, A)
