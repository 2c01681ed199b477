"""Norms and the condition number."""

from typing import Any, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..._backend import on_operand_device
from ..._core.dispatch import SparseBase
from ..._core.hooks import Hook
from ..._core.operands import DenseOrSparse, as_operand
from ..._core.types import Axes, QArrayLike
from .singular import SCALED_SVDVALS, svdvals

_SPECTRAL = {2: slice(1), -2: slice(-1, None), "nuc": slice(None)}
_MATRIX_ORDERS = (None, "fro", "nuc", 1, -1, 2, -2, np.inf, -np.inf)


@Hook
def sparse_norm(A: Any, ord: float | str | None, axis: Axes, keepdims: bool) -> Any:
    """`norm` of a `SparseQMatrix`."""
    raise NotImplementedError


@on_operand_device
def norm(
    A: DenseOrSparse,
    ord: float | str | None = None,
    axis: int | tuple[int, int] | None = None,
    keepdims: bool = False,
) -> Any:
    """A vector or matrix norm, with the orders of `numpy.linalg.norm`, safe from overflow.

    With neither `ord` nor `axis`, the 2-norm of all entries. With `ord` alone, the norm of a
    vector, or of each matrix in the last two axes. A sparse matrix has all but the matrix norms
    −2 and "nuc", and no negative order along an axis.

    Examples
    --------
    >>> float(gq.linalg.norm([[1, 1, 1, 1], [0, 0, 0, 0]]))
    2.0
    >>> gq.linalg.norm(gq.stack([gq.eye(4), 3 * gq.eye(4)]), "fro")
    array([2., 6.])
    """
    if isinstance(A, SparseBase):
        return sparse_norm(A, ord, axis, keepdims)
    array = as_operand(A, "A")
    backend = array._backend
    xp = backend.xp
    if ord is None and axis is None and not keepdims and array.size:  # Fast path, as in a loop.
        parts = array._components
        return backend.euclidean_norm(parts, tuple(range(parts.ndim))).reshape(())[()]
    if axis is None:
        axes = tuple(range(array.ndim))[0 if ord is None else -2 :]
    else:
        axes = normalize_axis_tuple(axis, array.ndim)
    if ord is not None and (
        len(axes) not in (1, 2)
        or (len(axes) == 2 and ord not in _MATRIX_ORDERS)
        or (len(axes) == 1 and isinstance(ord, str))
    ):
        raise ValueError(f"ord={ord!r} is not a norm over {len(axes)} axes")
    kept_shape = tuple(1 if a in axes else size for a, size in enumerate(array.shape))

    if not array.size:
        result = xp.zeros(kept_shape, dtype=array.dtype)
    elif len(axes) == 2 and ord in _SPECTRAL:
        others = [a for a in range(array.ndim) if a not in axes]
        result = svdvals(array.transpose([*others, *axes]))[..., _SPECTRAL[ord]].sum(axis=-1)
    elif ord in (None, "fro", 2):
        result = backend.euclidean_norm(array.components, (0, *(a + 1 for a in axes)))
    else:
        moduli = abs(array)
        scale: Any = 1
        if len(axes) == 1 and ord != 0:  # by the entry that weighs most, so that no power overflows
            heaviest = moduli.min(axis=axes, keepdims=True) if cast(float, ord) < 0 else moduli
            scale = backend.scale(heaviest, axes)
        with np.errstate(divide="ignore", over="ignore" if len(axes) == 1 else None):
            result = xp.linalg.norm(moduli / scale, ord, axes, keepdims=True)
        result = scale * result
    result = result.reshape(kept_shape)
    return result if keepdims else result.squeeze(axes)[()]


@on_operand_device
def cond(A: QArrayLike) -> Any:
    """The largest singular value over the smallest; infinity if that is zero.

    Examples
    --------
    >>> round(float(gq.linalg.cond(gq.diag(gq.from_components([8, 0], [0, 2])))), 12)
    4.0
    """
    (values,) = SCALED_SVDVALS(A).arrays
    if not values.shape[-1]:
        raise ValueError("A is empty, and has no condition number")
    largest, smallest = values[..., 0][()], values[..., -1][()]
    with np.errstate(divide="ignore", over="ignore"):
        return (largest + (largest == 0)) / smallest
