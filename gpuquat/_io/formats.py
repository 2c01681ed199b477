"""Choose the format by the extension or the content, and name the file in every error."""

import errno
import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.typing import ArrayLike

from .._atomic import replacing
from .._backend import Backend, FloatDType
from .._core.array import QArray
from .._core.creation import asarray
from .._core.dtypes import is_scipys
from .._core.operands import as_operand
from .._core.types import QArrayLike
from ..dual import DualQArray
from ..dual._array import as_dual
from ..krylov import IncompleteLU
from ..signal._filter import Filter
from ..sparse import SparseQMatrix
from .hdf5 import read_hdf5, write_hdf5
from .images import photo
from .labels import order_of
from .matlab.reader import read_mat, write_mat
from .matrix_market import read_mtx
from .numpy_files import Saved, read_npy, read_npz, write_npy, write_npz
from .options import Options, require_memory
from .parts import Matrix, from_parts
from .tables.dialects import read_colmap_binary, read_table
from .tables.excel import read_xlsx
from .tables.opensim import read_sto
from .tables.parquet import read_parquet, write_parquet
from .tables.poses import write_trajectory
from .tables.table import write_table

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " "}
_READERS: dict[str, Callable[[Path, Options], Saved]] = {
    ".npy": read_npy,
    ".npz": read_npz,
    ".mat": read_mat,
    ".h5": read_hdf5,
    ".parquet": read_parquet,
    ".sto": read_sto,
    ".xlsx": read_xlsx,
}
_WRITERS: dict[str, Callable[[IO[bytes], QArray], None]] = {
    ".npy": write_npy,
    ".mat": write_mat,
    ".h5": write_hdf5,
    ".hdf5": write_hdf5,
    ".parquet": write_parquet,
    **{suffix: partial(write_table, delimiter=mark) for suffix, mark in _DELIMITERS.items()},
}
_IMAGES = {*photo.FORMATS, *photo.READ_ONLY_FORMATS}
ARRAY_SUFFIXES = (".npz", *_WRITERS)
_SIGNATURES = {
    b"\x93NUMPY": ".npy",
    b"MATLAB ": ".mat",
    b"\x89HDF": ".h5",
    b"PAR1": ".parquet",
    b"%%MatrixMarket": ".mtx",
    b"\x89PNG": ".png",
    b"\xff\xd8\xff": ".jpg",
}

# What the libraries underneath raise on a damaged file.
_DAMAGE = (
    EOFError,
    IndexError,
    OverflowError,
    SyntaxError,
    TypeError,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
    NotImplementedError,
    ZeroDivisionError,
    tokenize.TokenError,
)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the file's name in front of what goes wrong with its content."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # a bad offset
            raise
        raise ValueError(f"{path}: it is damaged or not of this format ({error})") from error


def read(
    paths: list[Path],
    options: Options,
    sparse: bool | None,
    precision: FloatDType | None,
    backend: Backend,
) -> Any:
    if len(paths) == 1:
        with naming(paths[0]):
            value = _read(paths[0], options, bool(sparse))
    else:
        value = _read_parts(paths, options, bool(sparse))
    if isinstance(value, IncompleteLU):
        return value
    if isinstance(value, Filter):
        return Filter(asarray(value.taps, dtype=precision, device=backend.device))
    if isinstance(value, DualQArray):
        return (value.astype(precision) if precision else value).to(backend.device)
    if isinstance(value, SparseQMatrix):
        if sparse or (sparse is None and _is_ours(paths[0])):
            return (value.astype(precision) if precision else value).to(backend.device)
        with naming(paths[0]):
            require_memory(32 * math.prod(value.shape), f"a dense matrix of shape {value.shape}")
        value = value.to_dense()
    return asarray(value, dtype=precision, device=backend.device)


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _format_of(path: Path) -> str:
    """The extension, unless the content tells better. Whatever is neither is a table."""
    suffix = _suffix(path)
    if suffix in (*_READERS, ".mtx", *_IMAGES) and suffix not in (".mat", ".h5"):
        return suffix
    with path.open("rb") as stream:
        start = stream.read(512)
    if suffix == ".mat":  # save -ascii writes a table
        return suffix if b"\0" in start or start.startswith(b"MATLAB") else ".txt"
    if b"\0" in start and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return ".xlsx" if "xl/workbook.xml" in archive.namelist() else ".npz"
    # The title of a table may begin with MATLAB too.
    is_binary = b"\0" in start or start.startswith(b"%%")
    found = (own for mark, own in _SIGNATURES.items() if is_binary and start.startswith(mark))
    return next(found, ".h5" if suffix in (".h5", ".hdf5") else ".txt")


