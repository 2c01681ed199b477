"""Sparse factors without the compiled core: SciPy's SuperLU, on the complex representation."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import HostArray, ScipySparse, Stack
from .elimination_tree import column_counts

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

_THRESHOLD = 0.1  # A diagonal pivot has at least this share of the largest entry in its column.


def _minimum_degree(graph: ScipySparse) -> HostArray:
    """SciPy offers SuperLU's ordering only with a factorization, so we ask for an empty one."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import spilu

    degrees = np.diff(graph.indptr)
    is_hub = degrees > min(10 * len(degrees) ** 0.5, 50 * degrees.mean())  # these make it quadratic
    others = np.flatnonzero(~is_hub)
    if not len(others):
        return np.arange(len(degrees))
    dominant = (graph[others][:, others] + 9 * eye_array(len(others), format="csr")).T
    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    positions = spilu(dominant, 1, 1, "basic", "MMD_AT_PLUS_A", 0, 1, 1, options).perm_c
    return np.concatenate([others[np.argsort(positions)], np.flatnonzero(is_hub)])


class _Factors:
    def __init__(self, lu: "SuperLU", row_order: HostArray, positions: HostArray) -> None:
        self._lu, self._row_order, self._positions = lu, row_order, positions

    def entries(self) -> int:
        return int(self._lu.nnz) // 4

    def solve(self, rhs: Stack, /) -> Stack:
        w, x, y, z = np.asarray(rhs)[:, 0, self._row_order]
        columns = np.stack([w + 1j * x, -y + 1j * z], axis=1)
        solved = self._lu.solve(columns.reshape(2 * len(w), -1)).reshape(columns.shape)
        first, second = solved[self._positions].swapaxes(0, 1)
        return np.stack([first.real, first.imag, -second.real, second.imag])[:, None]


class SuperLUPlan:
    def __init__(self, columns: HostArray, starts: HostArray, matched: HostArray) -> None:
        from scipy.sparse import csr_array

        n, self._matched = len(matched), matched
        rows = np.repeat(np.argsort(matched), np.diff(starts))
        pattern = csr_array((np.ones(len(rows), bool), (rows, columns)), (n, n))
        self._order = _minimum_degree(pattern + pattern.T)
        self._positions = np.argsort(self._order)
        self._rows, self._columns = self._positions[rows], self._positions[columns]

    @cached_property
    def _heights(self) -> HostArray:
        return column_counts(len(self._order), self._rows, self._columns) + 1.0

    def order(self) -> HostArray:
        return self._order

    def work(self) -> float:
        return float(self._heights @ (self._heights + 1)) / 2

    def entries_needed(self, _factors: int, /) -> float:
        # There are always two factors, and a quaternion takes four complex numbers with indices.
        return 5 * float(self._heights.sum())

    def factor(
        self, values: HostArray, is_definite: bool, progress: Callable[[float], None]
    ) -> _Factors | None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        a, b = values.view(complex).T
        i, j, n = 2 * self._rows, 2 * self._columns, len(self._order)
        places = np.concatenate([i, i, i + 1, i + 1]), np.concatenate([j, j + 1, j, j + 1])
        matrix = csc_array((np.concatenate([a, b, -b.conj(), a.conj()]), places), (2 * n, 2 * n))
        try:
            lu = splu(
                matrix, "NATURAL", 0 if is_definite else _THRESHOLD, options={"SymmetricMode": True}
            )
        except RuntimeError:  # "Factor is exactly singular"
            return None
        if is_definite and not ((lu.perm_r == lu.perm_c).all() and lu.U.diagonal().real.min() > 0):
            return None
        progress(1.0)
        return _Factors(lu, self._matched[self._order], self._positions)
