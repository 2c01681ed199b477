"""Norms, and what follows from the singular values."""

from typing import Any, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..._backend import on_operand_device, to_host
from ..._core.array import QArray
from ..._core.batch import scaled_batch
from ..._core.dispatch import SparseBase
from ..._core.hooks import Hook
from ..._core.operands import DenseOrSparse, as_operand, matrix_operand
from ..._core.rank import ranks_at, relative_cutoff
from ..._core.types import Axes, QArrayLike
from .choice import singular_triplets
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


def matrix_rank(A: QArrayLike, *, rtol: float | None = None) -> Any:
    """The number of singular values above `rtol` times the largest, by default as in `pinv`.

    Examples
    --------
    >>> gq.linalg.matrix_rank(gq.random.normal((6, 2), rng=0) @ gq.random.normal((2, 5), rng=1))
    2
    """
    array = matrix_operand(A)
    cutoff, (values,) = (
        relative_cutoff(rtol, array.shape, array.dtype),
        SCALED_SVDVALS(array).arrays,
    )
    values = to_host(values)
    is_counted = values > cutoff * values[..., :1]
    return int(np.count_nonzero(is_counted)) if values.ndim == 1 else is_counted.sum(axis=-1)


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


@on_operand_device
def null_space(A: QArrayLike, *, rtol: float | None = None) -> QArray:
    """Orthonormal columns `N` that span the solutions of ``A @ N = 0``.

    `rtol` is as in `matrix_rank`. The matrices of a batch must have equal rank.

    Examples
    --------
    >>> A = gq.random.normal((2, 5), rng=0)
    >>> N = gq.linalg.null_space(A)
    >>> N.shape, gq.allclose(A @ N, 0)
    ((5, 3), True)
    """
    given = scaled_batch(A)
    backend = given.backend
    m, n = given.stack.shape[2:]
    cutoff = relative_cutoff(rtol, (m, n), given.stack.dtype)
    _, values, Vh = singular_triplets(backend, given.stack, full=m < n)
    ranks = np.unique(ranks_at(backend.to_host(values), cutoff))
    if len(ranks) > 1:
        raise ValueError(f"the matrices in A have ranks {ranks.tolist()}; pass them one at a time")
    return given.to_qarray(backend.adjoint(Vh[:, :, int(ranks.sum()) :]))
