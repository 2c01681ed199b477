"""Sylvester's and Lyapunov's equations, by the Schur forms (Bartels and Stewart, 1972)."""

from typing import NamedTuple

import numpy as np

from ..._backend import HostArray, PerMember, Stack, cpu
from ..._backend.complex_form import complex_diagonal
from ..._core.array import QArray, wrap
from ..._core.batch import locate
from ..._core.equilibration.balancing import logarithms
from ..._core.operands import broadcast_batch, matched, matrix_operand, operand_pair
from ..._core.operators import can_solve
from ..._core.result import ConvergenceError, Info
from ..._core.scaling import finite_max_abs, ldexp, require_finite
from ..._core.stacks import as_stack
from ..._core.types import QArrayLike
from .._eigen.similarity import Similarity

_EPS = float(np.finfo(float).eps)


def _by_rows(stack: Stack) -> Stack:
    """``(4, rows, batch, columns)``, so that neighbouring rows of all members form a batch."""
    return np.ascontiguousarray(np.moveaxis(stack, 2, 1))


def _triangular(S: Stack, T: Stack, F: Stack) -> Stack:
    """Solve ``S·Y + Y·T = F``, a diagonal at a time.

    The diagonals of `S` and `T` are complex. With ``y = p + q·j``, an entry's equation
    ``α·y + y·β = r`` is ``(α + β)·p = r₁`` and ``(α + β̄)·q = r₂``.
    """
    host, (count, m, n) = cpu(), F.shape[1:]
    alphas, betas = complex_diagonal(S).T, complex_diagonal(T).T
    rows_s, columns_t = _by_rows(S), _by_rows(T.swapaxes(2, 3))
    rows, columns = np.zeros((4, m, count, n), float), np.zeros((4, n, count, m), float)

    def dots(left: HostArray, right: HostArray) -> HostArray:
        first, second = (t.reshape(4, -1, 1, t.shape[3]) for t in (left, right))
        return host.mul(first, second.swapaxes(2, 3)).reshape(4, -1, count)

    for offset in range(1 - m, n):
        i = slice(max(0, -offset), min(m, n - offset))
        j = slice(i.start + offset, i.stop + offset)
        rest: HostArray = F.diagonal(offset, 2, 3).swapaxes(1, 2)
        rest = rest - dots(rows_s[:, i, :, i.start :], columns[:, j, :, i.start :])
        rest -= dots(rows[:, i, :, : j.stop], columns_t[:, j, :, : j.stop])
        p = (rest[0] + 1j * rest[1]) / (alphas[i] + betas[j])
        q = (rest[2] + 1j * rest[3]) / (alphas[i] + betas[j].conj())
        found = np.array([p.real, p.imag, q.real, q.imag])
        np.einsum("cibi->cib", rows[:, i, :, j])[...] = found
        np.einsum("cibi->cib", columns[:, j, :, i])[...] = found
    return np.moveaxis(rows, 1, 2)


class _Coefficient(NamedTuple):
    """A permuted, balanced and scaled matrix, with ``matrix = Z·T·Zᴴ``."""

    matrix: QArray
    T: QArray
    Z: QArray
    block_norms: HostArray  # for each row of T
    in_block: HostArray  # which entries of T belong to the irreducible blocks

    @staticmethod
    def of(form: Similarity, shift: HostArray) -> "_Coefficient":
        (T, Z), more = form.schur_form(), shift - form.shift
        return _Coefficient(
            wrap(ldexp(cpu(), form.matrix, more)),
            wrap(ldexp(cpu(), T, more)),
            wrap(Z),
            np.ldexp(form.block_norms, more[:, 0]),
            form.blocks[:, :, None] == form.blocks[:, None],
        )

    def adjoint(self) -> "_Coefficient":
        """Reversing the Schur vectors makes ``Tᴴ`` upper triangular again."""
        T, Z = self.T.H[:, ::-1, ::-1], self.Z[..., ::-1]
        norms, in_block = self.block_norms[:, ::-1], self.in_block[:, ::-1, ::-1]
        return _Coefficient(self.matrix.H, T, Z, norms, in_block)


def _normalising_shift(*scaled: tuple[Stack, HostArray]) -> HostArray:
    """The exponent that brings each member's largest entry of ``stack · 2^exponents`` near 1."""
    logs = [logarithms(abs(stack).max(axis=0)) + exponents for stack, exponents in scaled]
    maxima = np.max([log.max(axis=(1, 2), keepdims=True) for log in logs], axis=0)
    return np.where(np.isfinite(maxima), -maxima, 0).astype(int)


