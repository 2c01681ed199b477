"""The functions in which CuPy 14.2 differs from NumPy, as read in its source.

The stand-in takes a function from here if there is one, and otherwise from NumPy.
"""

import numpy as np
import scipy.signal
from numpy.lib.array_utils import normalize_axis_tuple


def __getattr__(name):
    return getattr(np, name)


def sliding_window_view(x, window_shape, axis=None):
    axes = None if axis is None else sorted(normalize_axis_tuple(axis, x.ndim))
    return np.lib.stride_tricks.sliding_window_view(x, window_shape, axes)


def convolve(a, v, mode="full"):
    short, long = sorted((a.ravel(), v), key=len)
    return scipy.signal.fftconvolve(long, short, mode)


def correlate(a, v, mode="valid"):
    return convolve(a, v.conj()[::-1], mode)


def interp(x, *args, **options):
    if not x.flags.c_contiguous:
        raise NotImplementedError("Non-C-contiguous x is currently not supported")
    return np.interp(x, *args, **options)


def expm1(z):
    return np.exp(z) - 1 if np.iscomplexobj(z) else np.expm1(z)


def gradient(f, *spacings, axis=None, **options):
    if isinstance(axis, list):
        raise TypeError("an integer is required")
    return np.gradient(f, *spacings, axis=axis, **options)


def pad(array, pad_width, mode="constant", **options):
    if np.asarray(pad_width).dtype.kind != "i":
        raise TypeError("`pad_width` must be of integral type.")
    widths = np.broadcast_to(pad_width, (array.ndim, 2))
    if mode in ("reflect", "symmetric", "wrap") and (array.shape <= widths.T).any():
        raise ValueError("CuPy repeats an axis otherwise than NumPy beyond its first period")
    return np.pad(array, pad_width, mode, **options)


def _split(function, default_axis):
    def split(array, sections, *axis):
        size = array.shape[axis[0] if axis else default_axis]
        if np.ndim(sections) and min(sections, default=0) < -size:
            raise ValueError("CuPy would give a view that begins before the array")
        return function(array, sections, *axis)

    return split


array_split, split, vsplit = (_split(f, 0) for f in (np.array_split, np.split, np.vsplit))
dsplit = _split(np.dsplit, 2)
