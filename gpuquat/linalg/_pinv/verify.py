"""Verify a candidate pseudoinverse from its action on a few random vectors, in O(mn) work.

Throughout, ``A`` is balanced and has no more rows than columns.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._backend import FloatDType, H, I, PerMember, Products, Stack, Sum
from ..._core.stacks import every
from .._spectral.power import normalized, power_method, probes, spectral_norm

_LARGEST_EXACT = 40

# The contract allows 100·κ·eps. The rest covers an estimate that comes out low: with sixteen
# real degrees of freedom or more, the chance of a factor of 2.5 is below 1e-4.
_ACCEPTED_ERROR = 40


def _reject(
    backend: Products, vectors: Stack, outer: Stack | Sum, inner: Stack | Sum, times: int
) -> Stack:
    """``(I − outer·inner)^times · vectors``. Each pass removes the rounding error of the last."""
    for _ in range(times):
        vectors = backend.minus_product(vectors, outer, backend.mul(inner, vectors))
    return vectors


def largest_missed(
    backend: Products, A: Stack, X: Stack, threshold: PerMember, passes: int
) -> PerMember:
    """About the largest singular value of ``A`` that ``X`` leaves uninverted.

    A bound is enough, and is what comes back, when it settles the comparison with `threshold`.
    """

    def forward(v: Stack) -> Stack:
        return _reject(backend, backend.mul(A, v), A, X, passes)

    def backward(u: Stack) -> Stack:
        return backend.mul(H(A), _reject(backend, u, H(X), H(A), passes))

    image = forward(probes(backend, A.shape[-1], A))
    frobenius = backend.norms(image)
    if ((frobenius > threshold) & (frobenius < 3 * math.sqrt(A.shape[-2]) * threshold)).any():
        return np.minimum(frobenius, power_method(backend, forward, backward, image, rounds=2))
    return frobenius


def missed_threshold(rtol: float, dtype: FloatDType) -> float:
    """`rtol`, widened by the probe's own rounding error where the cutoff is close to that."""
    return min(3 * rtol, rtol + 6 * float(np.finfo(dtype).eps))


@dataclass(frozen=True)
class ErrorEstimate:
    """For each member: is the rank right, is the error within the contract, and how large is it."""

    right_rank: PerMember
    accurate: PerMember
    error: PerMember

    @property
    def trusted(self) -> PerMember:
        return self.right_rank & self.accurate


def verify(
    backend: Products, A: Stack, X: Stack, rank: PerMember, rtol: float, *, leeway: float
) -> ErrorEstimate:
    """Estimate ``‖X − A†‖_F / ‖A†‖_F`` and check that `rank` is the rank at the cutoff `rtol`.

    A kept singular value may lie below the cutoff, or a dropped one above it, by a factor of
    `leeway`. Below 1, that leaves close calls to a later route.
    """
    m, n = A.shape[-2:]
    eps = float(np.finfo(A.dtype).eps)
    size_a, size_x = backend.norms(A), backend.norms(X)
    upper = size_a * size_x  # of κ
    lower = np.maximum(1, upper / np.maximum(rank, 1))

    if m == n <= _LARGEST_EXACT and every(rank == m):
        # X − A⁻¹ = −A⁻¹R, so the residual bounds the error; at this size it costs less than probes.
        error = backend.norms(backend.minus_product(I, A, X))
        proven = (error <= np.minimum(_ACCEPTED_ERROR * eps * lower, 0.05)) & (
            upper * rtol <= leeway
        )
        if every(proven):
            return ErrorEstimate(proven, proven, error)

    z = probes(backend, m, A)
    image = backend.mul(X, z)
    residual = backend.minus_product(z, A, image)
    squared_error = backend.norms(backend.mul(X, residual)) ** 2
    if rank.min() < n:
        # The Penrose residuals carry up to κ²·eps of noise. These two measure directly how much
        # of X lies in the null spaces, with noise of κ·eps.
        passes = _passes(upper, eps)
        squared_error += (
            backend.norms(backend.mul(H(X), _reject(backend, probes(backend, n, A), X, A, passes)))
            ** 2
        )
        if rank.min() < m:
            squared_error += (
                backend.norms(backend.mul(X, _reject(backend, z, H(X), H(A), passes))) ** 2
            )
    error = np.sqrt(squared_error) / size_x

    # Where X ignores a direction altogether, X·R is small though R is not.
    right_rank = np.isfinite(error) & ((rank < m) | (backend.norms(residual) < 0.25))

    # Sharpen the lower bounds on ‖A‖₂ and κ only as far as the decision needs.
    top = size_a / np.sqrt(np.maximum(rank, 1))
    if (error > _ACCEPTED_ERROR * eps * lower).any():
        lower = np.maximum(
            lower, top * backend.norms(backend.mul(H(X), normalized(backend, image)))
        )
    unsettled = right_rank & ((error > _ACCEPTED_ERROR * eps * lower) | (upper * rtol > leeway))
    if unsettled.any() or rank.min() < m:
        top = spectral_norm(backend, A)
    if unsettled.any():
        lower = np.maximum(lower, top * spectral_norm(backend, X))
        right_rank &= lower * rtol <= leeway
    if rank.min() < m:
        threshold = leeway * missed_threshold(rtol, A.dtype) * top
        right_rank &= largest_missed(backend, A, X, threshold, passes + 1) <= threshold
    # A wrong X can inflate its own κ, so the error must also be small in absolute terms.
    return ErrorEstimate(
        right_rank, error <= np.minimum(_ACCEPTED_ERROR * eps * lower, 0.05), error
    )


def verify_full_rank(
    backend: Products,
    forward: Callable[[Stack], Stack],
    backward: Callable[[Stack], Stack],
    X: Sum,
    rtol: float,
) -> PerMember:
    """Which members are surely accurate, for a *tall* A of full rank that is known by its products.

    It takes just five passes, by ``A† − X = (AᴴA)⁻¹·Aᴴ·(I − AX)``. That is noisy for a large κ, so
    what it refuses may yet pass `verify`.
    """
    xp, norms, limits = backend.xp, backend.norms, np.finfo(X.matrix.dtype)
    z, v = (probes(backend, rows, X.matrix) for rows in X.shape[::-1])
    image, width = backend.mul(X, z), z.shape[3]
    both = forward(
        xp.concatenate([image, xp.broadcast_to(v, (*image.shape[:3], v.shape[3]))], axis=3)
    )
    pulled, pushed = backend.mul(X.H, backward(z - both[..., :width])), both[..., width:]
    both = backend.mul(X, xp.concatenate([pulled, pushed], axis=3))
    size_a, size_x, error = norms(pushed), norms(image), norms(both[..., :width])
    lower = size_a / norms(v) * np.fmax(size_x / norms(z), error / norms(pulled))  # of κ
    estimate: PerMember = (
        (abs(np.log2(size_x)) < limits.maxexp / 8)  # so that no square was lost
        & (norms(both[..., width:] - v) < 0.01)
        & (size_a * size_x * rtol < 1)
        & (error / size_x <= np.minimum(_ACCEPTED_ERROR * limits.eps * np.maximum(1, lower), 0.05))
    )
    return estimate


def _passes(condition: PerMember, eps: float) -> int:
    """How many passes, each gaining a factor of κ·eps, gain a further factor of κ."""
    kappa = float(condition[np.isfinite(condition)].max(initial=2.0))
    return min(8, 1 + math.ceil(math.log(kappa) / -math.log(min(0.1, kappa * eps))))
