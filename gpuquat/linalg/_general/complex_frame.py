"""A root or logarithm of a matrix that is defective at a negative eigenvalue.

Such a function must give that eigenvalue an imaginary axis which commutes with the matrix, and the
Schur form's own does not. But any quaternion matrix is similar to a complex one, where i does.
"""

from collections.abc import Callable

import numpy as np

from ..._backend import ComplexArray, NumpyBackend, Stack
from ..._backend.complex_form import lapack_solve
from ..._backend.hamilton import TABLE

_LARGEST = 16  # rows for which a frame is searched, which takes an SVD of order 4n²
_SIGN_STEPS = 40


def through_complex_frame(
    backend: NumpyBackend,
    A: Stack,
    eigenvalues: ComplexArray,
    function: Callable[[ComplexArray, float], ComplexArray],
) -> Stack | None:
    """``S·function(C, cut)·S⁻¹`` for a complex ``C = S⁻¹·A·S``; None if none is found."""
    if not (eigenvalues.real < -abs(eigenvalues.imag)).any():
        return None
    S = _frame(backend, A)
    if S is None:
        return None
    inverse = lapack_solve(backend, S)
    w, x = backend.mul(inverse, backend.mul(A, S))[:2, 0]
    if not np.isfinite(w + x).all():
        return None
    # Rounding scatters a defective eigenvalue around the axis, so the cut goes just past that.
    beyond = np.sort(np.r_[0, np.pi - np.angle(eigenvalues), np.pi])
    gap = np.argmax(np.diff(beyond) > min(0.1, np.diff(beyond).max() / 2))
    value = function(w + 1j * x, np.pi + (beyond[gap] + beyond[gap + 1]) / 2)
    F = np.zeros(A.shape)
    F[0], F[1] = value.real, value.imag
    return backend.mul(backend.mul(S, F), inverse)


def _frame(backend: NumpyBackend, A: Stack) -> Stack | None:
    """An S for which ``S⁻¹·A·S`` is complex."""
    n, rng = A.shape[2], np.random.default_rng(0)
    S = np.zeros(A.shape)
    S[0] = np.eye(n)
    if not A[2:].any():
        return S
    if n > _LARGEST:
        return None
    # A random matrix that commutes with A, from the null space of X ↦ AX − XA.
    from_left = np.einsum("cpq,pik,jl->cijqkl", TABLE, A[:, 0], np.eye(n))
    from_right = np.einsum("cpq,qlj,ik->cijpkl", TABLE, A[:, 0], np.eye(n))
    _, values, vectors = np.linalg.svd((from_left - from_right).reshape(A.size, A.size))
    commuting = vectors[values <= 1e-13 * values[0]]
    J = (rng.standard_normal(len(commuting)) @ commuting).reshape(A.shape)
    # Newton's iteration turns it into a root of −I, which still commutes with A.
    for _ in range(_SIGN_STEPS):
        J = (J - lapack_solve(backend, J)) / 2
    # Then J·S = S·i, so that S⁻¹·A·S commutes with i.
    X, i = rng.standard_normal(A.shape), np.array([0.0, 1, 0, 0]).reshape(4, 1, 1, 1)
    return X - backend.hamilton(backend.mul(J, X), i)
