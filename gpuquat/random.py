"""Random quaternion arrays. A seed gives the same numbers on every device."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ._core.array import QArray
from ._core.checks import check_shape
from ._core.creation import asarray
from ._core.dtypes import float_dtype

__all__ = ["normal", "uniform"]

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
