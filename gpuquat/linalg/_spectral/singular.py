"""The singular value decomposition, and the polar decomposition from it."""

from functools import partial
from typing import Literal, NamedTuple, overload

import numpy as np

from ..._backend import H, RealArray, Result, Task
from ..._core.array import QArray
from ..._core.batch import Batch
from ..._core.checks import check_choice, check_integer
from ..._core.types import QArrayLike
from .._driver import Driver
from .._factor.householder import QR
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


def _svd(given: Batch, full: bool = False) -> Result:
    U, S, Vh = singular_triplets(given.backend, given.stack, full=full)
    return given.result(U, Vh, S)


def _values(given: Batch) -> Result:
    return given.result(singular_values(given.backend, given.stack))


_SVD = Driver(_svd, Task.SVD, (0, 0, 1))
_FULL_SVD = Driver(partial(_svd, full=True), Task.FULL_SVD, (0, 0, 1))
_SVDVALS = Driver(_values, Task.SVDVALS, (1,))
# These leave each member at the scale at which it was decomposed, where nothing overflows.
SCALED_SVD = Driver(_svd, Task.SVD)
SCALED_SVDVALS = Driver(_values, Task.SVDVALS)


@overload
def svd(A: QArrayLike, full_matrices: bool = ..., compute_uv: Literal[True] = ...) -> SVDResult: ...
@overload
def svd(A: QArrayLike, full_matrices: bool = ..., *, compute_uv: Literal[False]) -> RealArray: ...
def svd(
    A: QArrayLike, full_matrices: bool = True, compute_uv: bool = True
) -> SVDResult | RealArray:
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
    U, Vh, S = (_FULL_SVD if full_matrices else _SVD)(A).arrays
    return SVDResult(U, S, Vh)


def svdvals(A: QArrayLike) -> RealArray:
    """The singular values, descending.

    Examples
    --------
    >>> gq.linalg.svdvals([[[1, 1, 1, 1]]]).round(12)
    array([2.])
    """
    values: RealArray = _SVDVALS(A).arrays[0]
    return values


def polar(A: QArrayLike, side: str = "right") -> PolarResult:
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
    return PolarResult(*_POLAR(A, side=side).arrays)


def _polar(given: Batch, side: str) -> Result:
    backend = given.backend
    U, S, Vh = singular_triplets(backend, given.stack)
    if side == "right":
        P = backend.mul(H(Vh), S[:, :, None] * Vh, hermitian=True)
    else:
        P = backend.mul(U * S[:, None], H(U), hermitian=True)
    return given.result(backend.mul(U, Vh), P)


_POLAR = Driver(_polar, None, (0, 1))


def randomized_svd(
    A: QArrayLike,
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
    U, Vh, S = _SKETCH(A, rank=rank, width=width, passes=power_iterations, rng=rng).arrays
    return SVDResult(U, S, Vh)


def _sketch(
    given: Batch, rank: int, width: int, passes: int, rng: "int | np.random.Generator | None"
) -> Result:
    backend = given.backend
    stack, size = given.stack, min(given.stack.shape[2:])
    if rank > size:
        raise ValueError(f"rank must be at most {size} for this matrix, not {rank}")
    width = min(width, size)
    sketch = np.random.default_rng(rng).standard_normal((4, 1, stack.shape[3], width))
    basis = QR(backend, backend.mul(stack, backend.xp.asarray(sketch.astype(stack.dtype)))).Q(width)
    for _ in range(passes):
        basis = QR(
            backend, backend.mul(stack, QR(backend, backend.mul(H(stack), basis)).Q(width))
        ).Q(width)
    U, S, Vh = singular_triplets(backend, backend.mul(H(basis), stack))
    return given.result(backend.mul(basis, U[..., :rank]), Vh[:, :, :rank].copy(), S[:, :rank])


_SKETCH = Driver(_sketch, None, (0, 0, 1))
