"""Sparse products and factorizations, by SciPy where it has them."""

from ..arrays import HostArray, ScipySparse, SparseRows, Tensor, Triangles
from ..hamilton import TABLE
from ..protocol import Assignment, HostBackend, SparsePlan
from . import incomplete
from .matching import Matcher
from .superlu import SuperLUPlan


class NumpySparse(HostBackend):
    def sparse_product(self, matrix: SparseRows, dense: Tensor) -> Tensor:
        from scipy.sparse import bsr_array

        m, (n, width) = len(matrix.starts) - 1, dense.shape[1:]
        blocks = bsr_array((matrix.values[..., None], *matrix[1:]), (4 * m, n), blocksize=(4, 1))
        products = (blocks @ dense.swapaxes(0, 1).reshape(n, 4 * width)).reshape(m, 16, width)
        table = TABLE.reshape(4, 16).astype(dense.dtype)
        result: Tensor = table @ products.swapaxes(0, 1).reshape(16, m * width)
        return result.reshape(4, m, width)

    def match_rows(self, costs: HostArray, columns: HostArray, starts: HostArray) -> Assignment:
        return Matcher(costs, columns, starts).run()

    def plan_factors(
        self, columns: HostArray, starts: HostArray, matched: HostArray, *, dissect: bool = True
    ) -> SparsePlan:
        return SuperLUPlan(columns, starts, matched)

    def factor_incompletely(
        self, stacked: ScipySparse, rows: HostArray, tolerance: float, room: int
    ) -> tuple[Triangles, HostArray, HostArray]:
        return incomplete.Eliminator(stacked).run(rows, tolerance, room)

    def substitute(self, triangles: Triangles, rhs: HostArray) -> None:
        incomplete.substitute(triangles, rhs)
