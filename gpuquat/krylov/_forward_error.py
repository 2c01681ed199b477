"""From a small residual to an accurate solution, and to an estimate of its error."""

from collections.abc import Callable

import numpy as np

from .._backend import HostArray, move, to_host
from .._core.array import QArray
from .._core.result import ConvergenceError, Info
from ..linalg import norm
from ..random import normal
from ..sparse import SparseQMatrix

Solve = Callable[[QArray], QArray]

_MOST_ROUNDS = 6


def _rounding(A: QArray | SparseQMatrix, B: QArray, X: QArray) -> HostArray:
    """For each entry of the residual, what a rounding of each of its terms amounts to."""
    terms = to_host(abs(A) @ abs(X)) if isinstance(A, QArray) else abs(A) @ to_host(abs(X))
    limits = np.finfo(X.dtype)
    rounding: HostArray = limits.eps * (terms + to_host(abs(B))) + limits.tiny
    return rounding


def refined(A: QArray | SparseQMatrix, B: QArray, X: QArray, solve: Solve) -> QArray:
    """Correct `X` until each equation holds within the rounding of its own terms.

    That is what the direct solvers promise. Raises `ConvergenceError` if it takes too many rounds.
    """
    for _ in range(_MOST_ROUNDS):
        R = B - A @ X
        ratios = to_host(abs(R)) / _rounding(A, B, X)
        if ratios.max(initial=0) <= 16:
            return X
        # The rounding in a large row would hide the residual of a small one from `solve`.
        X = X + solve(R * move((ratios > 2).astype(X.dtype), X._backend))
    message = "refinement leaves a residual above rounding"
    raise ConvergenceError(message, X, Info(method="refinement", converged=False))


def relative_error(A: QArray | SparseQMatrix, B: QArray, X: QArray, solve: Solve) -> float:
    """For the worst column: what the residual and the rounding of the entries may each add."""
    noise = normal(B.shape, 0, X.dtype, X.device) / 2
    noise = noise * move(_rounding(A, B, X).astype(X.dtype), X._backend)
    errors, sizes = (to_host(norm(Y, axis=0)) for Y in (solve(B - A @ X + noise), X))
    return float(np.max(errors / np.where(sizes > 0, sizes, np.inf), initial=0))
