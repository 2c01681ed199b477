"""Functions that join and rearrange QArrays."""

from collections.abc import Iterable, Sequence
from typing import cast

from numpy.lib.array_utils import normalize_axis_index

from ..._backend import Tensor, backend_of, common_backend, on_operand_device
from ..array import QArray, wrap
from ..dispatch import SparseBase, joining_duals
from ..operands import DenseOrSparse, as_operand
from ..types import QArrayLike


def _components(arrays: Iterable[QArrayLike]) -> list[Tensor]:
    tensors = [as_operand(array, "arrays").components for array in arrays]
    if not tensors:
        raise ValueError("arrays is empty")
    common_backend(*tensors)
    return tensors


@joining_duals
@on_operand_device
def stack(arrays: Iterable[QArrayLike], axis: int = 0) -> QArray:
    """Join arrays of one shape along a new axis. They may be dual arrays.

    Examples
    --------
    >>> gq.stack([gq.eye(3), gq.zeros((3, 3))]).shape
    (2, 3, 3)
    """
    tensors = _components(arrays)
    axis = normalize_axis_index(axis, tensors[0].ndim)
    return wrap(backend_of(tensors[0]).xp.stack(tensors, axis=axis + 1))


@joining_duals
@on_operand_device
def concatenate(arrays: Iterable[QArrayLike], axis: int = 0) -> QArray:
    """Join arrays along an existing axis. They may be dual arrays.

    Examples
    --------
    >>> gq.concatenate([gq.eye(3), gq.zeros((3, 2))], axis=1).shape
    (3, 5)
    """
    tensors = _components(arrays)
    axis = normalize_axis_index(axis, tensors[0].ndim - 1)
    return wrap(backend_of(tensors[0]).xp.concatenate(tensors, axis=axis + 1))


def reshape(A: QArrayLike, shape: int | Sequence[int]) -> QArray:
    """The same entries in another shape.

    Examples
    --------
    >>> gq.reshape(gq.eye(2), -1).shape
    (4,)
    """
    return as_operand(A, "A").reshape(shape)


def sum(
    A: DenseOrSparse, axis: int | tuple[int, ...] | None = None, *, keepdims: bool = False
) -> QArray:
    """The sum over the given axes, by default all.

    Examples
    --------
    >>> gq.sum([[1, 2, 0, 0], [1, 0, 0, 3]])
    QArray(2+2i+0j+3k)
    """
    array = A if isinstance(A, SparseBase) else as_operand(A, "A")
    return cast(QArray, array.sum(axis, keepdims=keepdims))


def trace(A: QArrayLike) -> QArray:
    """The quaternion-valued trace of each matrix.

    Examples
    --------
    >>> gq.trace(gq.eye(3))
    QArray(3+0i+0j+0k)
    """
    return as_operand(A, "A").trace()


@on_operand_device
def diag(A: QArrayLike, k: int = 0) -> QArray:
    """The `k`-th diagonal of a matrix, or the matrix with a given vector on that diagonal.

    Examples
    --------
    >>> gq.diag(gq.from_components([1, 2])).w
    array([[1., 0.],
           [0., 2.]])
    """
    array = as_operand(A, "A")
    if array.ndim == 2:
        return array.diagonal(k)
    if array.ndim != 1:
        raise ValueError(f"A must be a vector or a matrix, not of shape {array.shape}")
    xp = array._backend.xp
    return wrap(xp.stack([xp.diag(part, k) for part in array.components]))
