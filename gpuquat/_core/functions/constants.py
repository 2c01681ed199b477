"""Arrays that hold one value throughout."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..._backend import backend_named
from ..array import QArray, wrap
from ..checks import check_shape
from ..creation import zeros
from ..dtypes import float_dtype
from ..operands import as_operand, operand_pair
from ..operators import broadcasts_to
from ..types import QArrayLike

Shape = int | Sequence[int]


def empty(shape: Shape, dtype: DTypeLike | None = None, device: str | None = None) -> QArray:
    """An array whose entries are not yet set.

    Examples
    --------
    >>> gq.empty((2, 3)).shape
    (2, 3)
    """
    backend = backend_named(device)
    with backend.activate():
        return wrap(backend.xp.empty((4, *check_shape(shape)), dtype=float_dtype(dtype)))


def full(
    shape: Shape, fill_value: QArrayLike, dtype: DTypeLike | None = None, device: str | None = None
) -> QArray:
    """An array of one value: a real number, or what `asarray` takes, whose dtype and device it has.

    Examples
    --------
    >>> gq.full(2, [0, 1, 0, 0])
    QArray([0+1i+0j+0k, 0+1i+0j+0k])
    """
    if isinstance(fill_value, int | float):
        result = zeros(shape, dtype, device)
        with result._backend.activate():
            result.components[0] = float(fill_value)
        return result
    if isinstance(fill_value, np.integer | np.floating):
        fill_value = np.pad([fill_value], (0, 3))
    value = as_operand(fill_value, "fill_value")
    result = empty(shape, value.dtype if dtype is None else dtype, device or value.device)
    result[...] = value.to(result.device)
    return result


def ones(shape: Shape, dtype: DTypeLike | None = None, device: str | None = None) -> QArray:
    """An array of the quaternion 1.

    Examples
    --------
    >>> gq.ones(2)
    QArray([1+0i+0j+0k, 1+0i+0j+0k])
    """
    return full(shape, 1, dtype, device)


def _like(
    A: QArrayLike, dtype: DTypeLike | None, shape: Shape | None, device: str | None
) -> dict[str, Any]:
    array = as_operand(A, "A")
    return {
        "shape": array.shape if shape is None else shape,
        "dtype": array.dtype if dtype is None else dtype,
        "device": device or array.device,
    }


def _like_form(make: Callable[..., QArray]) -> Callable[..., QArray]:
    def function(
        A: QArrayLike,
        dtype: DTypeLike | None = None,
        *,
        shape: Shape | None = None,
        device: str | None = None,
    ) -> QArray:
        return make(**_like(A, dtype, shape, device))

    name = function.__name__ = function.__qualname__ = f"{make.__name__}_like"
    function.__doc__ = (
        f"`{make.__name__}`, by default with the shape, dtype and device of `A`.\n\n"
        f"Examples\n--------\n>>> gq.{name}(gq.eye(2)).shape\n(2, 2)\n"
    )
    return function


empty_like = _like_form(empty)
zeros_like = _like_form(zeros)
ones_like = _like_form(ones)


def full_like(
    A: QArrayLike,
    fill_value: QArrayLike,
    dtype: DTypeLike | None = None,
    *,
    shape: Shape | None = None,
    device: str | None = None,
) -> QArray:
    """`full`, by default with the shape, dtype and device of `A`.

    Examples
    --------
    >>> gq.full_like(gq.zeros(1), 7)
    QArray([7+0i+0j+0k])
    """
    like = _like(A, dtype, shape, device)
    if not isinstance(fill_value, int | float | np.number):
        _, fill_value = operand_pair(
            lambda _, given: broadcasts_to(given, like["shape"]), A=A, fill_value=fill_value
        )
    return full(fill_value=fill_value, **like)
