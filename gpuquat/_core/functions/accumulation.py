"""Running sums and products. Quaternions do not commute, so a product runs from left to right."""

import math

from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from ..._backend import Backend, Tensor, on_operand_device
from ..array import QArray, wrap
from ..operands import as_operand
from ..types import QArrayLike
from .constants import ones

_FEW_LINES = 8  # More adjacent lines fill a vector, and are multiplied together.


def _along(A: QArrayLike, axis: int | None) -> tuple[Backend, Tensor, int]:
    array = as_operand(A, "A")
    array = array.reshape(-1) if axis is None else array
    return array._backend, array.components, normalize_axis_index(axis or 0, array.ndim) + 1


@on_operand_device
def cumsum(A: QArrayLike, axis: int | None = None) -> QArray:
    """Running sums along an axis, by default of the flattened array.

    Examples
    --------
    >>> gq.cumsum([[1, 0, 0, 0], [0, 0, 1, 0]])
    QArray([1+0i+0j+0k, 1+0i+1j+0k])
    """
    backend, tensor, axis = _along(A, axis)
    return wrap(backend.xp.cumsum(tensor, axis=axis, dtype=float).astype(tensor.dtype, copy=False))


def _pairs(backend: Backend, tensor: Tensor) -> Tensor:
    """Along the last axis, each even entry times the next."""
    return backend.hamilton(tensor[..., :-1:2], tensor[..., 1::2])


def _running_products(backend: Backend, tensor: Tensor) -> Tensor:
    """By halving, since products may be grouped at will: two for each entry, in few passes."""
    result = tensor.copy()
    if tensor.shape[-1] > 1:
        result[..., 1::2] = odd = _running_products(backend, _pairs(backend, tensor))
        later = tensor[..., 2::2]
        result[..., 2::2] = backend.hamilton(odd[..., : later.shape[-1]], later)
    return result


@on_operand_device
def cumprod(A: QArrayLike, axis: int | None = None) -> QArray:
    """``A[0]``, ``A[0]·A[1]``, … along an axis, by default of the flattened array.

    Examples
    --------
    >>> gq.cumprod([[0, 1, 0, 0], [0, 0, 1, 0]])
    QArray([0+1i+0j+0k, 0+0i+0j+1k])
    """
    backend, tensor, axis = _along(A, axis)
    lines, result = tensor.swapaxes(axis, -1), None
    if tensor.size and math.prod(tensor.shape[axis + 1 :]) <= _FEW_LINES:
        result = backend.running_products(lines.reshape(4, -1, lines.shape[-1]))
    result = _running_products(backend, lines) if result is None else result.reshape(lines.shape)
    return wrap(result.swapaxes(axis, -1), backend)


@on_operand_device
def prod(
    A: QArrayLike, axis: int | tuple[int, ...] | None = None, *, keepdims: bool = False
) -> QArray:
    """``A[0]·A[1]·…`` over the given axes, by default all, with the last of them running fastest.

    Examples
    --------
    >>> gq.prod([[0, 1, 0, 0], [0, 0, 1, 0]])
    QArray(0+0i+0j+1k)
    """
    array = as_operand(A, "A")
    backend, every = array._backend, range(array.ndim)
    axes = sorted(every if axis is None else normalize_axis_tuple(axis, array.ndim))
    others = [a for a in every if a not in axes]
    shape = tuple(array.shape[a] for a in others)
    if array.size:
        tensor = array.transpose([*others, *axes]).components.reshape(4, *shape, -1)
        while tensor.shape[-1] > 1:
            paired = _pairs(backend, tensor)
            if tensor.shape[-1] % 2:
                paired[..., -1:] = backend.hamilton(paired[..., -1:], tensor[..., -1:])
            tensor = paired
        result = wrap(tensor[..., 0].copy(), backend)
    else:
        result = ones(shape, array.dtype, array.device)
    return (
        result.reshape([1 if a in axes else array.shape[a] for a in every]) if keepdims else result
    )
