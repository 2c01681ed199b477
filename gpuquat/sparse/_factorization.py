"""The direct solver: scaling, the choice of factors, and the checks."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._backend import HostArray, SparseRows, Stack, cpu, move, on_operand_device
from .._core.array import QArray, wrap
from .._core.checks import check_callback
from .._core.equilibration.sinkhorn import sinkhorn_factors
from .._core.operands import DenseOrSparse, as_operand, has_length
from .._core.rank import SINGULAR
from .._core.refinement import refinement_steps
from .._core.result import Callback, ConvergenceError, Info
from .._core.scaling import ldexp, require_finite, rhs_exponents
from .._core.types import QArrayLike
from . import _elimination as elimination
from ._building import as_sparse
from ._equilibration import magnitudes, scaled
from ._matrix import SparseQMatrix
from ._ordering import inverse_permutation, matched_rows
from ._plan import Front, Plan, require_room
from ._rows import entry_rows

_EPS = float(np.finfo(float).eps)
_MOST_REFINEMENTS = 8


def is_hermitian(A: SparseQMatrix, tolerance: float) -> bool:
    """Two entries may differ by this share of their size, or of their diagonal entries' mean."""
    given, mirrored = A._rows, A.H._rows
    if all(map(np.array_equal, given, mirrored)):
        return True
    roots, halved = np.sqrt(abs(A.diagonal().to_numpy()[:, 0])), A * 0.5
    skew = magnitudes(halved - halved.H).tocoo()
    if not skew.nnz:
        return True
    sizes = magnitudes(A)[skew.coords] + roots[skew.row] * roots[skew.col]
    return bool((skew.data <= tolerance * sizes).all())


class Analysis:
    """What can be known before any elimination, such as its cost. `A` is square, and not empty."""

    def __init__(self, A: SparseQMatrix) -> None:
        self.A, self.rows, self.columns = A, entry_rows(A._rows.starts), A._rows.columns
        self.diagonal = A._real(A._rows.values[:, 0]).diagonal().astype(float)
        has_one_sign = (self.diagonal > 0).all() or (self.diagonal < 0).all()
        self.may_be_definite = has_one_sign and is_hermitian(A, 16 * float(np.finfo(A.dtype).eps))

    @cached_property
    def symmetric_plan(self) -> Plan:
        return Plan(self.A.shape[0], self.rows, self.columns)

    @cached_property
    def general(self) -> tuple[HostArray, HostArray, HostArray, Plan]:
        """Factors for the rows and the columns, the row for each column, and the plan."""
        sizes = magnitudes(self.A)
        of_rows, of_columns = sinkhorn_factors(sizes)
        matched, n = matched_rows(scaled(sizes, of_rows, of_columns)), self.A.shape[0]
        if (matched == np.arange(n)).all():
            return of_rows, of_columns, matched, self.symmetric_plan
        return (
            of_rows,
            of_columns,
            matched,
            Plan(n, inverse_permutation(matched)[self.rows], self.columns),
        )

    def work(self) -> float:
        """The cost of the factorization, in multiply-adds."""
        if self.may_be_definite:
            return float(self.symmetric_plan.work.sum())
        return 2 * float(self.general[3].work.sum())


def _watched(fronts: Iterator[Front], plan: Plan, callback: Callback | None) -> Iterator[Front]:
    shares = (plan.work.cumsum() / plan.work.sum()).tolist()
    for step, (front, share) in enumerate(zip(fronts, shares, strict=True), 1):
        yield front
        if callback is not None:
            callback(step, min(share, 1.0))


