"""Poses from a file."""

import os
from collections.abc import Sequence
from pathlib import Path

from numpy.typing import DTypeLike

from .._backend import backend_named
from .._core.dtypes import float_dtype
from .._core.hooks import read_poses
from ._array import DualQArray


def load(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str | int] | None = None,
    position: str | Sequence[str | int] | None = None,
    components: str | None = None,
    variable: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int | None = None,
    empty: str = "error",
    dtype: DTypeLike | None = None,
    device: str | None = None,
) -> DualQArray:
    """The poses of a trajectory in any table, of a g2o file, or what `gpuquat.save` wrote.

    The options are those of `gpuquat.load`, and `columns` and `components` speak of the rotation.
    `position` picks the three columns of the translation in the same way. A table with no names
    needs `components`: "xyzw" for TUM's format.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("poses.txt").write_text("# timestamp tx ty tz qx qy qz qw\\n0.1 1 2 3 0 0 0 1\\n")
    >>> gq.dual.to_pose(gq.dual.load("poses.txt"))
    (QArray([1+0i+0j+0k]), array([[1., 2., 3.]]))
    """
    found = read_poses(
        Path(path),
        None if dtype is None else float_dtype(dtype),
        backend_named(device),
        columns=columns,
        position=position,
        components=components,
        variable=variable,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        skip_rows=skip_rows,
        empty=empty,
    )
    if not isinstance(found, DualQArray):
        raise ValueError(
            f"{path}: it is no table of poses; read its parts with gpuquat.load, and join them "
            "with gpuquat.dual.from_pose"
        )
    return found
