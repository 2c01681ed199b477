"""Golub and Kahan's bidiagonalization, and the spectral norm by it."""

import math
from collections.abc import Iterator

import numpy as np

from .._core.array import QArray
from ..random import normal
from ..sparse import SparseQMatrix
from ._operators import Apply
from ._vectors import combined, dot, length

_PATIENCE = 512  # steps, after which fewer digits will do


def bidiagonal(
    A: Apply, AH: Apply, u: QArray, v: QArray
) -> Iterator[tuple[float, float, QArray, float]]:
    """Golub and Kahan's β, α, v and the length of v, from a unit `u` and ``v = Aᴴ·u``.

    Vectors are left unnormalised, which saves two passes a step.
    """
    alpha = scale = length(v)
    v, of_u, of_v = v / scale, 1.0, 1.0
    image = A(v)
    if abs(dot(u, image) - alpha) > float(np.finfo(u.dtype).eps) ** (1 / 3) * length(image):
        raise ValueError("the adjoint that was given is not that of A")
    while True:
        u = combined(1 / of_v / scale, image, -alpha / of_u / scale, u)
        beta = scale * (of_u := length(u))
        if of_u:
            v = combined(1 / of_u / scale, AH(u), -beta / of_v / scale, v)
        alpha = scale * (of_v := length(v) if of_u else 0.0)
        yield beta, alpha, v, of_v
        if not 0 < of_v < math.inf:
            return
        scale, image = max(scale, alpha, beta), A(v)


def _norm_of_bidiagonal(entries: list[float]) -> float:
    """From the entries of its two diagonals in turn."""
    from scipy.linalg import eigvalsh_tridiagonal

    last, scale = len(entries), max(entries)
    values = eigvalsh_tridiagonal(np.zeros(last + 1), np.divide(entries, scale), "i", (last, last))
    return scale * float(values[0])


def spectral_norm(A: SparseQMatrix) -> float:
    """Of a matrix that is not zero. The vector converges far later, so it is not sought.

    Where the largest values crowd together, the error falls as the square of the steps. So it is
    below what the last doubling of the steps has changed.
    """
    matrix, u = A.astype(float), normal(A.shape[0], 0, float, A.device)
    forward, back = matrix.__matmul__, matrix.H.__matmul__
    v = back(u := u / length(u))
    entries, previous = [length(v)], 0.0
    for step, (beta, alpha, _, _) in enumerate(bidiagonal(forward, back, u, v), 1):
        entries += [beta, alpha]
        if step >= 8 and step.bit_count() == 1:
            value = _norm_of_bidiagonal(entries)
            if value - previous <= (1e-14 if step <= _PATIENCE else 1e-6) * value:
                return value
            previous = value
    return _norm_of_bidiagonal(entries)
