"""Systems and inverses. The dual part of each result is its derivative along that of the input."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .. import linalg
from .._backend import Status, on_operand_device
from .._core.array import QArray
from .._core.batch import locate
from .._core.operands import matrix_operand, operand_pair
from .._core.operators import can_solve
from .._core.rank import SINGULAR
from .._core.result import ConvergenceError, Info, out_of_range
from .._core.types import QArrayLike
from ..linalg import Method, _derivatives
from ..linalg._failures import error_for
from ..linalg._pinv.projectors import are_oblique, condition
from ._array import DualQArray, DualReal, as_dual
from ._balance import Balanced

_LARGEST_NOISE = 0.01


def _inverse(A: QArray, method: str | Method) -> QArray:
    if method == "auto":
        return linalg.inv(A)
    A = matrix_operand(A, square=True)
    X, info = linalg.pinv(A, method, rtol=SINGULAR[A.dtype], return_info=True)
    if (is_singular := np.ravel(info.rank) < A.shape[-1]).any():
        raise error_for(Status.SINGULAR, locate(A.shape[:-2], is_singular), info.method)
    return X


def _finite(result: DualQArray, *operands: DualQArray) -> DualQArray:
    def is_finite(D: DualQArray) -> bool:
        return all(D._backend.xp.isfinite(part.components).all() for part in (D.primal, D.dual))

    if is_finite(result):
        return result
    if not all(map(is_finite, operands)):
        raise ValueError("an operand contains NaN or infinity")
    raise out_of_range(f"the result overflows {result.dtype}; rescale the input")


@on_operand_device
def inv(A: QArrayLike, method: str | Method = "auto") -> DualQArray:
    """The inverse of a square matrix, with `method` as in `gpuquat.pinv`.

    Raises
    ------
    ConvergenceError
        If the primal part is singular to working precision.

    Examples
    --------
    >>> gq.dual.inv(gq.dual.DualQArray(2 * gq.eye(1), gq.eye(1))).dual
    QArray([[-0.25+0i+0j+0k]])
    """
    D = as_dual(A, "A")
    X = _inverse(D.primal, method)
    with np.errstate(all="ignore"):
        return _finite(DualQArray(X, -(X @ D.dual @ X)), D)


@on_operand_device
def solve(A: QArrayLike, B: QArrayLike, method: str | Method = "auto") -> DualQArray:
    """Solve ``A @ X = B`` for a square `A` and a vector or matrix `B`.

    A `method` other than "auto" is one of `gpuquat.pinv`, and finds the inverse first.

    Raises
    ------
    ConvergenceError
        If the primal part of `A` is singular to working precision.

    Examples
    --------
    >>> A = gq.dual.DualQArray(gq.random.normal((3, 3), rng=0), gq.random.normal((3, 3), rng=1))
    >>> gq.allclose(gq.dual.solve(A, A[:, 0]).dual, 0)
    True
    """
    D = as_dual(A, "A")
    if isinstance(A, DualQArray | QArray) and not isinstance(B, DualQArray | DualReal):
        _, B = operand_pair(can_solve, A=D.primal, B=B)
    given = as_dual(B, "B")
    rhs = given[:, None] if given.ndim == 1 else given
    primal = D.primal.astype(np.result_type(D.dtype, given.dtype), copy=False)
    solver: Callable[[QArray], QArray]
    if method == "auto":
        solver = partial(linalg.lu_solve, linalg.lu_factor(primal))
    else:
        solver = _inverse(primal, method).__matmul__
    with np.errstate(all="ignore"):
        X = solver(rhs.primal)
        found = DualQArray(X, _derivatives.of_solution(solver, X, D.dual, rhs.dual))
    return _finite(found[..., 0] if given.ndim == 1 else found, D, given)


def _beyond_both_ranges(A: QArray, X: QArray, E: QArray) -> QArray:
    """``(I − AX)·E·(I − XA)``."""
    if A.shape[1] < A.shape[2]:
        return _beyond_both_ranges(A.H, X.H, E.H)
    outside = E - A @ (X @ E)
    return outside - outside @ (X @ A)


@on_operand_device
def pinv(A: QArrayLike, method: str | Method = "auto", *, rtol: float | None = None) -> DualQArray:
    """The matrix that meets Penrose's four equations in dual arithmetic.

    `method` and `rtol` are those of `gpuquat.pinv`, for the primal part. If that is
    ill-conditioned, the dual part may take an SVD as well.

    Raises
    ------
    ConvergenceError
        If there is none. There always is one if the primal part has full rank.

    Examples
    --------
    >>> gq.dual.pinv(gq.dual.DualQArray(gq.eye(1, 2), gq.ones((1, 2)))).dual.w
    array([[-1.],
           [ 1.]])
    """
    D = Balanced(as_dual(A, "A"))
    X, info = linalg.pinv(D.A, method, rtol=rtol, return_info=True)
    kappa = condition(D.A, X, info.rank)
    stable = linalg.pinv(D.A, "qsvd", rtol=rtol) if are_oblique(D.A, X, kappa) else X
    if (is_lacking := info.rank < min(X.shape[1:])).any():
        rounding = 100 * float(np.finfo(X.dtype).eps)
        noise = np.minimum(kappa * max(rounding, rtol or 0), _LARGEST_NOISE)
        is_lacking &= D.norms(_beyond_both_ranges(D.A, stable, D.E)) > noise * D.norms(D.E)
    if is_lacking.any():
        raise ConvergenceError(
            f"{D.given.locate(is_lacking)} has no Moore–Penrose inverse: its dual part raises the "
            "rank of its primal part, by mapping a null vector of that to one outside its range",
            None,
            Info(method=info.method, converged=False, rank=D.given.per_matrix(info.rank)),
        )
    return D.restored(X, _derivatives.of_pinv(D.A, stable, D.E), -1)
