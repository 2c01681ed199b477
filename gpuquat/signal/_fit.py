"""The least-squares fit of a filter."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from .._backend import H, on_operand_device
from .._core.array import QArray, wrap
from .._core.checks import check_integer, check_real
from .._core.creation import eye
from .._core.functions.joining import concatenate
from .._core.operands import matched
from .._core.result import ConvergenceError
from .._core.scaling import unit_exponents
from .._core.types import QArrayLike
from ..linalg import Method, cholesky, cond, pinv, qr
from ..linalg._pinv.entry import resolve_method
from ._filter import Filter, as_signal, delayed_samples

_MOST_TAPS = 8192
_LONG = 64  # samples for each tap, from which the normal equations save time


@on_operand_device
def fit_filter(
    observed: QArrayLike,
    target: QArrayLike,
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
    x_scale, s_scale = 2.0 ** _unit_exponent(x), 2.0 ** _unit_exponent(s)

    signals = (x * x_scale).components, order, widely_linear, (s * s_scale).components

    def chunks() -> Iterator[QArray]:
        """``[X s]``, some rows at a time."""
        if ridge:
            yield eye(count, count + 1, x.dtype, x.device) * (math.sqrt(ridge) * x_scale)
        yield from (block for _, block in delayed_samples(x._backend, *signals))

    noise = max(count, 4 * math.sqrt(len(x))) * float(np.finfo(x.dtype).eps)
    invert = partial(pinv, method=method, rtol=noise)
    # The first rows predict the condition, which can save a useless pass.
    is_promising = len(x) > _LONG * count and _gram_factor(islice(chunks(), 2)) is not None
    taps = _by_normal_equations(chunks, invert) if is_promising else None
    if taps is None:
        triangle = _triangle(chunks(), count + 1)
        taps = invert(triangle[:count, :count]) @ triangle[:count, count]
    taps = taps * (x_scale / s_scale)
    return Filter(taps.reshape(4, -1) if widely_linear else taps)


def _gram_factor(chunks: Iterator[QArray]) -> tuple[QArray, QArray] | None:
    """R with ``RᴴR = XᴴX``, and ``Xᴴs``; None if squaring the condition loses half the digits."""
    gram: Any = 0
    for block in chunks:
        stack = block.components[:, None]
        gram = wrap(block._backend.mul(H(stack), stack, hermitian=True)[:, 0]).astype(float) + gram
    try:
        root = cholesky(gram[:-1, :-1], upper=True).astype(block.dtype)
    except ConvergenceError:
        return None
    is_sound = cond(root) < np.finfo(root.dtype).eps ** -0.25
    return (root, gram[:-1, -1].astype(root.dtype)) if is_sound else None


def _by_normal_equations(
    chunks: Callable[[], Iterator[QArray]], invert: Callable[[QArray], QArray]
) -> QArray | None:
    """With one correction from the residual, which brings back the digits that they lose."""
    if (found := _gram_factor(chunks())) is None:
        return None
    inverse = invert(found[0])
    taps = inverse @ (inverse.H @ found[1])
    gradient: Any = 0
    for block in chunks():
        residual = block[:, -1] - block[:, :-1] @ taps
        gradient = (residual.conj() @ block[:, :-1]).astype(float) + gradient
    corrected: QArray = taps + inverse @ (inverse.H @ gradient.conj().astype(taps.dtype))
    return corrected


def _triangle(chunks: Iterator[QArray], width: int) -> QArray:
    """R of all rows. Shrinking them chunk by chunk changes neither the fit nor its condition."""
    parts: list[QArray] = []
    for block in chunks:
        if (half := len(block) // 2) >= 4 * width:  # two halves keep two threads busy
            parts += [*qr(block[: 2 * half].reshape(2, half, width), "r"), block[2 * half :].copy()]
        else:
            parts.append(block.copy())
        if sum(map(len, parts)) > _LONG * width // 8:
            parts = [qr(concatenate(parts), "r")]
    system = concatenate(parts)
    return qr(system, "r") if len(system) > width else system


def _unit_exponent(signal: QArray) -> int:
    maxima = signal._backend.member_max_abs(signal.components[:, None, None])
    return int(unit_exponents(maxima, signal.dtype)[0])
