"""The Drazin inverse, and the index."""

import math
from typing import Literal, overload

import numpy as np

from ..._backend import PerMember, on_operand_device
from ..._core.array import QArray
from ..._core.batch import Batch, scaled_batch
from ..._core.creation import asarray, eye
from ..._core.rank import ranks_at, relative_cutoff
from ..._core.types import QArrayLike
from .._pinv.entry import resolve_method
from .._pinv.iterations.method import Method
from .._spectral.singular import svd, svdvals
from .bases import (
    MARGIN,
    SLACK,
    as_batch,
    as_real_array,
    frobenius,
    host_values,
    inverted,
    last_kept,
    leading,
    require,
    rounding,
)

_LARGEST_ERROR = 3e-3


def _staircase(a: QArray, cutoff: float) -> tuple[QArray, list[PerMember], PerMember, PerMember]:
    """Restrict `a` to its range until it is regular there, forming no power.

    Gives a basis of the last range; the ranks of the powers from the first; the relative error of
    that basis; and whether each rank was beyond doubt.
    """
    basis, block = eye(a.shape[-1], dtype=a.dtype, device=a.device), a
    history: list[PerMember] = []
    noise, is_clear = np.full(len(a), rounding(a)), np.ones(len(a), bool)
    while True:
        left, S, right = svd(block)
        values = host_values(a, S)
        if not history:
            largest = np.where(values[:, 0] > 0, values[:, 0], 1)
            history.append(ranks_at(values, cutoff))
        ranks = history[-1]
        dropped = values * (np.arange(block.shape[1]) >= ranks[:, None])
        noise = np.maximum(noise, dropped.max(axis=1) / largest)
        U, V = leading(left, ranks), leading(right.H, ranks)
        basis, block = basis @ U, U.H @ block @ U
        # The next rank falls by the directions in which the range meets the null space. Their
        # angles tell them from singular values that are merely small.
        error = noise * largest / last_kept(values, ranks)
        is_open = ranks < (history[-2] if len(history) > 1 else a.shape[-1])
        cosines = host_values(a, svdvals(V.H @ U)) if is_open.any() else np.ones((len(a), 0), float)
        limit = np.minimum(MARGIN * error, 0.5)[:, None]
        following = np.where(is_open, (cosines > limit).sum(axis=1), ranks)
        is_close = (cosines > limit) & (cosines < np.minimum(MARGIN * limit, 0.9))
        is_clear &= ~(is_open & is_close.any(axis=1)) & (MARGIN * error < 0.5)
        # Errors grow from step to step. Past this, a true singular value may have been dropped.
        is_clear &= noise < math.sqrt(max(cutoff, rounding(a)))
        if (following == ranks).all():
            return basis, history, error * (ranks < a.shape[-1]), is_clear
        history.append(following)


@overload
def drazin(
    A: QArrayLike,
    method: str | Method = ...,
    *,
    rtol: float | None = ...,
    return_index: Literal[False] = ...,
) -> QArray: ...
@overload
def drazin(
    A: QArrayLike,
    method: str | Method = ...,
    *,
    rtol: float | None = ...,
    return_index: Literal[True],
) -> tuple[QArray, int | PerMember]: ...
@on_operand_device
def drazin(
    A: QArrayLike,
    method: str | Method = "auto",
    *,
    rtol: float | None = None,
    return_index: bool = False,
) -> QArray | tuple[QArray, int | PerMember]:
    """The Drazin inverse: ``X @ A @ X = X``, ``A @ X = X @ A`` and ``A^(k+1) @ X = A^k``.

    The *index* k is the first power after which the rank stops falling. Index 0 gives the inverse,
    and index 1 the group inverse.

    Parameters
    ----------
    A : (..., n, n) QArray or array_like
    method : str or Method
        As in `pinv`, for inverting the regular part.
    rtol : float, optional
        The cutoff for the rank of `A`, as in `pinv`. Raise it if the entries are inexact.
    return_index : bool
        Also return the index; for a batch, an array.

    Raises
    ------
    ConvergenceError
        If rounding leaves the rank of a power in doubt. The inverse jumps with those ranks. Also if
        rounding moves the result in its third digit.

    Examples
    --------
    >>> A = gq.from_components([[2, 0, 0], [0, 0, 1], [0, 0, 0]])
    >>> X, index = gq.linalg.drazin(A, return_index=True)
    >>> gq.allclose(X, gq.diag(gq.from_components([0.5, 0, 0]))), index
    (True, 2)
    """
    resolve_method(method)
    given = scaled_batch(A, square=True)
    a = as_batch(given)
    cutoff = relative_cutoff(rtol, a.shape, a.dtype)
    X, index = _drazin(given, method, cutoff) if a.size else (a.copy(), np.zeros(len(a), int))
    result = given.to_qarray(X.components, power=-1)
    return (result, given.per_matrix(index)) if return_index else result


def _last_range(a: QArray, history: list[PerMember]) -> QArray:
    """The steps of `_staircase`, with ranks that are known."""
    basis = eye(a.shape[-1], dtype=a.dtype, device=a.device)
    for ranks in history:
        basis = basis @ leading(svd(basis.H @ a @ basis).U, ranks)
    return basis


def _is_steady(a: QArray, X: QArray, history: list[PerMember]) -> PerMember:
    """Whether a perturbed matrix gives the same result. Residuals miss errors along a chain."""
    parts = np.random.default_rng(0).standard_normal((*a.shape[1:], 4)) / (2 * a.shape[-1])
    noise = asarray(parts, dtype=a.dtype, device=a.device)
    moved = a + noise * as_real_array(a, np.finfo(a.dtype).eps * frobenius(a))[:, None, None]
    U, V = _last_range(moved, history), _last_range(moved.H, history)
    again = U @ inverted(V.H @ moved @ U, "auto")[0] @ V.H
    return frobenius(X - again) <= _LARGEST_ERROR * frobenius(X)


def _drazin(given: Batch, method: str | Method, cutoff: float) -> tuple[QArray, PerMember]:
    a, n = as_batch(given), given.stack.shape[-1]
    unclear = "rounding leaves the index of {A} in doubt; if its entries are inexact, raise rtol"
    U, history, error, is_clear = _staircase(a, cutoff)
    require(is_clear, given, "drazin", unclear)
    ranks = history[-1]
    index = (np.diff(history, axis=0, prepend=n) < 0).sum(axis=0)
    V = _last_range(a.H, history[: index.max()])
    core, found = inverted(V.H @ a @ U, method)
    X = U @ core @ V.H
    projector, size = a @ X, frobenius(a)
    slant = frobenius(projector - V @ V.H)
    require((found == ranks) & (MARGIN * error * slant < 1), given, "drazin", unclear)

    allowed = SLACK * (error + rounding(a) * (1 + size * frobenius(X))) * (1 + slant)
    holds = frobenius(X @ projector - X) <= allowed * frobenius(X)
    holds &= frobenius(projector - X @ a) <= allowed * (1 + slant)
    rest = eye(n, dtype=a.dtype, device=a.device) - projector
    unit = a / as_real_array(a, np.where(size > 0, size, 1))[:, None, None]
    for _ in range(index.max()):
        rest = unit @ rest
    require(holds & (frobenius(rest) <= allowed), given, "drazin", unclear)
    if (is_singular := index > 0).any():
        is_steady = ~is_singular | _is_steady(a, X, history[: index.max()])
        require(is_steady, given, "drazin", "rounding leaves the Drazin inverse of {A} no digits")
    return X, index
