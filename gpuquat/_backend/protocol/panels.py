"""Panels: the loops over columns within the blocked factorizations.

All work in place on blocks of any strides, and none waits for the device. A column may have any
scale.
"""

from abc import abstractmethod

import numpy as np

from ..arrays import IndexArray, RealArray, Stack
from ..sums import Sum
from .reductions import Reductions


class Panels(Reductions):
    @abstractmethod
    def lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        """Factor ``a[start:, start:stop]``, pivoting by modulus and swapping whole rows of `a`.

        Step ``j`` swaps rows ``j`` and ``pivots[member, j]``, which it records.
        """

    def quick_lu_panel(self, a: Stack, start: int, stop: int, pivots: IndexArray) -> None:
        """The same, with pivots that are large but need not be the largest."""
        self.lu_panel(a, start, stop, pivots)

    @abstractmethod
    def householder_panel(self, panel: Stack, vectors: Stack, triangle: Stack) -> None:
        """``panel = (I − V·T·Vᴴ)·R``. R, whose diagonal is real, replaces the panel's top."""

    @abstractmethod
    def cholesky_panel(self, block: Stack) -> None:
        """The lower factor from the lower triangle. An indefinite member's diagonal gets NaN."""

    @abstractmethod
    def pivoted_cholesky_panel(
        self, gram: Stack, rows: Stack, remaining: RealArray, floors: RealArray
    ) -> IndexArray:
        """Fill in the next `rows` of an F with ``gram ≈ FᴴF``, and return their pivots.

        `remaining` is the diagonal that is not yet accounted for. Once all of it is at a member's
        floor or below, that member's rows are zero and their pivots −1.
        """

    @abstractmethod
    def triangular_panel(
        self, triangle: Sum, rhs: Stack, *, lower: bool, unit: bool, adjoint_rhs: bool
    ) -> None:
        """``rhs ← triangle⁻¹·rhs``, where `rhs` may be stored as its adjoint.

        `triangle` is a stack or its adjoint. Of that, only the `lower` or else upper half is read.
        """

    @abstractmethod
    def band_panel(
        self, a: Stack, p: Stack, q: Stack, taus: Stack, values: RealArray, *, hermitian: bool
    ) -> None:
        """The first steps from a tall `a` to real bidiagonal form, or to tridiagonal form.

        `a` stays as it is; of a Hermitian one, the lower triangle is read. What is left to reduce
        is ``a − p·qᴴ``, where `p` and `q` start as zeros and have two columns for each step. Step
        ``j`` gives the diagonal entry ``values[:, 2j]`` and the off-diagonal ``values[:, 2j+1]``.
        Its reflector ``I − v·τ·vᴴ`` from the left has column ``2j`` of `p` and `taus`, and that
        from the right, or from both sides, has column ``2j+1`` of `q` and `taus`.
        """

    # Single passes around a factorization.

    def swap_rows(self, a: Stack, pivots: IndexArray) -> None:
        """Swap rows ``j`` and ``pivots[j]`` of one matrix, for each ``j`` in turn."""
        a[...] = a[:, :, self.pivot_order(pivots[None], a.shape[2])[0]]

    @abstractmethod
    def copy_triangle(self, a: Stack, out: Stack, *, lower: bool, unit: bool = False) -> None:
        """One triangle, and zeros; with `unit`, ones on the diagonal. `out` may be `a`."""

    def pivot_order(self, pivots: IndexArray, rows: int) -> IndexArray:
        """For each row after the swaps of `lu_panel`, which row it was before."""
        if len(pivots) == 1 and not self.is_gpu:
            line = list(range(rows))
            for j, pivot in enumerate(pivots[0].tolist()):
                line[j], line[pivot] = line[pivot], line[j]
            return np.array([line], np.int64)
        order = self.xp.tile(self.xp.arange(rows, dtype=np.int64), (len(pivots), 1))
        each = self.xp.arange(len(pivots))
        for j in range(pivots.shape[1]):
            order[:, j], order[each, pivots[:, j]] = order[each, pivots[:, j]], order[:, j].copy()
        return order

    @abstractmethod
    def permute_columns(self, a: Stack, order: IndexArray) -> None:
        """Move column ``j`` to ``order[member, j]``."""

    def hermitian_part(self, a: Stack, *, lower_only: bool) -> tuple[Stack, RealArray]:
        """``(a + aᴴ)/2``, or at least its lower triangle, and each member's ``max|a − aᴴ|``."""
        mirror = self.adjoint(a)
        skews = (
            self.max_abs(mirror - a, (0, 2, 3)).ravel()
            if a.size
            else self.xp.zeros(a.shape[1], float)
        )
        mirror += a
        mirror *= 0.5
        return mirror, skews
