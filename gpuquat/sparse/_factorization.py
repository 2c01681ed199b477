"""The direct solver: the choice of factors, and the checks."""

import numpy as np

from .._backend import HostArray, Stack, cpu, move, on_operand_device
from .._core.array import QArray, wrap
from .._core.checks import check_callback
from .._core.operands import DenseOrSparse, as_operand, has_length
from .._core.rank import SINGULAR
from .._core.result import Callback, ConvergenceError, Info
from .._core.scaling import ldexp, require_finite, rhs_exponents
from .._core.types import QArrayLike
from ._analysis import Analysis
from ._building import as_sparse
from ._scaled_system import ScaledSystem

_EPS = float(np.finfo(float).eps)
_SINGULAR = "A is singular to working precision; use gpuquat.krylov.lsmr"
_UNSTABLE = "the factors of A leave a residual above rounding; use gpuquat.krylov.gmres"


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
        self._is_ill_conditioned = False
        if not self.shape[0]:
            return
        with np.errstate(all="ignore"):  # a matrix that is nearly singular may overflow
            system = self._cholesky(_analysis, _callback) if _analysis.may_be_definite else None
            if system is None:
                self.method = "lu"
                system = ScaledSystem.factored(_analysis, is_definite=False, callback=_callback)
        if system is None:
            raise self._failure(_SINGULAR)
        self._system = system

    @staticmethod
    def _cholesky(analysis: Analysis, callback: Callback | None) -> ScaledSystem | None:
        system = ScaledSystem.factored(analysis, is_definite=True, callback=callback)
        if system is None or analysis.is_exactly_hermitian:
            return system
        # The factor knows only one triangle, and refinement has to make up for the other.
        return system if system.contraction() < 0.01 else None

    @property
    def shape(self) -> tuple[int, int]:
        return self._matrix.shape

    @property
    def nnz(self) -> int:
        """The number of quaternions that the factors hold, with the zeros within their blocks."""
        return self._system.factors.entries() if self.shape[0] else 0

    def _failure(self, message: str, best: QArray | None = None) -> ConvergenceError:
        return ConvergenceError(message, best, Info(method=self.method, converged=False))

    def _require_regular(self) -> None:
        if not self.shape[0]:
            return
        limit = 1 / SINGULAR[self._matrix.dtype]
        with np.errstate(all="ignore"):
            condition = self._system.condition()
            self._is_ill_conditioned = not condition < limit**0.5
            if condition < limit:
                return
            # For a definite matrix, no scaling is much better than that by its diagonal.
            if self.method == "cholesky" or not self._system.is_regular_in_some_units(limit):
                raise self._failure(_SINGULAR)

    def _unchecked(self, B: QArray) -> QArray:
        """Solve without checks, for an iteration that checks its own result."""
        system = self._system
        of_rows, of_columns = system.scale_factors(B.size // len(B))
        rhs = B.to("cpu").components.reshape(4, 1, len(B), -1) * of_rows
        if self.method == "cholesky":
            X = system.factors.solve(rhs)
        else:  # LU is stable only in the units that it was computed in.
            with np.errstate(all="ignore"):
                X = system.refined(rhs).X
        X *= of_columns
        return wrap(move(X.astype(B.dtype, copy=False).reshape(4, *B.shape), B._backend))

    def _solve_columns(self, rhs: Stack) -> tuple[Stack, str | None]:
        """The solution, and what is wrong with it."""
        host, system = cpu(), self._system
        of_rows = system.scaling.row_exponents[:, None]
        exponents = rhs_exponents(host, rhs, of_rows[None])
        back = system.scaling.column_exponents[:, None] - exponents
        found = system.refined(system.sign * ldexp(host, rhs, of_rows + exponents))
        X = ldexp(host, found.X, back)
        overflows = np.isfinite(found.X).all() and not np.isfinite(X).all()
        if overflows or (found.is_stable and not self._is_ill_conditioned):
            return X, None

        def norms(stack: Stack) -> HostArray:
            return np.asarray(host.euclidean_norm(stack, (0, 2)))

        size = norms(X)
        correction, noise = (norms(ldexp(host, part, back)) for part in system.errors(found))
        if not ((16 * noise <= size) | (size == 0)).all():
            return X, _SINGULAR
        is_right = found.is_stable or (correction <= 16 * noise + _EPS**0.7 * size).all()
        return X, None if is_right else _UNSTABLE

    @on_operand_device
    def solve(self, B: QArrayLike) -> QArray:
        """Solve ``A @ X = B`` for a vector, a matrix, or a batch of matrices.

        The solution is refined until each equation holds within the rounding of its own terms.

        Raises
        ------
        ConvergenceError
            If that fails, or if such rounding would leave a column of the result with no digit.
        """
        n = self.shape[0]
        given = as_operand(B, "B", fits=has_length(n))
        inner, dtype = max(1, given.ndim - 1), np.result_type(given.dtype, self._matrix.dtype)
        if not given.ndim or given.components.shape[inner] != n:
            raise ValueError(f"A has shape {self.shape}, so B cannot have shape {given.shape}")
        if not given.size:
            return given.astype(dtype)
        rows = given.to("cpu").components.astype(float, copy=False).swapaxes(1, inner)
        with np.errstate(all="ignore"):
            X, problem = self._solve_columns(rows.reshape(4, 1, n, -1))
            X = X.astype(dtype, copy=False)
        result = wrap(move(X.reshape(rows.shape).swapaxes(1, inner), given._backend))
        if problem is not None:
            raise self._failure(problem, result)
        require_finite(cpu(), X)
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
        If `A` is singular to working precision: however its rows and columns are scaled, its
        condition number is above about ``1/(16·eps)``.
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
