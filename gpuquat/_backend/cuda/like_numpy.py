"""NumPy's meaning for the functions whose namesakes in CuPy 14 differ from it.

Each replacement has the name of NumPy's function, and its comment says what CuPy's does instead.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from ..arrays import DeviceArray, Namespace
from .maps import CudaMaps

_MOST_TERMS = 2**22  # of a convolution that are formed at once
_REPEATING_PADS = ("reflect", "symmetric", "wrap")
_SPLIT_AXES = {"array_split": 0, "split": 0, "vsplit": 0, "dsplit": 2}


def sliding_window_view(
    xp: Namespace, x: DeviceArray, window_shape: Any, axis: Any, writeable: bool = False
) -> DeviceArray:
    """CuPy's sorts the axes but not their windows, and refuses an axis that is named twice."""
    outline = np.broadcast_to(False, x.shape)
    shape = np.lib.stride_tricks.sliding_window_view(outline, window_shape, axis).shape
    strides = (*x.strides, *(x.strides[a] for a in axis))
    windows: DeviceArray = xp.lib.stride_tricks.as_strided(x, shape, strides)
    return windows


def convolve(xp: Namespace, a: DeviceArray, v: DeviceArray, mode: str = "full") -> DeviceArray:
    """CuPy's takes the FFT, so that one NaN or one huge entry spoils every result."""
    return _direct_convolution(xp, a, v, mode, is_correlation=False)


def correlate(xp: Namespace, a: DeviceArray, v: DeviceArray, mode: str = "valid") -> DeviceArray:
    """As `convolve`, for real arrays."""
    return _direct_convolution(xp, a, v[::-1], mode, is_correlation=True)


def _direct_convolution(
    xp: Namespace, a: DeviceArray, v: DeviceArray, mode: Any, *, is_correlation: bool
) -> DeviceArray:
    # NumPy checks the arguments, on two entries of each. Its result's length then tells the mode.
    small_a, small_v = (np.ones([2 if size else 0 for size in x.shape], float) for x in (a, v))
    length = len(np.convolve(small_a, small_v, mode))
    short, long = sorted((a, v), key=len)
    k, n = len(short), len(long)
    full = xp.zeros(n + k - 1, dtype=np.result_type(a.dtype, v.dtype))
    rows = max(1, min(k, _MOST_TERMS // n))
    for start in range(0, k, rows):
        count = min(rows, k - start)
        terms = xp.zeros((count, n + count), dtype=full.dtype)
        terms[:, :n] = short[start : start + count, None] * long
        # Read with rows that are one shorter, row i is shifted by i places.
        shifted = terms.reshape(-1)[: count * (n + count - 1)].reshape(count, -1)
        full[start : start + n + count - 1] += shifted.sum(axis=0)
    if length == 3:  # "full"
        return full
    if length == 1:  # "valid"
        return full[k - 1 : n]
    first = k // 2 if is_correlation and len(v) > len(a) else (k - 1) // 2
    return full[first : first + n]


def interp(xp: Namespace, x: DeviceArray, *args: object, **options: object) -> DeviceArray:
    """CuPy's refuses an `x` that is not contiguous."""
    return xp.interp(x if x.flags.c_contiguous else x.copy(), *args, **options)


def expm1(xp: Namespace, z: DeviceArray) -> DeviceArray:
    """For complex numbers. CuPy's is ``exp(z) − 1``, which loses the digits of a small one."""
    value = xp.exp(z)
    value.real[...] = xp.expm1(z.real) * xp.cos(z.imag) - 2 * xp.sin(z.imag / 2) ** 2
    return value


def gradient(
    xp: Namespace, f: DeviceArray, *spacings: object, axis: Any = None, **options: object
) -> Any:
    """CuPy's refuses a list of axes."""
    axes = None if axis is None else normalize_axis_tuple(axis, f.ndim)
    return xp.gradient(f, *spacings, axis=axes, **options)


def pad(
    xp: Namespace, array: DeviceArray, pad_width: Any, mode: str = "constant", **options: object
) -> DeviceArray:
    """CuPy's takes fewer spellings of the widths, and repeats wrongly past an axis's length."""

    def pairs(values: Any) -> Any:
        return np.broadcast_to(values, (array.ndim, 2)).tolist()

    if isinstance(pad_width, dict):
        given = {normalize_axis_index(axis, array.ndim): w for axis, w in pad_width.items()}
        pad_width = [np.broadcast_to(given.get(axis, 0), 2) for axis in range(array.ndim)]
    if not array.ndim:
        return array.copy()
    widths = pairs(pad_width)
    is_long = any(max(pair) >= size for pair, size in zip(widths, array.shape, strict=True))
    if np.min(widths) < 0 or (is_long and mode in _REPEATING_PADS):
        return xp.asarray(np.pad(cast(Any, array).get(), widths, cast(Any, mode), **options))
    for name in {"constant_values", "end_values", "stat_length"} & options.keys():
        options[name] = None if options[name] is None else pairs(options[name])
    return xp.pad(array, widths, mode, **options)


def _split(name: str, xp: Namespace, array: DeviceArray, sections: Any, *axis: int) -> Any:
    """CuPy's points outside the array for an index below minus its length."""
    if np.ndim(sections):
        size = array.shape[axis[0] if axis else _SPLIT_AXES[name]]
        sections = [max(int(index), -size) for index in sections]
    return getattr(xp, name)(array, sections, *axis)


_REPLACEMENTS: dict[str, Callable[..., Any]] = {
    **{f.__name__: f for f in (convolve, correlate, expm1, gradient, interp, pad)},
    **{name: partial(_split, name) for name in _SPLIT_AXES},
    "lib.stride_tricks.sliding_window_view": sliding_window_view,
}


class CudaLikeNumpy(CudaMaps):
    def array_function(self, name: str) -> Callable[..., Any]:
        if name == "may_share_memory":
            return self.overlaps
        if name in _REPLACEMENTS:
            return partial(_REPLACEMENTS[name], self.xp)
        return super().array_function(name)
