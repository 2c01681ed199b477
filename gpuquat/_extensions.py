"""Register the implementation of each `Hook`.

Most import their module on first use, which keeps ``import gpuquat`` quick.
"""

from pathlib import Path
from typing import Any

from ._backend import Backend, FloatDType
from ._core import dispatch, frames, hooks, representation
from ._core.array import QArray
from ._core.dispatch import OperatorBase
from ._core.result import Info
from ._core.types import NumpyFunction, QArrayLike
from .linalg._pinv import entry
from .linalg._spectral import norms
from .linalg._systems import lstsq, solve
from .sparse import _building, _complex, _factorization, _norms
from .sparse._matrix import SparseQMatrix

solve.solve_sparse.register(_factorization.solve_once)
norms.sparse_norm.register(_norms.sparse_norm)
representation.as_sparse.register(_building.as_sparse)
representation.nearest_sparse.register(_complex.nearest_sparse)


@_norms.largest_singular_value.register
def _largest_singular_value(A: SparseQMatrix) -> float:
    from .krylov._golub_kahan import spectral_norm

    return spectral_norm(A)


@solve.solve_operator.register
def _solve_operator(A: OperatorBase, B: QArrayLike) -> tuple[QArray, Info]:
    from .operators import _circulant

    return _circulant.solve(A, B)


@lstsq.lstsq_operator.register
def _lstsq_operator(
    A: OperatorBase, B: QArrayLike, ridge: float, rtol: float | None
) -> tuple[QArray, Info]:
    from .operators import _circulant

    return _circulant.lstsq(A, B, ridge, rtol)


@entry.pinv_operator.register
def _pinv_operator(A: OperatorBase, rtol: float | None) -> tuple[OperatorBase, Info]:
    from .operators import _circulant

    return _circulant.pinv(A, rtol)


@dispatch.look_up_numpy.register
def _look_up_numpy(function: NumpyFunction, method: str) -> NumpyFunction:
    from ._numpy.table import look_up

    return look_up(function, method)


@frames.read_labels.register
def _read_labels(
    frame: frames.Frame, components: str | None, surely: bool
) -> frames.Labelled | None:
    from ._io.tables.frames import labelled

    return labelled(frame, components, surely)


@hooks.read_poses.register
def _read_poses(path: Path, dtype: FloatDType | None, backend: Backend, **options: Any) -> object:
    from ._io.formats import read
    from ._io.options import PoseOptions

    return read([path], PoseOptions(axis=None, **options), True, dtype, backend)


@hooks.read_graph.register
def _read_graph(path: Path, encoding: str | None) -> object:
    from ._io.pose_graph import read_pose_graph

    return read_pose_graph(path, encoding).graph


@hooks.write_graph.register
def _write_graph(path: Path, graph: Any) -> None:
    from ._io.pose_graph import write_pose_graph

    write_pose_graph(path, graph)
