"""LU, QR and Cholesky."""

from typing import Any, Literal, NamedTuple, cast, overload

import numpy as np

from ..._backend import RealArray, on_operand_device
from ..._core.array import QArray
from ..._core.checks import check_choice
from ..._core.result import ConvergenceError, Info
from .._gate.hermitian import balanced_hermitian
from .._gate.operands import balanced, locate, matrix_operand
from .._gate.scaling import require_finite
from .._gate.small import all_at_once
from .cholesky import into_cholesky_factor
from .householder import QR
from .lu import LU


class LUResult(NamedTuple):
    """What `lu` returns.

    Examples
    --------
    >>> gq.linalg.lu(2 * gq.eye(1)).U
    QArray([[2+0i+0j+0k]])
    """

    P: RealArray
    L: QArray
    U: QArray


class QRResult(NamedTuple):
    """What `qr` returns.

    Examples
    --------
    >>> gq.linalg.qr(2 * gq.eye(1)).R
    QArray([[2+0i+0j+0k]])
    """

    Q: QArray
    R: QArray


@on_operand_device
def lu(A: Any) -> LUResult:
    """``A = P @ L @ U`` with partial pivoting. `P` is real and `L` has a unit diagonal.

    Examples
    --------
    >>> A = gq.random.normal((4, 3), rng=0)
    >>> P, L, U = gq.linalg.lu(A)
    >>> gq.allclose(P @ L @ U, A)
    True
    """
    array = matrix_operand(A)
    if small := all_at_once("lu", array):
        L, U, P = small
        return LUResult(P, L, U)
    given = balanced(array, loosely=True)
    backend, (batch, m, n) = given.backend, given.stack.shape[1:]
    xp, factors, size = backend.xp, LU.of(backend, given.stack), min(m, n)
    P = xp.zeros((batch, m, m), dtype=array.dtype)
    P[xp.arange(batch)[:, None], factors.order, xp.arange(m)] = 1
    # The larger factor stays where it is.
    other = xp.empty((4, batch, size, size), dtype=array.dtype)
    backend.copy_triangle(factors.packed[:, :, :size, :size], other, lower=m < n, unit=m < n)
    backend.copy_triangle(factors.packed, factors.packed, lower=m >= n, unit=m >= n)
    L, U = (factors.packed, other) if m >= n else (other, factors.packed)
    require_finite(backend, U.diagonal(0, 2, 3)[..., None] if m >= n else U)
    return LUResult(P.reshape(*given.batch_shape, m, m), given.result(L), given.result(U, power=1))


@overload
def qr(A: Any, mode: Literal["reduced", "complete"] = ...) -> QRResult: ...
@overload
def qr(A: Any, mode: Literal["r"]) -> QArray: ...
@on_operand_device
def qr(A: Any, mode: str = "reduced") -> QRResult | QArray:
    """``A = Q @ R`` by Householder reflections. The diagonal of `R` is real and not negative.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    mode : {"reduced", "complete", "r"}
        `Q` has ``min(m, n)`` columns, or `m` columns, or only `R` is returned.

    Examples
    --------
    >>> Q, R = gq.linalg.qr(gq.random.normal((5, 3), rng=0))
    >>> gq.allclose(Q.H @ Q, gq.eye(3))
    True
    """
    check_choice(mode, "mode", ("reduced", "complete", "r"))
    array = matrix_operand(A)
    is_reduced = mode == "reduced" or (mode == "complete" and array.shape[-2] <= array.shape[-1])
    if (is_reduced or mode == "r") and (small := all_at_once("qr", array)):
        return QRResult(*small) if is_reduced else cast(QArray, small[1])
    given = balanced(array, loosely=True)
    backend = given.backend
    factors = QR(backend, given.stack)
    R = factors.R
    if mode == "r":
        return given.result(R, power=1)
    if mode == "complete":
        R = backend.xp.zeros(given.stack.shape, dtype=R.dtype)
        R[:, :, : factors.R.shape[2]] = factors.R
    return QRResult(given.result(factors.Q(R.shape[2])), given.result(R, power=1))


@on_operand_device
def cholesky(A: Any, *, upper: bool = False) -> QArray:
    """The lower triangular `L` with ``A = L @ L.H``, or with `upper` its adjoint.

    Raises
    ------
    ValueError
        If `A` is not Hermitian.
    ConvergenceError
        If `A` is not positive definite.

    Examples
    --------
    >>> gq.linalg.cholesky(4 * gq.eye(1))
    QArray([[2+0i+0j+0k]])
    """
    L = positive_factor(matrix_operand(A, square=True), "A")
    return L.H if upper else L


def positive_factor(array: QArray, name: str) -> QArray:
    """`cholesky` for the argument called `name`."""
    if small := all_at_once("cholesky", array):
        factor: QArray = small[0]
        return factor
    given = balanced_hermitian(array, name, lower_only=True, loosely=True)
    with np.errstate(all="ignore"):
        L = into_cholesky_factor(given.backend, given.stack)
    failed = ~np.isfinite(given.backend.peaks(L.diagonal(0, 2, 3)[..., None]))
    if failed.any():
        raise ConvergenceError(
            f"{locate(given.batch_shape, failed, name)} is not positive definite; "
            + "use eigh, or " * (name == "A")
            + "add a multiple of eye",
            None,
            Info(method="cholesky", converged=False),
        )
    return given.result(L, power=0.5)