def _solve_and_estimate(a: _Coefficient, b: _Coefficient, F: Stack) -> tuple[Stack, PerMember]:
    """The solution in the Schur bases, and an estimate of its condition that knows no units."""
    host, S, T = cpu(), a.T.components, b.T.components
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 1, *F.shape[2:]))
    phases = np.concatenate([np.cos(angles), np.sin(angles)])[[0, 2, 1, 3]]
    # Only the irreducible blocks can make the equation singular. What couples them has any size,
    # as the units choose. So they are probed alone, each with the size of its own rounding.
    probe = phases * (a.block_norms[:, :, None] + b.block_norms[:, None])
    pairs = ((S, S * a.in_block), (T, T * b.in_block), (F, probe))
    Y, probed = np.split(_triangular(*(np.concatenate(pair, axis=1) for pair in pairs)), 2, axis=1)
    condition = host.norms(probed)
    if not (a.in_block.all() and b.in_block.all()) and np.isfinite(Y).all():
        # The substitution from block to block may still cancel every digit.
        rounding = abs(a.T) @ host.modulus(Y) + host.modulus(Y) @ abs(b.T)
        errors, sizes = host.norms(_triangular(S, T, phases * rounding)), host.norms(Y)
        condition = np.maximum(condition, errors / np.where(sizes > 0, sizes, 1))
    return Y, condition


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

    def finite_stack(M: QArray, name: str) -> Stack:
        stack = as_stack(host, broadcast_batch(M.to("cpu"), batch).components, batch).astype(float)
        finite_max_abs(host, stack, name)
        return stack

    # Balancing both coefficients turns X and C into D₁⁻¹·X·D₂ and D₁⁻¹·C·D₂.
    of_a = Similarity.of(finite_stack(A, "A"))
    of_b = of_a if B is None else Similarity.of(finite_stack(right, "B"))
    of_columns = -of_a.exponents if B is None else of_b.exponents
    exponents = of_columns[:, None] - of_a.exponents[:, :, None]
    shift = _normalising_shift((of_a.given, -of_a.spread), (of_b.given, -of_b.spread))
    a = _Coefficient.of(of_a, shift)
    b = a.adjoint() if B is None else _Coefficient.of(of_b, shift)
    permuted = of_b.permuted(of_a.permuted(finite_stack(C, "C"), 2), 3)
    exponents = exponents + _normalising_shift((permuted, exponents))
    c = wrap(ldexp(host, permuted, exponents))

    with np.errstate(all="ignore"):
        Y, condition = _solve_and_estimate(a, b, (a.Z.H @ c @ b.Z).components)
    if (is_open := ~(condition * max(16 * _EPS, np.finfo(C.dtype).eps) < 1)).any():
        raise _no_solution(
            f"the solution for {locate(batch, is_open)} is not unique, to working precision: one "
            f"of its eigenvalues is similar to one of {'−A.H' if B is None else '−B'}"
        )
    X = a.Z @ wrap(require_finite(host, Y)) @ b.Z.H
    if B is None:  # the solution is Hermitian if C is
        is_hermitian = ~(c - c.H).components.any(axis=(0, 2, 3))
        X[is_hermitian] = (X + X.H)[is_hermitian] / 2

    def norms(M: QArray) -> PerMember:
        return host.norms(M.components)

    allowed = 100 * _EPS * ((norms(a.matrix) + norms(b.matrix)) * norms(X) + norms(c))
    if (is_poor := ~(norms(a.matrix @ X + X @ b.matrix - c) <= allowed)).any():
        raise _no_solution(f"the residual for {locate(batch, is_poor)} is above rounding")
    with np.errstate(over="ignore"):
        found = require_finite(host, ldexp(host, X.components, shift - exponents).astype(C.dtype))
    return wrap(of_b.in_order(of_a.in_order(found, 2), 3)).reshape(C.shape).to(C.device)


def solve_sylvester(A: QArrayLike, B: QArrayLike, C: QArrayLike) -> QArray:
    """Solve ``A @ X + X @ B = C``. It runs on the CPU, and the residual is checked.

    `A` and `B` are balanced first, so their rows and columns may be in any units.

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
    _, C = operand_pair(lambda a, c: can_solve(a, c) and c[-1] == second.shape[-1], A=A, C=C)
    return _solve(first, second, matrix_operand(C, "C"))


def solve_continuous_lyapunov(A: QArrayLike, C: QArrayLike) -> QArray:
    """Solve ``A @ X + X @ A.H = C``, as `solve_sylvester` does. If `C` is Hermitian, so is `X`.

    Examples
    --------
    >>> gq.linalg.solve_continuous_lyapunov([[[-1, 0, 3, 0]]], -gq.eye(1)).round(12)
    QArray([[0.5+0i+0j+0k]])
    """
    A, C = operand_pair(lambda a, c: can_solve(a, c) and a[-1] == c[-1], A=A, C=C)
    return _solve(matrix_operand(A, "A", square=True), None, matrix_operand(C, "C"))
