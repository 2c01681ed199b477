"""LU, QR and Cholesky."""

from functools import partial
from typing import Literal, NamedTuple, TypeAlias, cast, overload

import numpy as np

from ..._backend import IndexArray, RealArray, Result, Status, Task
from ..._core.array import QArray
from ..._core.batch import Batch, loosely_scaled
from ..._core.checks import check_choice
from ..._core.operands import matrix_operand
from ..._core.scaling import require_finite
from ..._core.types import QArrayLike
from .._driver import Driver
from .._symmetry import scaled_hermitian
from .cholesky import into_cholesky_factor
from .householder import QR
from .lu import LU
from .pivoted_qr import PivotedQR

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


def lu(A: QArrayLike) -> LUResult:
    """``A = P @ L @ U`` with partial pivoting. `P` is real and `L` has a unit diagonal.

    Examples
    --------
    >>> A = gq.random.normal((4, 3), rng=0)
    >>> P, L, U = gq.linalg.lu(A)
    >>> gq.allclose(P @ L @ U, A)
    True
    """
    L, U, P = _LU(A).arrays
    return LUResult(P, L, U)


def _lu(given: Batch) -> Result:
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
    return given.result(L, U, P)


_LU = Driver(_lu, Task.LU, (0, 1), loosely_scaled)


@overload
def qr(A: QArrayLike, mode: _WithQ = ..., *, pivoting: Literal[False] = ...) -> QRResult: ...
@overload
def qr(A: QArrayLike, mode: Literal["r"], *, pivoting: Literal[False] = ...) -> QArray: ...
@overload
def qr(A: QArrayLike, mode: _WithQ = ..., *, pivoting: Literal[True]) -> PivotedQRResult: ...
@overload
def qr(
    A: QArrayLike, mode: Literal["r"], *, pivoting: Literal[True]
) -> tuple[QArray, IndexArray]: ...
def qr(
    A: QArrayLike, mode: str = "reduced", *, pivoting: bool = False
) -> QRResult | PivotedQRResult | QArray | tuple[QArray, IndexArray]:
    """``A = Q @ R`` by Householder reflections. The diagonal of `R` is real and not negative.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    mode : {"reduced", "complete", "r"}
        `Q` has ``min(m, n)`` columns, or `m` columns, or only `R` is returned.
    pivoting : bool
        Also return an order `P` with ``A[:, P] = Q @ R``, in which the diagonal of `R` falls. That
        shows the rank, and takes up to twice as long.

    Examples
    --------
    >>> Q, R = gq.linalg.qr(gq.random.normal((5, 3), rng=0))
    >>> gq.allclose(Q.H @ Q, gq.eye(3))
    True
    """
    check_choice(mode, "mode", ("reduced", "complete", "r"))
    array = matrix_operand(A)
    is_thin = mode != "complete" or array.shape[-2] <= array.shape[-1]
    thin_driver = _PIVOTED_QR if pivoting else _QR
    driver = thin_driver if is_thin else _GENERAL_QR
    Q, R, *P = driver(array, mode=mode, pivoting=pivoting).arrays
    if mode == "r":
        return (R, P[0]) if pivoting else cast(QArray, R)
    return PivotedQRResult(Q, R, *P) if pivoting else QRResult(Q, R)


def _qr(given: Batch, mode: str, pivoting: bool) -> Result:
    backend, factors = given.backend, (PivotedQR if pivoting else QR)(given.backend, given.stack)
    R = factors.R
    if mode == "complete":
        R = backend.xp.zeros(given.stack.shape, dtype=R.dtype)
        R[:, :, : factors.R.shape[2]] = factors.R
    # Where Q is not wanted, any stack of its shape stands in for it.
    Q = given.stack[..., : R.shape[2]] if mode == "r" else factors.Q(R.shape[2])
    if isinstance(factors, PivotedQR):
        return given.result(Q, R, factors.order)
    return given.result(Q, R)


_QR = Driver(_qr, Task.QR, (0, 1), loosely_scaled)
_PIVOTED_QR = Driver(_qr, Task.PIVOTED_QR, (0, 1), loosely_scaled)
_GENERAL_QR = Driver(_qr, None, (0, 1), loosely_scaled)


def cholesky(A: QArrayLike, *, upper: bool = False) -> QArray:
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


def positive_factor(A: QArrayLike, name: str) -> QArray:
    """`cholesky` for the argument called `name`."""
    L: QArray = _CHOLESKY(A, name=name).arrays[0]
    return L


def _cholesky(given: Batch) -> Result:
    with np.errstate(all="ignore"):
        L = into_cholesky_factor(given.backend, given.stack)
    is_definite = np.isfinite(given.backend.member_max_abs(L.diagonal(0, 2, 3)[..., None]))
    failure = Status.INDEFINITE if given.name == "A" else Status.INDEFINITE_WEIGHT
    return given.result(L, status=failure.unless(is_definite), routes=["cholesky"])


_CHOLESKY = Driver(
    _cholesky,
    Task.CHOLESKY,
    (0.5,),
    partial(scaled_hermitian, lower_only=True, loosely=True),
    square=True,
)
