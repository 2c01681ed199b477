"""Record each kind of call that reaches the stand-in, and repeat it on the real CuPy.

The emulator has values, so it follows every function to its end. The real CuPy then shows whether
it takes each of those calls, and gives a result of the same shape, dtype and layout.
"""

import importlib
import operator
import warnings
from typing import NamedTuple

import numpy as np

_MOST_BYTES = 2**24  # that an array's strides may span

recorded = {}  # one call of each kind


class Layout(NamedTuple):
    """All that the null device knows of an array."""

    shape: tuple
    dtype: np.dtype
    strides: tuple
    is_contiguous: bool


class Call(NamedTuple):
    name: str
    args: tuple
    options: dict
    result: object
    is_view: bool


class _TooLarge(Exception):
    pass


def _reach(layout):
    """How far the array goes below its first entry, and how many bytes it spans."""
    spans = [
        max(size - 1, 0) * step for size, step in zip(layout.shape, layout.strides, strict=True)
    ]
    return -sum(span for span in spans if span < 0), sum(map(abs, spans)) + layout.dtype.itemsize


def _described(value):
    if hasattr(value, "_data"):  # an array of the stand-in
        data = value._data
        layout = Layout(data.shape, data.dtype, data.strides, data.flags.c_contiguous)
        if _reach(layout)[1] > _MOST_BYTES:
            raise _TooLarge
        return layout
    if type(value) in (list, tuple):
        return type(value)(map(_described, value))
    return value


def _kind(value):
    """Equal for arguments that differ in their sizes alone."""
    if hasattr(value, "_data") or isinstance(value, np.ndarray):
        data = getattr(value, "_data", value)
        sizes = tuple([min(size, 2) for size in data.shape])
        return data is value, data.dtype.char, sizes, data.flags.c_contiguous
    if type(value) in (list, tuple):
        return type(value), *map(_kind, value[:6])
    if type(value) is int:
        return max(-3, min(value, 3))
    if value is None or isinstance(value, bool | str | type | np.dtype):
        return repr(value)
    return type(value)


def record(name, args, options, result, *, is_view):
    kind = name, _kind(args), tuple(options), _kind(list(options.values()))
    if kind not in recorded:
        try:
            options = {key: _described(value) for key, value in options.items()}
            recorded[kind] = Call(name, _described(args), options, _described(result), is_view)
        except _TooLarge:
            pass


def _built(cupy, value):
    if isinstance(value, Layout):
        below, size = _reach(value)
        memory = cupy.zeros(size, np.uint8).data
        return cupy.ndarray(value.shape, value.dtype, memory + below, value.strides)
    if type(value) in (list, tuple):
        return type(value)(_built(cupy, item) for item in value)
    return value


def _function(name):
    root, _, path = name.partition(".")
    if name.startswith("cupyx.scipy.ndimage"):
        importlib.import_module("cupyx.scipy.ndimage")
    return operator.attrgetter(path)(importlib.import_module(root))


def _difference(found, expected, first, is_view):
    """Between CuPy's result and the stand-in's; None if there is none."""
    if type(expected) is tuple:
        if len(found) != len(expected):
            return f"{len(found)} results"
        parts = (_difference(*pair, first, is_view) for pair in zip(found, expected, strict=True))
        return next(filter(None, parts), None)
    if expected is None:
        return None if found is None else "a result"
    if (np.shape(found), np.result_type(found)) != (expected.shape, expected.dtype):
        return f"{np.result_type(found)} of shape {np.shape(found)}"
    if not hasattr(found, "data") or not expected.shape or not found.size:
        return None
    if expected.is_contiguous and not found.flags.c_contiguous:
        return f"strides {found.strides}"
    if is_view and hasattr(first, "data") and found.data.mem is not first.data.mem:
        return "a copy, and not a view"
    return None


def differences(calls):
    """On the null device: a line for each call that CuPy refuses, or answers otherwise."""
    from .device import count, cupy, needs_absent_library

    warnings.simplefilter("error")
    lines = []
    for call in calls:
        if call.name.startswith("cupy.fft."):  # where cuFFT is installed, it needs a real device
            continue
        args = _built(cupy, call.args)
        options = {key: _built(cupy, value) for key, value in call.options.items()}
        downloads = count("downloads")
        try:
            found = _function(call.name)(*args, **options)
            first = options.get("out", args[0] if args else None)
            difference = _difference(found, call.result, first, call.is_view)
        except np.linalg.LinAlgError:  # from a status that the idle library has not set
            difference = None
        except Exception as error:
            difference = None if needs_absent_library(error) else repr(error)
        # After a download, CuPy went on with values that no kernel has computed.
        if difference and count("downloads") == downloads:
            lines.append(f"CuPy gives {difference} for {call}")
    return lines
