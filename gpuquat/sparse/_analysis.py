"""What can be known of a sparse matrix before any elimination, such as its cost."""

from functools import cached_property

import numpy as np

from .._backend import HostArray, SparsePlan, cpu
from .._core.equilibration.sinkhorn import sinkhorn_factors
from ._equilibration import Scaling, magnitudes, matched_scaling
from ._matrix import SparseQMatrix
from ._rows import entry_rows


def _is_hermitian(A: SparseQMatrix) -> bool:
    values, columns, starts = A._rows
    mirrored = A._numbered().tocsc()
    if not (np.array_equal(mirrored.indptr, starts) and np.array_equal(mirrored.indices, columns)):
        return False
    opposite = values.take(mirrored.data - 1, axis=0)
    opposite[:, 0] *= -1  # A conjugate with its real part negated is the entry's negative.
    with np.errstate(over="ignore"):
        opposite += values
    return not opposite.any()


def _is_nearly_hermitian(A: SparseQMatrix, diagonal: HostArray) -> bool:
    """Two entries may differ by a few roundings of their size, or of their diagonal entries."""
    roots, halved = np.sqrt(abs(diagonal)), A * 0.5
    skew = magnitudes(halved - halved.H).tocoo()
    if not skew.nnz:
        return True
    sizes = magnitudes(A)[skew.coords] + roots[skew.row] * roots[skew.col]
    return bool((skew.data <= 16 * np.finfo(A.dtype).eps * sizes).all())


class Analysis:
    """`A` is square, and on the host."""

    def __init__(self, A: SparseQMatrix) -> None:
        self.A, self.rows, self.columns = A, entry_rows(A._rows.starts), A._rows.columns
        self.diagonal = A._real(A._rows.values[:, 0]).diagonal().astype(float)
        has_one_sign = bool((self.diagonal > 0).all() or (self.diagonal < 0).all())
        # Both are False for a matrix whose diagonal shows that it is not definite.
        self.is_exactly_hermitian = has_one_sign and _is_hermitian(A)
        self.may_be_definite = self.is_exactly_hermitian or (
            has_one_sign and _is_nearly_hermitian(A, self.diagonal)
        )

    @cached_property
    def symmetric_scaling(self) -> Scaling:
        """For a definite matrix, whose diagonal it brings near 1."""
        exponents = -(np.frexp(self.diagonal)[1].astype(np.int64) // 2)
        return Scaling(exponents, exponents, np.arange(len(exponents)))

    @cached_property
    def general_scaling(self) -> Scaling:
        sizes = magnitudes(self.A)
        scaling = matched_scaling(sizes, *sinkhorn_factors(sizes))
        if (abs(sizes - sizes.T) > sizes / 1000).nnz:
            return scaling
        # The mean suits a symmetric matrix just as well, and leaves a huge diagonal entry dominant
        # in its column too. So the unknown that it holds near zero keeps its digits.
        mean = (scaling.row_exponents + scaling.column_exponents) // 2
        return scaling._replace(row_exponents=mean, column_exponents=mean)

    @cached_property
    def symmetric_plan(self) -> SparsePlan:
        return cpu().plan_factors(self.columns, self.A._rows.starts, np.arange(self.A.shape[0]))

    @cached_property
    def general_plan(self) -> SparsePlan:
        matched = self.general_scaling.matched
        if (matched[1:] > matched[:-1]).all():
            return self.symmetric_plan
        return cpu().plan_factors(self.columns, self.A._rows.starts, matched)

    def work(self) -> float:
        """The cost of the factorization, in multiply-adds."""
        return self.symmetric_plan.work() if self.may_be_definite else 2 * self.general_plan.work()
