""".npy files, other programs' .npz files, and our own versioned .npz. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from .._backend import HostArray
from .._core.array import QArray
from .._core.checks import check_compressed
from .._core.dtypes import real_array
from ..dual import DualQArray
from ..krylov._preconditioners.ilu import FIELDS, IncompleteLU, from_saved
from ..signal._filter import Filter
from ..sparse import SparseQMatrix, from_components
from .layout import from_array
from .options import Options, require_memory
from .parts import Matrix
from .variables import Variable, from_variables

Saved: TypeAlias = Matrix | Filter | IncompleteLU

FORMAT_VERSION = 1
_VERSION_KEY = "gpuquat_format"
_CSR_FIELDS = ("data", "indices", "indptr")

# Follows the data of a 4×…×4 array that we wrote, so that it needs no axis option. Readers of
# .npy stop at the end of the data.
_COMPONENTS_LAST = b"gpuquat: components last"


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[np.generic]]:
    if stream.read(6) != np.lib.format.MAGIC_PREFIX:
        raise ValueError("this is not NumPy's .npy format")
    stream.seek(0)
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0
        if is_first_version
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read_header(stream)
    return shape, dtype


def _read_array(stream: IO[bytes], available: int) -> HostArray:
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise ValueError(
            "it holds pickled objects, which are never loaded; save real numbers of shape (..., 4)"
        )
    count = math.prod(shape)
    require_memory(
        count * max(dtype.itemsize, 8 * (dtype.kind != "f")), f"an array of shape {shape}"
    )
    if count * dtype.itemsize > available - stream.tell():
        raise ValueError(f"it is cut short: shape {shape} needs {count * dtype.itemsize:,} bytes")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def read_npy(path: Path, options: Options) -> Matrix:
    size = path.stat().st_size
    with path.open("rb") as stream:
        array = _read_array(stream, size)
        stream.seek(max(0, size - len(_COMPONENTS_LAST)))
        if stream.read() == _COMPONENTS_LAST and options.axis is None:
            options = Options(axis=-1, components=options.components)
    if array.dtype.names:
        fields = {name: Variable(partial(array.__getitem__, name)) for name in array.dtype.names}
        return from_variables(fields, options)
    return from_array(array, options)


def write_npy(stream: IO[bytes], A: QArray) -> None:
    np.save(stream, A.to_numpy(), allow_pickle=False)
    if A.ndim > 1 and A.shape[0] == 4:
        stream.write(_COMPONENTS_LAST)


def read_npz(path: Path, options: Options) -> Saved:
    with zipfile.ZipFile(path) as archive:
        entries = {
            entry.filename[:-4]: entry
            for entry in archive.infolist()
            if entry.filename.endswith(".npy")
        }

        if any(entry.flag_bits & 1 for entry in entries.values()):
            raise ValueError("it is encrypted or damaged")

        def read(name: str) -> HostArray:
            if name not in entries:
                raise ValueError(f"its entry {name!r} is missing")
            with archive.open(entries[name]) as stream:
                return _read_array(stream, entries[name].file_size)

        def shape_of(name: str) -> tuple[int, ...]:
            with archive.open(entries[name]) as stream:
                shape, dtype = _header(stream)
            return (*shape, 4) if dtype == "V32" else shape

        if _VERSION_KEY not in entries:
            variables = {name: Variable(partial(read, name), shape_of(name)) for name in entries}
            return from_variables(variables, options)
        version, kind = int(read(_VERSION_KEY)), str(read("kind"))
        if version != FORMAT_VERSION:
            raise ValueError(
                f"it has format version {version}, and this gpuquat reads {FORMAT_VERSION}; "
                "upgrade gpuquat"
            )
        if kind == "array":
            return QArray(read("components"))
        if kind == "dual":
            primal, dual = QArray(read("components")), QArray(read("dual_components"))
            if primal.shape != dual.shape:
                raise ValueError("its two parts have different shapes")
            return DualQArray(primal, dual)
        if kind == "filter":
            return Filter(QArray(read("components")))
        if kind == "ilu":
            return from_saved({name: read(name) for name in FIELDS})
        if kind != "sparse":
            raise ValueError(f"it holds a {kind!r}, which this gpuquat does not know")
        return _sparse(read)


def _sparse(read: Callable[[str], HostArray]) -> SparseQMatrix:
    from scipy.sparse import csr_array

    shape = read("shape")
    if shape.shape != (2,) or shape.dtype.kind not in "iu" or shape.min() < 0:
        raise ValueError("its entry 'shape' is damaged")
    rows, columns = shape.tolist()
    parts = []
    for c in "wxyz":
        values, indices, starts = (read(f"{c}_{field}") for field in _CSR_FIELDS)
        check_compressed(values, indices, starts, rows, columns, c)
        if starts[-1] != len(values):
            raise ValueError(f"the indices of the sparse matrix {c} are damaged")
        parts.append(csr_array((real_array(values, c), indices, starts), (rows, columns)))
    return from_components(*parts)


def write_npz(stream: IO[bytes], value: Saved) -> None:
    entries: dict[str, Any] = {_VERSION_KEY: FORMAT_VERSION}
    if isinstance(value, IncompleteLU):
        entries |= {"kind": "ilu", **value._arrays}
    elif isinstance(value, SparseQMatrix):
        entries |= {"kind": "sparse", "shape": value.shape}
        for c, part in zip("wxyz", value.to_scipy(), strict=True):
            entries |= {f"{c}_{field}": getattr(part, field) for field in _CSR_FIELDS}
    elif isinstance(value, DualQArray):
        primal, dual = value.primal.to_numpy(axis=0), value.dual.to_numpy(axis=0)
        entries |= {"kind": "dual", "components": primal, "dual_components": dual}
    else:
        kind, array = ("filter", value.taps) if isinstance(value, Filter) else ("array", value)
        entries |= {"kind": kind, "components": array.to_numpy(axis=0)}
    np.savez(stream, **entries)
