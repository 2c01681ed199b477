"""A sparse matrix from its complex representation."""

import copy
from collections.abc import Callable

from .._backend import ScipySparse, sparse_backend
from ._matrix import SparseQMatrix
from ._rows import joined, validated_copy


def _part(Z: ScipySparse, name: str) -> ScipySparse:
    """The real or the imaginary part. SciPy's own would trust the indices before we check them."""
    part = copy.copy(Z if Z.format in ("csr", "csc", "coo") else Z.tocoo())
    part.data = getattr(part.data, name)
    return validated_copy(part, "Z")


def nearest_sparse(
    Z: ScipySparse, reorder: Callable[[ScipySparse], ScipySparse]
) -> tuple[SparseQMatrix, float]:
    backend = sparse_backend(Z)
    assert backend is not None
    given, (m, n) = backend.sparse_to_host(Z), (Z.shape[0] // 2, Z.shape[1] // 2)
    real, imag = (reorder(_part(given, name)) for name in ("real", "imag"))
    re, im = real * 0.5, imag * 0.5
    parts = [
        re[:m, :n] + re[m:, n:],
        im[:m, :n] - im[m:, n:],
        re[:m, n:] - re[m:, :n],
        im[:m, n:] + im[m:, :n],
    ]
    matrix, whole = SparseQMatrix(joined(parts), n, backend), real + 1j * imag
    distance, size = (abs(Y.data).max(initial=0) for Y in (whole - matrix._to_complex(), whole))
    return matrix, float(distance / (size or 1))
