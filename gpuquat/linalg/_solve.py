"""Linear systems and least squares."""

from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np

from .._array import QArray, wrap
from .._backend import Array, backend_of, on_operand_device
from .._checks import check_real
from .._creation import as_operand
from .._result import ConvergenceError, Info
from .._stacks import H, adjoint, identity, members, minus_product, mul, norms, times, with_members
from ._factor.householder import QR
from ._factor.lu import LU
from ._factor.spectral import singular_triplets
from ._factor.triangular import Triangle, lapack_solve
from ._operands import (
    Balanced,
    balanced,
    broadcast_batch,
    matched,
    matrix_operand,
    relative_cutoff,
    rescaled,
)
from ._pinv import pinv
from ._probes import probes, spectral_norm
from ._routes.auto import LARGEST_LAPACK

# Rounding moves a zero singular value by a few eps, so anything below this many is zero.
_SINGULAR_EPS = 16
_BACKWARD_EPS = 16  # the residual that a stable solver leaves, relative to ‖A‖·‖X‖


@dataclass(frozen=True)
class _System:
    """Balanced ``A`` and ``B`` of equal batch size."""

    matrix: Balanced
    B: Array
    factors: Array
    shape: tuple[int, ...]
    folded: bool

    def solution(self, X: Array) -> QArray:
        if self.folded:
            X = X.reshape(4, X.shape[2], len(self.factors), -1).swapaxes(1, 2)
        return wrap(rescaled(X, self.factors).reshape(4, *self.shape))


def _system(A: Any, B: Any, *, square: bool) -> _System:
    a, b = matched(matrix_operand(A, square=square), as_operand(B, "B"))
    columns = b.shape[-1:] if b.ndim > 1 else ()
    if b.ndim == 0 or b.shape[-1 - len(columns)] != a.shape[-2]:
        raise ValueError(f"B must have {a.shape[-2]} rows to match A, but has shape {b.shape}")
    b = b if columns else b[:, None]
    try:
        batch_shape = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    except ValueError:
        raise ValueError(f"the batches of A {a.shape} and B {b.shape} do not broadcast") from None
    right = balanced(broadcast_batch(b, batch_shape), "B")
    # One matrix with a batch of right-hand sides is factorized once.
    folded = a.ndim == 2 and b.ndim > 2 and a.size > 0 and b.size > 0
    matrix = balanced(a if folded else broadcast_batch(a, batch_shape))
    stack = right.stack.swapaxes(1, 2).reshape(4, 1, a.shape[0], -1) if folded else right.stack
    with np.errstate(over="ignore"):
        factors = matrix.factors / right.factors
    return _System(matrix, stack, factors, (*batch_shape, a.shape[-1], *columns), folded)


def _singular(where: str, method: str, best: QArray | None = None) -> ConvergenceError:
    message = f"{where} is singular to working precision; use lstsq or pinv"
    return ConvergenceError(message, best, Info(method=method, converged=False))


def _with_probes(B: Array) -> Array:
    """`B` with further columns, whose solutions tell the norm of the inverse."""
    xp, z = backend_of(B).xp, probes(B.shape[2], B)
    return xp.concatenate([B, xp.broadcast_to(z, (*B.shape[:3], z.shape[3]))], axis=3)


def _solve_by_qr(A: Array, B: Array) -> Array:
    factors = QR(A)
    X = factors.coordinates(B)
    Triangle(factors.R, lower=False).solve_in_place(X)
    return X


@overload
def solve(A: Any, B: Any, *, return_info: Literal[False] = ...) -> QArray: ...
@overload
def solve(A: Any, B: Any, *, return_info: Literal[True]) -> tuple[QArray, Info]: ...
@on_operand_device
def solve(A: Any, B: Any, *, return_info: bool = False) -> QArray | tuple[QArray, Info]:
    """Solve ``A @ X = B`` for a square `A` and a vector or matrix `B`.

    The residual is checked. Where pivot growth spoils LU, QR takes over.

    Raises
    ------
    ConvergenceError
        If `A` is singular to working precision: its condition number is above about ``1/(16·eps)``.

    Examples
    --------
    >>> A, x = gq.random.normal((4, 4), rng=0), gq.random.normal(4, rng=1)
    >>> gq.allclose(gq.linalg.solve(A, A @ x), x)
    True
    """
    system = _system(A, B, square=True)
    stack, X = system.matrix.stack, system.B.copy()
    n, columns = X.shape[2:]
    method = "lu" if backend_of(stack).has_cheap_loops and n > LARGEST_LAPACK else "lapack"
    if stack.size:
        eps = float(np.finfo(stack.dtype).eps)
        with np.errstate(all="ignore"):
            rhs, size = _with_probes(system.B), norms(stack)
            X = LU(stack, fast=True).solve(rhs) if method == "lu" else lapack_solve(stack, rhs)
            residual = minus_product(rhs, stack, X)
            unstable = np.zeros(len(size), bool)
            for part in (slice(columns), slice(columns, None)):
                unstable |= ~(
                    norms(residual[..., part]) <= _BACKWARD_EPS * eps * size * norms(X[..., part])
                )
            if unstable.any():
                method = "qr" if unstable.all() else f"{method}+qr"
                X = with_members(
                    X, unstable, _solve_by_qr(members(stack, unstable), members(rhs, unstable))
                )
            reach = _SINGULAR_EPS * eps * norms(X[..., columns:])
            singular = ~(reach * size < 1)
            if singular.any():
                singular = ~(reach * spectral_norm(stack) < 1)
        if singular.any():
            raise _singular(system.matrix.locate(singular), method)
    result = system.solution(X[..., :columns].copy())
    rank = system.matrix.per_matrix(np.full(stack.shape[1], n))
    return (result, Info(method=method, converged=True, rank=rank)) if return_info else result


