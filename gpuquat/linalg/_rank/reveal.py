"""Truncate a matrix at the cutoff, by the cheapest factorization that meets the contract.

QR finds out what kind of matrix it is. Its triangle nearly always holds the answer. Only if the
singular values pass the cutoff slowly does it take a spectral decomposition of the whole matrix.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._backend import Backend, HostArray, Stack, Sum
from .._factor.householder import triangularize
from .._spectral.bands import is_long
from .._spectral.power import power_method, probes
from .deflation import (
    Deflated,
    Threshold,
    TooSingular,
    Trapezoid,
    deflate,
    is_clearly_regular,
    raise_pivots,
)
from .qr import PartialQR, rank_revealing_qr, refinements
from .spectral import by_gram, by_svd, suits_gram
from .truncated import Basis, CompleteOrthogonal, Truncated

_LEAST_CUTOFF = 8  # times eps; QR cannot tell smaller values from zero
_ACCEPTED_ERROR = 20  # times κ·eps, for leaving out the trailing block of R
_MOST_GROWTH = 8
_LARGEST_SVD_SHARE = 0.8  # of the columns; the SVD of a larger triangle saves nothing
_SUSPECT = 20  # times the threshold: a pivot below this may stand for a value that is dropped


class Revealed(NamedTuple):
    factors: Truncated
    route: str  # for `Info.method`


def is_for_qr(backend: Backend, shape: tuple[int, ...]) -> bool:
    """Whether matrices of this shape are large enough for `truncate` to beat a plain SVD."""
    short, long = sorted(shape[-2:])
    smallest = backend.sizes.smallest_refactored
    return short > 0 and 2 * short >= smallest and long * short**2 >= smallest**3


def truncate(
    backend: Backend, W: Stack | Sum, cutoff: float, *, lacks_gap: bool = False
) -> Revealed:
    """Of one tall matrix or adjoint, which is scaled and not zero.

    `lacks_gap` is the caller's knowledge that QR would be in vain.
    """
    W = Sum.of(W)
    with np.errstate(all="ignore"):
        if not lacks_gap and (factors := by_qr(backend, W, cutoff)):
            return Revealed(factors, "qr")
        if suits_gram(W.matrix.dtype, cutoff) and (svd := by_gram(backend, W, cutoff)):
            return Revealed(svd, "eigh")
        return Revealed(by_svd(backend, W, cutoff)[0], "qsvd")


@np.errstate(all="ignore")
def by_qr(backend: Backend, W: Stack | Sum, cutoff: float) -> CompleteOrthogonal | None:
    """As `truncate`, but None where that would take a spectral decomposition of all of W."""
    W = Sum.of(W)
    least = _LEAST_CUTOFF * float(np.finfo(W.matrix.dtype).eps)
    if cutoff < least:
        factors = by_qr(backend, W, least)
        return factors if factors and factors.rank == W.shape[1] else None
    # Without pivoting, a triangle such as Kahan's hides a value far below rounding.
    for always_pivot in (False, True):
        try:
            return _from_qr(backend, W, cutoff, always_pivot)
        except TooSingular:
            continue
    return None


def _from_qr(
    backend: Backend, W: Sum, cutoff: float, always_pivot: bool
) -> CompleteOrthogonal | None:
    # The SVD of a long matrix begins with its QR factorization, so that work is never lost.
    may_give_up = suits_gram(W.matrix.dtype, cutoff) or not is_long(W)
    partial = rank_revealing_qr(
        backend, W, cutoff, always_pivot=always_pivot, may_give_up=may_give_up
    )
    if partial is None:
        return None
    (m, n), steps, remainder = W.shape, partial.R.shape[2], partial.remainder
    Q = Basis(backend, partial.Q, m, steps)
    if (factors := _nearly_square(backend, W, Q, partial, cutoff)) is not None:
        return factors
    (T, Z), sample = _compressed(backend, partial), partial.sample
    del partial
    eps = float(np.finfo(T.dtype).eps)
    for round_ in range(1 + int(refinements(n, steps))):
        if round_:
            Q, T, Z = _refined(backend, W, Q, Z if round_ == 1 else None)
        threshold = Threshold(backend, T, cutoff)
        may_take_svd = not may_give_up or steps <= _LARGEST_SVD_SHARE * n
        core, largest_dropped = _truncated_triangle(backend, threshold, may_take_svd)
        if core is None:
            return None
        factors = CompleteOrthogonal(Q, core, Z)
        if not remainder:
            return factors
        if not _is_accurate(backend, factors, threshold, W, None if round_ else sample):
            continue
        # What T has dropped and what lies outside T could add up to a value above the threshold.
        ceiling = threshold.value + 4 * eps * threshold.norm
        room = math.sqrt(max(0, ceiling**2 - largest_dropped**2))
        if remainder <= room or 2 * _norm_outside(backend, W, Z) <= room:
            return factors
    return None


def _nearly_square(
    backend: Backend, W: Sum, Q: Basis, partial: PartialQR, cutoff: float
) -> CompleteOrthogonal | None:
    """If R has only a few columns to spare, projecting off its null space beats compressing it."""
    R, (steps, n) = partial.R, partial.R.shape[2:]
    if not 0 < n - steps <= n // 16:
        return None
    trapezoid, threshold = Trapezoid(backend, R), Threshold(backend, R, cutoff)
    if not is_clearly_regular(backend, trapezoid, threshold):
        return None
    core = Deflated(backend, trapezoid, R[..., :0], trapezoid.null_space())
    factors = CompleteOrthogonal(Q, core, _permutation(backend, partial.order))
    # The rounding errors are those of the solution before it is projected.
    z = probes(backend, steps, R)
    growth = backend.norms(trapezoid.solve(z))[0] / backend.norms(core.solve(z))[0]
    if growth <= _MOST_GROWTH and partial.remainder <= threshold.value:
        is_accurate = _is_accurate(backend, factors, threshold, W, partial.sample)
        return factors if is_accurate else None
    return None


def _permutation(backend: Backend, order: HostArray) -> Basis:
    n = len(order)
    is_permuted = (order != np.arange(n)).any()
    return Basis(backend, [], n, n, backend.xp.asarray(order) if is_permuted else None)


def _compressed(backend: Backend, partial: PartialQR) -> tuple[Stack, Basis]:
    """``R = T·Zᴴ`` with a triangle T, by reflections from the right, as LAPACK's tzrzf."""
    R, (steps, n) = partial.R, partial.R.shape[2:]
    if steps == n:
        return R, _permutation(backend, partial.order)
    # With its rows and columns reversed, Rᴴ is an upper triangle with n − steps more diagonals.
    band = backend.adjoint(backend.copy(R[:, :, ::-1, ::-1]))
    blocks = triangularize(backend, band, bandwidth=n - steps)
    T = backend.adjoint(backend.copy(band[:, :, :steps][:, :, ::-1, ::-1]))
    backend.copy_triangle(T, T, lower=False)
    order = backend.xp.asarray(partial.order[::-1].copy())
    return T, Basis(backend, blocks, n, steps, order, is_reversed=True)


