"""Square linear systems and inverses."""

from typing import Any, Literal, overload

import numpy as np

from .._backend import Backend, Stack, on_operand_device
from .._core.array import QArray
from .._core.result import ConvergenceError, Info
from .._core.stacks import members, with_members
from ._factor.householder import QR
from ._factor.lu import LU
from ._factor.triangular import Triangle, lapack_solve
from ._operands import (
    balanced,
    matrix_operand,
)
from ._pinv.check import spectral_norm
from ._pinv.entry import pinv
from ._pinv.routes.auto import LARGEST_LAPACK
from ._system import linear_system, with_probes

# Rounding moves a zero singular value by a few eps, so anything below this many is zero.
_SINGULAR_EPS = 16
_BACKWARD_EPS = 16  # the residual that a stable solver leaves, relative to ‖A‖·‖X‖


def _singular(where: str, method: str, best: QArray | None = None) -> ConvergenceError:
    message = f"{where} is singular to working precision; use lstsq or pinv"
    return ConvergenceError(message, best, Info(method=method, converged=False))


def _solve_by_qr(backend: Backend, A: Stack, B: Stack) -> Stack:
    factors = QR(backend, A)
    X = factors.coordinates(B)
    Triangle(backend, factors.R, lower=False).solve_in_place(X)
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
    system = linear_system(A, B, square=True)
    backend = system.matrix.backend
    stack, X = system.matrix.stack, system.B.copy()
    n, columns = X.shape[2:]
    method = "lu" if backend.has_cheap_loops and n > LARGEST_LAPACK else "lapack"
    if stack.size:
        eps = float(np.finfo(stack.dtype).eps)
        with np.errstate(all="ignore"):
            rhs, size = with_probes(backend, system.B), backend.norms(stack)
            X = (
                LU(backend, stack, fast=True).solve(rhs)
                if method == "lu"
                else lapack_solve(backend, stack, rhs)
            )
            residual = backend.minus_product(rhs, stack, X)
            unstable = np.zeros(len(size), bool)
            for part in (slice(columns), slice(columns, None)):
                unstable |= ~(
                    backend.norms(residual[..., part])
                    <= _BACKWARD_EPS * eps * size * backend.norms(X[..., part])
                )
            if unstable.any():
                method = "qr" if unstable.all() else f"{method}+qr"
                X = with_members(
                    backend,
                    X,
                    unstable,
                    _solve_by_qr(
                        backend, members(backend, stack, unstable), members(backend, rhs, unstable)
                    ),
                )
            reach = _SINGULAR_EPS * eps * backend.norms(X[..., columns:])
            singular = ~(reach * size < 1)
            if singular.any():
                singular = ~(reach * spectral_norm(backend, stack) < 1)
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
