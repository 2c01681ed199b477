"""The singular value decomposition, and the polar decomposition from it."""

from typing import Any, Literal, NamedTuple, overload

import numpy as np

from ..._backend import H, RealArray, Stack, on_operand_device
from ..._core.array import QArray
from ..._core.checks import check_choice, check_integer
from .._factor.householder import QR
from .._gate.operands import Balanced, balanced, matrix_operand
from .._gate.small import all_at_once
from .choice import singular_triplets, singular_values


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


class PolarResult(NamedTuple):
    """What `polar` returns.

    Examples
    --------
    >>> gq.linalg.polar([[[0, 0, 2, 0]]]).U
    QArray([[0+0i+1j+0k]])
    """

    U: QArray
    P: QArray


def _svd_result(given: Balanced, U: Stack, S: RealArray, Vh: Stack) -> SVDResult:
    return SVDResult(given.result(U), given.real_result(S), given.result(Vh))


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
    array = matrix_operand(A)
    if small := all_at_once("full svd" if full_matrices else "svd", array):
        U, Vh, S = small
        return SVDResult(U, S, Vh)
    given = balanced(array)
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
    array = matrix_operand(A)
    if small := all_at_once("svdvals", array):
        values: RealArray = small[0]
        return values
    given = balanced(array)
    backend = given.backend
    return given.real_result(singular_values(backend, given.stack))


@on_operand_device
def polar(A: Any, side: str = "right") -> PolarResult:
    """``A = U @ P``, or with ``side="left"``, ``A = P @ U``.

    `U` has the shape of `A` and orthonormal columns or rows: of all such matrices, it is nearest to
    `A`. `P` is Hermitian and positive semidefinite.

    Examples
    --------
    >>> A = gq.random.normal((5, 3), rng=0)
    >>> U, P = gq.linalg.polar(A)
    >>> gq.allclose(U @ P, A), gq.allclose(U.H @ U, gq.eye(3))
    (True, True)
    """
    check_choice(side, "side", ("right", "left"))
    given = balanced(A)
    backend = given.backend
    U, S, Vh = singular_triplets(backend, given.stack)
    if side == "right":
        P = backend.mul(H(Vh), S[:, :, None] * Vh, hermitian=True)
    else:
        P = backend.mul(U * S[:, None], H(U), hermitian=True)
    return PolarResult(given.result(backend.mul(U, Vh)), given.result(P, power=1))


@on_operand_device
def randomized_svd(
    A: Any,
    rank: int,
    *,
    oversample: int = 10,
    power_iterations: int = 2,
    rng: "int | np.random.Generator | None" = None,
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
    U, S, Vh = singular_triplets(backend, backend.mul(H(basis), stack))
    return _svd_result(
        given, backend.mul(basis, U[..., :rank]), S[:, :rank], Vh[:, :, :rank].copy()
    )
