"""Turn an iterate that has separated the spectrum into a truncated pseudoinverse.

The published steps amplify whatever rounding leaves in the null spaces. These remove it.
"""

import numpy as np

from ...._backend import ZERO, H, I, PerMember, Products, Result, Stack, Sum
from ...._core.stacks import members, merge_result
from ..run import Run, candidate
from ..verify import verify

_MOST_SHARPENINGS = 60
_MOST_REPAIRS = 2


def onto_row_space(backend: Products, A: Stack, X: Stack, run: Run) -> Stack:
    """``(XA)ᴴX``, whose columns lie in the row space of ``A``; formed on the small side."""
    run.products += 2
    return backend.mul(H(A), backend.mul(H(X), X))


def onto_column_space(backend: Products, A: Stack, X: Stack, run: Run) -> Stack:
    """``X(AX)ᴴ``, which vanishes on what is orthogonal to the columns of ``A``.

    The usual ``XAX`` clears only the block between the two null spaces.
    """
    run.products += 2
    return backend.mul(X, H(backend.mul(A, X)))


def _sharpen(backend: Products, A: Stack, X: Stack, run: Run) -> tuple[Stack, PerMember]:
    """Apply ``t ← 3t² − 2t³`` until each eigenvalue of ``AX`` is 0 or 1; also give the ranks."""
    eps = np.finfo(A.dtype).eps
    distance = np.full(A.shape[1], 0.5)
    for _ in range(_MOST_SHARPENINGS):
        T, squares, trace = backend.measured_product(Sum.of(A), Sum.of(X), ZERO)
        X = backend.mul(X, backend.mul(T, 3 * I - 2 * Sum.of(T)))
        run.products += 3
        # Rounding puts a floor under the measured distance, so keep the predicted one too.
        distance = np.minimum(distance, 2 * abs(trace - squares))
        distance = distance**2 * (3 - 2 * distance)
        if not (distance > eps).any():
            break
    return X, np.rint(np.nan_to_num(trace).clip(0, A.shape[2])).astype(int)


def finish(backend: Products, A: Stack, X: Stack, run: Run, leeway: float) -> Result:
    result = Result.pending(A.shape[1])
    pending = np.ones(A.shape[1], bool)
    for repair in range(1 + _MOST_REPAIRS):
        part = members(backend, A, pending)
        if repair:
            X = onto_row_space(backend, part, members(backend, result.X, pending), run)
        X, rank = _sharpen(backend, part, X, run)
        if rank.min() < A.shape[2]:
            X = onto_column_space(backend, part, X, run)
        estimate = verify(backend, part, X, rank, run.rtol, leeway=leeway)
        merge_result(backend, result, pending, candidate(X, rank, estimate.trusted))
        pending[pending] = estimate.right_rank & ~estimate.accurate
        if not pending.any():
            break
    return result


def newton_step(backend: Products, A: Stack, X: Stack, run: Run) -> Stack:
    R, squares, _ = backend.measured_product(-Sum.of(A), Sum.of(X), I)
    run.products += 2
    run.log_step(np.sqrt(squares.max()))
    return backend.mul(X, R, X)


def polish(
    backend: Products, A: Stack, X: Stack, rank: PerMember, run: Run, leeway: float, most: int = 4
) -> Result:
    """Verify a direct route's result, and take Newton–Schulz steps for as long as they help."""
    result = Result.pending(A.shape[1])
    pending, previous = np.ones(A.shape[1], bool), np.ones(A.shape[1], float)
    for remaining in range(most, -1, -1):
        estimate = verify(backend, A, X, rank, run.rtol, leeway=leeway)
        merge_result(backend, result, pending, candidate(X, rank, estimate.trusted))
        if result.all_ok:
            break
        curable = estimate.right_rank & ~estimate.accurate & (estimate.error < previous / 4)
        if not remaining or not curable.any() or run.is_exhausted:
            break
        pending[pending] = curable
        A, X = members(backend, A, curable), members(backend, X, curable)
        rank, previous = rank[curable], estimate.error[curable]
        X = newton_step(backend, A, X, run)
    return result
