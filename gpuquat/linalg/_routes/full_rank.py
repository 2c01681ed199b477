"""Routes for full row rank. Each is judged, and polished if that is all it lacks."""

import numpy as np

from ..._backend import Array, backend_of
from ..._stacks import H, adjoint, mul
from .._factor.cholesky import cholesky_factor
from .._factor.householder import QR
from .._factor.lu import LU
from .._factor.triangular import Triangle, lapack_solve
from .._iterations.finishing import polish
from .._outcome import Outcome, Run

STRICT = 0.5  # leeway: a singular value near the cutoff is left to the SVD
_LARGEST_LAPACK_GRAM = 64


def checked(A: Array, X: Array, run: Run) -> Outcome:
    return polish(A, X, np.full(A.shape[1], A.shape[2]), run, STRICT)


def by_lapack(A: Array, run: Run) -> Outcome:
    return checked(A, lapack_solve(A), run)


def by_lu(A: Array, run: Run) -> Outcome:
    factors = LU(A, fast=True)
    pivots = backend_of(A).to_host((factors.packed.diagonal(0, 2, 3) ** 2).sum(axis=0))
    if (pivots.min(axis=1) <= run.rtol**2 * pivots.max(axis=1)).all():
        return Outcome.pending(A.shape[1])  # no use in inverting
    X = factors.inverse()
    del factors
    return checked(A, X, run)


def gram_pseudoinverse(A: Array) -> Array:
    """``Aᴴ(AAᴴ)⁻¹``. Its error of κ²·eps lies where a Newton–Schulz step removes it."""
    if A.shape[2] <= _LARGEST_LAPACK_GRAM:
        return mul(H(A), lapack_solve(mul(A, H(A))))
    L = cholesky_factor(mul(A, H(A), hermitian=True), fast=True)
    inverse = Triangle(L, lower=True, fast=True).inverse()
    return mul(H(A), mul(H(inverse), inverse, hermitian=True))


def by_gram(A: Array, run: Run) -> Outcome:
    return checked(A, gram_pseudoinverse(A), run)


def by_qr(A: Array, run: Run) -> Outcome:
    factors = QR(adjoint(A))
    inverse = Triangle(adjoint(factors.R), lower=True, fast=True).inverse()
    return checked(A, factors.combination(inverse), run)
