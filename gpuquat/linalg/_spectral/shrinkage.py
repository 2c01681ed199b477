"""Singular value thresholding, and robust PCA on it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from ..._backend import (
    Backend,
    HostArray,
    PerMember,
    RealArray,
    Stack,
    move,
    native_array,
    on_operand_device,
)
from ..._core.array import QArray, wrap
from ..._core.checks import check_callback, check_integer, check_real
from ..._core.dtypes import real_array
from ..._core.result import Callback, ConvergenceError, Info
from ..._core.stacks import as_stack, every, times
from .._operands import Balanced, balanced, matrix_operand
from .choice import singular_triplets

_HEADROOM = 64  # that a product needs below the largest float
_STEP = 1.6  # by which the penalty of robust PCA moves
_OPTIMAL, _BALANCE = 1e-3, 10


def _recombined(backend: Backend, U: Stack, values: RealArray, Vh: Stack, used: HostArray) -> Stack:
    """``U·diag(values)·Vh``, without the trailing values that `used` says are zero."""
    kept = len(np.trim_zeros(used, "b"))
    if U.shape[2] < Vh.shape[3]:
        return backend.mul(U[..., :kept] * values[:, None, :kept], Vh[:, :, :kept])
    return backend.mul(U[..., :kept], values[:, :kept, None] * Vh[:, :, :kept])


def _real_values(backend: Backend, values: Any, name: str, shape: tuple[int, ...]) -> RealArray:
    array = move(real_array(values, name), backend)
    if len(array.shape) > len(shape) or any(
        size not in (1, wanted)
        for size, wanted in zip(array.shape[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(f"{name} has shape {array.shape}, but the singular values have {shape}")
    return backend.xp.broadcast_to(array, shape)


@on_operand_device
def svt(A: Any, tau: Any) -> QArray:
    """Shrink the singular values: ``U @ diag(max(S − tau, 0)) @ Vh``, for each matrix.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
    tau : float, array_like or callable
        An array broadcasts against the descending values `S`, of shape ``(..., min(m, n))``. A
        function takes that `S` and returns the values to put in its place.

    Examples
    --------
    >>> A = gq.diag(gq.from_components([5, 0, 1], [0, 3, 0]))
    >>> abs(gq.linalg.svt(A, 2).diagonal()).round(12)
    array([3., 1., 0.])
    >>> abs(gq.linalg.svt(A, lambda S: S * (S > 2)).diagonal()).round(12)
    array([5., 3., 0.])
    """
    array = matrix_operand(A)
    backend, xp = array._backend, array._backend.xp
    shape = (*array.shape[:-2], min(array.shape[-2:]))
    problem = "the result of tau contains NaN or infinity"
    if not callable(tau):
        problem, given_tau = "tau must not be negative or NaN", real_array(tau, "tau")
        if not isinstance(given_tau, np.ndarray):  # on a device, it is checked with the result
            given_tau = xp.where(move(given_tau, backend) >= 0, move(given_tau, backend), np.nan)
        elif not (given_tau >= 0).all():
            raise ValueError(problem)
        tau = _real_values(backend, given_tau, "tau", shape)

    given, U, S, Vh = _decomposed(array)
    with np.errstate(over="ignore"):
        if callable(tau):
            values = _real_values(backend, tau(given.real_result(S)), "the result of tau", shape)
            values, factors = values.reshape(S.shape), np.ones(len(S))
        else:
            factors, tau = given.factors, tau.reshape(S.shape)
            tau = tau if every(factors == 1) else tau * xp.asarray(factors[:, None])
            values = xp.maximum(S - tau, 0)
        values = values.astype(S.dtype, copy=False)
    peaks = backend.to_host(backend.peak(values, (0,)))[0] if values.size else np.zeros(0)
    if not np.isfinite(peaks).all():
        raise ValueError(problem)
    if peaks.max(initial=0) > np.finfo(S.dtype).max / _HEADROOM:
        values, factors = values / _HEADROOM, factors / _HEADROOM
    result = _recombined(backend, U, values, Vh, peaks)
    return replace(given, factors=factors).result(result, power=1)


def _decomposed(array: QArray) -> tuple[Balanced, Stack, RealArray, Stack]:
    """The thin SVD. Small matrices are balanced within their kernel, and need no pass for that."""
    backend, batch_shape = array._backend, array.shape[:-2]
    stack = as_stack(backend, array.components, batch_shape)
    if (small := backend.whole("svd", stack)) and small[2]:
        (U, Vh, S), ones = small[0], np.ones(stack.shape[1])
        return Balanced(backend, stack, ones, ones, batch_shape), U, S, Vh
    given = balanced(array)
    return given, *singular_triplets(backend, given.stack)


class RobustPCAResult(NamedTuple):
    """What `robust_pca` returns: the part of low rank, and the sparse part.

    Examples
    --------
    >>> gq.linalg.robust_pca(gq.zeros((1, 1))).L
    QArray([[0+0i+0j+0k]])
    """

    L: QArray
    S: QArray


def _observed(A: QArray, mask: Any) -> RealArray:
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
    A: Any,
    mask: Any = ...,
    *,
    weight: float | None = ...,
    rtol: float | None = ...,
    max_iter: int = ...,
    callback: Callback | None = ...,
    return_info: Literal[False] = ...,
) -> RobustPCAResult: ...
@overload
def robust_pca(
    A: Any,
    mask: Any = ...,
    *,
    weight: float | None = ...,
    rtol: float | None = ...,
    max_iter: int = ...,
    callback: Callback | None = ...,
    return_info: Literal[True],
) -> tuple[RobustPCAResult, Info]: ...
@on_operand_device
def robust_pca(
    A: Any,
    mask: Any = None,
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
        The most that ``‖A − L − S‖_F / ‖A‖_F`` may be. Default: 1e-8, and in float32 1e-5.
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
    given = balanced(wrap(xp.where(observed, stack, 0).reshape(4, *array.shape), backend))
    counts = backend.to_host(observed.sum(axis=(1, 2)))
    if array.size and not counts.all():
        raise ValueError(f"mask hides all of {given.locate(counts == 0)}")
    weights = np.sqrt(min(array.shape[-2:]) / np.maximum(counts, 1))
    if weight is not None:
        weights[:] = check_real(weight, "weight", allow_zero=False)

    history: list[float] = []
    for L, S, rank, residual, is_done in _pursuit(backend, given.stack, observed, weights, rtol):
        history.append(residual)
        if callback is not None:
            callback(len(history), residual)
        if is_done or len(history) == max_iter:
            result = RobustPCAResult(given.result(L, power=1), given.result(S * observed, power=1))
            info = Info(
                method="admm",
                converged=is_done,
                iterations=len(history),
                history=history,
                rank=given.per_matrix(rank),
            )
            break
    if not info.converged:
        message = f"robust_pca did not converge within max_iter={max_iter}; raise it or rtol"
        raise ConvergenceError(message, result.L, info)
    return (result, info) if return_info else result


def _pursuit(
    backend: Backend, A: Stack, observed: RealArray, weights: PerMember, rtol: float
) -> Iterator[tuple[Stack, Stack, PerMember, float, bool]]:
    """After each step: L, S, the ranks, the largest residual, and whether all have converged.

    A small residual alone proves little, since a large penalty freezes the iterates wherever they
    are. So the penalty grows only while they are close to optimal as well, and shrinks if not.
    """
    xp, size = backend.xp, backend.norms(A)
    size = np.where(size > 0, size, 1)
    step = size / 2  # the inverse of the penalty
    L, multiplier = xp.zeros(A.shape, dtype=A.dtype), xp.zeros(A.shape, dtype=A.dtype)
    while True:
        # Where nothing is observed, S takes up the whole difference at no cost.
        rest = A - L + multiplier
        moduli = xp.maximum(backend.modulus(rest), float(np.finfo(A.dtype).tiny))
        threshold = observed * xp.asarray((weights * step).astype(A.dtype)[:, None, None])
        S = rest * (xp.maximum(moduli - threshold, 0) / moduli)
        target = A - S + multiplier
        U, values, Vh = singular_triplets(backend, target)
        values = xp.maximum(values - xp.asarray(step.astype(A.dtype)[:, None]), 0)
        is_used = backend.to_host(values) > 0
        previous, L = L, _recombined(backend, U, values, Vh, is_used.sum(axis=0))
        multiplier = target - L

        residual = backend.norms(A - L - S) / size
        change = backend.norms(L - previous)
        # What keeps the multiplier from proving that L and S are optimal, relative to its size.
        suboptimal = change / np.maximum(backend.norms(multiplier), np.finfo(float).tiny)
        is_done = (residual <= rtol) & (suboptimal <= _OPTIMAL)
        yield L, S, is_used.sum(axis=1), float(residual.max(initial=0)), bool(is_done.all())
        factor = np.where(suboptimal < np.maximum(_OPTIMAL, _BALANCE * residual), 1 / _STEP, 1.0)
        factor[residual <= rtol] = _STEP
        factor[is_done] = 1
        step, multiplier = step * factor, times(backend, multiplier, factor)