@on_operand_device
def inv(A: Any) -> QArray:
    """The inverse of a square matrix, by the verified routes of `pinv`.

    Raises
    ------
    ConvergenceError
        If `A` is singular to working precision: its condition number is above ``1/(16·eps)``.

    Examples
    --------
    >>> gq.linalg.inv([[[0, 2, 0, 0]]])
    QArray([[0-0.5i+0j+0k]])
    """
    array = matrix_operand(A, square=True)
    X, info = pinv(array, rtol=_SINGULAR_EPS * float(np.finfo(array.dtype).eps), return_info=True)
    singular = np.asarray(info.rank) < array.shape[-1]
    if singular.any():
        raise _singular(balanced(array).locate(singular), info.method, X)
    return X


@overload
def lstsq(
    A: Any,
    B: Any,
    *,
    ridge: float = ...,
    rtol: float | None = ...,
    return_info: Literal[False] = ...,
) -> QArray: ...
@overload
def lstsq(
    A: Any, B: Any, *, ridge: float = ..., rtol: float | None = ..., return_info: Literal[True]
) -> tuple[QArray, Info]: ...
@on_operand_device
def lstsq(
    A: Any, B: Any, *, ridge: float = 0.0, rtol: float | None = None, return_info: bool = False
) -> QArray | tuple[QArray, Info]:
    """The `X` of least norm that minimises ``‖A @ X − B‖² + ridge·‖X‖²``.

    It uses QR, and the SVD of the triangular factor if that is close to losing rank.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    B : (m,) or (..., m, k) QArray or array_like
    ridge : float
    rtol : float, optional
        The rank cutoff, as in `pinv`. With a ridge, it applies to the regularised matrix.
    return_info : bool
        Also return an `Info`.

    Examples
    --------
    >>> A, b = gq.random.normal((9, 3), rng=0), gq.random.normal(9, rng=1)
    >>> gq.allclose(gq.linalg.lstsq(A, b), gq.pinv(A) @ b)
    True
    """
    check_real(ridge, "ridge")
    system = _system(A, B, square=False)
    stack, rhs = system.matrix.stack, system.B
    backend, (batch, m, n) = backend_of(stack), stack.shape[1:]
    cutoff = relative_cutoff(rtol, stack.shape, stack.dtype)
    xp, rank, method = backend.xp, np.zeros(batch, int), "qr"
    if not stack.size:
        X = xp.zeros((4, batch, n, rhs.shape[3]), dtype=stack.dtype)
    else:
        shrink = np.ones(batch)
        if ridge:
            # A ridge adds rows to a tall problem, and unknowns to a wide one.
            with np.errstate(over="ignore"):
                weight = np.minimum(np.sqrt(ridge) * system.matrix.factors, 1e300)
            shrink = 1 / np.maximum(weight, 1)
            penalty = times(
                identity(backend, 1, min(m, n), min(m, n), stack.dtype), weight * shrink
            )
            stack = xp.concatenate([times(stack, shrink), penalty], axis=2 if m >= n else 3)
            if m >= n:
                rhs = xp.concatenate(
                    [rhs, xp.zeros((4, batch, n, rhs.shape[3]), dtype=rhs.dtype)], axis=2
                )
        if m >= n:
            factors = QR(stack)
            X, rank, method = _triangular_lstsq(
                factors.R, factors.coordinates(rhs), cutoff, lower=False
            )
        else:
            factors = QR(adjoint(stack))
            X, rank, method = _triangular_lstsq(adjoint(factors.R), rhs, cutoff, lower=True)
            X = factors.combination(X)[:, :, :n]
        X = times(X, shrink)
    result = system.solution(X)
    info = Info(method=method, converged=True, rank=system.matrix.per_matrix(rank))
    return (result, info) if return_info else result


def _triangular_lstsq(
    T: Array, B: Array, cutoff: float, *, lower: bool
) -> tuple[Array, Array, str]:
    """``T†B``, the ranks, and the route's name."""
    backend, columns = backend_of(T), B.shape[3]
    with np.errstate(all="ignore"):
        X = _with_probes(B)
        Triangle(T, lower=lower).solve_in_place(X)
        doubtful = ~(cutoff * spectral_norm(T) * norms(X[..., columns:]) < 0.25)
    X, rank = X[..., :columns], np.full(T.shape[1], T.shape[2])
    if not doubtful.any():
        return X, rank, "qr"
    U, S, V = singular_triplets(members(T, doubtful))
    kept = cutoff * S[:, :1] < S
    rank[doubtful] = backend.to_host(kept.sum(axis=1))
    scaled = mul(H(U), members(B, doubtful)) * (kept / (S + ~kept))[:, :, None]
    return with_members(X, doubtful, mul(V, scaled)), rank, "qsvd" if doubtful.all() else "qr+qsvd"
