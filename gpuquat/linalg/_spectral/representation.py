"""Singular and eigen decompositions from LAPACK on the complex representation.

There each value appears twice, and LAPACK's vectors for a repeated value are any basis of its
space. Every second one may then be quaternion multiples of each other, so they are paired anew.
"""

import numpy as np

from ..._backend import Array, I, Sum, backend_of
from ..._core.representation import embed, from_columns
from ..._core.stacks import H, adjoint, mul
from .._factor.cholesky import pivoted_cholesky
from .._factor.householder import QR


def halved(doubled: Array) -> Array:
    return (doubled[:, ::2] + doubled[:, 1::2]) / 2


def singular_values(A: Array) -> Array:
    xp = backend_of(A).xp
    if not A.size:
        return xp.zeros((A.shape[1], min(A.shape[2:])), dtype=A.dtype)
    return halved(xp.linalg.svd(embed(A), compute_uv=False))


def eigenvalues(A: Array) -> Array:
    if not A.size:
        return singular_values(A)
    return halved(backend_of(A).xp.linalg.eigvalsh(embed(A)))


def singular_triplets(A: Array, *, full: bool = False) -> tuple[Array, Array, Array]:
    """``U``, ``S`` and ``V``, not its adjoint."""
    m, n = A.shape[2:]
    if m < n:
        V, S, U = singular_triplets(adjoint(A), full=full)
        return U, S, V
    columns = m if full else n
    if not A.size:
        return QR(A).Q(columns), singular_values(A), QR(A[:, :, :n]).Q(n)
    u, s, vh = backend_of(A).svd(embed(A))
    V, chosen = _independent_half(vh.conj().swapaxes(1, 2))
    return _unitary(_columns(u, chosen), columns), halved(s), V


def eigenpairs(A: Array) -> tuple[Array, Array]:
    if not A.size:
        return eigenvalues(A), A.copy()
    values, vectors = backend_of(A).eigh(embed(A))
    return halved(values), _independent_half(vectors)[0]


def _columns(vectors: Array, chosen: Array) -> Array:
    """The chosen complex columns, by default every second, as quaternion columns."""
    if chosen is None:
        return from_columns(vectors[..., ::2])
    return from_columns(backend_of(vectors).xp.take_along_axis(vectors, chosen[:, None], axis=2))


def _independent_half(vectors: Array) -> tuple[Array, Array]:
    """A unitary stack from half the columns of complex unitary matrices, and which those are."""
    V = _nearly_orthonormal(_columns(vectors, None))
    if V is not None:
        return V, None
    # Pivoting takes k independent vectors from each k-fold value, with no need to find clusters.
    n, candidates = vectors.shape[2] // 2, from_columns(vectors)
    _, pivots = pivoted_cholesky(mul(H(candidates), candidates, hermitian=True), n)
    chosen = backend_of(vectors).xp.sort(pivots, axis=1)
    return QR(_columns(vectors, chosen)).Q(n), chosen


def _unitary(V: Array, columns: int) -> Array:
    result = _nearly_orthonormal(V) if columns == V.shape[3] else None
    return QR(V).Q(columns) if result is None else result


def _nearly_orthonormal(V: Array) -> Array:
    """Gram–Schmidt to first order, or None if that is not enough.

    Vectors overlap by about eps over the gap between their values, so orthogonalising them costs
    only eps in the decomposition.
    """
    backend, eps = backend_of(V), np.finfo(V.dtype).eps
    overlap, squares, _ = backend.measured_product(H(V), Sum.of(V), -I, hermitian=True)
    if not squares.max() < eps:
        return None
    return mul(V, (backend.xp.triu(overlap) + backend.xp.triu(overlap, 1)) / -2, V)
