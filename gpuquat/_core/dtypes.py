"""Turn what users pass into real arrays of the two supported dtypes."""

import numbers
import sys
from collections.abc import Sequence
from itertools import chain
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from .._backend import (
    RealArray,
    Tensor,
    backend_of,
    common_backend,
    move,
    native_array,
    sparse_backend,
)
from .dispatch import NumpyDispatch, SparseBase
from .frames import by_labels

SCALAR_LAST = [1, 2, 3, 0]
_MOST_AXES = 64


def float_dtype(dtype: DTypeLike | None) -> np.dtype[np.floating]:
    resolved: np.dtype[Any] = np.dtype(float if dtype is None else dtype)
    if resolved.type not in (np.float32, np.float64):
        raise TypeError(f"dtype must be float32 or float64, not {resolved}")
    return np.dtype(resolved.type)


def real_array(data: object, name: str, dtype: DTypeLike | None = None) -> RealArray:
    """A float32 or float64 array on the device of `data`; integers become float64."""
    if isinstance(data, np.ma.MaskedArray) and data.mask.any():
        raise ValueError(f"{name} has masked entries; fill them first")
    if sparse_backend(data) is not None:
        raise TypeError(f"{name} is sparse; use gpuquat.sparse.from_components or .toarray()")
    if isinstance(data, tuple) and _has_own_operators(data):
        kind = type(data).__name__
        raise TypeError(f"{name} is a {kind}, and no array of two rows; take its .primal or .dual")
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


def real_like(like: Tensor, data: object, name: str) -> RealArray:
    """Real data on the device of `like`. Python's numbers and lists take its precision too."""
    is_plain = isinstance(data, int | float | list | tuple)
    return move(real_array(data, name, like.dtype if is_plain else None), backend_of(like))


def is_sparse(data: object) -> bool:
    """Ours, SciPy's or CuPy's."""
    return isinstance(data, SparseBase) or sparse_backend(data) is not None


def _has_own_operators(data: object) -> bool:
    """By NumPy's convention."""
    return getattr(data, "__array_ufunc__", True) is None


def is_scipys(data: object, kind: str) -> bool:
    """Whether it is of this class in `scipy.spatial.transform`, without importing that."""
    return isinstance(data, getattr(sys.modules.get("scipy.spatial.transform"), kind, ()))


def is_array_like(data: Any) -> bool:
    if _has_own_operators(data):
        return False
    if isinstance(data, complex | list | tuple | np.generic) or is_scipys(data, "Rotation"):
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
    if is_scipys(data, "Rotation"):
        return np.moveaxis(real_array(data.as_quat(scalar_first=True), "a Rotation"), -1, 0)
    if isinstance(data, list | tuple):
        return _from_lists(data) if _holds_quaternions(data) else None
    if not _is_foreign_quaternion(data.dtype.type if isinstance(data, np.ndarray) else type(data)):
        return None
    import quaternion

    floats: RealArray = quaternion.as_float_array(data)
    return np.moveaxis(floats, -1, 0)


def _is_foreign_quaternion(kind: type) -> bool:
    return kind.__name__ == "quaternion"


def _holds_quaternions(nested: Sequence[object]) -> bool:
    """Level by level, which keeps the loops over a long list of numbers out of Python."""
    for _ in range(_MOST_AXES):
        kinds = set(map(type, nested))
        if np.ndarray in kinds:
            kinds |= {item.dtype.type for item in nested if isinstance(item, np.ndarray)}
        if any(issubclass(kind, NumpyDispatch) or _is_foreign_quaternion(kind) for kind in kinds):
            return True
        if not any(issubclass(kind, list | tuple) for kind in kinds):
            break
        nested = [*chain.from_iterable(item for item in nested if isinstance(item, list | tuple))]
    return False


def _from_lists(items: Sequence[object]) -> Tensor:
    """An item without quaternions is read so that it has the shape of its neighbours."""
    if all(_is_foreign_quaternion(type(item)) for item in items):
        return cast(Tensor, quaternion_components(np.array(items)))
    known = [
        item._components if isinstance(item, NumpyDispatch) else quaternion_components(item)
        for item in items
    ]
    tensors = [tensor for tensor in known if tensor is not None]
    backend, like = common_backend(*tensors), tensors[0]
    xp = backend.xp

    def fitted(item: object, tensor: Tensor | None) -> Tensor:
        if tensor is None:
            real = real_like(like, item, "an item")
            if real.shape == (*like.shape[1:], 4):
                return xp.moveaxis(real, -1, 0)
            tensor = xp.stack([real, *[xp.zeros_like(real)] * 3])
        if tensor.shape != like.shape:
            shapes = f"{like.shape[1:]} and {tensor.shape[1:]}"
            raise ValueError(f"the items of a list must have the same shape, not {shapes}")
        return tensor

    with backend.activate():
        return xp.stack(list(map(fitted, items, known)), axis=1)