def _is_ours(path: Path) -> bool:
    return _format_of(path) == ".npz"  # no other .npz gives a sparse matrix


def _read(path: Path, options: Options, sparse: bool) -> Saved:
    if not path.stat().st_size:
        raise ValueError("the file is empty")
    if path.name == "images.bin":
        return read_colmap_binary(path, options)
    suffix = _format_of(path)
    if suffix == ".mtx":
        return from_parts([read_mtx(path, options, sparse=sparse)], None)
    if suffix in _IMAGES:
        return photo.read_image_matrix(path)
    return _READERS.get(suffix, read_table)(path, options)


def _read_parts(paths: list[Path], options: Options, sparse: bool) -> Matrix:
    parts = []
    for path in paths:
        with naming(path):
            value = _read(path, Options(**{**vars(options), "components": "real"}), sparse)
            if isinstance(value, DualQArray | Filter | IncompleteLU):
                raise ValueError(
                    "it holds a dual array, a filter or a preconditioner, not a component"
                )
            real, *imaginary = (
                value.to_scipy() if isinstance(value, SparseQMatrix) else value.components
            )
            if any(abs(part).sum() for part in imaginary):
                raise ValueError("a file that holds one component must be real")
            parts.append(real)
    with naming(", ".join(map(str, paths))):
        stems = [path.name.split(".")[0] for path in paths]
        order = order_of(stems, options.components, listed=True, are_files=True)
        if order is None:
            raise ValueError(
                "their names do not tell the components; name their order with --components"
            )
        return from_parts(parts, order)


def write(target: Path, A: QArrayLike, bits: int | None, times: ArrayLike | None = None) -> None:
    is_poses = isinstance(A, DualQArray) or is_scipys(A, "RigidTransform")
    if is_poses and target.suffix.lower() in (".tum", ".txt") and bits is None:
        with replacing(target) as stream, naming(target):
            write_trajectory(stream, as_dual(A, "A"), times)
        return
    if times is not None:
        raise ValueError(f"{target}: times is for poses that are saved as .tum or .txt")
    value = A if isinstance(A, Saved) else as_operand(A, "A")
    suffix = target.suffix.lower()
    with naming(target):
        if suffix not in (*ARRAY_SUFFIXES, *photo.FORMATS):
            raise ValueError(
                f"the extension must be one of {', '.join([*ARRAY_SUFFIXES, *photo.FORMATS])}"
            )
        if bits not in (None, 8, 16) or (bits and suffix not in photo.FORMATS):
            raise ValueError(f"bits must be 8 or 16, and is for images only, not {bits!r}")
        if suffix != ".npz" and not isinstance(value, QArray):
            raise ValueError(
                "a sparse or dual array, a filter or a preconditioner is saved as .npz, "
                "and poses also as .tum"
            )
    with replacing(target) as stream, naming(target):
        if suffix == ".npz" or not isinstance(value, QArray):
            write_npz(stream, value)
        elif suffix in photo.FORMATS:
            photo.write_image_matrix(stream, value, suffix, bits)
        else:
            _WRITERS[suffix](stream, value)