class Factorization:
    """The factors of a sparse matrix, as `factorize` returns them.

    They stay on the CPU in float64. An operand on a GPU is copied there and back. A pickle holds
    the matrix, which is factored again on loading.

    Attributes
    ----------
    method : {"cholesky", "lu"}

    Examples
    --------
    >>> F = gq.sparse.factorize(gq.sparse.diags([2, 4]))
    >>> F.method, F.solve(gq.from_components(0, [8, 8]))
    ('cholesky', QArray([0+4i+0j+0k, 0+2i+0j+0k]))
    """

    def __init__(self, _analysis: Analysis, _callback: Callback | None = None) -> None:
        self._matrix, self.method = _analysis.A, "cholesky"
        if not self.shape[0]:
            return
        with np.errstate(all="ignore"):  # a failed pivot divides by zero
            if _analysis.may_be_definite:
                with suppress(elimination.NoPivot):
                    self._factor_definite(_analysis, _callback)
                    return
            self.method = "lu"
            try:
                self._factor_general(_analysis, _callback)
            except elimination.NoPivot:
                raise self._singular() from None

    def _scale(
        self, given: Analysis, of_rows: HostArray, of_columns: HostArray, sign: float
    ) -> HostArray:
        """By powers of two near these factors, which is exact. Gives the entries ``(4, count)``."""
        self._of_rows, self._of_columns = (np.frexp(f)[1][:, None] for f in (of_rows, of_columns))
        exponents = self._of_rows[given.rows] + self._of_columns[given.columns]
        entries: HostArray = given.A._rows.values.astype(float, copy=False)
        values = sign * ldexp(cpu(), entries, exponents)
        self._scaled, self._sign = SparseRows(values, *given.A._rows[1:]), sign
        moduli = np.sqrt(np.einsum("ec,ec->e", values, values))
        by_rows, by_columns = (
            np.bincount(at, moduli, 1).max() for at in (given.rows, given.columns)
        )
        self._norm = float(by_rows * by_columns) ** 0.5  # at least the spectral one
        return values.T

    def _factor_definite(self, given: Analysis, callback: Callback | None) -> None:
        plan, factors = given.symmetric_plan, abs(given.diagonal) ** -0.5
        require_room(plan.entries_needed(1))
        values = self._scale(given, factors, factors, float(np.sign(given.diagonal[0])))
        position = inverse_permutation(plan.order)
        rows, columns = position[given.rows], position[given.columns]
        lower = np.flatnonzero(rows >= columns)
        fronts = _watched(plan.fronts(rows[lower], columns[lower]), plan, callback)
        self._lower = self._upper = elimination.cholesky(fronts, values.take(lower, axis=1))
        self._row_order, self._places = plan.order, position

    def _factor_general(self, given: Analysis, callback: Callback | None) -> None:
        n = self.shape[0]
        if not all(np.bincount(at, None, n).all() for at in (given.rows, given.columns)):
            raise elimination.NoPivot
        of_rows, of_columns, matched, plan = given.general
        require_room(plan.entries_needed(2))
        values = np.ascontiguousarray(self._scale(given, of_rows, of_columns, 1.0))
        self._row_order, self._places = matched[plan.order], inverse_permutation(plan.order)
        rows, columns = (
            inverse_permutation(self._row_order)[given.rows],
            self._places[given.columns],
        )
        fronts = _watched(plan.fronts(rows, columns), plan, callback)
        self._lower, self._upper = elimination.lu(fronts, values)
        self._exchange = self._lower.pivots()[inverse_permutation(self._upper.pivots())]

    @property
    def shape(self) -> tuple[int, int]:
        return self._matrix.shape

    @property
    def nnz(self) -> int:
        """The number of quaternions that the factors hold, with the zeros within their blocks."""
        if not self.shape[0]:
            return 0
        factors = [self._lower] if self.method == "cholesky" else [self._lower, self._upper]
        return sum(block[0].size for factor in factors for block, _ in factor.blocks)

    def _singular(self) -> ConvergenceError:
        message = "A is singular to working precision; use gpuquat.krylov.lsmr"
        return ConvergenceError(message, None, Info(method=self.method, converged=False))

    def _require_regular(self) -> None:
        """Raise if A is singular. A random right-hand side estimates the norm of the inverse."""
        if n := self.shape[0]:
            probe = np.random.default_rng(0).standard_normal((4, 1, n, 1)) / 2
            with np.errstate(all="ignore"):
                condition = self._norm * cpu().norms(self._substituted(probe))[0]
            if not condition * SINGULAR[self._matrix.dtype] < 1:
                raise self._singular()

    def _substituted(self, rhs: Stack) -> Stack:
        x = rhs.take(self._row_order, axis=2)
        self._lower.solve(x, adjoint=False)
        if self.method == "lu":
            x = x.take(self._exchange, axis=2)
        self._upper.solve(x, adjoint=True)
        return x.take(self._places, axis=2)

    def _refined(self, rhs: Stack) -> tuple[Stack, bool]:
        """The solution, and whether the residual of each column is mere rounding."""
        host, previous = cpu(), np.inf

        def residual_of(X: Stack) -> Stack:
            return rhs - host.sparse_product(self._scaled, X[:, 0])[:, None]

        for X, residual in refinement_steps(self._substituted, residual_of, rhs, _MOST_REFINEMENTS):
            left, length = (host.euclidean_norm(s, (0, 2)) for s in (residual, X))
            error = float(np.max(left / (_EPS * self._norm * length + (left == 0))))
            if not 2 < error < previous / 2:
                break
            previous = error
        return X, error <= 16 + np.diff(self._scaled.starts).max() ** 0.5

    def _unchecked(self, B: QArray) -> QArray:
        """Solve without refinement or checks, for an iteration that checks its own result."""
        rhs = B.to("cpu").components.astype(float, copy=False).reshape(4, 1, len(B), -1)
        X = self._substituted(rhs * np.ldexp(self._sign, self._of_rows))
        X *= np.ldexp(1.0, self._of_columns)
        return wrap(move(X.astype(B.dtype, copy=False).reshape(4, *B.shape), B._backend))

    @on_operand_device
    def solve(self, B: QArrayLike) -> QArray:
        """Solve ``A @ X = B`` for a vector, a matrix, or a batch of matrices.

        The solution is refined until the residual of each column is rounding.

        Raises
        ------
        ConvergenceError
            If that fails.
        """
        n, host = self.shape[0], cpu()
        given = as_operand(B, "B", fits=has_length(n))
        inner, dtype = max(1, given.ndim - 1), np.result_type(given.dtype, self._matrix.dtype)
        if not given.ndim or given.components.shape[inner] != n:
            raise ValueError(f"A has shape {self.shape}, so B cannot have shape {given.shape}")
        if not given.size:
            return given.astype(dtype)
        rows = given.to("cpu").components.astype(float, copy=False).swapaxes(1, inner)
        rhs = rows.reshape(4, 1, n, -1)
        exponents = rhs_exponents(host, rhs, self._of_rows[None])
        with np.errstate(all="ignore"):
            X, is_sound = self._refined(self._sign * ldexp(host, rhs, self._of_rows + exponents))
            X = ldexp(host, X, self._of_columns - exponents).astype(dtype, copy=False)
        result = wrap(move(X.reshape(rows.shape).swapaxes(1, inner), given._backend))
        if not is_sound:
            message = "the factors of A leave a residual above rounding; use gpuquat.krylov.gmres"
            raise ConvergenceError(message, result, Info(method=self.method, converged=False))
        require_finite(host, X)
        return result

    __call__ = solve  # so that it serves as a preconditioner

    def __reduce__(self) -> tuple[object, ...]:
        return factorize, (self._matrix.to("cpu"),)

    def __repr__(self) -> str:
        return f"Factorization(shape={self.shape}, method={self.method!r}, nnz={self.nnz})"


