"""The entry point of LSMR: shapes, scaling, the start and the preconditioner."""

from typing import Literal, TypedDict, Unpack, overload

import numpy as np

from .._backend import on_operand_device
from .._core.array import QArray
from .._core.batch import scaled_batch
from .._core.checks import check_real
from .._core.creation import zeros
from .._core.functions.joining import concatenate
from .._core.result import Info
from .._core.scaling import ldexp
from .._core.types import QArrayLike
from ..operators import LinearOperator
from ._lsmr_steps import least_squares
from ._monitor import Monitor, SolverCallback, Stopped, either_limit
from ._operators import (
    Apply,
    Counted,
    OperatorLike,
    adjoint_function,
    adjoint_operator,
    as_operator,
    flattened,
    initial_guess,
    is_bare,
    right_hand_side,
)
from ._vectors import length


def _operator_for(A: OperatorLike, B: QArray, adjoint: OperatorLike | None) -> LinearOperator:
    if not is_bare(A):
        return as_operator(A, "A", (), square=False)
    shape = adjoint_function(A, adjoint)(B).shape
    if B.ndim == len(shape) == 2 and shape[1] == B.shape[1]:  # as a matrix would act on columns
        return as_operator(A, "A", shape[:1], B.shape[:1], square=False)
    return as_operator(A, "A", shape, B.shape, square=False)


def _with_penalty(A: Apply, AH: Apply, rows: int, damp: float) -> tuple[Apply, Apply]:
    """A with ``damp·I`` below it. The recurrence's own damping would act on the correction."""
    return lambda X: concatenate([A(X), damp * X]), lambda Y: AH(Y[:rows]) + damp * Y[rows:]


def _preconditioned(A: Apply, AH: Apply, M: Counted, MH: Counted) -> tuple[Apply, Apply]:
    return lambda Y: A(M.preserving(Y)), lambda R: MH.preserving(AH(R))


class _Keywords(TypedDict, total=False):
    adjoint: OperatorLike | None
    x0: QArrayLike | None
    M: OperatorLike | None
    max_iter: int | None
    maxiter: int | None
    atol: float
    callback: SolverCallback | None


