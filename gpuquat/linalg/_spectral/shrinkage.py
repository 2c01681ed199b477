"""Singular value thresholding."""

import math
from typing import Any

import numpy as np

from ..._backend import Backend, HostArray, RealArray, Stack, is_on_gpu, move, on_operand_device
from ..._core.array import QArray
from ..._core.batch import batch_of
from ..._core.dtypes import real_array
from ..._core.operands import matrix_operand
from ..._core.scaling import ldexp, rescaled
from ..._core.types import QArrayLike
from .singular import SCALED_SVD

_HEADROOM = 6  # the binary orders of magnitude that a product needs below the largest float


def recombined(backend: Backend, U: Stack, values: RealArray, Vh: Stack, used: HostArray) -> Stack:
    """``U·diag(values)·Vh``, without the trailing values that `used` says are zero."""
    kept = len(np.trim_zeros(used, "b"))
    if U.shape[2] < Vh.shape[3]:
        return backend.mul(U[..., :kept] * values[:, None, :kept], Vh[:, :, :kept])
    return backend.mul(U[..., :kept], values[:, :kept, None] * Vh[:, :, :kept])


def _real_values(
    backend: Backend, values: QArrayLike, name: str, shape: tuple[int, ...]
) -> RealArray:
    array = move(real_array(values, name), backend)
    if len(array.shape) > len(shape) or any(
        size not in (1, wanted)
        for size, wanted in zip(array.shape[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(f"{name} has shape {array.shape}, but the singular values have {shape}")
    return backend.xp.broadcast_to(array, shape)


@on_operand_device
def svt(A: QArrayLike, tau: Any) -> QArray:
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
        if is_on_gpu(given_tau):  # it is then checked with the result, which saves a wait
            given_tau = xp.where(move(given_tau, backend) >= 0, move(given_tau, backend), np.nan)
        elif not (given_tau >= 0).all():
            raise ValueError(problem)
        tau = _real_values(backend, given_tau, "tau", shape)

    output, count = SCALED_SVD(array), math.prod(shape[:-1])
    U, Vh = (batch_of(factor).stack for factor in output.arrays[:2])
    S = output.arrays[2].reshape(count, shape[-1])
    exponents = output.result.exponents  # S belongs to the matrix times 2^exponents
    if exponents is None:
        exponents = np.zeros(count, int)
    with np.errstate(over="ignore"):
        if callable(tau):
            true_values = rescaled(backend, S[None, :, None], -exponents).reshape(shape)
            values = _real_values(backend, tau(true_values), "the result of tau", shape)
            values, exponents = values.reshape(S.shape), 0 * exponents
        else:
            tau = tau.reshape(S.shape)
            if exponents.any():
                tau = ldexp(backend, tau.astype(float), exponents[:, None])
            values = xp.maximum(S - tau, 0)
        values = values.astype(S.dtype, copy=False)
    maxima = (
        backend.to_host(backend.max_abs(values, (0,)))[0] if values.size else np.zeros(0, float)
    )
    if not np.isfinite(maxima).all():
        raise ValueError(problem)
    if maxima.max(initial=0) > np.finfo(S.dtype).max / 2**_HEADROOM:
        values, exponents = values / 2**_HEADROOM, exponents - _HEADROOM
    result = recombined(backend, U, values, Vh, maxima)
    return batch_of(array)._replace(exponents=exponents).to_qarray(result, power=1)
