"""A root or logarithm of a matrix that is defective at a negative eigenvalue.

Such a function must give that eigenvalue an imaginary axis which commutes with the matrix, and the
Schur form's own does not. But any quaternion matrix is similar to a complex one, where i does.
"""

from collections.abc import Iterator

import numpy as np

from ..._backend import ComplexArray, H, HostBackend, Stack
from ..._backend.complex_form import lapack_solve
from ..._backend.hamilton import TABLE

_LARGEST = 16  # rows for which a frame is searched, which takes an SVD of order 4n²
_SIGN_STEPS = 40


def complex_forms(
    backend: HostBackend, A: Stack, eigenvalues: ComplexArray
) -> Iterator[tuple[Stack, Stack, Stack, ComplexArray]]:
    """``A = S·T·S⁻¹`` with a complex triangle T, and i times an angle by which to turn the cut.

    Rounding scatters a defective eigenvalue around the axis, and the cut must go just past that.
    So the angles rise.
    """
    from scipy.linalg import schur

    if not (eigenvalues.real < -abs(eigenvalues.imag)).any() or (S := _frame(backend, A)) is None:
        return
    inverse = lapack_solve(backend, S)
    w, x = backend.mul(inverse, backend.mul(A, S))[:2, 0]
    if not np.isfinite(w + x).all():
        return
    forms = schur(w + 1j * x, "complex")
    T, Z = (np.array([z.real, z.imag, 0 * w, 0 * w])[:, None] for z in forms)
    beyond = np.unique(np.r_[0, np.angle(-forms[0].diagonal()).clip(0, np.pi / 4), np.pi / 4])
    for angle in (beyond[:-1] + beyond[1:]) / 2:
        yield backend.mul(S, Z), T, backend.mul(H(Z), inverse), np.full((1, 1, 1), 1j * angle)


def _frame(backend: HostBackend, A: Stack) -> Stack | None:
    """An S for which ``S⁻¹·A·S`` is complex."""
    n, rng = A.shape[2], np.random.default_rng(0)
    S = np.zeros(A.shape, float)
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
