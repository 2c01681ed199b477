"""The steps of the sparse direct solver, which run on the host in float64."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..arrays import HostArray, Stack


class Assignment(NamedTuple):
    """A matching of rows to columns with the least total cost.

    For each entry, ``cost ≥ row_duals[i] + column_duals[j]``, with equality if it is matched. If no
    matching `is_perfect`, the rows that are left over fill the gaps, and the duals mean nothing.
    """

    rows: HostArray  # for each column
    row_duals: HostArray
    column_duals: HostArray
    is_perfect: bool


class SparseFactors(Protocol):
    def entries(self) -> int:
        """The number of quaternions that they hold."""

    def solve(self, rhs: Stack, /) -> Stack:
        """``A⁻¹·rhs``, for one matrix of right-hand sides."""


class SparsePlan(Protocol):
    """The symbolic factorization: all that the pattern of the matrix decides."""

    def order(self) -> HostArray:
        """The columns, in their order of elimination."""

    def work(self) -> float:
        """The multiply-adds of a Cholesky factorization. LU takes twice as many."""

    def entries_needed(self, factors: int, /) -> float:
        """About the most quaternions that are held at once, with one factor or two."""

    def factor(
        self, values: HostArray, is_definite: bool, progress: Callable[[float], None]
    ) -> SparseFactors | None:
        """From the entries ``(count, 4)``. None if A is singular, or is not definite as promised.

        `progress` is told the share of the work that is done.
        """
