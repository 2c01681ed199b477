"""The least-squares fit of a filter."""

import math
from typing import Any

import numpy as np

from .._backend import on_operand_device
from .._core.array import QArray
from .._core.checks import check_integer, check_real
from .._core.creation import eye, zeros
from .._core.manipulation import concatenate
from .._core.stacks import balancing_factors
from ..linalg import Method, pinv, qr
from ..linalg._operands import matched
from ..linalg._pinv.entry import resolve_method
from ._filter import Filter, as_signal, delayed_samples

_MOST_TAPS = 8192


@on_operand_device
def fit_filter(
    observed: Any,
    target: Any,
    order: int = 8,
    *,
    square: bool = False,
    ridge: float = 0.0,
    widely_linear: bool = False,
    method: str | Method = "auto",
) -> Filter:
    """Find taps for which ``target(t) ≈ Σ observed(t − m) * taps[m]``, for m from 0 to `order`.

    The fit is least squares over every ``t ≥ order``, in memory that does not grow with the
    number of samples times the order. Of equally good taps, it takes those of least norm.

    Parameters
    ----------
    observed, target : (T,) QArray, or real (T, 3) or (T, 4) array
        Three columns are the parts i, j and k. Four have the scalar part first.
    order : int
        The longest delay. There are ``order + 1`` taps, or four times as many, and at most 8192.
    square : bool
        Use only as many equations as there are taps, as the paper does. That interpolates those
        samples, noise included, and predicts others badly.
    ridge : float
        Add ``ridge·‖taps‖²`` to the sum of squared errors.
    widely_linear : bool
        Also filter the three involutions of `observed`. That can express any real linear map
        between the channels.
    method : str or Method
        For the pseudoinverse, as in `pinv`.

    Examples
    --------
    >>> x = gq.random.normal(200, rng=0)
    >>> y = gq.signal.Filter([[1, 0, 2, 0], [0, 0, 0, -1]]).apply(x)
    >>> gq.allclose(gq.signal.fit_filter(x, y, order=1).taps, [[1, 0, 2, 0], [0, 0, 0, -1]])
    True
    """
    resolve_method(method)
    check_real(ridge, "ridge")
    count = (check_integer(order, "order", 0) + 1) * (4 if widely_linear else 1)
    if count > _MOST_TAPS:
        raise ValueError(f"order {order} needs {count} taps, and the limit is {_MOST_TAPS}")
    x, s = matched(as_signal(observed, "observed")[0], as_signal(target, "target")[0])
    if len(x) != len(s):
        raise ValueError(f"observed has {len(x)} samples, but target has {len(s)}")
    needed = order + (count if square else 1)
    if len(x) < needed:
        raise ValueError(f"order {order} needs at least {needed} samples, but there are {len(x)}")
    if square:
        x, s = x[:needed], s[:needed]
    x_scale, s_scale = _unit_scale(x), _unit_scale(s)

    # [X s] shrinks to a triangle chunk by chunk; that changes neither the fit nor its condition.
    system = zeros((0, count + 1), x.dtype, x.device)
    if ridge:
        system = eye(count, count + 1, x.dtype, x.device) * (math.sqrt(ridge) * x_scale)
    for times, block in delayed_samples(x._backend, (x * x_scale).components, order, widely_linear):
        system = concatenate([system, concatenate([block, s[times, None] * s_scale], axis=1)])
        if len(system) > count + 1:
            system = qr(system, "r")
    noise = max(count, 4 * math.sqrt(len(x))) * float(np.finfo(x.dtype).eps)
    taps = (
        pinv(system[:count, :count], method, rtol=noise)
        @ system[:count, count]
        * (x_scale / s_scale)
    )
    return Filter(taps.reshape(4, -1) if widely_linear else taps)


def _unit_scale(signal: QArray) -> float:
    return float(
        balancing_factors(signal._backend.peaks(signal.components[:, None, None]), signal.dtype)[0]
    )
