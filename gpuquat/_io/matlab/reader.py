"""MATLAB's .mat files."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

from ..._core.array import QArray
from ..hdf5 import opened
from ..options import Options, quietly, require_memory
from ..parts import Matrix
from ..variables import Variable, from_variables
from . import hdf5
from .classes import with_objects
from .elements import check_elements
from .objects import flattened

_CONTAINERS = ("cell", "struct", "object", "opaque")
_NO_NUMBERS = ("char", "function", "unknown")


def read_mat(path: Path, options: Options) -> Matrix:
    with path.open("rb") as stream:
        start = stream.read(520)
        if start.startswith(b"\x89HDF"):
            raise ValueError("this is plain HDF5; save it again with save(file, 'A', '-v7')")
        if start.startswith(b"MATLAB 7.3") or start[512:516] == b"\x89HDF":
            with opened(path, "matlab") as file:
                variables = dict(hdf5.variables_in(file))
                return _chosen(path, variables, options, hdf5.has_quaternions_in_cells(file))
        if b"by gpuquat" in start[:116] and options.axis is None:
            options = replace(options, axis=-1)
        return _chosen(path, dict(_variables_in(stream)), options, False)


def _chosen(path: Path, variables: dict[str, Variable], options: Options, in_cells: bool) -> Matrix:
    if in_cells or any(variable.is_whole for variable in variables.values()):
        variables = with_objects(path, variables, options)
    return from_variables(variables, options)


def _variables_in(stream: IO[bytes]) -> Iterator[tuple[str, Variable]]:
    from scipy import io

    try:
        is_version_4 = io.matlab.matfile_version(stream)[0] == 0
        # SciPy cannot list a file that holds an object of a modern class, so each is taken alone.
        pieces = [("", stream)] if is_version_4 else io.matlab.varmats_from_mat(stream)
    except io.matlab.MatReadError as error:
        raise ValueError(f"this is not a MATLAB file: {error}") from None
    for own_name, piece in pieces:
        try:
            listing = io.whosmat(piece)
        except TypeError:
            listing = [(own_name, (), "opaque")]
        for name, shape, kind in listing:
            if kind in _CONTAINERS:
                yield from flattened(name, _read(piece, name, shape, kind))
            elif kind not in _NO_NUMBERS and name[:2] != "__":
                yield name, Variable(partial(_read, piece, name, shape, kind), shape)


def _read(stream: IO[bytes], name: str, shape: tuple[int, ...], kind: str) -> Any:
    from scipy import io

    size = 32 * sum(shape) if kind == "sparse" else 8 * math.prod(shape)
    require_memory(size, f"{name}, of shape {shape},")
    if io.matlab.matfile_version(stream)[0]:
        stream.seek(0)
        check_elements(memoryview(stream.read()))
    with quietly():
        return io.loadmat(stream, variable_names=[name], spmatrix=False)[name]


def write_mat(stream: IO[bytes], A: QArray) -> None:
    from scipy import io

    if not A.ndim:
        raise ValueError("MATLAB has no arrays without axes; reshape to (1,) or use .npz")
    if A.components.nbytes >= 2**31:
        raise ValueError("a .mat file holds less than 2 GiB; use .npy or .npz")
    io.savemat(stream, {"A": A.to_numpy()})
    stream.seek(0)  # the first 116 bytes are free text
    stream.write(b"MATLAB 5.0 MAT-file, by gpuquat: w, x, y, z along the last axis".ljust(116))
