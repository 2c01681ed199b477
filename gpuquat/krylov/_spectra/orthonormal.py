"""Orthonormal bases, kept as the rows of their adjoint."""

from typing import NamedTuple

import numpy as np

from ..._backend import Backend, H, Stack, Sum, cpu
from ..._core.array import QArray, wrap
from ..._core.stacks import identity
from ...linalg import cholesky, qr
from ...linalg._factor.triangular import Triangle
from ...random import normal
from .._operators import Apply

_MOST_ROUNDS = 30


class InnerProduct(NamedTuple):
    """The plain one, or that of a mass matrix."""

    backend: Backend
    mass: Apply | None = None

    def times_mass(self, V: QArray) -> QArray:
        return V if self.mass is None else self.mass(V)

    def overlap(self, U: Stack, W: Stack, *, hermitian: bool = False) -> Stack:
        """``U·M·Wᴴ``."""
        if self.mass is None:
            return self.backend.mul(U, H(W), hermitian=hermitian)
        columns = self.mass(wrap(self.backend.adjoint(W)[:, 0], self.backend))
        return self.backend.mul(U, columns.components[:, None], hermitian=hermitian)

    def project(self, W: Stack, U: Stack) -> Stack:
        """Take the rows of `U` out of those of `W`, and tell how much that was."""
        overlap = self.overlap(U, W)
        self.backend.subtract_product(W, H(overlap), U)
        return overlap

    @np.errstate(all="ignore")
    def _by_cholesky(self, W: Stack) -> Stack | None:
        """Cholesky QR, repeated if need be. None if the rows are too close to dependent for that.

        It only combines rows. So unlike reflections, it keeps the digits of a column that is tiny.
        """
        backend, limits = self.backend, np.finfo(W.dtype)
        for _ in range(3):
            gram = backend.to_host(self.overlap(W, W, hermitian=True))[:, 0].astype(float)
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

    def _by_reflections(self, W: Stack) -> Stack:
        Q = self.backend.adjoint(qr(wrap(self.backend.adjoint(W), self.backend)).Q.components)
        if (found := Q if self.mass is None else self._by_cholesky(Q)) is None:
            raise ValueError("M must be Hermitian and positive definite, and not nearly singular")
        return found

    def orthonormal_rows(self, W: Stack, U: Stack, rng: np.random.Generator) -> Stack:
        """Rows that are orthogonal to `U`, and with it span `W`. Any that lack are random."""
        backend, eps = self.backend, float(np.finfo(W.dtype).eps)
        for _ in range(_MOST_ROUNDS):
            if (Q := self._by_cholesky(W)) is None:
                Q = self._by_reflections(W)
            if not U.size or (share := backend.norms(self.project(Q, U))[0]) < eps**0.5:
                return Q
            W = Q
            if share > 0.5:  # a row may be gone altogether
                noise = normal(Q.shape[1:], rng, Q.dtype, backend.device).components
                W = backend.copy(Sum(((1.0, Q), (eps / Q.shape[3] ** 0.5, noise))))
        raise ValueError(
            "the operators do not give the same result each time, or M is not Hermitian"
        )

    def orthonormal_columns(self, V: QArray, known: QArray, rng: np.random.Generator) -> QArray:
        """The same for columns."""
        W, U = (self.backend.adjoint(X.components[:, None]) for X in (V, known))
        if U.size:
            self.project(W, U)
        return wrap(self.backend.adjoint(self.orthonormal_rows(W, U, rng))[:, 0], self.backend)
