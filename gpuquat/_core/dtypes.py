"""Turn what users pass into real arrays of the two supported dtypes."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import RealArray, Tensor, backend_of, native_array, sparse_backend
from .frames import by_labels

SCALAR_LAST = [1, 2, 3, 0]


def float_dtype(dtype: DTypeLike | None) -> np.dtype[np.floating]:
    resolved: np.dtype[Any] = np.dtype(float if dtype is None else dtype)
    if resolved.type not in (np.float32, np.float64):
        raise TypeError(f"dtype must be float32 or float64, not {resolved}")
    return np.dtype(resolved.type)


def real_array(data: Any, name: str, dtype: DTypeLike | None = None) -> RealArray:
    """A float32 or float64 array on the device of `data`; integers become float64."""
    if isinstance(data, np.ma.MaskedArray) and data.mask.any():
        raise ValueError(f"{name} has masked entries; fill them first")
    if sparse_backend(data) is not None:
        raise TypeError(f"{name} is sparse; use gpuquat.sparse.from_components or .toarray()")
    try:
        array = native_array(data)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind == "c":
        raise TypeError(
            f"{name} is complex; use gpuquat.from_components(z.real, z.imag), "
            "or gpuquat.from_complex for a complex representation"
        )
    if array.dtype == object and all(isinstance(entry, numbers.Real) for entry in array.flat):
        array = array.astype(float)  # as from a data frame whose columns differ in type
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype} ({type(data).__name__})")
    if dtype is None:
        dtype = np.float32 if array.dtype.kind == "f" and array.dtype.itemsize <= 4 else np.float64
    with backend_of(array).activate():
        return array.astype(float_dtype(dtype), copy=False)


def is_array_like(data: Any) -> bool:
    if isinstance(data, complex | list | tuple | np.generic):
        return True
    if any(hasattr(data, name) for name in ("__array__", "__dlpack__", "__array_interface__")):
        return True
    try:
        memoryview(data).release()
    except TypeError:
        return False
    return not isinstance(data, bytes | bytearray)


def quaternion_components(data: Any) -> Tensor | None:
    """The tensor ``(4, ...)`` of data whose type or labels say that it holds quaternions."""
    if labelled := by_labels(data, "an operand", surely=True):
        return labelled.tensor()
    sample = data
    while isinstance(sample, list | tuple) and sample:
        sample = sample[0]
    kind = sample.dtype.type if isinstance(sample, np.ndarray) else type(sample)
    if kind.__name__ != "quaternion":
        return None
    import quaternion

    floats: RealArray = quaternion.as_float_array(data)
    return np.moveaxis(floats, -1, 0)
