"""Which numbers of a plain array are which component."""

import numpy as np

from .._backend import HostArray, sparse_backend
from .._core.array import QArray
from .._core.creation import asarray
from .._core.frames import Frame
from .options import Options, PoseOptions, option
from .parts import Matrix, from_parts
from .tables.frames import read_frame


def from_array(array: HostArray | Frame | QArray, options: Options) -> Matrix:
    if isinstance(array, Frame):
        return read_frame(array, options)
    if isinstance(array, QArray):
        return array
    if array.dtype == "V32":  # how numpy-quaternion's arrays are saved
        if options.components not in (None, "wxyz"):
            raise ValueError(f"components={options.components!r} contradicts its type, quaternion")
        return asarray(array.reshape(*array.shape, 1).view(np.float64))
    if array.dtype.kind not in "biufc":
        raise ValueError(f"it holds {array.dtype}, not numbers")
    if isinstance(options, PoseOptions) and array.dtype.kind != "c" and not sparse_backend(array):
        is_matrices = array.shape[-2:] in ((3, 4), (4, 4))
        rows = array.reshape(-1, 4 * array.shape[-2]) if is_matrices else np.atleast_2d(array)
        if rows.ndim != 2 or not 7 <= rows.shape[1] <= 100:
            raise ValueError(f"shape {array.shape} holds neither rows of poses nor their matrices")
        return read_frame(Frame([""] * rows.shape[1], lambda i: rows[:, i]), options)
    if options.components == "real" or array.dtype.kind == "c" or sparse_backend(array):
        return from_parts([array], None)
    length, axis = len(options.components or "wxyz"), options.axis
    fitting = [a for a, size in enumerate(array.shape) if size == length]
    if axis is None and array.ndim > 2 and array.shape[0] == array.shape[-1] == length:
        raise ValueError(
            f"shape {array.shape} could hold the components first or last; "
            f"pass {option('axis', 0)} or {option('axis', -1)}"
        )
    axis = -1 if axis is None else axis
    if not -array.ndim <= axis < array.ndim or array.shape[axis] != length:
        remedies = [option("axis", a) for a in fitting]
        remedies += (
            [option("components", "xyz") + " for pure quaternions"]
            if array.shape[-1:] == (3,)
            else []
        )
        remedies += [option("components", "real") + " for a real matrix"]
        raise ValueError(
            f"shape {array.shape} has no {length} components along axis {axis}; "
            f"pass {', or '.join(remedies)}"
        )
    if options.components in (None, "wxyz"):
        return asarray(array, axis)
    return from_parts(list(np.moveaxis(array, axis, 0)), options.components)
