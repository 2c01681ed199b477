"""Solving with factors that are already there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._backend import (
    Backend,
    FloatDType,
    IndexArray,
    PerMember,
    Result,
    Stack,
    Status,
    Task,
    cpu,
    is_on_gpu,
    move,
    native_array,
)
from ..._core.array import QArray
from ..._core.batch import Batch
from ..._core.equilibration.max_abs import Equilibration
from ..._core.operands import matrix_operand
from ..._core.scaling import finite_max_abs, ldexp, require_finite
from ..._core.types import QArrayLike
from .._driver import Driver
from .._factor.lu import LU
from .._factor.triangular import Triangle
from .._failures import error_for
from .solve import equilibrated
from .stability import is_singular, is_unstable, with_probes
from .static_pivoting import Matching, member_on_host, static_pivoting_lu, trusted_cutoff

_TRANSFORMS = {0: "N", 1: "T", 2: "C", "N": "N", "T": "T", "C": "C"}
_KEYS = int, str, np.integer


class LUFactors(NamedTuple):
    """What `lu_factor` returns, laid out as in SciPy.

    Examples
    --------
    >>> gq.linalg.lu_factor(gq.from_components([[1, 2], [2, 2]])).piv
    array([1, 1])
    """

    lu: QArray
    piv: IndexArray


def _transform(trans: int | str) -> str:
    if not isinstance(trans, _KEYS) or trans not in _TRANSFORMS:
        raise ValueError(f"trans must be 0 or 'N', 1 or 'T', or 2 or 'C', not {trans!r}")
    return _TRANSFORMS[trans]


def lu_factor(A: QArrayLike) -> LUFactors:
    """Factor a square matrix once, to solve with it many times by `lu_solve`.

    The factors are checked here, as `solve` checks its result. Rows whose scales differ widely are
    compared at one scale when pivots are chosen.

    Returns
    -------
    lu : QArray
        U on and above the diagonal, and below it L, whose diagonal of ones is not stored.
    piv : array of int
        Step ``i`` swapped rows ``i`` and ``piv[..., i]``.

    Raises
    ------
    ConvergenceError
        If `A` is singular to working precision, if it is one of the rare matrices whose pivots
        grow, or if its rows are so far apart in scale that the factors underflow.

    Examples
    --------
    >>> A, x = gq.random.normal((4, 4), rng=0), gq.random.normal(4, rng=1)
    >>> factors = gq.linalg.lu_factor(A)
    >>> gq.allclose(gq.linalg.lu_solve(factors, A @ x), x)
    True
    """
    return LUFactors(*_LU_FACTOR(A).arrays)


def _lu_factor(given: Batch) -> Result:
    backend, stack, n = given.backend, given.stack, given.stack.shape[2]
    pivots, is_lost = backend.xp.zeros((given.size, n), dtype=np.int64), np.zeros(given.size, bool)
    if not stack.size:
        return given.result(stack.copy(), pivots)

    def attempt(scaling: Equilibration) -> Result:
        matrix, factors = scaling.matrix, LU.of(backend, scaling.matrix)
        z, size = with_probes(backend, matrix[..., :0]), backend.norms(matrix)
        X = factors.solve(z)
        # Nothing refines these solutions, and plain LU leaves a residual that grows slowly with n.
        residual = backend.minus_product(z, matrix, X)
        is_regular = ~is_singular(backend, matrix, size, X)
        status = Status.SINGULAR.unless(is_regular)
        unstable = is_unstable(backend, size * (1 + n / 256), X, residual)
        if unstable.any():
            largest = backend.member_max_abs(matrix)
            grown = ~(backend.member_max_abs(factors.packed) < 2**10 * largest)
            status[unstable & (is_regular | grown) & (size > 0)] = Status.PIVOT_GROWTH
        pivots[...] = factors.pivots
        packed, is_lost[:] = _unscaled(backend, factors, scaling, stack.dtype)
        return Result([packed], status, np.full(given.size, n), ["lu"], size * backend.norms(X))

    def fallback(member: int, matching: Matching) -> Stack | None:
        if (
            found := static_pivoting_lu(
                member_on_host(backend, stack, member), matching, stack.dtype
            )
        ) is None:
            return None
        pivots[member] = move(found.factors.pivots[0], backend)
        packed, (is_lost[member],) = _unscaled(cpu(), found.factors, found.scaling, stack.dtype)
        return packed

    result = equilibrated(backend, stack, attempt, fallback)
    result.arrays.append(pivots)
    result.status[is_lost & result.ok] = Status.FACTORS_UNDERFLOW
    return result


_LU_FACTOR = Driver(_lu_factor, Task.LU_FACTOR, scale=None, square=True, cutoff=trusted_cutoff)


def _unscaled(
    backend: Backend, factors: LU, scaling: Equilibration, dtype: FloatDType
) -> tuple[Stack, PerMember]:
    """The factors of the matrix that was given, and which members lose digits to underflow."""
    if not (scaling.rows.any() or scaling.columns.any()):
        return factors.packed, np.zeros(len(scaling.rows), bool)
    order = backend.to_host(factors.order)[..., None]
    rows = np.take_along_axis(np.broadcast_to(scaling.rows, order.shape), order, axis=1)
    is_lower = np.tri(order.shape[1], k=-1, dtype=bool)
    exponents = np.where(is_lower, rows.swapaxes(1, 2), -scaling.columns) - rows
    packed = ldexp(backend, factors.packed, exponents).astype(dtype, copy=False)
    lost = factors.packed - ldexp(backend, packed.astype(factors.packed.dtype), -exponents)
    maxima = backend.member_max_abs(lost)
    return packed, np.isfinite(maxima) & (
        maxima > 64 * np.finfo(dtype).eps * backend.member_max_abs(factors.packed)
    )


def lu_solve(
    lu_and_piv: tuple[QArrayLike, ArrayLike], B: QArrayLike, trans: int | str = 0
) -> QArray:
    """Solve ``A @ X = B`` with the result of ``lu_factor(A)``.

    Parameters
    ----------
    lu_and_piv : (lu, piv)
    B : (n,) or (..., n, k) QArray or array_like
    trans : {0, "N", 2, "C"}
        The last two solve ``A.H @ X = B``. The factors of a quaternion matrix say nothing about its
        plain transpose.

    Examples
    --------
    >>> A, x = gq.random.normal((4, 4), rng=0), gq.random.normal(4, rng=1)
    >>> gq.allclose(gq.linalg.lu_solve(gq.linalg.lu_factor(A), A.H @ x, trans="C"), x)
    True
    """
    if (transform := _transform(trans)) == "T":
        raise ValueError("the factors of A do not factor A.T; use trans='C', or lu_factor(A.T)")
    if not isinstance(lu_and_piv, tuple | list) or len(lu_and_piv) != 2:
        raise TypeError("lu_and_piv must be the pair that lu_factor returns")
    packed, piv = matrix_operand(lu_and_piv[0], "lu", square=True), native_array(lu_and_piv[1])
    if piv.dtype.kind not in "iu" or piv.shape != packed._components.shape[1:-1]:
        raise ValueError(f"piv must hold integers in shape {packed.shape[:-1]}, as from lu_factor")
    is_plain = transform == "N" and piv.ndim == 1 and piv.strides == (8,) and piv.dtype == np.int64
    driver = _SMALL_LU_SOLVE if is_plain and not is_on_gpu(piv) else _LU_SOLVE
    X: QArray = driver(lu_and_piv[0], B, pivots=piv, is_adjoint=transform == "C").arrays[0]
    return X


def _lu_solve(given: Batch, pivots: IndexArray, is_adjoint: bool) -> Result:
    backend, B, n = given.backend, given.rhs, given.stack.shape[2]
    pivots = move(pivots, backend).astype(np.int64)
    if ((pivots < 0) | (pivots >= n)).any():
        raise ValueError(f"piv must hold row numbers from 0 to {n - 1}")
    if not given.stack.size:
        return given.result(B.copy())
    pivots = backend.xp.broadcast_to(pivots, (*given.batch_shape, n)).reshape(-1, n)
    factors = LU(
        backend, given.stack, pivots if given.positions is None else pivots[given.positions]
    )
    _check_operands(given, "lu", unit=False)
    with np.errstate(all="ignore"):
        X = factors.solve_adjoint(B) if is_adjoint else factors.solve(B)
    if not np.isfinite(backend.member_max_abs(X)).all():
        finite_max_abs(backend, given.stack, "lu")
        require_finite(backend, X)
    return given.result(X)


_LU_SOLVE = Driver(_lu_solve, scale=None, square=True)
_SMALL_LU_SOLVE = replace(_LU_SOLVE, task=Task.LU_SOLVE)


def _check_operands(given: Batch, name: str, *, unit: bool) -> None:
    """Check B and the diagonal. To check the rest would cost as much as the solve."""
    backend = given.backend
    finite_max_abs(backend, given.rhs, "B")
    if not unit:
        diagonal = given.stack.diagonal(0, 2, 3)[..., None]
        finite_max_abs(backend, diagonal, name)
        has_zero = (backend.to_host(backend.max_abs(diagonal, (0,))) == 0).any(axis=(0, 2, 3))
        if has_zero.any():
            raise error_for(Status.SINGULAR, given.locate(has_zero), "triangular")


def solve_triangular(
    A: QArrayLike,
    B: QArrayLike,
    trans: int | str = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
) -> QArray:
    """Solve ``A @ X = B`` by substitution. Only one triangle of `A` is read.

    The residual is of the size of rounding. The condition number is not estimated, since many
    triangular systems are solved accurately although it is huge; `solve` does estimate it.

    Parameters
    ----------
    A : (..., n, n) QArray or array_like
    B : (n,) or (..., n, k) QArray or array_like
    trans : {0, "N", 1, "T", 2, "C"}
        Solve with `A`, with ``A.T`` or with ``A.H``.
    lower : bool
        Which triangle of `A` it is; by default the upper.
    unit_diagonal : bool
        Take the diagonal to be ones, without reading it.

    Raises
    ------
    ConvergenceError
        If the diagonal has a zero.

    Examples
    --------
    >>> gq.linalg.solve_triangular(gq.from_components([[1, 1], [0, 2]]), gq.from_components([3, 4]))
    QArray([1+0i+0j+0k, 2+0i+0j+0k])
    """
    transform, lower, unit = _transform(trans), bool(lower), bool(unit_diagonal)
    driver = _TRIANGULAR if unit or transform != "N" else _LOWER if lower else _UPPER
    X: QArray = driver(A, B, transform=transform, lower=lower, unit=unit).arrays[0]
    return X


def substituted(given: Batch, transform: str, lower: bool, unit: bool) -> Result:
    backend, A, X = given.backend, given.stack, given.backend.copy(given.rhs)
    if A.size:
        _check_operands(given, given.name, unit=unit)
        stack = A.swapaxes(2, 3) if transform == "T" else A
        triangle = Triangle(
            backend, stack, lower == (transform == "N"), unit, adjoint=transform == "C"
        )
        with np.errstate(all="ignore"):
            triangle.solve_in_place(X)
    if not np.isfinite(backend.member_max_abs(X)).all():
        half = backend.copy(A)
        backend.copy_triangle(half, half, lower=lower, unit=unit)
        finite_max_abs(backend, half, given.name)
        require_finite(backend, X)
    return given.result(X)


_TRIANGULAR = Driver(substituted, scale=None, square=True)
_UPPER, _LOWER = replace(_TRIANGULAR, task=Task.UPPER), replace(_TRIANGULAR, task=Task.LOWER)