def regular_factors(analysis: Analysis, callback: Callback | None = None) -> Factorization:
    factors = Factorization(analysis, callback)
    factors._require_regular()
    return factors


def factorize(A: DenseOrSparse, *, callback: Callback | None = None) -> Factorization:
    """Factor a square sparse matrix, to solve systems with it.

    A Hermitian definite matrix gets a Cholesky factor, and any other LU factors with pivoting. The
    work is done on the CPU, also for a matrix on a GPU.

    Parameters
    ----------
    A : (n, n) sparse matrix
    callback : callable, optional
        Called as ``callback(step, share)`` with the share of the work that is done. If a Hermitian
        matrix proves indefinite, the count starts again.

    Raises
    ------
    ConvergenceError
        If `A` is singular to working precision: with its rows and columns brought to one scale,
        its condition number is above about ``1/(16·eps)``.
    MemoryError
        Before the work, if the factors would not fit.

    Examples
    --------
    >>> A = gq.sparse.diags([-1, 3, gq.quaternion(0, 1)], [-1, 0, 1], (5000, 5000))
    >>> x = gq.random.normal(5000, rng=0)
    >>> gq.allclose(gq.sparse.factorize(A).solve(A @ x), x)
    True
    """
    check_callback(callback)
    matrix = as_sparse(A)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"A must be square, not of shape {matrix.shape}; use gpuquat.krylov.lsmr")
    return regular_factors(Analysis(matrix.to("cpu")), callback)


def solve_once(A: DenseOrSparse, B: QArrayLike) -> tuple[QArray, Info]:
    factors = factorize(A)
    return factors.solve(B), Info(method=factors.method, converged=True)
