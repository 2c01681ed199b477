"""Robust principal component analysis."""

import itertools
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from ..._backend import Backend, PerMember, RealArray, Stack, move, native_array, on_operand_device
from ..._core.array import QArray, wrap
from ..._core.batch import Batch, scaled_batch
from ..._core.checks import check_callback, check_integer, check_real
from ..._core.operands import matrix_operand
from ..._core.result import Callback, ConvergenceError, Info
from ..._core.stacks import as_stack, times
from ..._core.types import QArrayLike
from .choice import singular_triplets
from .shrinkage import recombined

_STEP = 1.6  # The penalty changes by this factor.
_OPTIMAL, _BALANCE = 1e-3, 10
_DRIFT = 1e-6  # relative to ‖L‖, and far below what _OPTIMAL leaves open
_OUTWEIGHING = 16  # the most that outliers count for in the tolerance, as a multiple of ‖L‖
_LONG_RUN = 300
_FARTHEST = 2.0**32  # above the typical entry. An outlier beyond that counts by its direction.


class RobustPCAResult(NamedTuple):
    """What `robust_pca` returns: the part of low rank, and the sparse part.

    Examples
    --------
    >>> gq.linalg.robust_pca(gq.zeros((1, 1))).L
    QArray([[0+0i+0j+0k]])
    """

    L: QArray
    S: QArray


def _observed(A: QArray, mask: ArrayLike | None) -> RealArray:
    """The mask as booleans ``(batch, m, n)`` on the device."""
    array = move(native_array(True if mask is None else mask), A._backend)
    if array.dtype.kind not in "biuf" or ((array != 0) & (array != 1)).any():
        raise TypeError("mask must be boolean: True where an entry is observed")
    if mask is not None and array.shape not in (A.shape, A.shape[-2:]):
        raise ValueError(f"mask has shape {array.shape}, but A has {A.shape}")
    whole = A._backend.xp.broadcast_to(array != 0, A.shape)
    return whole.reshape(math.prod(A.shape[:-2]), *A.shape[-2:])


@overload
def robust_pca(
    A: QArrayLike,
    mask: ArrayLike | None = ...,
    *,
    weight: float | None = ...,
    rtol: float | None = ...,
    max_iter: int = ...,
    callback: Callback | None = ...,
    return_info: Literal[False] = ...,
) -> RobustPCAResult: ...
@overload
def robust_pca(
    A: QArrayLike,
    mask: ArrayLike | None = ...,
    *,
    weight: float | None = ...,
    rtol: float | None = ...,
    max_iter: int = ...,
    callback: Callback | None = ...,
    return_info: Literal[True],
) -> tuple[RobustPCAResult, Info]: ...
@on_operand_device
def robust_pca(
    A: QArrayLike,
    mask: ArrayLike | None = None,
    *,
    weight: float | None = None,
    rtol: float | None = None,
    max_iter: int = 1000,
    callback: Callback | None = None,
    return_info: bool = False,
) -> RobustPCAResult | tuple[RobustPCAResult, Info]:
    """Split ``A = L + S`` into a matrix of low rank and a sparse one, such as outliers.

    It minimises the sum of the singular values of `L` plus `weight` times the sum of the moduli in
    `S`, by alternating directions. Each step is one SVD.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    mask : (m, n) or (..., m, n) array of bool, optional
        True where an entry is observed. The others may hold anything: `L` fills them in, and `S`
        is zero there.
    weight : float, optional
        Default: ``1/√(p·max(m, n))``, where `p` is the share that is observed.
    rtol : float, optional
        The most that ``‖A − L − S‖_F`` may be, relative to ``‖A‖_F``. Huge outliers do not loosen
        it: they count for 16 times ``‖L‖_F`` at most, or after 300 steps ``1/√rtol`` times.
        Default: 1e-8, and in float32 1e-5.
    max_iter : int
    callback : callable, optional
        Called as ``callback(step, residual)`` after each step.
    return_info : bool
        Also return an `Info`, with the rank of `L`.

    Raises
    ------
    ConvergenceError
        After `max_iter` steps, with the last `L`.

    Examples
    --------
    >>> low = gq.random.normal((40, 2), rng=0) @ gq.random.normal((2, 40), rng=1)
    >>> outliers = 50 * (np.random.default_rng(2).random((40, 40)) < 0.05)
    >>> L, S = gq.linalg.robust_pca(low + outliers)
    >>> gq.allclose(L, low, atol=1e-4)
    True
    """
    array = matrix_operand(A)
    backend, xp, observed = array._backend, array._backend.xp, _observed(array, mask)
    check_integer(max_iter, "max_iter", 1)
    check_callback(callback)
    default = 1e-8 if array.dtype == np.float64 else 1e-5
    rtol = check_real(default if rtol is None else rtol, "rtol", below=1, allow_zero=False)
    stack = as_stack(backend, array.components, array.shape[:-2])
    seen = xp.where(observed, stack, 0)
    given = scaled_batch(wrap(seen.reshape(4, *array.shape), backend))
    counts = backend.to_host(observed.sum(axis=(1, 2)))
    if array.size and not counts.all():
        raise ValueError(f"mask hides all of {given.locate(counts == 0)}")
    weights = np.sqrt(min(array.shape[-2:]) / np.maximum(counts, 1))
    if weight is not None:
        weights[:] = check_real(weight, "weight", allow_zero=False)

    history: list[float] = []

    def split(given: Batch) -> tuple[QArray, QArray, Info]:
        steps = _pursuit(backend, given.stack, observed, weights, rtol)
        while True:
            L, S, rank, residual, is_done = next(steps)
            history.append(residual)
            if callback is not None:
                callback(len(history), residual)
            if is_done or len(history) >= max_iter:
                break
        info = Info(
            method="admm",
            converged=is_done,
            iterations=len(history),
            history=history,
            rank=given.per_matrix(rank),
        )
        return given.to_qarray(L, power=1), given.to_qarray(S * observed, power=1), info

    # A value that marks missing data may be the largest float, beside which all else underflows.
    sizes = abs(seen).max(axis=0).astype(float)
    with np.errstate(over="ignore"):
        ceiling = xp.asarray(_FARTHEST * _typical(backend, seen))[:, None, None]
    is_far = sizes > ceiling
    if is_far.any():
        nearer = xp.where(
            is_far, seen / xp.where(is_far, sizes, 1) * xp.minimum(ceiling, sizes), seen
        )
        L, S, info = split(scaled_batch(wrap(nearer.astype(seen.dtype).reshape(4, *array.shape))))
        S = wrap(xp.where(is_far.reshape(array.shape), (array - L).components, S.components))
    if not is_far.any() or (abs(L).reshape(sizes.shape) > ceiling / _FARTHEST**0.5).any():
        L, S, info = split(given)
    result = RobustPCAResult(L, S)
    if not info.converged:
        message = f"robust_pca did not converge within max_iter={max_iter}; raise it or rtol"
        raise ConvergenceError(message, result.L, info)
    return (result, info) if return_info else result


