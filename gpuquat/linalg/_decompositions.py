"""The public factorizations."""

from typing import Any, Literal, NamedTuple, cast, overload

import numpy as np

from .._backend import H, RealArray, Stack, on_operand_device
from .._core.array import QArray
from .._core.checks import check_choice, check_integer
from .._core.result import ConvergenceError, Info
from ._factor.cholesky import into_cholesky_factor
from ._factor.householder import QR
from ._factor.lu import LU
from ._operands import Balanced, balanced, balanced_hermitian, matrix_operand
from ._scaling import require_finite
from ._small import all_at_once
from ._spectral.representation import eigenpairs, eigenvalues, singular_triplets, singular_values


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


class SVDResult(NamedTuple):
    """What `svd` and `randomized_svd` return.

    Examples
    --------
    >>> gq.linalg.svd(2 * gq.eye(1)).S
    array([2.])
    """

    U: QArray
    S: RealArray
    Vh: QArray


class EighResult(NamedTuple):
    """What `eigh` returns.

    Examples
    --------
    >>> gq.linalg.eigh(2 * gq.eye(1)).eigenvalues
    array([2.])
    """

    eigenvalues: RealArray
    eigenvectors: QArray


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
    array = matrix_operand(A, square=True)
    if small := all_at_once("cholesky", array):
        factor: QArray = small[0]
        return factor.H if upper else factor
    given = balanced_hermitian(array, lower_only=True, loosely=True)
    backend = given.backend
    with np.errstate(all="ignore"):
        L = into_cholesky_factor(backend, given.stack)
    failed = ~np.isfinite(backend.peaks(L.diagonal(0, 2, 3)[..., None]))
    if failed.any():
        raise ConvergenceError(
            f"{given.locate(failed)} is not positive definite; use eigh, or add a multiple of eye",
            None,
            Info(method="cholesky", converged=False),
        )
    return given.result(backend.adjoint(L) if upper else L, power=0.5)


def _svd_result(given: Balanced, U: Stack, S: RealArray, V: Stack) -> SVDResult:
    return SVDResult(given.result(U), given.real_result(S), given.result(given.backend.adjoint(V)))


@overload
def svd(A: Any, full_matrices: bool = ..., compute_uv: Literal[True] = ...) -> SVDResult: ...
@overload
def svd(A: Any, full_matrices: bool = ..., *, compute_uv: Literal[False]) -> RealArray: ...
@on_operand_device
def svd(A: Any, full_matrices: bool = True, compute_uv: bool = True) -> SVDResult | RealArray:
    """``A = (U * S) @ Vh``, with `S` real and descending, and square factors if `full_matrices`.

    Examples
    --------
    >>> A = gq.random.normal((5, 3), rng=0)
    >>> U, S, Vh = gq.linalg.svd(A, full_matrices=False)
    >>> gq.allclose((U * S) @ Vh, A)
    True
    """
    if not compute_uv:
        return svdvals(A)
    given = balanced(A)
    backend = given.backend
    return _svd_result(given, *singular_triplets(backend, given.stack, full=full_matrices))


@on_operand_device
def svdvals(A: Any) -> RealArray:
    """The singular values, descending.

    Examples
    --------
    >>> gq.linalg.svdvals([[[1, 1, 1, 1]]]).round(12)
    array([2.])
    """
    given = balanced(A)
    backend = given.backend
    return given.real_result(singular_values(backend, given.stack))


@on_operand_device
def eigh(A: Any) -> EighResult:
    """Ascending real eigenvalues and unitary eigenvectors of a Hermitian matrix.

    Examples
    --------
    >>> B = gq.random.normal((4, 4), rng=0)
    >>> values, V = gq.linalg.eigh(B + B.H)
    >>> gq.allclose((B + B.H) @ V, V * values)
    True
    """
    given = balanced_hermitian(A)
    backend = given.backend
    values, vectors = eigenpairs(backend, given.stack)
    return EighResult(given.real_result(values), given.result(vectors))


@on_operand_device
def eigvalsh(A: Any) -> RealArray:
    """The eigenvalues of a Hermitian matrix, ascending.

    Examples
    --------
    >>> gq.linalg.eigvalsh(gq.from_components(0, [[0, 1], [-1, 0]])).round(12)
    array([-1.,  1.])
    """
    given = balanced_hermitian(A)
    backend = given.backend
    return given.real_result(eigenvalues(backend, given.stack))


@on_operand_device
def randomized_svd(
    A: Any,
    rank: int,
    *,
    oversample: int = 10,
    power_iterations: int = 2,
    rng: int | np.random.Generator | None = None,
) -> SVDResult:
    """An approximation of the `rank` leading singular triplets, from a random sketch.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    rank : int
    oversample : int
        Further columns in the sketch.
    power_iterations : int
        Passes with ``A @ A.H``. More of them help when the singular values decay slowly.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> A = gq.random.normal((40, 3), rng=0) @ gq.random.normal((3, 30), rng=1)
    >>> U, S, Vh = gq.linalg.randomized_svd(A, 3, rng=2)
    >>> gq.allclose((U * S) @ Vh, A)
    True
    """
    width = check_integer(rank, "rank", 1) + check_integer(oversample, "oversample", 0)
    check_integer(power_iterations, "power_iterations", 0)
    given = balanced(A)
    backend = given.backend
    stack, size = given.stack, min(given.stack.shape[2:])
    if rank > size:
        raise ValueError(f"rank must be at most {size} for this matrix, not {rank}")
    width = min(width, size)
    sketch = np.random.default_rng(rng).standard_normal((4, 1, stack.shape[3], width))
    basis = QR(backend, backend.mul(stack, backend.xp.asarray(sketch.astype(stack.dtype)))).Q(width)
    for _ in range(power_iterations):
        basis = QR(
            backend, backend.mul(stack, QR(backend, backend.mul(H(stack), basis)).Q(width))
        ).Q(width)
    V, S, U = singular_triplets(backend, backend.mul(H(stack), basis))
    return _svd_result(given, backend.mul(basis, U[..., :rank]), S[:, :rank], V[..., :rank])
