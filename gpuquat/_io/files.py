"""`load` and `save`: their arguments. The formats are imported when a file first needs them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike, DTypeLike

from .._backend import backend_named
from .._core.dtypes import float_dtype

PathLike: TypeAlias = str | os.PathLike[str]


def load(
    path: PathLike | Sequence[PathLike],
    *,
    axis: int | None = None,
    components: str | None = None,
    variable: str | Sequence[str] | None = None,
    columns: str | Sequence[str | int] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int | None = None,
    empty: str = "error",
    sparse: bool | None = None,
    dtype: DTypeLike | None = None,
    device: str | None = None,
) -> Any:
    """Read quaternions from .npy, .npz, .mat, .mtx, HDF5, Parquet, a table or an image.

    What a file leaves ambiguous raises a `ValueError` that names the option which settles it.
    Nothing is unpickled.

    Parameters
    ----------
    path : path, or three or four paths
        Several files hold one real component each.
    axis : int, optional
        The component axis of an array; by default the last.
    components : {"wxyz", "xyzw", "xyz", "real"}, optional
        What that axis, the columns or the files hold. By default names decide, and failing those,
        the scalar part is first. It is an error to contradict the names.
    variable : str or list of str, optional
        In a .mat, .npz or HDF5 file: the array or struct, its parts, or what their names begin
        with. In a workbook: the sheet. In a pose graph: "vertices" or "edges".
    columns : str or list of str or int, optional
        In a table: names, positions from 0, a group in the upper header row, or a common prefix.
    delimiter, decimal, encoding : str, optional
        Of a table; detected by default.
    skip_rows : int, optional
        Lines to ignore at the top of a table.
    empty : {"error", "skip", "zero", "nan"}
        For an empty cell: raise, drop its row, or read zero or NaN.
    sparse : bool, optional
        Whether a matrix that is stored sparse stays so. By default only one from `save` does.
    dtype, device : optional
        As in `asarray`.

    Returns
    -------
    QArray, sparse.SparseQMatrix, dual.DualQArray, signal.Filter or krylov.IncompleteLU

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("q.csv").write_text("X;Y;Z;W\\n0,5;0;0;1\\n")
    >>> gq.load("q.csv")
    QArray([1+0.5i+0j+0k])
    """
    backend, precision = backend_named(device), None if dtype is None else float_dtype(dtype)
    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [Path(p) for p in path]
    if len(paths) not in (1, 3, 4):
        raise ValueError(
            f"path must be one file, or three or four with a component each, not {len(paths)}"
        )
    from .formats import read
    from .options import Options

    return read(
        paths,
        Options(
            axis, components, variable, columns, delimiter, decimal, encoding, skip_rows, empty
        ),
        sparse,
        precision,
        backend,
    )


def save(
    path: PathLike, A: Any, *, bits: int | None = None, times: ArrayLike | None = None
) -> None:
    """Write `A` atomically, in the format that the extension names.

    ``.npz`` is gpuquat's own format: it holds anything that `load` returns, bit for bit.
    ``.npy``, ``.mat`` and ``.h5`` hold real numbers ``(..., 4)``, scalar first. ``.csv``, ``.tsv``
    and ``.txt`` hold a vector or a matrix, and ``.parquet`` a vector. An image holds the parts i, j
    and k in [0, 1]. ``.tum`` and ``.txt`` hold a vector of poses, in TUM's format.

    Parameters
    ----------
    path : path
    A : array_like, or anything that `load` returns
    bits : {8, 16}, optional
        For an image; only PNG and TIFF have 16. By default 8, unless it takes 16 to hold the values
        exactly, as those of a 16-bit file.
    times : array_like, optional
        For the poses of a trajectory. By default they count from 0.

    Examples
    --------
    >>> gq.save("identity.npz", gq.eye(2))
    >>> gq.load("identity.npz").shape
    (2, 2)
    """
    from .formats import write

    write(Path(path), A, bits, times)
