"""Remove the few singular values of a square matrix that lie below the cutoff.

Inverse subspace iteration finds their vectors, with factors that are there already. Solving
between projections off those vectors then gives the truncated solution, as in Chan (1984).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._backend import Backend, H, HostArray, I, Stack, Sum
from .._factor.householder import QR
from .._factor.triangular import Triangle
from .._spectral.choice import eigenvalues, singular_triplets
from .._spectral.power import power_method, probes, spectral_norm

_SEED = 0xDEF1A7E
_OVERSAMPLING = 4
_MOST_ROUNDS = 8
# Rounding errors along a dropped vector grow by eps·σ₁/σ before they are projected away.
_MOST_GROWTH = 100


class TooSingular(Exception):
    """The smallest singular value is too far below rounding to be deflated."""


class Factors(Protocol):
    """Of a regular matrix. `LU` is one kind."""

    def solve(self, B: Stack) -> Stack: ...

    def solve_adjoint(self, B: Stack) -> Stack: ...

    def into_inverse(self) -> Stack: ...

    def projected_inverse(self, U: Stack) -> Stack:
        """``A⁻¹·(I − UUᴴ)``, without the rounding errors of the inverse's huge entries."""


@dataclass(frozen=True)
class Trapezoid:
    """An upper triangle that may have further columns, whose unknowns are set to zero."""

    backend: Backend
    R: Stack

    @property
    def triangle(self) -> Stack:
        return self.R[..., : self.R.shape[2]]

    def solve(self, B: Stack) -> Stack:
        X = self._padded(B)
        Triangle(self.backend, self.triangle, lower=False).solve_in_place(X[:, :, : B.shape[2]])
        return X

    def solve_adjoint(self, B: Stack) -> Stack:
        X = self.backend.copy(B[:, :, : self.R.shape[2]])
        Triangle(self.backend, self.triangle, lower=True, adjoint=True).solve_in_place(X)
        return X

    def into_inverse(self) -> Stack:
        inverse = Triangle(self.backend, self.triangle, lower=False).inverse().matrix
        return inverse if self.R.shape[2] == self.R.shape[3] else self._padded(inverse)

    def projected_inverse(self, U: Stack) -> Stack:
        return self.solve(self.backend.minus_product(I, U, H(U)))

    def null_space(self) -> Stack:
        rows, columns = self.R.shape[2:]
        vectors = self.solve(self.R[..., rows:])
        vectors[0, 0, rows:] = -self.backend.xp.eye(columns - rows, dtype=self.R.dtype)
        return QR(self.backend, vectors).Q(columns - rows)

    def _padded(self, B: Stack) -> Stack:
        X = self.backend.zeros((4, 1, self.R.shape[3], B.shape[3]), B.dtype)
        X[:, :, : B.shape[2]] = B
        return X


class Threshold:
    """``cutoff·‖A‖₂``. The norm is estimated, and computed only when a value is a close call."""

    def __init__(self, backend: Backend, A: Stack, cutoff: float) -> None:
        self._backend, self.A, self.cutoff = backend, A, cutoff
        self._is_exact = False

    @cached_property
    def norm(self) -> float:
        """A lower bound that is at least half of ``‖A‖₂``."""
        return float(spectral_norm(self._backend, self.A, rounds=3)[0])

    @property
    def value(self) -> float:
        return self.cutoff * self.norm

    def sharpen_for(self, singular_value: float) -> None:
        if self._is_exact or not self.value < singular_value < 2 * self.value:
            return
        # The last rows of a triangle are often too small to move the threshold by an eps·‖A‖₂.
        backend, eps = self._backend, float(np.finfo(self.A.dtype).eps)
        squares = backend.to_host(backend.squared_norms(self.A.transpose(0, 2, 1, 3)))
        matters = np.cumsum(squares[::-1]) * self.cutoff > eps * self.norm**2
        rows = self.A[:, :, : max(1, np.count_nonzero(matters))]
        gram = backend.mul(rows, H(rows), hermitian=True)
        self.norm = math.sqrt(eigenvalues(backend, gram)[0, -1])
        self._is_exact = True


@dataclass(frozen=True)
class Deflated:
    """A matrix whose left and right null spaces are taken to be `U` and `V`."""

    backend: Backend
    factors: Factors
    U: Stack
    V: Stack
    largest_dropped: float = 0.0

    @property
    def rank(self) -> int:
        return int(self.U.shape[2] - self.U.shape[3])

    def solve(self, B: Stack, *, adjoint: bool = False) -> Stack:
        first, second = (self.V, self.U) if adjoint else (self.U, self.V)
        solve = self.factors.solve_adjoint if adjoint else self.factors.solve
        return _without(self.backend, second, solve(_without(self.backend, first, B)))

    def pseudoinverse(self) -> Sum:
        X = self.factors.projected_inverse(self.U) if self.U.size else self.factors.into_inverse()
        if self.V.size:
            self.backend.subtract_product(X, self.V, self.backend.mul(H(self.V), X))
        return Sum.of(X)

    def null_space(self, *, adjoint: bool = False) -> Stack:
        return self.U if adjoint else self.V


