"""Singular and eigen decompositions from LAPACK on the complex representation.

There each value appears twice, and LAPACK's vectors for a repeated value are any basis of its
space. Every second one may then be quaternion multiples of each other, so they are paired anew.
"""

import numpy as np

from ..._backend import Array, I, Sum, backend_of
from ..._representation import embed, from_columns
from ..._stacks import H, mul
from .householder import QR

_SEED = 0xC1A55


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
    columns = (m, n) if full else (min(m, n),) * 2
    if not A.size:
        U, V = (QR(X).Q(k) for X, k in zip((A, A.swapaxes(2, 3)), columns, strict=True))
        return U, singular_values(A), V
    u, s, vh = backend_of(A).svd(embed(A))
    mixing = _cluster_mixing(s, u.dtype)
    U = _unitary(_one_per_pair(u, mixing), columns[0])
    del u
    return U, halved(s), _unitary(_one_per_pair(vh.conj().swapaxes(1, 2), mixing), columns[1])


def eigenpairs(A: Array) -> tuple[Array, Array]:
    if not A.size:
        return eigenvalues(A), A.copy()
    values, vectors = backend_of(A).eigh(embed(A))
    V = _one_per_pair(vectors, _cluster_mixing(values, vectors.dtype))
    return halved(values), _unitary(V, A.shape[2])


def _cluster_mixing(doubled: Array, dtype: Array) -> Array:
    """Random weights that combine the 2k vectors of each k-fold value into k; None if all k = 1.

    Such combinations are independent over the quaternions, whichever basis LAPACK chose.
    """
    backend = backend_of(doubled)
    values = backend.to_host(doubled)
    steps = abs(np.diff(values, axis=1))
    # The two copies of a value differ by LAPACK's error, which shows what counts as equal.
    noise = np.maximum(steps[:, ::2].max(axis=1), np.finfo(values.dtype).eps * abs(values).max(axis=1))
    apart = steps[:, 1::2] > 4 * noise[:, None]
    if apart.all():
        return None
    cluster = np.pad(apart.cumsum(axis=1), ((0, 0), (1, 0)))
    together = cluster.repeat(2, axis=1)[:, :, None] == cluster[:, None, :]
    weights = np.random.default_rng(_SEED).standard_normal((*together.shape[1:], 2))
    return backend.xp.asarray(together * weights.view(complex)[..., 0].astype(dtype))


def _one_per_pair(vectors: Array, mixing: Array) -> Array:
    return from_columns(vectors[..., ::2] if mixing is None else vectors @ mixing)


def _unitary(V: Array, columns: int) -> Array:
    """Orthonormalise as Gram–Schmidt would, and extend to this many columns.

    Vectors overlap by about eps over the gap between their values, so the change costs only eps
    in the decomposition.
    """
    backend = backend_of(V)
    if columns == V.shape[3]:
        overlap, squares, _ = backend.measured_product(H(V), Sum.of(V), -I, hermitian=True)
        if squares.max() < np.finfo(V.dtype).eps:
            first_order = (backend.xp.triu(overlap) + backend.xp.triu(overlap, 1)) / -2
            return mul(V, first_order, V)
    return QR(V).Q(columns)
