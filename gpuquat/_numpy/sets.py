"""Sets of quaternions, on the host. They come sorted by w, then x, y and z, as complex ones do."""

from typing import Any

import numpy as np

from .._backend import HostArray, move
from .._core.array import QArray
from .._core.creation import asarray
from .._core.operands import operands
from .._core.types import NumpyFunction, QArrayLike


def _numbered(arrays: list[QArray], equal_nan: bool) -> tuple[QArray, list[HostArray]]:
    """The distinct entries, and each array with the number of an entry in its place."""
    rows = np.concatenate([array.to_numpy().reshape(-1, 4) for array in arrays])
    rows[is_nan := np.isnan(rows).any(axis=1)] = np.nan
    distinct, known = np.unique(rows[~is_nan], axis=0, return_inverse=True)
    numbers = np.empty(len(rows), int)
    numbers[~is_nan] = known.ravel()
    numbers[is_nan] = len(distinct) + (0 if equal_nan else np.arange(is_nan.sum()))
    parts = np.split(numbers, np.cumsum([array.size for array in arrays])[:-1])
    entries = asarray(np.concatenate([distinct, rows[is_nan]]), device=arrays[0].device)
    return entries, [part.reshape(a.shape) for part, a in zip(parts, arrays, strict=True)]


def on_numbers(original: NumpyFunction, gives_entries: bool = True) -> NumpyFunction:
    """NumPy's function runs on the numbers, and its first result is turned back into entries."""

    def function(*values: QArrayLike, **options: Any) -> Any:
        arrays = operands(*values)
        entries, numbers = _numbered(arrays, options.get("equal_nan", original is np.unique))
        if original is np.isin:
            options.pop("kind", None)
        result = original(*numbers, **options)
        if not gives_entries:
            return move(result, entries._backend)
        if not isinstance(result, tuple):
            is_in_given_order = original is np.setdiff1d and options.get("assume_unique")
            return entries[result if is_in_given_order else np.sort(result)]
        parts = entries[result[0]], *(move(part, entries._backend) for part in result[1:])
        return getattr(result, "_make", tuple)(parts)

    return function
