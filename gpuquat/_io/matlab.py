"""MATLAB's .mat files, up to version 7."""

import math
from pathlib import Path
from typing import IO, Any

from .._core.array import QArray
from .layout import Matrix, from_named
from .options import Options, require_memory

_NOT_NUMERIC = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


def read_mat(path: Path, options: Options) -> Matrix:
    from scipy import io

    with path.open("rb") as stream:
        start = stream.read(520)
        if start.startswith((b"MATLAB 7.3", b"\x89HDF")) or start[512:516] == b"\x89HDF":
            raise ValueError(
                "MATLAB's format 7.3 is not read; save it again with save(file, 'A', '-v7')"
            )
        try:
            listing = io.whosmat(stream)
        except io.matlab.MatReadError as error:
            raise ValueError(f"this is not a MATLAB file: {error}") from None
        found = {
            name: (shape, kind)
            for name, shape, kind in listing
            if kind not in _NOT_NUMERIC and name[:2] != "__"
        }
        if listing and not found:
            raise ValueError(
                "it holds no numeric array; save a struct with save(file, '-struct', 's'), "
                "and a quaternion object's parts as w, x, y and z"
            )

        def read(name: str) -> Any:
            shape, kind = found[name]
            require_memory(
                32 * sum(shape) if kind == "sparse" else 8 * math.prod(shape),
                f"{name}, of shape {shape},",
            )
            return io.loadmat(stream, variable_names=[name], spmatrix=False)[name]

        ours = b"by gpuquat" in start[:116] and options.axis is None
        return from_named(
            list(found),
            read,
            Options(-1, options.components, options.variable) if ours else options,
        )


def write_mat(stream: IO[bytes], A: QArray) -> None:
    from scipy import io

    if not A.ndim:
        raise ValueError("MATLAB has no arrays without axes; reshape to (1,) or use .npz")
    if A.components.nbytes >= 2**31:
        raise ValueError("a .mat file holds less than 2 GiB; use .npy or .npz")
    io.savemat(stream, {"A": A.to_numpy()})
    stream.seek(0)  # the first 116 bytes are free text
    stream.write(b"MATLAB 5.0 MAT-file, by gpuquat: w, x, y, z along the last axis".ljust(116))
