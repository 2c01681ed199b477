"""Random quaternion arrays. A seed gives the same numbers on every device."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ._core.array import QArray
from ._core.checks import check_shape
from ._core.creation import asarray
from ._core.dtypes import float_dtype
from .linalg import qr

__all__ = ["normal", "uniform", "unitary"]

_Seed: TypeAlias = "int | np.random.Generator | None"  # quoted, since NumPy loads this lazily


def normal(
    shape: int | Sequence[int],
    rng: _Seed = None,
    dtype: DTypeLike | None = None,
    device: str | None = None,
) -> QArray:
    """Quaternions whose four components are independent standard normal numbers.

    Examples
    --------
    >>> gq.random.normal((3, 2), rng=0).shape
    (3, 2)
    """
    tensor = np.random.default_rng(rng).standard_normal((4, *check_shape(shape)))
    return asarray(tensor, axis=0, dtype=dtype, device=device)


def uniform(
    shape: int | Sequence[int],
    rng: _Seed = None,
    dtype: DTypeLike | None = None,
    device: str | None = None,
) -> QArray:
    """Quaternions whose four components are independent and uniform on [0, 1).

    Examples
    --------
    >>> bool(gq.random.uniform(100, rng=0).components.min() >= 0)
    True
    """
    tensor = np.random.default_rng(rng).random((4, *check_shape(shape)), dtype=float_dtype(dtype))
    return asarray(tensor, axis=0, device=device)


def unitary(
    shape: int | Sequence[int],
    rng: _Seed = None,
    dtype: DTypeLike | None = None,
    device: str | None = None,
) -> QArray:
    """Unitary matrices, distributed evenly over their group.

    `shape` is ``n`` for one n×n matrix, or ``(..., m, n)``. A matrix that is not square has
    orthonormal columns or rows, whichever are fewer.

    Examples
    --------
    >>> U = gq.random.unitary(3, rng=0)
    >>> gq.allclose(U.H @ U, gq.eye(3))
    True
    """
    sizes = check_shape(shape) * (1 if isinstance(shape, Sequence) else 2)
    if len(sizes) < 2:
        raise ValueError(f"shape must be n or (..., m, n), not {shape}")
    *batch, m, n = sizes
    Q = qr(normal((*batch, max(m, n), min(m, n)), rng)).Q  # even, as R's diagonal is positive
    return asarray(Q if m >= n else Q.H, dtype=dtype, device=device)