@overload
def lsmr(
    A: OperatorLike,
    B: QArrayLike,
    damp: float = ...,
    rtol: float | None = ...,
    *,
    return_info: Literal[False] = ...,
    **options: Unpack[_Keywords],
) -> QArray: ...
@overload
def lsmr(
    A: OperatorLike,
    B: QArrayLike,
    damp: float = ...,
    rtol: float | None = ...,
    *,
    return_info: Literal[True],
    **options: Unpack[_Keywords],
) -> tuple[QArray, Info]: ...
@on_operand_device
def lsmr(
    A: OperatorLike,
    B: QArrayLike,
    damp: float = 0,
    rtol: float | None = None,
    *,
    adjoint: OperatorLike | None = None,
    x0: QArrayLike | None = None,
    M: OperatorLike | None = None,
    max_iter: int | None = None,
    maxiter: int | None = None,
    return_info: bool = False,
    atol: float = 0.0,
    callback: SolverCallback | None = None,
) -> QArray | tuple[QArray, Info]:
    """``pinv(A) @ B`` for a matrix of any shape and rank, by products with `A` and its adjoint.

    That is the `X` of least norm among those that minimise ``‖B − AX‖² + damp²·‖X‖²``.

    Parameters
    ----------
    A : (m, n) QArray, sparse matrix or operator
        As in `gmres`. An operator needs ``.H`` or ``rmatvec``, or else `adjoint`.
    B : (m,) or (m, s) QArray or array_like
        For an operator, of any shape. The adjoint gives that of `X`.
    damp : float
    rtol, atol : float
        With the true residual ``R = B − AX``, success means ``‖R‖ ≤ max(rtol·‖B‖, atol)``, or else
        ``‖Aᴴ·R − damp²·X‖ ≤ rtol·‖A‖·‖R‖``. Where rounding hides that, ``rtol·‖A‖·‖B‖`` is the
        limit. Either must also hold, roughly, with the rows or the columns of `A` brought to one
        scale. Singular values below `rtol` times the largest may still be taken for zeros. The
        default `rtol` is that of `gmres`.
    adjoint : callable, optional
        Applies ``A.H``.
    x0 : like `X`, optional
        A start, which saves steps. The penalty stays on `X` itself, where SciPy's moves to
        ``X − x0``. If several `X` fit equally well, you get the one nearest to `x0`.
    M : (n, n) matrix or operator with an adjoint, optional
        A preconditioner on the right, such that ``A @ M`` is better conditioned than `A`. If
        several `X` fit equally well, you get the one for which ``M⁻¹·X`` is least.
    max_iter, maxiter, return_info, callback
        As in `gmres`. The residual levels off where the system has no exact solution.

    Returns
    -------
    (n,) or (n, s) QArray

    Raises
    ------
    ConvergenceError
        With the last iterate, if neither test can be met.

    Examples
    --------
    >>> A = gq.random.normal((30, 4), rng=0) @ gq.random.normal((4, 20), rng=1)
    >>> b = gq.random.normal(30, rng=2)
    >>> gq.allclose(gq.krylov.lsmr(A, b, rtol=1e-10), gq.pinv(A) @ b)
    True
    """
    damp = check_real(damp, "damp")
    monitor = Monitor("lsmr", rtol, either_limit(max_iter, maxiter), callback, atol)
    given = right_hand_side(A, B)
    operator = _operator_for(A, given, adjoint)
    rhs, shape = flattened(given, "B", operator)
    start = initial_guess(x0, shape, rhs)
    start = start.reshape((operator.shape[1], *rhs.shape[1:]))
    counted = [
        Counted(operator, "A", start, "B" if x0 is None else "x0"),
        Counted(adjoint_operator(operator, adjoint), "the adjoint of A", rhs),
    ]
    if M is not None:
        right = as_operator(M, "M", shape[: len(shape) + 1 - rhs.ndim])
        counted += [Counted(factor, "M", start, "X") for factor in (right, right.H)]
    monitor.set_default_limit(10 * len(rhs))
    monitor.history.append(1.0)
    dtype = np.result_type(counted[0].dtype, counted[1].dtype)
    try:
        with np.errstate(all="ignore"):  # the residual test catches a breakdown
            X, problem = _solve(
                counted, rhs.astype(dtype), start.astype(dtype), shape, damp, monitor
            )
    except Stopped as stop:
        X, info = stop.X, monitor.info(False, *counted)
    else:
        info = monitor.finish(problem, X, *counted)
    return (X, info) if return_info else X


def _solve(
    counted: list[Counted],
    rhs: QArray,
    start: QArray,
    shape: tuple[int, ...],
    damp: float,
    monitor: Monitor,
) -> tuple[QArray, str | None]:
    """`counted` holds A and its adjoint, and then any preconditioner with its own."""
    A: Apply = counted[0].preserving
    AH: Apply = counted[1].preserving
    preconditioner, given = counted[2:], scaled_batch(rhs.reshape(1, rhs.size), "B")
    B = given.to_qarray(given.stack).reshape(rhs.shape)
    if not (B.size and start.size and (extent := length(B))):
        return zeros(shape, rhs.dtype, rhs.device), None
    start = QArray(ldexp(rhs._backend, start.components, given.exponents))
    has_start = length(start) > 0
    if damp and (has_start or preconditioner):
        (A, AH), B, damp = _with_penalty(A, AH, len(B), damp), concatenate([B, start * 0]), 0.0
    R = B - A(start) if has_start else B
    if preconditioner:
        A, AH = _preconditioned(A, AH, *preconditioner)
    size = length(R)
    enough = max(monitor.rtol * extent, float(np.ldexp(monitor.atol, given.exponents[0])))

    def present(Y: QArray) -> QArray:
        X = start + size * (preconditioner[0].preserving(Y) if preconditioner else Y)
        return given.to_qarray(X.components.reshape(4, 1, 1, -1), 1).reshape(shape)

    monitor.present, b = present, R / (size or 1)
    if length(v := AH(b)) == 0:
        return present(v), None
    whole = B / size if has_start else b
    Y, problem = least_squares(A, AH, b, v, damp, enough / size, monitor, whole)
    return present(Y), problem
