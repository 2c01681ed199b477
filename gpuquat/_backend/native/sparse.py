"""Sparse products, and the sparse factorizations."""

from collections.abc import Callable

import _gpuquat_kernels as compiled
import numpy as np

from ..arrays import HostArray, ScipySparse, SparseRows, Tensor, Triangles
from ..machine import memory_limit
from ..protocol import Assignment, SparseFactors, SparsePlan
from .module import Compiled

_ENTRY_BYTES = 32


class _Multifrontal:
    def __init__(self, plan: compiled.SparsePlan) -> None:
        self._plan = plan

    def order(self) -> HostArray:
        return np.asarray(self._plan.order())

    def work(self) -> float:
        return self._plan.work()

    def entries_needed(self, factors: int, /) -> float:
        return self._plan.entries_needed(factors)

    def factor(
        self, values: HostArray, is_definite: bool, progress: Callable[[float], None]
    ) -> SparseFactors | None:
        # A front, its factors and its children's updates take about four times its own room.
        factors = self._plan.start(is_definite, memory_limit() / (4 * _ENTRY_BYTES))
        while not factors.is_done():
            if (share := factors.advance(values)) is None:
                return None
            progress(min(share, 1.0))
        return factors


def _wide(*indices: HostArray) -> list[HostArray]:
    return [np.ascontiguousarray(array, np.int64) for array in indices]


class NativeSparse(Compiled):
    def sparse_product(self, matrix: SparseRows, dense: Tensor) -> Tensor:
        return self._kernels.sparse_product(*matrix, dense)

    def match_rows(self, costs: HostArray, columns: HostArray, starts: HostArray) -> Assignment:
        found, is_perfect = self._kernels.match_rows(costs, *_wide(columns, starts))
        rows, row_duals, column_duals = np.asarray(found)
        return Assignment(rows, row_duals, column_duals, is_perfect)

    def plan_factors(
        self, columns: HostArray, starts: HostArray, matched: HostArray, *, dissect: bool = True
    ) -> SparsePlan:
        columns, starts, matched = _wide(columns, starts, matched)
        return _Multifrontal(self._kernels.plan_factors(columns, starts, matched, dissect))

    def factor_incompletely(
        self, stacked: ScipySparse, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        indices, indptr = _wide(stacked.indices, stacked.indptr)
        values, columns, starts, inverses, order = self._kernels.factor_incompletely(
            stacked.data, indices, indptr, rows, tolerance, room
        )
        values.resize((starts[-1], 4), refcheck=False)  # in place: nothing else has seen them
        columns.resize(starts[-1], refcheck=False)
        return Triangles(values, columns, starts), inverses, order

    def substitute(self, triangles: Triangles, rhs: HostArray) -> None:
        self._kernels.substitute(*triangles, rhs)
