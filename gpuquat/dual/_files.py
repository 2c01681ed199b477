"""Poses from a file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, cast

from numpy.typing import DTypeLike

from .._backend import HostArray, backend_named
from .._core.dtypes import float_dtype
from .._core.hooks import read_graph, read_poses, write_graph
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
    needs `components`: "xyzw" for TUM's format. Rows of twelve or sixteen numbers are matrices, as
    in KITTI's format. A plain array in a binary file is read in the same ways.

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


class PoseGraph(NamedTuple):
    """What a g2o file holds, in the terms of `synchronize`.

    Attributes
    ----------
    poses : (n,) DualQArray
        The identity for one that only the edges name.
    edges : (E, 2) ndarray of int
        Places among the poses.
    relative : (E,) DualQArray
    information : (E, 6, 6) ndarray or None
        The identity for an edge that has none.
    fixed : sequence of int
        The places of the poses that are to stay where they are.
    names : sequence of int or None
        The file's own number for each pose, ascending. By default, its place.

    Examples
    --------
    >>> step = gq.dual.from_pose([1, 0, 0, 0], [[2, 0, 0]])
    >>> gq.dual.PoseGraph(gq.dual.synchronize([(0, 1)], step), [(0, 1)], step).poses.shape
    (2,)
    """

    poses: DualQArray
    edges: HostArray
    relative: DualQArray
    information: HostArray | None = None
    fixed: Sequence[int] = ()
    names: Sequence[int] | None = None


def load_graph(path: str | os.PathLike[str], *, encoding: str | None = None) -> PoseGraph:
    """The graph of poses in a g2o file. Planar graphs and landmarks are refused.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("a.g2o").write_text("EDGE_SE3:QUAT 7 9 1 2 3 0 0 0 1")
    >>> graph = gq.dual.load_graph("a.g2o")
    >>> graph.names, graph.edges
    ([7, 9], array([[0, 1]]))
    """
    return cast(PoseGraph, read_graph(Path(path), encoding))


def save_graph(path: str | os.PathLike[str], graph: PoseGraph) -> None:
    """Write a g2o file, atomically.

    Examples
    --------
    >>> poses = gq.dual.from_pose([1, 0, 0, 0], [[0, 0, 0], [2, 0, 0]])
    >>> gq.dual.save_graph("b.g2o", gq.dual.PoseGraph(poses, [(0, 1)], poses[1:]))
    >>> gq.dual.load_graph("b.g2o").information.shape
    (1, 6, 6)
    """
    if not isinstance(graph, PoseGraph):
        raise TypeError(f"graph must be a PoseGraph, not {type(graph).__name__}")
    write_graph(Path(path), graph)
