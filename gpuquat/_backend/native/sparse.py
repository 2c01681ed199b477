"""Sparse products, and the incomplete factorization."""

from typing import Any

import numpy as np

from ..arrays import (
    HostArray,
    Tensor,
    Triangles,
)
from .module import Compiled


class NativeSparse(Compiled):
    def sparse_product(self, stacked: Any, dense: Tensor) -> Tensor:
        dtype = np.result_type(stacked.dtype, dense.dtype)
        values, dense = stacked.data.astype(dtype, copy=False), dense.astype(dtype, copy=False)
        return self._kernels.sparse_product(values, stacked.indices, stacked.indptr, dense)

    def factor_incompletely(
        self, stacked: Any, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        indices, indptr = (np.asarray(a, np.int64) for a in (stacked.indices, stacked.indptr))
        values, columns, starts, inverses, order = self._kernels.factor_incompletely(
            stacked.data, indices, indptr, rows, tolerance, room
        )
        values.resize((starts[-1], 4), refcheck=False)  # in place: nothing else has seen them
        columns.resize(starts[-1], refcheck=False)
        return Triangles(values, columns, starts), inverses, order

    def substitute(self, triangles: Triangles, sides: HostArray) -> None:
        self._kernels.substitute(*triangles, sides)
