"""Moving entries, where that takes more than a line of `_core/functions/rearranging.py`."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

from .._backend import DeviceArray, arrays_to_host
from .._core.array import QArray, wrap
from .._core.creation import from_components, zeros
from .._core.dtypes import real_array
from .._core.functions import constants, rearranging
from .._core.functions.joining import concatenate, stack
from .._core.functions.logic import where
from .._core.operands import as_operand, is_plain_real, operands
from .._core.operators import broadcasts_to
from .._core.types import Axes, NumpyFunction, QArrayLike
from .keywords import mask_for


def placeholder(A: QArray) -> DeviceArray:
    """A NumPy array of the same shape, which takes no memory."""
    return np.broadcast_to(False, A.shape)


def by_position(original: NumpyFunction, *holding_entries: str) -> NumpyFunction:
    """NumPy moves numbered places about, and the entries follow. A star marks a list of arrays."""
    signature = inspect.signature(original)

    def function(*args: object, **kwargs: object) -> QArray:
        given = signature.bind(*args, **kwargs).arguments
        groups = {
            name: list(given[name[1:]]) if name[0] == "*" else [given[name]]
            for name in holding_entries
            if name.lstrip("*") in given
        }
        arrays = operands(*(value for group in groups.values() for value in group))
        pool = concatenate([zeros(1, arrays[0].dtype, arrays[0].device), *map(np.ravel, arrays)])
        stops = np.cumsum([1, *(array.size for array in arrays)])[1:]
        places = (
            np.arange(n - a.size, n).reshape(a.shape) for a, n in zip(arrays, stops, strict=True)
        )
        moved = {name.lstrip("*") for name in groups}
        options = {
            name: arrays_to_host(value) for name, value in given.items() if name not in moved
        }
        if isinstance(options.get("condition"), QArray):
            options["condition"] = arrays_to_host(options["condition"] != 0)
        for name, value in options.items():
            if any(isinstance(v, QArray) for v in (value if isinstance(value, list) else [value])):
                raise TypeError(f"{name} must be real or boolean, not a QArray")
        for name, group in groups.items():
            own = [next(places) for _ in group]
            options[name.lstrip("*")] = own if name[0] == "*" else own[0]
        xp = pool._backend.xp
        return wrap(xp.take(pool.components, xp.asarray(original(**options)), axis=1))

    return function


def reshaping(original: NumpyFunction) -> NumpyFunction:
    """A function such as `atleast_2d`, which gives each of its arguments axes of length 1."""

    def function(*values: QArrayLike) -> Any:
        results = tuple(
            v.reshape(original(placeholder(v)).shape) if isinstance(v, QArray) else original(v)
            for v in values
        )
        return results if len(results) > 1 else results[0]

    return function


def append(arr: QArrayLike, values: QArrayLike, axis: int | None = None) -> QArray:
    parts = operands(arr, values, fours_fit=True)
    return concatenate(map(np.ravel, parts)) if axis is None else concatenate(parts, axis)


def joined(arrays: Sequence[QArrayLike], axis: int | None = 0) -> QArray:
    if axis is None:
        return concatenate([as_operand(array, "arrays").ravel() for array in arrays])
    return concatenate(arrays, axis)


def column_stack(arrays: Sequence[QArrayLike]) -> QArray:
    parts = operands(*arrays, fours_fit=False)
    return concatenate([part.reshape(-1, 1) if part.ndim < 2 else part for part in parts], 1)


def dstack(arrays: Sequence[QArrayLike]) -> QArray:
    return concatenate([reshaping(np.atleast_3d)(part) for part in operands(*arrays)], 2)


def hsplit(A: QArray, sections: int | Sequence[int]) -> Any:
    return rearranging.split(A, sections, axis=int(A.ndim > 1))


def unstack(A: QArray, axis: int = 0) -> tuple[QArray, ...]:
    return tuple(rearranging.moveaxis(A, axis, 0))


def broadcast_arrays(*values: QArrayLike) -> tuple[Any, ...]:
    shape = np.broadcast_shapes(*map(np.shape, values))
    return tuple(np.broadcast_to(value, shape) for value in values)


def meshgrid(*axes: Any, copy: bool = True, **options: Any) -> tuple[Any, ...]:
    places = np.meshgrid(*(np.arange(np.size(axis)) for axis in axes), copy=False, **options)
    return tuple(np.ravel(axis)[place] for axis, place in zip(axes, places, strict=True))


def sliding_window_view(
    A: QArray, window_shape: int | Sequence[int], axis: Axes = None, writeable: bool = False
) -> QArray:
    np.lib.stride_tricks.sliding_window_view(placeholder(A), window_shape, axis)  # NumPy's errors
    axes = range(A.ndim) if axis is None else normalize_axis_tuple(axis, A.ndim, None, True)
    windows = A._backend.array_function("lib.stride_tricks.sliding_window_view")
    axes = tuple(a + 1 for a in axes)
    return wrap(windows(A.components, window_shape, axes, writeable=writeable))


def diagonal(A: QArray, offset: int = 0, axis1: int = 0, axis2: int = 1) -> QArray:
    """Unlike the method, it takes the first two axes by default."""
    pair = normalize_axis_tuple((axis1, axis2), A.ndim)
    return A.transpose([*(a for a in range(A.ndim) if a not in pair), *pair]).diagonal(offset)


def trace(A: QArray, offset: int = 0, axis1: int = 0, axis2: int = 1) -> QArray:
    return diagonal(A, offset, axis1, axis2).sum(-1)


def reshape(
    A: QArray, shape: Any = None, order: str = "C", newshape: Any = None, copy: bool | None = None
) -> QArray:
    result = A.reshape(newshape if shape is None else shape, order=order)
    is_view = A._backend.overlaps(result.components, A.components)
    if copy is False and A.size and not is_view:
        raise ValueError("this reshape needs a copy")
    return result.copy() if copy and is_view else result


def full_like(
    A: QArray,
    fill_value: QArrayLike,
    dtype: DTypeLike | None = None,
    shape: int | Sequence[int] | None = None,
    device: str | None = None,
) -> QArray:
    """Beside a QArray, a real array is real numbers. Only four bare numbers are one quaternion."""
    if is_plain_real(fill_value) and np.ndim(fill_value):
        real = real_array(fill_value, "fill_value")
        if real.shape != (4,) and broadcasts_to(real.shape, A.shape if shape is None else shape):
            fill_value = from_components(real)
    return constants.full_like(A, fill_value, dtype, shape=shape, device=device)


def chosen(condition: Any, *choices: QArrayLike) -> Any:
    return where(condition, *choices) if choices else condition.nonzero()


def trim_zeros(A: QArray, trim: str = "fb", axis: Axes = None) -> QArray:
    kept = arrays_to_host(A != 0)
    if not set(trim := trim.lower()) <= set("fb"):
        raise ValueError(f"trim must be 'f', 'b' or 'fb', not {trim!r}")
    key = [slice(None)] * A.ndim
    for a in range(A.ndim) if axis is None else normalize_axis_tuple(axis, A.ndim):
        used = kept.nonzero()[a]
        start, stop = (used.min(), used.max() + 1) if used.size else (A.shape[a], 0)
        key[a] = slice(start if "f" in trim else 0, stop if "b" in trim else None)
    return A[tuple(key)]


def apply_along_axis(
    func1d: NumpyFunction, axis: int, arr: QArray, *args: object, **kwargs: object
) -> Any:
    lines = rearranging.moveaxis(arr, axis, -1)
    results = [func1d(lines[index], *args, **kwargs) for index in np.ndindex(lines.shape[:-1])]
    if not results:
        raise ValueError(f"an array of shape {arr.shape} has no lines along axis {axis}")
    xp, others = arr._backend.xp, arr.ndim - 1
    join: NumpyFunction = stack if isinstance(results[0], QArray) else xp.stack
    whole = join([r if isinstance(r, QArray) else xp.asarray(r) for r in results])
    whole = whole.reshape(*lines.shape[:-1], *whole.shape[1:]) if others else whole[0]
    new = range(others, whole.ndim)
    return np.moveaxis(whole, new, [axis % arr.ndim + i for i in range(len(new))])


def apply_over_axes(function: NumpyFunction, A: Any, axes: Any) -> Any:
    for axis in normalize_axis_tuple(axes, A.ndim):
        result = function(A, axis)
        A = result if result.ndim == A.ndim else np.expand_dims(result, axis)
    return A


def piecewise(x: QArray, condlist: Any, funclist: Any, *args: object, **kwargs: object) -> QArray:
    is_list = isinstance(condlist, list | tuple) and np.ndim(condlist[0]) == x.ndim
    masks: list[Any] = [
        mask_for(x, condition) for condition in (condlist if is_list else [condlist])
    ]
    if len(funclist) == len(masks) + 1:
        masks.append(~x._backend.xp.stack(masks).any(axis=0))
    result = zeros(x.shape, x.dtype, x.device)
    for mask, piece in zip(masks, funclist, strict=True):
        result[mask] = piece(x[mask], *args, **kwargs) if callable(piece) else piece
    return result