def _without(backend: Backend, vectors: Stack, B: Stack) -> Stack:
    """`B` less its projection on some orthonormal vectors."""
    return backend.minus_product(B, vectors, backend.mul(H(vectors), B)) if vectors.size else B


def raise_pivots(backend: Backend, T: Stack, floor: float) -> HostArray:
    """Replace diagonal entries below `floor`, so that solves stay finite. Returns the moduli."""
    moduli: HostArray = backend.to_host(backend.modulus(T.diagonal(0, 2, 3)))[0]
    small = backend.xp.asarray((moduli < floor).nonzero()[0])
    if len(small):
        T[:, 0, small, small] = 0
        T[0, 0, small, small] = floor
    return moduli


def is_clearly_regular(backend: Backend, factors: Factors, threshold: Threshold) -> bool:
    """Whether all the singular values are well above the threshold."""
    A = threshold.A
    image = factors.solve(probes(backend, A.shape[2], A))
    inverse_size = backend.norms(image)[0]
    if threshold.cutoff * backend.norms(A)[0] * inverse_size < 0.25:
        return True
    # A Frobenius norm is at most √n times the 2-norm, which the power method finds.
    if not threshold.value * inverse_size < math.sqrt(A.shape[2]):
        return False
    inverse_norm = power_method(backend, factors.solve, factors.solve_adjoint, image, rounds=3)
    return bool(threshold.value * inverse_norm[0] < 0.4)


def may_deflate(size: int, suspects: float) -> bool:
    """Whether the suspects are few enough for deflation to cost less than an SVD."""
    return 3 * (suspects + _OVERSAMPLING) <= size


def deflate(
    backend: Backend, factors: Factors, threshold: Threshold, suspects: int, accepted: float = 10
) -> Deflated | None:
    """With vectors that are right to ``accepted·κ·eps``; None if that would take too long.

    `suspects` is a guess at the number of values that are near the threshold or below it.
    """
    n, dtype = threshold.A.shape[2], threshold.A.dtype
    if not may_deflate(n, suspects):
        return None
    width, ulp = suspects + _OVERSAMPLING, float(np.finfo(dtype).eps) * threshold.norm
    start = np.random.default_rng(_SEED).random((4, 1, n, width), dtype) - 0.5
    # A pivoted triangle has its small rows last, so the last unit vectors are a good start.
    start[..., :suspects] *= 1e-3
    start[0, 0, n - suspects :, :suspects] += np.eye(suspects, dtype=dtype)
    image = factors.solve(backend.xp.asarray(start))
    most_rounds = min(_MOST_ROUNDS, 2 * n // (3 * width))
    for rounds in range(1, most_rounds + 1):
        # Rayleigh–Ritz for the inverse, whose largest singular values are the ones to drop.
        basis = QR(backend, image).Q(width)
        pulled = factors.solve_adjoint(basis)
        if not ulp * backend.norms(pulled)[0] <= _MOST_GROWTH:
            raise TooSingular
        U, S, rotation = singular_triplets(backend, pulled)
        values = 1 / backend.to_host(S)[0].astype(float)  # upper bounds, ascending
        if values[-1] < 3 * threshold.value:
            return None
        V, image = backend.mul(basis, H(rotation)), factors.solve(U)
        count = int(np.count_nonzero(values <= threshold.value))
        residual = _without(backend, V[..., :count], image - V * S[:, None])
        angles = values * backend.norms(residual.transpose(0, 3, 2, 1))

        # Each round divides a vector's error by the squared ratio of the last value to its own.
        tolerance = accepted * ulp / values[count]
        gains = (values[:count] / values[-1]) ** (2 * (most_rounds - rounds))
        if (angles[:count] * gains > tolerance).any():
            return None
        threshold.sharpen_for(values[count])
        count = int(np.count_nonzero(values <= threshold.value))
        lowest_kept = values[count] / (1 + angles[count])
        threshold.sharpen_for(lowest_kept)
        # A value below the threshold that the start has nearly missed must have had time to show.
        has_shown = (values[-1] / threshold.value) ** (2 * rounds) >= 80
        if has_shown and lowest_kept > threshold.value and (angles[:count] <= tolerance).all():
            largest = values[count - 1] if count else 0.0
            V = QR(backend, image[..., :count]).Q(count)  # better than the Ritz vectors
            return Deflated(backend, factors, U[..., :count].copy(), V, largest)
    return None
