"""Routes for full or nearly full rank. Each is verified, and polished if that is all it lacks."""

import math
from itertools import pairwise

import numpy as np

from ...._backend import ZERO, Backend, H, HostArray, Result, Stack, Sum
from ...._backend.complex_form import lapack_solve
from ...._core.stacks import tuning_shape
from ..._factor.cholesky import into_cholesky_factor
from ..._factor.lu import LU, SmallPivot
from ..._factor.triangular import Triangle
from ..._rank.deflation import Threshold, TooSingular, deflate, is_clearly_regular, raise_pivots
from ..._rank.reveal import is_for_qr
from ..._rank.spectral import suits_gram
from ..iterations.finishing import newton_step, polish
from ..run import Run

STRICT = 0.5  # leeway: a singular value near the cutoff is left to the last route
_LARGEST_CHEAP_STEP = 128  # rows
_NOISE_PIVOT = 1e-11  # once the rank is used up, rounding leaves pivots of up to about this share
_MOST_DEFLATED = 1 / 16  # share of small pivots, above which QR is quicker
_LEAST_SINE = 1 / 50  # below this, the Gram route needs Newton–Schulz steps, and QR is quicker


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
    (batch, n), least = A.shape[1:3], max(run.rtol, _NOISE_PIVOT)
    may_deflate = batch == 1 and is_for_qr(backend, A.shape)
    tolerated = _MOST_DEFLATED if may_deflate else 0
    try:
        factors = LU.of(backend, A, fast=True, least_pivot=least, tolerated=tolerated)
    except SmallPivot as stopped:
        run.lacks_gap = may_deflate and _falls_slowly(stopped.moduli[0], least, n)
        return Result.pending(batch)
    if may_deflate:
        # A small singular value leaves a pivot of up to about n times its size.
        pivots = backend.to_host(backend.modulus(factors.packed.diagonal(0, 2, 3)))
        if pivots.min() <= n * run.rtol * pivots.max():
            stable = LU(backend, factors.packed, factors.pivots)  # without `fast`
            threshold = Threshold(backend, A, run.rtol)
            suspects = int(np.count_nonzero(pivots <= least * pivots.max()))
            if suspects or not is_clearly_regular(backend, stable, threshold):
                return _by_deflation(backend, stable, threshold, suspects, run)
    return checked(backend, A, factors.into_inverse(), run)


def _falls_slowly(pivots: HostArray, least: float, n: int) -> bool:
    """Whether the pivots pass `least` with no gap, and reach rounding too late for QR to pay."""
    first_small = int((pivots <= least * pivots.max()).argmax())
    before, after = pivots[:first_small][-8:], pivots[first_small:][:8]
    if not before.size or np.median(before) > 100 * np.median(after):
        return False
    steps_to_rounding = first_small * math.log(np.finfo(pivots.dtype).eps) / math.log(least)
    # In a large matrix, the values between a small cutoff and rounding are few enough to deflate.
    may_deflate = n >= 256 and least == _NOISE_PIVOT
    return steps_to_rounding > (0.95 if may_deflate else 0.55) * n


def _by_deflation(
    backend: Backend, factors: LU, threshold: Threshold, suspects: int, run: Run
) -> Result:
    """For a square matrix that is a few short of full rank."""
    A = threshold.A
    raise_pivots(backend, factors.packed, 4 * float(np.finfo(A.dtype).eps) * threshold.norm)
    try:
        # LU's rounding errors are larger than QR's, and the result is verified anyway.
        deflated = deflate(backend, factors, threshold, suspects, accepted=10 * A.shape[2] ** 0.5)
    except TooSingular:
        return Result.pending(1)
    if deflated is None:
        run.lacks_gap = True
        return Result.pending(1)
    X = deflated.pseudoinverse().matrix
    return polish(backend, A, X, np.array([deflated.rank]), run, leeway=1, most=1)


def gram_pseudoinverse(backend: Backend, A: Stack, least_sine: float) -> Stack:
    """``Aᴴ(AAᴴ)⁻¹``. Its error of κ²·eps lies where a Newton–Schulz step removes it."""

    def own(A: Stack, least_sine: float) -> Stack:
        L = _gram_factor(backend, A, least_sine)
        inverse = Triangle(backend, L, lower=True, fast=True).inverse()
        return backend.product(H(inverse), inverse, ZERO, hermitian=True, out=L)

    def lapack(A: Stack, _: object = None) -> Stack:
        return lapack_solve(backend, backend.mul(A, H(A)))

    if backend.prefers("gram", tuning_shape(A), A.dtype, lambda a, _: own(a, 0), lapack):
        return backend.mul(H(A), lapack(A))
    return backend.mul(H(A), own(A, least_sine))


def _gram_factor(backend: Backend, A: Stack, least_sine: float) -> Stack:
    """The Cholesky factor of ``AAᴴ``.

    Raises `SmallPivot` once each member has a row whose angle to the rows before it has a sine
    below `least_sine`. To learn that early, the Gram matrix is formed a few rows at a time.
    """
    batch, m = A.shape[1:3]
    L = backend.zeros((4, batch, m, m), A.dtype)
    stops = [stop for stop in (32, m // 4, 5 * m // 8) if 32 <= stop <= m - 64]
    is_promising = np.ones(batch, bool)
    for start, stop in pairwise(sorted({0, *stops, m})):
        rows, corner = A[:, :, start:stop], L[:, :, start:stop, start:stop]
        backend.product(Sum.of(rows), H(rows), ZERO, hermitian=True, out=corner)
        lengths = backend.xp.sqrt(corner[0].diagonal(0, 1, 2))
        if start:
            above = backend.mul(A[:, :, :start], H(rows))
            Triangle(backend, L, lower=True, fast=True).solve_in_place(above)
            L[:, :, start:stop, :start] = beside = backend.adjoint(above)
            backend.subtract_lower(corner, beside, beside)
        into_cholesky_factor(backend, corner)
        sines = backend.to_host(corner[0].diagonal(0, 1, 2) / lengths)
        is_promising &= (sines >= least_sine).all(axis=1)
        if not is_promising.any():
            raise SmallPivot(backend.to_host(L[0].diagonal(0, 1, 2)[:, :stop]))
    return L


def by_gram(backend: Backend, A: Stack, run: Run) -> Result:
    m, hopeless = A.shape[2], float(np.finfo(A.dtype).eps) ** 0.4
    has_alternative = is_for_qr(backend, A.shape)
    try:
        X = gram_pseudoinverse(backend, A, _LEAST_SINE if has_alternative else hopeless)
    except SmallPivot:
        return Result.pending(A.shape[1])
    if m <= _LARGEST_CHEAP_STEP and not run.is_exhausted:
        # Where the error may be near its bound, a step costs less than finding out. It would not
        # help once κ²·eps reaches 1.
        condition = backend.norms(A) * backend.norms(X)
        if 4 * m < condition.max() < np.finfo(A.dtype).eps ** -0.5:
            X = newton_step(backend, A, X, run)
    result = checked(backend, A, X, run)
    # No row is nearly dependent, so at a large cutoff only a gradual fall can have lost rank.
    run.lacks_gap = has_alternative and A.shape[1] == 1 and suits_gram(A.dtype, run.rtol)
    return result
