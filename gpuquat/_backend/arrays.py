"""The kinds of array that pass through a backend.

CuPy and Dask ship no usable types, so NumPy's stand for theirs: all three share this interface.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatDType: TypeAlias = np.dtype[np.floating]

# On the backend's device, with any strides.
Stack: TypeAlias = np.ndarray[tuple[int, int, int, int], FloatDType]  # (4, batch, rows, columns)
Tensor: TypeAlias = NDArray[np.floating]  # (4, ...): the components of any array of quaternions
RealArray: TypeAlias = NDArray[np.floating]
ComplexArray: TypeAlias = NDArray[np.complexfloating]
IndexArray: TypeAlias = NDArray[np.signedinteger]
DeviceArray: TypeAlias = NDArray[Any]  # of any dtype

# On the host, whatever the device.
PerMember: TypeAlias = np.ndarray[tuple[int], np.dtype[Any]]  # a value for each matrix of a stack
HostArray: TypeAlias = NDArray[Any]

# SciPy's or CuPy's sparse matrix. Neither library ships types.
ScipySparse: TypeAlias = Any


class SparseRows(NamedTuple):
    """CSR, with an entry's components together, and ascending columns in each row."""

    values: RealArray  # (entries, 4)
    columns: IndexArray
    starts: IndexArray  # of the same dtype


class Triangles(NamedTuple):
    """Sparse unit triangular L and U. Row ``i`` of L begins at ``starts[2i]``, U's at the next."""

    values: HostArray  # (entries, 4)
    columns: HostArray  # int32
    starts: HostArray


class Namespace(Protocol):
    """`numpy`, `cupy`, or the part of their interface that a backend has."""

    add: Any
    fft: Any
    lib: Any
    linalg: Any

    def __getattr__(self, name: str) -> Callable[..., DeviceArray]: ...
