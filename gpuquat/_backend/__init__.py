"""Find the backend of an array or of a device name. Only this package knows CuPy."""

import functools
import re
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .numpy.backend import NumpyBackend
from .protocol import Backend, Products
from .sums import ZERO, Array, I, Sum

__all__ = [
    "CPU",
    "ZERO",
    "Array",
    "Backend",
    "I",
    "Products",
    "Sum",
    "backend_named",
    "backend_of",
    "common_backend",
    "foreign_backends",
    "move",
    "native_array",
    "on_operand_device",
    "sparse_backend",
]

CPU = NumpyBackend()

# Array types that higher layers bring along, such as Dask's. They may be only `Products`, and
# must then reach nothing but the iterations.
foreign_backends: dict[type, Callable[[Array], Any]] = {}

_HOST_TYPES = (np.ndarray, np.generic)
_DLPACK_GPU_TYPES = (2, 13)  # kDLCUDA and kDLCUDAManaged

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _gpu(index: int) -> Backend:
    from .cuda.backend import open_device

    return open_device(index)


def _is_cupy(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("cupy"), "ndarray", ()))


def backend_of(array: Array) -> Backend:
    if isinstance(array, _HOST_TYPES):
        return CPU
    if _is_cupy(array):
        return _gpu(array.device.id)
    backend: Backend = foreign_backends[type(array)](array)
    return backend


def sparse_backend(matrix: Any) -> Backend | None:
    """The backend of a SciPy or CuPy sparse matrix; None for anything else."""
    for name in ("scipy.sparse", "cupyx.scipy.sparse"):
        module = sys.modules.get(name)
        if module is not None and module.issparse(matrix):
            return CPU if name == "scipy.sparse" else backend_of(matrix.data)
    return None


def backend_named(device: str | None) -> Backend:
    if device is None or device == "cpu":
        return CPU
    if device == "auto":
        from .cuda.backend import working_device

        return working_device() or CPU
    match = re.fullmatch(r"cuda(?::(\d+))?", device) if isinstance(device, str) else None
    if match is None:
        raise ValueError(f"device must be 'cpu', 'cuda', 'cuda:N' or 'auto', not {device!r}")
    return _gpu(int(match[1] or 0))


def common_backend(*arrays: Array) -> Backend:
    first, *others = map(backend_of, arrays)
    for other in others:
        if other is not first:
            raise ValueError(
                f"the operands are on different devices, {first.device} and {other.device}; "
                f"move one with .to({first.device!r})"
            )
    return first


def native_array(data: Any) -> Array:
    """A NumPy or CuPy array on the device where `data` lives, without a copy if possible."""
    if _is_cupy(data):
        return data
    if not isinstance(data, np.ndarray) and hasattr(data, "__dlpack_device__"):
        kind, index = data.__dlpack_device__()
        if kind in _DLPACK_GPU_TYPES:
            backend = _gpu(index)
            with backend.activate():
                return backend.xp.from_dlpack(data)
        if not hasattr(data, "__array__"):
            return np.from_dlpack(data)
    return np.asarray(data)


def move(array: Array, target: Backend) -> Array:
    source = backend_of(array)
    if source is target:
        return array
    with source.activate():
        host = source.to_host(array)
    with target.activate():
        return target.xp.asarray(host)


def on_operand_device(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run `function` with its operands' GPU current, which CuPy leaves to the caller."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        for operand in (*args, *kwargs.values()):
            if isinstance(operand, list | tuple) and operand:
                operand = operand[0]
            backend = _gpu_holding(operand)
            if backend is not None:
                with backend.activate():
                    return function(*args, **kwargs)
        return function(*args, **kwargs)

    return wrapper


def _gpu_holding(operand: Any) -> Backend | None:
    backend = getattr(operand, "_backend", None)
    if backend is None and hasattr(operand, "__dlpack_device__"):
        if isinstance(operand, np.ndarray):
            return None
        kind, index = operand.__dlpack_device__()
        return _gpu(index) if kind in _DLPACK_GPU_TYPES else None
    return backend if isinstance(backend, Backend) and backend is not CPU else None
