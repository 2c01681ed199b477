"""The entry points of Gl-QFOM, Gl-QGMRES and conjugate gradients."""

from typing import Literal, TypedDict, Unpack, overload

import numpy as np

from .._backend import on_operand_device
from .._core.array import QArray
from .._core.checks import check_choice, check_integer, check_real
from .._core.creation import zeros
from .._core.operands import matched
from .._core.result import Callback, Info
from .._core.scaling import refuse_underflow
from .._core.types import QArrayLike
from .._core.warning import warn
from ..sparse import SparseQMatrix
from ._conjugate import ConjugateGradients
from ._cycles import Cycles
from ._monitor import Monitor
from ._operators import Operator, OperatorLike, finite_block, right_hand_side
from ._units import MARGIN, balanced_residual, row_norms
from ._vectors import length

BASIS_BYTES = 512 * 2**20
_HEADROOM = 24  # binary orders of magnitude below the largest float, so that no norm overflows
_LONGEST_CYCLE = 3000  # the small problem then takes about as much memory as the basis may


class _Keywords(TypedDict, total=False):
    atol: float
    side: str
    callback: Callback | None
    columnwise: bool


@overload
def gmres(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None = ...,
    x0: QArrayLike | None = ...,
    rtol: float | None = ...,
    restart: int | None = ...,
    max_iter: int | None = ...,
    return_info: Literal[False] = ...,
    **options: Unpack[_Keywords],
) -> QArray: ...
@overload
def gmres(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None = ...,
    x0: QArrayLike | None = ...,
    rtol: float | None = ...,
    restart: int | None = ...,
    max_iter: int | None = ...,
    *,
    return_info: Literal[True],
    **options: Unpack[_Keywords],
) -> tuple[QArray, Info]: ...
@on_operand_device
def gmres(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None = None,
    x0: QArrayLike | None = None,
    rtol: float | None = None,
    restart: int | None = None,
    max_iter: int | None = None,
    return_info: bool = False,
    *,
    atol: float = 0.0,
    side: str = "right",
    callback: Callback | None = None,
    columnwise: bool = False,
) -> QArray | tuple[QArray, Info]:
    """Solve ``A @ X = B`` by global quaternion GMRES.

    Parameters
    ----------
    A : (n, n) QArray, sparse matrix or operator
        A matrix-free operator is a callable, or has ``matvec`` or ``@``. It maps a QArray shaped
        like `B` to another, and must commute with multiplication by quaternions on the right.
        A real `LinearOperator` of SciPy's or CuPy's is applied to each component.
    B : (n,) or (n, s) QArray or array_like
    M : like `A`, optional
        A preconditioner: an approximate inverse of `A`.
    x0 : like `B`, optional
        The start; zero by default.
    rtol : float, optional
        Success means that the true residual ``‖B − AX‖_F``, with its own rounding allowed for, is
        at most ``max(rtol·‖B‖_F, atol)``. From a good start, the solver goes on to `rtol` times
        the start's residual, if rounding lets it. The default is 1e-6. In float32, it also accepts
        a residual up to 1e-2 that is all rounding.
    restart : int, optional
        Steps between restarts. By default as many as keep the basis within 512 MiB, up to 3000.
    max_iter : int, optional
        Steps over all restarts. Default: ten times the number of unknowns, and at least 1000.
    return_info : bool
        Also return an `Info`. Its history holds the solver's estimate of the residual within a
        cycle, and the true one at the end of each, relative to that of the start.
    atol : float
        A residual that is small enough whatever `rtol` asks.
    side : {"right", "left"}
        Where `M` is applied. The paper's is the left; on the right, the residual that is
        minimised is the true one.
    callback : callable, optional
        Called as ``callback(step, residual)`` after each step.
    columnwise : bool
        Give each column of `B` a Krylov space of its own, and hold each to `rtol`. They advance in
        lockstep, so a step still applies `A` once. That takes far fewer steps than the paper's one
        global space, unless a good preconditioner makes both quick. `A` and `M` must then act on
        each column separately, as a matrix does.

    Returns
    -------
    QArray, shaped like `B`

    Raises
    ------
    ConvergenceError
        With the iterate of least true residual, on stagnation or after `max_iter` steps.

    Warns
    -----
    RuntimeWarning
        If the residual passes only because some rows of a matrix are far larger than the others.

    Examples
    --------
    >>> A = gq.random.normal((30, 30), rng=0) + 20 * gq.eye(30)
    >>> B = gq.random.normal((30, 2), rng=1)
    >>> gq.allclose(A @ gq.krylov.gmres(A, B, rtol=1e-10), B)
    True
    """
    monitor = Monitor("gmres", rtol, max_iter, callback)
    X, info = _solve(A, B, M, x0, monitor, atol, restart, side, columnwise)
    return (X, info) if return_info else X


@overload
def fom(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None = ...,
    x0: QArrayLike | None = ...,
    rtol: float | None = ...,
    restart: int | None = ...,
    max_iter: int | None = ...,
    return_info: Literal[False] = ...,
    **options: Unpack[_Keywords],
) -> QArray: ...
@overload
def fom(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None = ...,
    x0: QArrayLike | None = ...,
    rtol: float | None = ...,
    restart: int | None = ...,
    max_iter: int | None = ...,
    *,
    return_info: Literal[True],
    **options: Unpack[_Keywords],
) -> tuple[QArray, Info]: ...
@on_operand_device
def fom(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None = None,
    x0: QArrayLike | None = None,
    rtol: float | None = None,
    restart: int | None = None,
    max_iter: int | None = None,
    return_info: bool = False,
    *,
    atol: float = 0.0,
    side: str = "right",
    callback: Callback | None = None,
    columnwise: bool = False,
) -> QArray | tuple[QArray, Info]:
    """Solve ``A @ X = B`` by the global quaternion full orthogonalization method.

    The parameters and the result are those of `gmres`. The residual is orthogonal to the Krylov
    space rather than least, so it may rise on the way.

    Examples
    --------
    >>> A, b = gq.random.normal((30, 30), rng=0), gq.random.normal(30, rng=1)
    >>> x, info = gq.krylov.fom(A, b, M=gq.krylov.qsai_preconditioner(A), return_info=True)
    >>> info.iterations
    1
    """
    monitor = Monitor("fom", rtol, max_iter, callback)
    X, info = _solve(A, B, M, x0, monitor, atol, restart, side, columnwise)
    return (X, info) if return_info else X


