"""Routes for full row rank. Each is judged, and polished if that is all it lacks."""

import numpy as np

from ...._backend import Backend, H, Stack
from ..._factor.cholesky import cholesky_factor
from ..._factor.householder import QR
from ..._factor.lu import LU, SmallPivot
from ..._factor.triangular import Triangle, lapack_solve
from ..iterations.finishing import polish
from ..outcome import Outcome, Run

STRICT = 0.5  # leeway: a singular value near the cutoff is left to the SVD
_LARGEST_LAPACK_GRAM = 64
_NOISE_PIVOT = 1e-11  # once the rank is used up, rounding leaves pivots of up to about this share


def checked(backend: Backend, A: Stack, X: Stack, run: Run) -> Outcome:
    return polish(backend, A, X, np.full(A.shape[1], A.shape[2]), run, STRICT)


def by_lapack(backend: Backend, A: Stack, run: Run) -> Outcome:
    return checked(backend, A, lapack_solve(backend, A), run)


def by_lu(backend: Backend, A: Stack, run: Run) -> Outcome:
    try:
        X = LU(backend, A, fast=True, least_pivot=max(run.rtol, _NOISE_PIVOT)).inverse()
    except SmallPivot:
        return Outcome.pending(A.shape[1])
    return checked(backend, A, X, run)


def gram_pseudoinverse(backend: Backend, A: Stack) -> Stack:
    """``Aᴴ(AAᴴ)⁻¹``. Its error of κ²·eps lies where a Newton–Schulz step removes it."""
    if A.shape[2] <= _LARGEST_LAPACK_GRAM:
        return backend.mul(H(A), lapack_solve(backend, backend.mul(A, H(A))))
    L = cholesky_factor(backend, backend.mul(A, H(A), hermitian=True), fast=True)
    inverse = Triangle(backend, L, lower=True, fast=True).inverse()
    return backend.mul(H(A), backend.mul(H(inverse), inverse, hermitian=True))


def by_gram(backend: Backend, A: Stack, run: Run) -> Outcome:
    return checked(backend, A, gram_pseudoinverse(backend, A), run)


def by_qr(backend: Backend, A: Stack, run: Run) -> Outcome:
    factors = QR(backend, backend.adjoint(A))
    inverse = Triangle(backend, backend.adjoint(factors.R), lower=True, fast=True).inverse()
    return checked(backend, A, factors.combination(inverse.matrix), run)
