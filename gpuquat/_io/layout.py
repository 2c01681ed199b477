"""Which numbers of a plain array are which component."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backend import HostArray, sparse_backend
from .._core.array import QArray
from .._core.creation import asarray, from_components
from .._core.frames import Frame
from ..dual import DualQArray
from ..sparse import SparseQMatrix
from ..sparse import from_components as sparse_from_components
from ..sparse._rows import sound_copy
from .options import Options, option
from .tables.frames import read_frame

Matrix = QArray | DualQArray | SparseQMatrix


def from_parts(parts: Sequence[Any], order: str | None) -> Matrix:
    """One real or complex array, three imaginary parts, or all four."""
    if len(parts) == 1 and order in (None, "real"):
        order, parts = (
            ("wx", [parts[0].real, parts[0].imag]) if parts[0].dtype.kind == "c" else ("w", parts)
        )
    order = order or "wxyz"[-len(parts) :]
    if len(parts) != len(order) or order in ("yz", "real"):
        raise ValueError(
            f"{len(parts)} parts cannot be read as components={order!r}; give 1, 3 or 4"
        )
    if len({part.shape for part in parts}) > 1:
        raise ValueError(f"the components have different shapes: {[part.shape for part in parts]}")
    build = sparse_from_components if all(map(sparse_backend, parts)) else from_components
    if build is from_components:
        parts = [
            sound_copy(part, "part").toarray() if sparse_backend(part) else part for part in parts
        ]
    result: Matrix = build(**{"w": None, **dict(zip(order, parts, strict=True))})
    return result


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
        remedies += [option("components", "xyz") + " for pure quaternions"] * (
            array.shape[-1:] == (3,)
        )
        remedies += [option("components", "real") + " for a real matrix"]
        raise ValueError(
            f"shape {array.shape} has no {length} components along axis {axis}; "
            f"pass {', or '.join(remedies)}"
        )
    if options.components in (None, "wxyz"):
        return asarray(array, axis)
    return from_parts(list(np.moveaxis(array, axis, 0)), options.components)