def _typical(backend: Backend, A: Stack) -> PerMember:
    """The lower quartile of each member's entries that are not zero; 1 if all are."""
    if not A.size:
        return np.ones(A.shape[1], float)
    sizes = np.sort(backend.to_host(backend.max_abs(A, (0,))).reshape(A.shape[1], -1))
    places = (sizes.shape[1] - 1 + 3 * (sizes == 0).sum(axis=1)) // 4
    typical = sizes[np.arange(len(sizes)), np.minimum(places + 1, sizes.shape[1] - 1)]
    return np.where(typical > 0, typical, 1).astype(float)


def _pursuit(
    backend: Backend, A: Stack, observed: RealArray, weights: PerMember, rtol: float
) -> Iterator[tuple[Stack, Stack, PerMember, float, bool]]:
    """After each step: L, S, the ranks, the largest residual, and whether all have converged.

    A small residual alone proves little, since a large penalty freezes the iterates wherever they
    are. So the penalty grows only while they are close to optimal as well, and shrinks if not.
    Under a large penalty that test grows noisy, so a pass counts for as long as L stays put.
    """
    xp, size = backend.xp, backend.norms(A)
    size = np.where(size > 0, size, 1)
    typical = _typical(backend, A)
    step = size / 2  # the inverse of the penalty
    L, multiplier = xp.zeros(A.shape, dtype=A.dtype), xp.zeros(A.shape, dtype=A.dtype)
    drift = np.full(len(size), np.inf)  # how far L has moved since it last passed
    for count in itertools.count():
        # Where nothing is observed, S takes up the whole difference at no cost.
        rest = A - L + multiplier
        moduli = xp.maximum(backend.modulus(rest), float(np.finfo(A.dtype).tiny))
        threshold = observed * xp.asarray((weights * step).astype(A.dtype)[:, None, None])
        kept = rest * (xp.minimum(moduli, threshold) / moduli)
        # This is A − S + multiplier, without the rounding of the outliers.
        S, target = rest - kept, L + kept
        U, values, Vh = singular_triplets(backend, target)
        values = xp.maximum(values - xp.asarray(step.astype(A.dtype)[:, None]), 0)
        is_used = backend.to_host(values) > 0
        previous, L = L, recombined(backend, U, values, Vh, is_used.sum(axis=0))
        gap, multiplier = target - L - multiplier, target - L  # the gap is A − L − S

        # A long run is one on dense noise, whose last digits mean nothing.
        outweighing = _OUTWEIGHING if count < _LONG_RUN else max(_OUTWEIGHING, rtol**-0.5)
        size_of_low_rank = np.maximum(backend.norms(L), typical)
        scale = np.minimum(size, outweighing * size_of_low_rank)
        residual = backend.norms(gap) / scale
        change = backend.norms(L - previous)
        # What keeps the multiplier from proving that L and S are optimal, relative to its size.
        suboptimal = change / np.maximum(backend.norms(multiplier), np.finfo(float).tiny)
        drift = np.where(suboptimal <= _OPTIMAL, 0, drift + change)
        is_optimal = drift <= _DRIFT * size_of_low_rank
        is_done = (residual <= rtol) & is_optimal
        yield L, S, is_used.sum(axis=1), float(residual.max(initial=0)), bool(is_done.all())
        factor = np.where(is_optimal | (suboptimal < _BALANCE * residual), 1 / _STEP, 1.0)
        factor[residual <= rtol] = _STEP
        factor[is_done] = 1
        step, multiplier = step * factor, times(backend, multiplier, factor)
