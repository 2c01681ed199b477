"""Reductions with NumPy's `where` and `initial`, moments, and their forms that pass over NaN."""

import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike

from .._backend import arrays_to_host
from .._core.array import QArray
from .._core.functions import accumulation, logic
from .._core.functions.joining import stack
from .._core.functions.rearranging import pad, take, vstack
from .._core.operands import as_operand, operands
from .._core.types import Axes, NumpyFunction, QArrayLike
from .keywords import mask_for, real_for


def _filled(A: QArray, where: ArrayLike, neutral: int) -> QArray:
    if where is True:
        return A
    return logic.where(A._backend.xp.broadcast_to(mask_for(A, where), A.shape), A, neutral)


def _count(A: QArray, axis: Axes, keepdims: bool, where: ArrayLike) -> Any:
    if where is True:
        axes = range(A.ndim) if axis is None else normalize_axis_tuple(axis, A.ndim)
        return math.prod(A.shape[a] for a in axes)
    mask = A._backend.xp.broadcast_to(mask_for(A, where), A.shape)
    return mask.sum(axis=axis, keepdims=keepdims).astype(A.dtype)


def total(
    A: QArrayLike,
    axis: Axes = None,
    keepdims: bool = False,
    initial: QArrayLike | None = None,
    where: ArrayLike = True,
) -> QArray:
    result = _filled(as_operand(A, "A"), where, 0).sum(axis, keepdims=keepdims)
    return result if initial is None else result + initial


def product(
    A: QArrayLike,
    axis: Axes = None,
    keepdims: bool = False,
    initial: QArrayLike | None = None,
    where: ArrayLike = True,
) -> QArray:
    result = accumulation.prod(_filled(as_operand(A, "A"), where, 1), axis, keepdims=keepdims)
    return result if initial is None else result.__rmul__(initial)


def mean(A: QArray, axis: Axes = None, keepdims: bool = False, where: ArrayLike = True) -> QArray:
    result: QArray = total(A, axis, keepdims, where=where) / _count(A, axis, keepdims, where)
    return result


def var(
    A: QArray,
    axis: Any = None,
    ddof: float = 0,
    keepdims: bool = False,
    where: Any = True,
    **options: Any,
) -> Any:
    """The mean of ``|A − mean|²``, which is real."""
    if ddof and "correction" in options:
        raise ValueError("ddof and correction cannot both be given")
    centre = options["mean"] if "mean" in options else mean(A, axis, True, where)
    deviations, backend = _filled(A - centre, where, 0).components, A._backend
    axes = range(A.ndim) if axis is None else normalize_axis_tuple(axis, A.ndim)
    squares = backend.sum(deviations * deviations, (0, *(a + 1 for a in axes)))[0, ...]
    freedom = _count(A, axis, keepdims, where) - options.get("correction", ddof)
    return ((squares if keepdims else squares.squeeze(tuple(axes))) / (freedom * (freedom > 0)))[()]


def std(A: QArray, **options: Any) -> Any:
    return var(A, **options) ** 0.5


def without_nan(function: NumpyFunction) -> NumpyFunction:
    return lambda A, where=True, **options: function(
        A, where=mask_for(A, where) & ~logic.isnan(A), **options
    )


def nan_as(neutral: int, function: NumpyFunction) -> NumpyFunction:
    return lambda A, axis=None: function(logic.where(logic.isnan(A), neutral, A), axis)


def cumulative(function: NumpyFunction, neutral: int) -> NumpyFunction:
    """The array API's form of `cumsum` or `cumprod`."""

    def running(A: QArray, axis: int | None = None, include_initial: bool = False) -> QArray:
        if axis is None and A.ndim > 1:
            raise ValueError("an array of several axes needs axis=")
        result: QArray = function(A, axis)
        if include_initial:
            widths = [(int(a == (axis or 0) % result.ndim), 0) for a in range(result.ndim)]
            result = pad(result, widths, constant_values=neutral)
        return result

    return running


