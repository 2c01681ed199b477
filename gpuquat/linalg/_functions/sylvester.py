"""Sylvester's and Lyapunov's equations, by the Schur forms (Bartels and Stewart, 1972)."""

from typing import Any

import numpy as np

from ..._backend import HostArray, Stack, cpu
from ..._backend.complex_form import complex_diagonal
from ..._core.array import QArray, wrap
from ..._core.result import ConvergenceError, Info
from ..._core.stacks import as_stack, balancing_factors, times
from .._eigen.eigen import schur
from .._gate.operands import broadcast_batch, finite_peaks, locate, matched, matrix_operand
from .._gate.scaling import require_finite, shifted

_EPS = float(np.finfo(float).eps)


def _by_rows(stack: Stack) -> Stack:
    """``(4, rows, batch, ..., columns)``, so that neighbouring rows of all members form a batch."""
    return np.ascontiguousarray(np.moveaxis(stack, -2, 1))


def _triangular(S: Stack, T: Stack, F: HostArray) -> HostArray:
    """``S·Y + Y·T = F`` for several sides ``(4, batch, sides, m, n)``, a diagonal at a time.

    The diagonals of `S` and `T` are complex. With ``y = p + q·j``, an entry's equation
    ``α·y + y·β = r`` is ``(α + β)·p = r₁`` and ``(α + β̄)·q = r₂``.
    """
    host, (count, sides, m, n) = cpu(), F.shape[1:]
    alphas, betas = (complex_diagonal(t).T[..., None] for t in (S, T))
    rows_s, columns_t = (_by_rows(t)[:, :, :, None] for t in (S, T.swapaxes(2, 3)))
    rows, columns = np.zeros((4, m, count, sides, n)), np.zeros((4, n, count, sides, m))

    def dots(left: Any, right: Any) -> HostArray:
        first, second = (t.reshape(4, -1, *t.shape[3:]) for t in (left, right))
        return host.mul(first, second.swapaxes(2, 3)).reshape(4, -1, count, sides)

    for offset in range(1 - m, n):
        i = slice(max(0, -offset), min(m, n - offset))
        j = slice(i.start + offset, i.stop + offset)
        rest: HostArray = np.moveaxis(F.diagonal(offset, 3, 4), 3, 1)
        rest = rest - dots(rows_s[:, i, ..., i.start :], columns[:, j, ..., i.start :])
        rest -= dots(rows[:, i, ..., : j.stop], columns_t[:, j, ..., : j.stop])
        p = (rest[0] + 1j * rest[1]) / (alphas[i] + betas[j])
        q = (rest[2] + 1j * rest[3]) / (alphas[i] + betas[j].conj())
        found = np.array([p.real, p.imag, q.real, q.imag])
        np.einsum("cibsi->cibs", rows[:, i, ..., j])[...] = found
        np.einsum("cibsi->cibs", columns[:, j, ..., i])[...] = found
    return np.moveaxis(rows, 1, 3)


def _no_solution(message: str) -> ConvergenceError:
    return ConvergenceError(message, None, Info(method="schur", converged=False))


def _solve(A: QArray, B: QArray | None, C: QArray) -> QArray:
    """Without `B`, that is ``Aᴴ``."""
    (A, C), host = matched(A, C), cpu()
    right, C = matched(A if B is None else B, C)
    if C.shape[-2:] != (A.shape[-1], right.shape[-1]):
        raise ValueError(f"C must have shape {(A.shape[-1], right.shape[-1])}, not {C.shape}")
    batch = np.broadcast_shapes(*(M.shape[:-2] for M in (A, right, C)))
    if not (C := broadcast_batch(C, batch)).size:
        return C.copy()
    stacks = [
        as_stack(host, broadcast_batch(M.to("cpu"), batch).components, batch).astype(float)
        for M in (A, right, C)
    ]
    peaks = [finite_peaks(host, stack, name) for stack, name in zip(stacks, "ABC", strict=True)]
    of_a, of_c = (balancing_factors(p, stacks[0].dtype) for p in (np.maximum(*peaks[:2]), peaks[2]))
    a, b, c = (wrap(times(host, *pair)) for pair in zip(stacks, (of_a, of_a, of_c), strict=True))
    S, U = schur(a)
    b, (T, V) = (a.H, (S.H[:, ::-1, ::-1], U[..., ::-1])) if B is None else (b, schur(b))
    # A second side of random phases shows how near the equation is to having no unique solution.
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 1, *C.shape[-2:]))
    F = np.empty((4, len(c), 2, *C.shape[-2:]))
    F[:, :, 0], F[::2, :, 1], F[1::2, :, 1] = (
        (U.H @ c @ V).components,
        np.cos(phases),
        np.sin(phases),
    )
    size = host.norms(a.components) + host.norms(b.components)
    with np.errstate(all="ignore"):
        Y = _triangular(S.components, T.components, F)
        condition = size * host.norms(Y[:, :, 1])
    if (is_open := ~(condition * max(16 * _EPS, np.finfo(C.dtype).eps) < 1)).any():
        raise _no_solution(
            f"the solution for {locate(batch, is_open)} is not unique, to working precision: one "
            f"of its eigenvalues is similar to one of {'−A.H' if B is None else '−B'}"
        )
    X = U @ wrap(Y[:, :, 0]) @ V.H
    if B is None:  # the solution is Hermitian if C is
        is_hermitian = ~(c - c.H).components.any(axis=(0, 2, 3))
        X[is_hermitian] = (X + X.H)[is_hermitian] / 2
    left, length, given = (host.norms(M.components) for M in (a @ X + X @ b - c, X, c))
    if (is_poor := ~(left <= 100 * _EPS * (size * length + given))).any():
        raise _no_solution(f"the residual for {locate(batch, is_poor)} is above rounding")
    exponents = (np.frexp(of_a)[1] - np.frexp(of_c)[1])[:, None, None]
    with np.errstate(over="ignore"):
        found = require_finite(host, shifted(host, X.components, exponents).astype(C.dtype))
    return wrap(found).reshape(C.shape).to(C.device)


def solve_sylvester(A: Any, B: Any, C: Any) -> QArray:
    """Solve ``A @ X + X @ B = C``. It runs on the CPU, and the residual is checked.

    Raises
    ------
    ConvergenceError
        If the solution is not unique to working precision. That is when an eigenvalue of `A` is
        similar to one of `−B`: they have the same real part and the same modulus.

    Examples
    --------
    >>> A, B, X = gq.random.normal((3, 4, 4), rng=0)
    >>> gq.allclose(gq.linalg.solve_sylvester(A, B, A @ X + X @ B), X)
    True
    """
    first, second = matrix_operand(A, "A", square=True), matrix_operand(B, "B", square=True)
    return _solve(first, second, matrix_operand(C, "C"))


def solve_continuous_lyapunov(A: Any, C: Any) -> QArray:
    """Solve ``A @ X + X @ A.H = C``, as `solve_sylvester` does. If `C` is Hermitian, so is `X`.

    Examples
    --------
    >>> gq.linalg.solve_continuous_lyapunov([[[-1, 0, 3, 0]]], -gq.eye(1)).round(12)
    QArray([[0.5+0i+0j+0k]])
    """
    return _solve(matrix_operand(A, "A", square=True), None, matrix_operand(C, "C"))