def _refined(backend: Backend, W: Sum, Q: Basis, Z: Basis | None) -> tuple[Basis, Stack, Basis]:
    """Q, T and Z after a round of subspace iteration. `Z` is given if it spans ``WᴴQ``."""
    (m, n), steps = W.shape, Q.columns
    if Z is None:
        Z = Basis(backend, triangularize(backend, backend.mul(W.H, Q.explicit())), n, steps)
    image = backend.mul(W, Z.explicit())
    Q = Basis(backend, triangularize(backend, image), m, steps)
    T = backend.xp.empty((4, 1, steps, steps), dtype=image.dtype)
    backend.copy_triangle(image[:, :, :steps], T, lower=False)
    return Q, T, Z


def _truncated_triangle(
    backend: Backend, threshold: Threshold, may_take_svd: bool
) -> tuple[Truncated | None, float]:
    """Also gives the largest value that is dropped. The diagonal may change by rounding errors."""
    T = threshold.A
    triangle = Trapezoid(backend, T)
    if is_clearly_regular(backend, triangle, threshold):
        return Deflated(backend, triangle, T[..., :0], T[..., :0]), 0.0
    pivots = raise_pivots(backend, T, float(np.finfo(T.dtype).eps) * threshold.norm)
    suspects = int(np.count_nonzero(pivots <= _SUSPECT * threshold.value))
    if deflated := deflate(backend, triangle, threshold, suspects):
        return deflated, deflated.largest_dropped
    if not may_take_svd:
        return None, 0.0
    svd, largest_dropped = by_svd(backend, T, threshold.cutoff)
    threshold.norm = float(svd.S[0, 0])
    return svd, largest_dropped


def _is_accurate(
    backend: Backend,
    factors: CompleteOrthogonal,
    threshold: Threshold,
    W: Sum,
    sample: Stack | None,
) -> bool:
    """Whether the part of W that the factors leave out changes ``W†`` by little enough.

    To first order only the block below T matters, of which QR has given a `sample`. After a
    refinement that block is zero, and the one beside T matters.
    """
    Q, core, Z = factors.Q, factors.core, factors.Z
    accepted = _ACCEPTED_ERROR * float(np.finfo(W.matrix.dtype).eps) * threshold.norm
    if sample is not None and backend.norms(sample)[0] <= accepted:
        return True
    # `pulled` is at most ‖W†‖₂·‖W†‖_F in size.
    pulled = core.solve(core.solve(probes(backend, Q.columns, W.matrix)), adjoint=True)
    if sample is None:
        error = Z.outside(backend.mul(W.H, Q.combination(pulled)))
    else:
        error = core.solve(core.solve(Z.coordinates(sample), adjoint=True))
    return bool(backend.norms(error)[0] <= accepted * backend.norms(pulled)[0])


def _norm_outside(backend: Backend, W: Sum, Z: Basis) -> float:
    """A lower bound on ``‖W − W·Z·Zᴴ‖₂`` that is at least half of it."""

    def forward(v: Stack) -> Stack:
        return backend.mul(W, Z.outside(v))

    def backward(u: Stack) -> Stack:
        return Z.outside(backend.mul(W.H, u))

    image = forward(probes(backend, W.shape[1], W.matrix))
    return float(power_method(backend, forward, backward, image, rounds=2)[0])
