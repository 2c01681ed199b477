"""Routes for full row rank. Each is judged, and polished if that is all it lacks."""

import numpy as np

from ...._backend import Array
from ...._core.stacks import H, adjoint, mul
from ..._factor.cholesky import cholesky_factor
from ..._factor.householder import QR
from ..._factor.lu import LU, SmallPivot
from ..._factor.triangular import Triangle, lapack_solve
from ..iterations.finishing import polish
from ..outcome import Outcome, Run

STRICT = 0.5  # leeway: a singular value near the cutoff is left to the SVD
_LARGEST_LAPACK_GRAM = 64
_NOISE_PIVOT = 1e-11  # once the rank is used up, rounding leaves pivots of up to about this share


def checked(A: Array, X: Array, run: Run) -> Outcome:
    return polish(A, X, np.full(A.shape[1], A.shape[2]), run, STRICT)


def by_lapack(A: Array, run: Run) -> Outcome:
    return checked(A, lapack_solve(A), run)


def by_lu(A: Array, run: Run) -> Outcome:
    try:
        X = LU(A, fast=True, least_pivot=max(run.rtol, _NOISE_PIVOT)).inverse()
    except SmallPivot:
        return Outcome.pending(A.shape[1])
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
    return checked(A, factors.combination(inverse.matrix), run)