def reduceat(reduce: NumpyFunction) -> NumpyFunction:
    def function(A: QArray, indices: ArrayLike, axis: int = 0) -> QArray:
        starts = np.asarray(arrays_to_host(indices), dtype=np.intp)
        np.add.reduceat(np.broadcast_to(False, A.shape[axis]), starts)  # NumPy's errors
        stops = np.maximum([*starts[1:], A.shape[axis]], starts + 1)
        runs = (take(A, range(*ends), axis) for ends in zip(starts, stops, strict=True))
        return (
            stack([reduce(run, axis) for run in runs], axis) if len(starts) else take(A, [], axis)
        )

    return function


def average(
    A: QArrayLike,
    axis: Axes = None,
    weights: ArrayLike | None = None,
    returned: bool = False,
    keepdims: bool = False,
) -> Any:
    if not isinstance(A, QArray):
        raise TypeError("weights must be real, not a QArray")
    xp = A._backend.xp
    shares = xp.ones(A.shape, dtype=A.dtype) if weights is None else real_for(A, weights, "weights")
    if shares.shape != A.shape:
        axes = () if axis is None else normalize_axis_tuple(axis, A.ndim)
        if shares.shape != tuple(A.shape[a] for a in axes):
            raise ValueError(f"weights of shape {shares.shape} do not fit axis {axis} of {A.shape}")
        sizes = [size if a in axes else 1 for a, size in enumerate(A.shape)]
        shares = xp.broadcast_to(shares.transpose(*np.argsort(axes)).reshape(sizes), A.shape)
    scale = shares.sum(axis=axis, keepdims=keepdims)
    if not scale.all():
        raise ZeroDivisionError("the weights sum to zero")
    result = (A * shares).sum(axis, keepdims=keepdims) / scale
    return (result, scale) if returned else result


def cov(
    m: QArrayLike,
    y: QArrayLike | None = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: int | None = None,
    fweights: ArrayLike | None = None,
    aweights: ArrayLike | None = None,
) -> QArray:
    """``C[i, j]`` is the mean of ``(xᵢ − μᵢ)·conj(xⱼ − μⱼ)``, so `C` is Hermitian."""
    given = operands(m) if y is None else operands(m, y, fours_fit=False)
    if any(part.ndim > 2 for part in given):
        raise ValueError("the samples must be a vector or a matrix")
    X = vstack([part if rowvar else part.T for part in given])
    ones = X._backend.xp.ones(X.shape[1], dtype=X.dtype)
    counts, trust = (ones if w is None else real_for(X, w, "weights") for w in (fweights, aweights))
    if {counts.shape, trust.shape} != {ones.shape} or (counts < 0).any() or (trust < 0).any():
        raise ValueError(f"the weights must be {len(ones)} numbers, none of them negative")
    centre, scale = average(X, 1, shares := counts * trust, True, True)
    freedom = scale - (int(not bias) if ddof is None else ddof) * (shares * trust).sum() / scale
    weighted = (X - centre) * shares**0.5
    C = weighted @ weighted.H / (freedom * (freedom > 0))
    result: QArray = ((C + C.H) / 2).squeeze()
    return result


def corrcoef(x: QArrayLike, y: QArrayLike | None = None, rowvar: bool = True) -> QArray:
    C = cov(x, y, rowvar)
    if not C.ndim:
        return C / C.w
    deviations = C.diagonal().w ** 0.5
    return C / deviations[:, None] / deviations


def of_nonzero(name: str) -> NumpyFunction:
    """A function that asks only which entries are not zero."""

    def function(*values: QArrayLike, **options: Any) -> Any:
        like = next(value for value in values if isinstance(value, QArray))
        masks = (v != 0 if isinstance(v, QArray) else mask_for(like, v) for v in values)
        if (where := options.pop("where", True)) is not True:
            masks = (
                m & w if name == "any" else m | ~w for m in masks for w in [mask_for(like, where)]
            )
        if name == "count_nonzero":  # CuPy's has no keepdims
            return next(masks).sum(**options)
        return getattr(like._backend.xp, name)(*masks, **options)

    return function
