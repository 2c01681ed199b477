"""Routes for full row rank. Each is verified, and polished if that is all it lacks."""

import numpy as np

from ...._backend import ZERO, Backend, H, Result, Stack
from ...._backend.complex_form import lapack_solve
from ...._core.stacks import tuning_shape
from ..._factor.cholesky import into_cholesky_factor
from ..._factor.householder import QR
from ..._factor.lu import LU, SmallPivot
from ..._factor.triangular import Triangle
from ..iterations.finishing import newton_step, polish
from ..run import Run

STRICT = 0.5  # leeway: a singular value near the cutoff is left to the SVD
_LARGEST_CHEAP_STEP = 128  # rows
_NOISE_PIVOT = 1e-11  # once the rank is used up, rounding leaves pivots of up to about this share


def checked(backend: Backend, A: Stack, X: Stack, run: Run) -> Result:
    return polish(backend, A, X, np.full(A.shape[1], A.shape[2]), run, STRICT)


def lapack_inverts_faster(backend: Backend, A: Stack) -> bool:
    return backend.prefers(
        "inverse",
        tuning_shape(A),
        A.dtype,
        lambda a, _: LU.of(backend, a, fast=True).into_inverse(),
        lambda a, _: lapack_solve(backend, a),
    )


def by_lapack(backend: Backend, A: Stack, run: Run) -> Result:
    return checked(backend, A, lapack_solve(backend, A), run)


def by_lu(backend: Backend, A: Stack, run: Run) -> Result:
    try:
        X = LU.of(backend, A, fast=True, least_pivot=max(run.rtol, _NOISE_PIVOT)).into_inverse()
    except SmallPivot:
        return Result.pending(A.shape[1])
    return checked(backend, A, X, run)


def gram_pseudoinverse(backend: Backend, A: Stack) -> Stack:
    """``Aᴴ(AAᴴ)⁻¹``. Its error of κ²·eps lies where a Newton–Schulz step removes it."""
    return backend.mul(H(A), _inverse_gram(backend, A))


def _inverse_gram(backend: Backend, A: Stack) -> Stack:
    def own(A: Stack, _: Stack) -> Stack:
        L = into_cholesky_factor(backend, backend.mul(A, H(A), hermitian=True))
        inverse = Triangle(backend, L, lower=True, fast=True).inverse()
        return backend.product(H(inverse), inverse, ZERO, hermitian=True, out=L)

    def lapack(A: Stack, _: Stack) -> Stack:
        return lapack_solve(backend, backend.mul(A, H(A)))

    solver = lapack if backend.prefers("gram", tuning_shape(A), A.dtype, own, lapack) else own
    return solver(A, A)


def by_gram(backend: Backend, A: Stack, run: Run) -> Result:
    X, m = gram_pseudoinverse(backend, A), A.shape[2]
    if m <= _LARGEST_CHEAP_STEP and not run.is_exhausted:
        # Where the error may be near its bound, a step costs less than finding out. It would not
        # help once κ²·eps reaches 1.
        condition = backend.norms(A) * backend.norms(X)
        if 4 * m < condition.max() < np.finfo(A.dtype).eps ** -0.5:
            X = newton_step(backend, A, X, run)
    return checked(backend, A, X, run)


def by_qr(backend: Backend, A: Stack, run: Run) -> Result:
    factors = QR(backend, H(A))
    inverse = Triangle(backend, factors.R, lower=True, fast=True, adjoint=True).inverse()
    return checked(backend, A, factors.combination(inverse.matrix), run)
