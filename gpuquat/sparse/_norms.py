"""Norms of a sparse matrix."""

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from .._backend import HostArray, move
from .._core.hooks import Hook
from .._core.types import Axes
from ._matrix import SparseQMatrix
from ._rows import entry_rows


@Hook
def largest_singular_value(A: SparseQMatrix) -> float:
    """Of a matrix that is not zero."""
    raise NotImplementedError


def _group_norms(moduli: HostArray, indices: HostArray, count: int, ord: float) -> HostArray:
    """The vector norm of each row or column, safe from overflow."""
    maxima = np.zeros(count, float)
    np.maximum.at(maxima, indices, moduli)
    if ord == np.inf:
        return maxima
    sums = np.bincount(indices, (moduli / maxima[indices]) ** ord, count)
    norms: HostArray = maxima * sums ** (1 / ord) if ord else sums
    return norms


def sparse_norm(A: SparseQMatrix, ord: Any, axis: Axes, keepdims: bool) -> Any:
    axes = (0, 1) if axis is None else normalize_axis_tuple(axis, 2)
    moduli, indices = abs(A).data.astype(float), (A._rows.columns, entry_rows(A._rows.starts))

    def along(axis: int, order: float) -> HostArray:
        return _group_norms(moduli, indices[axis], A.shape[1 - axis], order)

    if len(axes) == 1 and (ord is None or (not isinstance(ord, str) and ord >= 0)):
        found = along(axes[0], 2 if ord is None else ord)
    elif len(axes) != 2 or ord not in (None, "fro", 1, -1, 2, np.inf, -np.inf):
        raise ValueError(f"a sparse matrix has no norm ord={ord!r} over {len(axes)} axes")
    elif ord in (None, "fro") or not len(moduli):
        found = _group_norms(moduli, 0 * indices[0], 1, 2)
    elif ord == 2:
        found = np.array([largest_singular_value(A)])
    else:
        sums = along(axes[0] if abs(ord) == 1 else axes[1], 1)
        found = sums.max(keepdims=True) if ord > 0 else sums.min(keepdims=True)
    kept = [1 if a in axes else size for a, size in enumerate(A.shape)]
    result = move(found.astype(A.dtype).reshape(kept), A._backend)
    return result if keepdims else result.squeeze(axes)[()]