class _CgKeywords(TypedDict, total=False):
    max_iter: int | None
    atol: float
    callback: Callback | None


@overload
def cg(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None = ...,
    x0: QArrayLike | None = ...,
    rtol: float | None = ...,
    *,
    return_info: Literal[False] = ...,
    **options: Unpack[_CgKeywords],
) -> QArray: ...
@overload
def cg(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None = ...,
    x0: QArrayLike | None = ...,
    rtol: float | None = ...,
    *,
    return_info: Literal[True],
    **options: Unpack[_CgKeywords],
) -> tuple[QArray, Info]: ...
@on_operand_device
def cg(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None = None,
    x0: QArrayLike | None = None,
    rtol: float | None = None,
    *,
    max_iter: int | None = None,
    return_info: bool = False,
    atol: float = 0.0,
    callback: Callback | None = None,
) -> QArray | tuple[QArray, Info]:
    """Solve ``A @ X = B`` by conjugate gradients, for a Hermitian definite `A` and `M`.

    The parameters, the result and the meaning of success are those of `gmres`. It keeps only a few
    arrays like `B`, and every step costs the same.

    Raises
    ------
    ConvergenceError
        As `gmres` does, and if the steps show that `A` is not Hermitian or not definite.

    Examples
    --------
    >>> i = gq.quaternion(0, 1)
    >>> A, x = gq.sparse.diags([i, 3, -i], [-1, 0, 1], (900, 900)), gq.random.normal(900, rng=0)
    >>> gq.allclose(gq.krylov.cg(A, A @ x, rtol=1e-10), x)
    True
    """
    X, info = _solve(A, B, M, x0, Monitor("cg", rtol, max_iter, callback), atol)
    return (X, info) if return_info else X


def _solve(
    A: OperatorLike,
    B: QArrayLike,
    M: OperatorLike | None,
    x0: QArrayLike | None,
    monitor: Monitor,
    atol: float,
    restart: int | None = None,
    side: str = "right",
    columnwise: bool = False,
) -> tuple[QArray, Info]:
    check_real(atol, "atol")
    check_choice(side, "side", ("right", "left"))
    if restart is not None:
        check_integer(restart, "restart", 1)
    rhs = right_hand_side(A, B)
    matrix, preconditioner = Operator(A, "A", rhs), None if M is None else Operator(M, "M", rhs)
    start = zeros(rhs.shape, rhs.dtype, rhs.device) if x0 is None else finite_block(x0, "x0")
    if start.shape != rhs.shape:
        raise ValueError(f"x0 must have the shape of B, {rhs.shape}, not {start.shape}")
    rhs, start = matched(rhs.astype(matrix.dtype), start)

    maxima = rhs._backend.member_max_abs(rhs.components.reshape(4, 1, 1, rhs.size))
    refuse_underflow(rhs._backend, rhs.components, maxima, "B")
    is_huge = maxima[0] > np.finfo(rhs.dtype).max / 2**_HEADROOM
    factor = 2.0**-_HEADROOM if is_huge else 1.0
    affordable = max(5, min(_LONGEST_CYCLE, BASIS_BYTES // max(1, rhs.components.nbytes)))
    systems = max(1, rhs.shape[1]) if columnwise and rhs.ndim == 2 else 1
    monitor.set_default_limit(10 * rhs.size // systems)
    cycles = (ConjugateGradients if monitor.method == "cg" else Cycles)(
        matrix,
        rhs * factor,
        systems,
        left=preconditioner if side == "left" else None,
        right=preconditioner if side == "right" else None,
        minimise=monitor.method != "fom",
        atol=atol * factor / systems**0.5,
        restart=min(restart or affordable, rhs.size // systems),
        monitor=monitor,
    )
    with np.errstate(all="ignore"):  # a breakdown divides by zero; the residual test catches that
        X, problem = cycles.run(start * factor)
        X = X / factor
    if not (problem or factor == 1 or X._backend.xp.isfinite(X.components).all()):
        problem = f"has a solution that overflows {X.dtype}; rescale B"
    info = monitor.finish(problem, X, matrix, preconditioner)
    if matrix.explicit is not None and rhs.size and not is_huge:
        _warn_of_small_rows(matrix.explicit, rhs, X, monitor, atol)
    return X, info


def _warn_of_small_rows(
    A: QArray | SparseQMatrix, B: QArray, X: QArray, monitor: Monitor, atol: float
) -> None:
    if atol > monitor.rtol * length(B):
        return
    with np.errstate(all="ignore"):
        R, rows = B - A @ X, row_norms(A.__matmul__, X)
    reached = max(monitor.rtol, length(R) / (length(B) or 1))
    if (balanced := balanced_residual(R, B, rows)) > MARGIN * reached:
        warn(
            f"{monitor.method} reached rtol={monitor.rtol:g} only in the large rows of A; with all "
            f"rows on one scale, the residual is {balanced:.1g}. Scale them alike, or lower rtol",
            RuntimeWarning,
        )
