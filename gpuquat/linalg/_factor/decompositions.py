"""LU, QR and Cholesky."""

from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias, overload

import numpy as np

from ..._backend import IndexArray, RealArray
from ..._core.array import QArray
from ..._core.checks import check_choice
from ..._core.result import ConvergenceError, Info
from .._gate.hermitian import scaled_hermitian
from .._gate.operands import Batch, loosely_scaled, matrix_operand
from .._gate.routine import Answer, Found, Routine
from .._gate.scaling import require_finite
from .cholesky import into_cholesky_factor
from .householder import QR, PivotedQR
from .lu import LU

_WithQ: TypeAlias = Literal["reduced", "complete"]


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


class PivotedQRResult(NamedTuple):
    """What `qr` returns with `pivoting`.

    Examples
    --------
    >>> gq.linalg.qr(gq.from_components([[1, 2]]), pivoting=True).P
    array([1, 0])
    """

    Q: QArray
    R: QArray
    P: IndexArray


def lu(A: Any) -> LUResult:
    """``A = P @ L @ U`` with partial pivoting. `P` is real and `L` has a unit diagonal.

    Examples
    --------
    >>> A = gq.random.normal((4, 3), rng=0)
    >>> P, L, U = gq.linalg.lu(A)
    >>> gq.allclose(P @ L @ U, A)
    True
    """
    L, U, P = _LU(A).results
    return LUResult(P, L, U)


def _lu(given: Batch) -> Found:
    backend, (batch, m, n), dtype = given.backend, given.stack.shape[1:], given.stack.dtype
    xp, size = backend.xp, min(m, n)
    factors = LU.of(backend, given.stack, largest_pivots=True)
    P = xp.zeros((batch, m, m), dtype=dtype)
    P[xp.arange(batch)[:, None], factors.order, xp.arange(m)] = 1
    # The larger factor stays where it is.
    other = xp.empty((4, batch, size, size), dtype=dtype)
    backend.copy_triangle(factors.packed[:, :, :size, :size], other, lower=m < n, unit=m < n)
    backend.copy_triangle(factors.packed, factors.packed, lower=m >= n, unit=m >= n)
    L, U = (factors.packed, other) if m >= n else (other, factors.packed)
    require_finite(backend, U.diagonal(0, 2, 3)[..., None] if m >= n else U)
    return Found((L, U, P))


_LU = Routine(_lu, "lu", (0, 1), loosely_scaled)


@overload
def qr(A: Any, mode: _WithQ = ..., *, pivoting: Literal[False] = ...) -> QRResult: ...
@overload
def qr(A: Any, mode: Literal["r"], *, pivoting: Literal[False] = ...) -> QArray: ...
@overload
def qr(A: Any, mode: _WithQ = ..., *, pivoting: Literal[True]) -> PivotedQRResult: ...
@overload
def qr(A: Any, mode: Literal["r"], *, pivoting: Literal[True]) -> tuple[QArray, IndexArray]: ...
def qr(A: Any, mode: str = "reduced", *, pivoting: bool = False) -> Any:
    """``A = Q @ R`` by Householder reflections. The diagonal of `R` is real and not negative.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    mode : {"reduced", "complete", "r"}
        `Q` has ``min(m, n)`` columns, or `m` columns, or only `R` is returned.
    pivoting : bool
        Also return an order `P` with ``A[:, P] = Q @ R``, in which the diagonal of `R` falls. That
        shows the rank, and takes several times as long.

    Examples
    --------
    >>> Q, R = gq.linalg.qr(gq.random.normal((5, 3), rng=0))
    >>> gq.allclose(Q.H @ Q, gq.eye(3))
    True
    """
    check_choice(mode, "mode", ("reduced", "complete", "r"))
    array = matrix_operand(A)
    is_thin = mode != "complete" or array.shape[-2] <= array.shape[-1]
    routine = _QR if is_thin and not pivoting else _GENERAL_QR
    Q, R, *P = routine(array, mode=mode, pivoting=pivoting).results
    if mode == "r":
        return (R, *P) if pivoting else R
    return PivotedQRResult(Q, R, *P) if pivoting else QRResult(Q, R)


def _qr(given: Batch, mode: str, pivoting: bool) -> Found:
    backend, factors = given.backend, (PivotedQR if pivoting else QR)(given.backend, given.stack)
    R = factors.R
    if mode == "complete":
        R = backend.xp.zeros(given.stack.shape, dtype=R.dtype)
        R[:, :, : factors.R.shape[2]] = factors.R
    Q = given.stack[..., : R.shape[2]] if mode == "r" else factors.Q(R.shape[2])  # or a stand-in
    return Found((Q, R, factors.order) if isinstance(factors, PivotedQR) else (Q, R))


_QR = Routine(_qr, "qr", (0, 1), loosely_scaled)
_GENERAL_QR = Routine(_qr, None, (0, 1), loosely_scaled)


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
    L = positive_factor(A, "A")
    return L.H if upper else L


def positive_factor(A: Any, name: str) -> QArray:
    """`cholesky` for the argument called `name`."""
    L: QArray = _CHOLESKY(A, name=name).results[0]
    return L


def _cholesky(given: Batch) -> Found:
    with np.errstate(all="ignore"):
        L = into_cholesky_factor(given.backend, given.stack)
    is_definite = np.isfinite(given.backend.peaks(L.diagonal(0, 2, 3)[..., None]))
    return Found((L,), np.where(is_definite, L.shape[2], -1))


def _indefinite(answer: Answer, name: str) -> ConvergenceError:
    remedy = "use eigh, or " * (name == "A") + "add a multiple of eye"
    message = f"{answer.locate(name)} is not positive definite; {remedy}"
    return ConvergenceError(message, None, Info(method="cholesky", converged=False))


_CHOLESKY = Routine(
    _cholesky,
    "cholesky",
    (0.5,),
    partial(scaled_hermitian, lower_only=True, loosely=True),
    square=True,
    failure=_indefinite,
)
