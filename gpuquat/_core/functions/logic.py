"""Tests on entries, and choosing between them. Their results are plain boolean arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._backend import DeviceArray, move, native_array, on_operand_device
from .. import operators
from ..array import QArray, wrap
from ..dispatch import SparseBase
from ..dtypes import quaternion_components, real_array
from ..operands import as_operand, operands
from ..types import Booleans, QArrayLike


@on_operand_device
def isfinite(A: QArrayLike) -> Booleans:
    """Whether all four components of an entry are finite.

    Examples
    --------
    >>> gq.isfinite([[1, 0, 0, 0], [1, 0, np.inf, 0]])
    array([ True, False])
    """
    (array,) = operands(A)
    return array._backend.xp.isfinite(array.components).all(axis=0)


@on_operand_device
def isnan(A: QArrayLike) -> Booleans:
    """Whether any component of an entry is NaN.

    Examples
    --------
    >>> gq.isnan([[1, 0, 0, 0], [1, 0, np.nan, 0]])
    array([False,  True])
    """
    (array,) = operands(A)
    return array._backend.xp.isnan(array.components).any(axis=0)


@on_operand_device
def isinf(A: QArrayLike) -> Booleans:
    """Whether any component of an entry is infinite.

    Examples
    --------
    >>> gq.isinf([[1, 0, 0, 0], [1, 0, np.inf, 0]])
    array([False,  True])
    """
    (array,) = operands(A)
    return array._backend.xp.isinf(array.components).any(axis=0)


def isclose(
    A: QArrayLike, B: QArrayLike, rtol: float = 1e-5, atol: float = 1e-8, equal_nan: bool = False
) -> Any:
    """Whether ``abs(A - B) <= atol + rtol * abs(B)``, for each entry.

    Examples
    --------
    >>> gq.isclose(gq.from_components([1, 1], [1e-9, 1e-3]), 1)
    array([ True, False])
    """
    a, b = operands(A, B)
    with a._backend.activate(), np.errstate(invalid="ignore", over="ignore"):
        distance = abs(a - b)
        close = ((distance <= atol + abs(b * rtol)) & (distance < np.inf)) | (a == b)
        return close | (isnan(a) & isnan(b)) if equal_nan else close


def allclose(
    A: QArrayLike, B: QArrayLike, rtol: float = 1e-5, atol: float = 1e-8, equal_nan: bool = False
) -> bool:
    """Whether `isclose` holds for every entry.

    A real array whose last axis has length 4 holds components, as in `asarray`, unless it has the
    very shape of the QArray beside it. Then it is real numbers, like any other real array there.

    Examples
    --------
    >>> gq.allclose(gq.eye(2), gq.eye(2) + 1e-12)
    True
    """
    a, b = compared(A, B)
    with a._backend.activate():
        return bool(isclose(a, b, rtol, atol, equal_nan).all())


def compared(A: QArrayLike, B: QArrayLike) -> list[QArray]:
    return operands(_compared(A, B, "A"), _compared(B, A, "B"))


def _compared(value: QArrayLike, other: QArrayLike, name: str) -> Any:
    if isinstance(value, int | float | QArray) or quaternion_components(value) is not None:
        return value
    if isinstance(value, SparseBase):
        return as_operand(value, name)
    if isinstance(other, QArray) or quaternion_components(other) is not None:
        shape = real_array(value, name).shape
        if shape[-1:] != (4,) or shape == as_operand(other, name).shape:
            return value
    return as_operand(value, name)


def array_equal(A: QArrayLike, B: QArrayLike, equal_nan: bool = False) -> bool:
    """Whether two arrays have the same shape and the same entries.

    Examples
    --------
    >>> gq.array_equal(gq.eye(2), np.eye(2))
    True
    """
    a, b = operands(A, B)
    if a.shape != b.shape:
        return False
    with a._backend.activate():
        return bool((((a == b) | (isnan(a) & isnan(b))) if equal_nan else a == b).all())


def where(condition: ArrayLike, A: QArrayLike, B: QArrayLike) -> QArray:
    """The entries of `A` where `condition` holds, and elsewhere those of `B`. All three broadcast.

    Examples
    --------
    >>> v = gq.from_components(0, [1, 5])
    >>> gq.where(abs(v) > 2, v, 0)
    QArray([0+0i+0j+0k, 0+5i+0j+0k])
    """
    if isinstance(condition, QArray):
        raise TypeError("condition must be boolean, not a QArray; compare it, as in A != 0")
    a, b = operands(A, B)
    backend = a._backend
    with backend.activate():
        mask: DeviceArray = move(native_array(condition), backend)
        return wrap(
            backend.xp.where(*operators.aligned(mask[None], a.components, b.components)), backend
        )
