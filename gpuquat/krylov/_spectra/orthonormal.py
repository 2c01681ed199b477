"""Orthonormal bases, kept as the rows of their adjoint."""

import numpy as np

from ..._backend import Backend, H, Stack, Sum, cpu
from ..._core.array import QArray, wrap
from ..._core.stacks import identity
from ...linalg import cholesky, qr
from ...linalg._factor.triangular import Triangle
from ...random import normal


def project(backend: Backend, W: Stack, U: Stack) -> Stack:
    """Take the rows of `U` out of those of `W`, and tell how much that was."""
    overlap = backend.mul(U, H(W))
    backend.subtract_product(W, H(overlap), U)
    return overlap


def _by_cholesky(backend: Backend, W: Stack) -> Stack | None:
    """Cholesky QR, repeated if need be. None if the rows are too close to dependent for that.

    It only combines rows. So unlike reflections, it keeps the digits of a column that is tiny.
    """
    limits = np.finfo(W.dtype)
    for _ in range(3):
        gram = backend.to_host(backend.mul(W, H(W), hermitian=True))[:, 0].astype(float)
        squares = gram[0].diagonal()
        if not limits.tiny / limits.eps**2 < squares.min() <= squares.max() < limits.max:
            return None
        try:
            L = cholesky(wrap(gram))
        except np.linalg.LinAlgError:
            return None
        if (least := (L.w.diagonal() ** 2 / squares).min()) < limits.eps**0.6:
            return None
        inverse = identity(cpu(), 1, len(L), len(L), gram.dtype)
        Triangle(cpu(), L.components[:, None], lower=True).solve_in_place(inverse)
        W = backend.mul(backend.xp.asarray(inverse.astype(W.dtype)), W)
        if least > 0.05:
            return W
    return None


def orthonormal_rows(backend: Backend, W: Stack, U: Stack, rng: np.random.Generator) -> Stack:
    """Rows that are orthogonal to `U`, and with it span `W`. Any that lack are random."""
    eps = float(np.finfo(W.dtype).eps)
    while True:
        with np.errstate(all="ignore"):
            Q = _by_cholesky(backend, W)
        if Q is None:
            Q = backend.adjoint(qr(wrap(backend.adjoint(W), backend)).Q.components)
        if not U.size or (share := backend.norms(project(backend, Q, U))[0]) < eps**0.5:
            return Q
        W = Q
        if share > 0.5:  # a row may be gone altogether
            noise = normal(Q.shape[1:], rng, Q.dtype, backend.device).components
            W = backend.copy(Sum(((1.0, Q), (eps / Q.shape[3] ** 0.5, noise))))


def orthonormal_columns(V: QArray, known: QArray, rng: np.random.Generator) -> QArray:
    """The same for columns."""
    backend = V._backend
    W, U = (backend.adjoint(X.components[:, None]) for X in (V, known))
    if U.size:
        project(backend, W, U)
    return wrap(backend.adjoint(orthonormal_rows(backend, W, U, rng))[:, 0], backend)
