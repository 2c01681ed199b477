"""NumPy's functions that write into their first argument. Places are worked out on the host."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backend import HostArray, arrays_to_host
from .._core.array import QArray
from .._core.functions.logic import where as choose
from .._core.functions.rearranging import broadcast_to
from .._core.operands import operands
from .._core.types import NumpyFunction, QArrayLike
from .keywords import mask_for


def _values_for(A: QArrayLike, values: QArrayLike) -> QArray:
    if not isinstance(A, QArray):
        raise TypeError("a real array cannot receive quaternions")
    return operands(A, values, fours_fit=True)[1]


def _places(A: QArray) -> HostArray:
    return np.arange(A.size).reshape(A.shape)


def put(A: QArray, indices: ArrayLike, values: QArrayLike, mode: Any = "raise") -> None:
    """The values repeat as far as needed. Of two for one place, the later stays."""
    given, places = _values_for(A, values).ravel(), np.ravel(arrays_to_host(indices))
    if not (places.size and given.size):
        return
    if mode == "raise":
        if not -A.size <= places.min() <= places.max() < A.size:
            raise IndexError(f"an index is out of bounds for {A.size} entries")
        mode = "wrap"
    places = np.ravel_multi_index((places,), (A.size,), mode)
    distinct, from_end = np.unique(places[::-1], return_index=True)
    target = A if A.ndim else A[None]
    target[np.unravel_index(distinct, target.shape)] = given[
        (len(places) - 1 - from_end) % len(given)
    ]


def _marked(A: QArray, mask: ArrayLike) -> HostArray:
    if np.size(mask) != A.size:
        raise ValueError(f"the mask has {np.size(mask)} entries, and the array {A.size}")
    return np.flatnonzero(arrays_to_host(mask != 0 if isinstance(mask, QArray) else mask))


def place(A: QArray, mask: ArrayLike, values: QArrayLike) -> None:
    if len(places := _marked(A, mask)) and not _values_for(A, values).size:
        raise ValueError("there are no values to place")
    put(A, places, values)


def putmask(A: QArray, mask: ArrayLike, values: QArrayLike) -> None:
    if (given := _values_for(A, values).ravel()).size:
        put(A, places := _marked(A, mask), given[places % len(given)])


def fill_diagonal(A: QArray, values: QArrayLike, wrap: bool = False) -> None:
    if A.ndim < 2 or (A.ndim > 2 and len(set(A.shape)) > 1):
        raise ValueError(f"only a matrix or a cube has a diagonal, not shape {A.shape}")
    step = sum(math.prod(A.shape[axis + 1 :]) for axis in range(A.ndim))
    put(A, np.arange(0, A.size if wrap else min(A.size, A.shape[1] ** A.ndim), step), values)


def put_along_axis(A: QArray, indices: ArrayLike, values: QArrayLike, axis: int | None) -> None:
    given, places = (
        _values_for(A, values),
        np.take_along_axis(_places(A), arrays_to_host(indices), axis),
    )
    put(A, places, broadcast_to(given, places.shape))


def copyto(A: QArray, values: Any, casting: Any = "same_kind", where: ArrayLike = True) -> None:
    given = _values_for(A, values)
    if not np.can_cast(dtype := getattr(values, "dtype", A.dtype), A.dtype, casting):
        raise TypeError(f"cannot cast from {dtype} to {A.dtype} by the rule {casting!r}")
    A[...] = given if where is True else choose(mask_for(A, where), given, A)


def at(ufunc: np.ufunc, ours: NumpyFunction) -> NumpyFunction:
    """``ufunc.at``: a place that is named twice is worked on twice, in order."""

    def function(A: QArray, key: Any, *values: QArrayLike) -> None:
        given = [_values_for(A, value) for value in values]
        if not getattr(A.components.flags, "writeable", True):  # NumPy's own `at` does not look
            raise ValueError("assignment destination is read-only")
        places = _places(A)[
            tuple(map(arrays_to_host, key)) if isinstance(key, tuple) else arrays_to_host(key)
        ]
        given = [broadcast_to(value, places.shape).flatten() for value in given]
        xp, target, places = A._backend.xp, A if A.ndim else A[None], places.ravel()
        is_sum = ufunc in (np.add, np.subtract)
        if is_sum and target.components.flags.c_contiguous:
            target = target.reshape(-1)  # With one index, NumPy's `at` is several times as fast.
        index = (places,) if target.ndim == 1 else np.unravel_index(places, target.shape)
        if is_sum:
            terms = (given[0] if ufunc is np.add else -given[0]).astype(A.dtype, copy=False)
            for part, term in zip(target.components, terms.components, strict=True):
                xp.add.at(part, tuple(map(xp.asarray, index)), term)
            return
        order = np.argsort(places, kind="stable")
        turns = np.arange(len(order)) - np.searchsorted(places[order], places[order])
        result = target.copy()  # so that an error leaves the array as it was
        for turn in range(turns.max(initial=-1) + 1):
            now = order[turns == turn]
            key = tuple(axis[now] for axis in index)
            result[key] = ours(result[key], *(value[now] for value in given))
        target[...] = result

    return function
