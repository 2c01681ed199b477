"""SciPy's sparse matrices, and the incomplete factorization."""

from typing import Any

from ..arrays import (
    HostArray,
    Triangles,
)
from ..protocol import Backend
from . import incomplete


class NumpySparse(Backend):
    def sparse_from_host(self, matrix: Any) -> Any:
        import scipy.sparse

        return scipy.sparse.csr_array(matrix)

    def sparse_to_host(self, matrix: Any) -> Any:
        return matrix

    def factor_incompletely(
        self, stacked: Any, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        """``A[rows][:, order] ≈ D·L·U``: the triangles, the inverse of D as ``(n, 4)``, `order`.

        The triangles hold no more than `room` entries. Only the CPU has this, and only in float64.
        """
        return incomplete.Eliminator(stacked).run(rows, tolerance, room)

    def substitute(self, triangles: Triangles, sides: HostArray) -> None:
        """``side ← U⁻¹·L⁻¹·side``, for each of the contiguous `sides` ``(count, n, 4)``."""
        incomplete.substitute(triangles, sides)
