"""Find the backend of an array or of a device name. Only this package knows CuPy."""

import functools
import re
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from . import host
from .arrays import (
    ComplexArray,
    DeviceArray,
    FloatDType,
    HostArray,
    IndexArray,
    Namespace,
    PerMember,
    RealArray,
    ScipySparse,
    SparseRows,
    Stack,
    Tensor,
    Triangles,
)
from .numpy.backend import NumpyBackend
from .protocol import Backend, Function, HostBackend, Operation, Products, SparseFactors, SparsePlan
from .result import SMALL_MATRIX, Result, Status
from .sums import ZERO, H, I, Sum
from .tasks import Task

__all__ = [
    "SMALL_MATRIX",
    "ZERO",
    "Backend",
    "ComplexArray",
    "DeviceArray",
    "FloatDType",
    "Function",
    "H",
    "HostArray",
    "HostBackend",
    "I",
    "IndexArray",
    "Namespace",
    "NumpyBackend",
    "Operation",
    "PerMember",
    "Products",
    "RealArray",
    "Result",
    "ScipySparse",
    "SparseFactors",
    "SparsePlan",
    "SparseRows",
    "Stack",
    "Status",
    "Sum",
    "Task",
    "Tensor",
    "Triangles",
    "arrays_to_host",
    "backend_named",
    "backend_of",
    "common_backend",
    "cpu",
    "is_on_gpu",
    "move",
    "native_array",
    "on_operand_device",
    "sparse_backend",
    "to_host",
]

_HOST_TYPES = (np.ndarray, np.generic)
# On Windows and on Apple's Arm, these equal the plain types, and yet no kernel takes them.
_LONG_DOUBLES = {"g": "d", "G": "D"} if np.dtype("g") == np.dtype("d") else {}
_NOT_FOREIGN = (np.ndarray, np.generic, type)
_DLPACK_GPU_TYPES = (2, 13)  # kDLCUDA and kDLCUDAManaged

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _gpu(index: int) -> Backend:
    from .cuda.backend import open_device

    return open_device(index)


def is_on_gpu(value: object) -> bool:
    """Whether this is a CuPy array. `native_array` makes one of another library's."""
    return isinstance(value, getattr(sys.modules.get("cupy"), "ndarray", ()))


def cpu() -> HostBackend:
    return host.backend or host.choose()


def backend_of(array: DeviceArray) -> Backend:
    return cpu() if isinstance(array, _HOST_TYPES) else _gpu(array.device.id)


def sparse_backend(matrix: Any) -> Backend | None:
    """The backend of a SciPy or CuPy sparse matrix; None for anything else."""
    for name in ("scipy.sparse", "cupyx.scipy.sparse"):
        module = sys.modules.get(name)
        if module is not None and module.issparse(matrix):
            return cpu() if name == "scipy.sparse" else backend_of(matrix.data)
    return None


def backend_named(device: str | None) -> Backend:
    if device is None or device == "cpu":
        return cpu()
    if device == "auto":
        from .cuda.backend import working_device

        return working_device() or cpu()
    match = re.fullmatch(r"cuda(?::(\d+))?", device) if isinstance(device, str) else None
    if match is None:
        raise ValueError(f"device must be 'cpu', 'cuda', 'cuda:N' or 'auto', not {device!r}")
    return _gpu(int(match[1] or 0))


def common_backend(*arrays: DeviceArray) -> Backend:
    first, *others = map(backend_of, arrays)
    for other in others:
        if other is not first:
            raise ValueError(
                f"the operands are on different devices, {first.device} and {other.device}; "
                f"move one with .to({first.device!r})"
            )
    return first


def native_array(data: Any) -> DeviceArray:
    """A NumPy or CuPy array of a plain dtype where `data` lives, without a copy if possible."""
    if is_on_gpu(data):
        return cast(DeviceArray, data)
    if _is_foreign_array(data):
        kind, index = data.__dlpack_device__()
        if kind in _DLPACK_GPU_TYPES:
            backend = _gpu(index)
            with backend.activate():
                return backend.xp.from_dlpack(data)
        if not hasattr(data, "__array__"):
            return np.from_dlpack(data)
    array = np.asarray(data)
    if array.dtype.char in _LONG_DOUBLES:
        return array.astype(_LONG_DOUBLES[array.dtype.char])
    if array.dtype.isbuiltin == 1 or array.dtype.kind not in "biufc":
        return array
    # A dtype that spells out its byte order equals the plain one, and would pass for it in a cache.
    plain = np.dtype(array.dtype.type)
    return array.view(plain) if array.dtype.isnative else array.astype(plain)


def to_host(array: DeviceArray) -> HostArray:
    source = backend_of(array)
    with source.activate():
        return source.to_host(array)


def arrays_to_host(value: Any) -> Any:
    """An index or option for NumPy to read: its arrays, also those in lists, move to the host."""
    if isinstance(value, tuple):
        return tuple(map(arrays_to_host, value))
    if isinstance(value, list) and value and not np.isscalar(value[0]):
        return list(map(arrays_to_host, value))
    is_array = isinstance(value, np.ndarray) or _is_foreign_array(value)
    return to_host(native_array(value)) if is_array else value


def move(array: DeviceArray, target: Backend) -> DeviceArray:
    if backend_of(array) is target:
        return array
    on_host = to_host(array)
    with target.activate():
        return target.xp.asarray(on_host)


def on_operand_device(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run `function` with its operands' GPU current, which CuPy leaves to the caller."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        for operand in (*args, *kwargs.values()):
            if getattr(operand, "_backend", False) is host.backend:
                continue  # Fast path: a QArray on the CPU.
            if isinstance(operand, list | tuple) and operand:
                operand = operand[0]
            backend = _gpu_holding(operand)
            if backend is not None:
                with backend.activate():
                    return function(*args, **kwargs)
        return function(*args, **kwargs)

    return wrapper


def _is_foreign_array(value: Any) -> bool:
    """From NumPy 2.6, its scalars have DLPack's methods too, and so has a type such as float32."""
    return hasattr(value, "__dlpack_device__") and not isinstance(value, _NOT_FOREIGN)


def _gpu_holding(operand: Any) -> Backend | None:
    backend = getattr(operand, "_backend", None)
    if backend is None and _is_foreign_array(operand):
        kind, index = operand.__dlpack_device__()
        return _gpu(index) if kind in _DLPACK_GPU_TYPES else None
    return backend if isinstance(backend, Backend) and backend.is_gpu else None
