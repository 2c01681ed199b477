"""Singular and eigen decompositions from LAPACK on the complex representation.

There each value appears twice, and LAPACK's vectors for a repeated value are any basis of its
space. Every second one may then be quaternion multiples of each other, so they are paired anew.
"""

import numpy as np

from ..._backend import Backend, ComplexArray, H, I, IndexArray, RealArray, Stack, Sum
from ..._backend.complex_form import embed, from_columns
from .._factor.cholesky import pivoted_cholesky
from .._factor.householder import QR


def halved(doubled: RealArray) -> RealArray:
    return (doubled[:, ::2] + doubled[:, 1::2]) / 2


def singular_values(backend: Backend, A: Stack) -> RealArray:
    return halved(backend.svdvals(embed(backend, A)))


def eigenvalues(backend: Backend, A: Stack) -> RealArray:
    return halved(backend.eigvalsh(embed(backend, A)))


def singular_triplets(
    backend: Backend, A: Stack | Sum, full: bool
) -> tuple[Stack, RealArray, Stack]:
    """``U``, ``S`` and ``V`` of a tall stack."""
    tall = backend.copy(A) if isinstance(A, Sum) else A
    u, s, vh = backend.svd(embed(backend, tall))
    V, chosen = _independent_half(backend, vh.conj().swapaxes(1, 2))
    return (
        _unitary(backend, _columns(backend, u, chosen), tall.shape[2 if full else 3]),
        halved(s),
        V,
    )


def eigenpairs(backend: Backend, A: Stack) -> tuple[RealArray, Stack]:
    values, vectors = backend.eigh(embed(backend, A))
    return halved(values), _independent_half(backend, vectors)[0]


def _columns(backend: Backend, vectors: ComplexArray, chosen: IndexArray | None) -> Stack:
    """The chosen complex columns, by default every second, as quaternion columns."""
    if chosen is None:
        return from_columns(backend, vectors[..., ::2])
    return from_columns(backend, backend.xp.take_along_axis(vectors, chosen[:, None], axis=2))


def _independent_half(backend: Backend, vectors: ComplexArray) -> tuple[Stack, IndexArray | None]:
    """A unitary stack from half the columns of complex unitary matrices, and which those are."""
    V = _nearly_orthonormal(backend, _columns(backend, vectors, None))
    if V is not None:
        return V, None
    # Pivoting takes k independent vectors from each k-fold value, with no need to find clusters.
    n, candidates = vectors.shape[2] // 2, from_columns(backend, vectors)
    _, pivots = pivoted_cholesky(backend, backend.mul(H(candidates), candidates, hermitian=True), n)
    chosen = backend.xp.sort(pivots, axis=1)
    return QR(backend, _columns(backend, vectors, chosen)).Q(n), chosen


def _unitary(backend: Backend, V: Stack, columns: int) -> Stack:
    result = _nearly_orthonormal(backend, V) if columns == V.shape[3] else None
    return QR(backend, V).Q(columns) if result is None else result


def _nearly_orthonormal(backend: Backend, V: Stack) -> Stack | None:
    """Gram–Schmidt to first order, or None if that is not enough.

    Vectors overlap by about eps over the gap between their values, so orthogonalising them costs
    only eps in the decomposition.
    """
    eps = np.finfo(V.dtype).eps
    overlap, squares, _ = backend.measured_product(H(V), Sum.of(V), -I, hermitian=True)
    if not squares.max() < eps:
        return None
    return backend.mul(V, (backend.xp.triu(overlap) + backend.xp.triu(overlap, 1)) / -2, V)
