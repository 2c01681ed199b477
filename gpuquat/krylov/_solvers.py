"""The entry points of Gl-QFOM, Gl-QGMRES and conjugate gradients."""

from typing import Literal, TypedDict, Unpack, overload

from .._backend import on_operand_device
from .._core.array import QArray
from .._core.result import Info
from .._core.types import QArrayLike
from ._monitor import Monitor, SolverCallback, either_limit
from ._operators import OperatorLike
from ._square import solve_square


class _Keywords(TypedDict, total=False):
    atol: float
    side: str
    callback: SolverCallback | None
    columnwise: bool
    maxiter: int | None
    relative_to: str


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
    callback: SolverCallback | None = None,
    columnwise: bool = False,
    maxiter: int | None = None,
    relative_to: str = "start",
) -> QArray | tuple[QArray, Info]:
    """Solve ``A @ X = B`` by global quaternion GMRES.

    Parameters
    ----------
    A : (n, n) QArray, sparse matrix or operator
        An operator is a `LinearOperator`, or a callable, or has ``matvec`` or ``@``. The last three
        map a QArray shaped like `B` to another. One that does not commute with quaternions on the
        right, such as ``A @ X + X @ B``, is solved over the reals. A real `LinearOperator` of
        SciPy's or CuPy's is applied to each component.
    B : (n,) or (n, s) QArray or array_like
        For an operator, of any shape that it takes.
    M : like `A`, optional
        A preconditioner: an approximate inverse of `A`.
    x0 : like `B`, optional
        The start; zero by default.
    rtol : float, optional
        Success means that the true residual ``‖B − AX‖_F``, with its own rounding allowed for, is
        at most ``max(rtol·‖B‖_F, atol)``. It may be 0 if `atol` is not. The default is 1e-6, and in
        float32 also accepts a residual up to 1e-2 that is all rounding.
    restart : int, optional
        Steps between restarts. By default as many as keep the basis within 512 MiB, up to 3000.
    max_iter, maxiter : int, optional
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
        Called as ``callback(step, residual)`` after each step. One that takes one argument, as in
        SciPy, gets the iterate instead, and one that takes three gets all. Those two may raise
        `StopIteration`: that iterate is then returned, and ``info.converged`` is False.
    columnwise : bool
        Give each column of `B` a Krylov space of its own, and hold each to `rtol`. They advance in
        lockstep, so a step still applies `A` once. That takes far fewer steps than the paper's one
        global space, unless a good preconditioner makes both quick. `A` and `M` must then act on
        each column separately, as a matrix does.
    relative_to : {"start", "B"}
        With "start", the solver goes on from a good `x0` to `rtol` times its residual, if rounding
        lets it. With "B" it stops once it succeeds, as SciPy's do, so a good start saves steps.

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
    monitor = Monitor("gmres", rtol, either_limit(max_iter, maxiter), callback, atol)
    X, info = solve_square(A, B, M, x0, monitor, relative_to, restart, side, columnwise)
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
    callback: SolverCallback | None = None,
    columnwise: bool = False,
    maxiter: int | None = None,
    relative_to: str = "start",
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
    monitor = Monitor("fom", rtol, either_limit(max_iter, maxiter), callback, atol)
    X, info = solve_square(A, B, M, x0, monitor, relative_to, restart, side, columnwise)
    return (X, info) if return_info else X


class _CgKeywords(TypedDict, total=False):
    max_iter: int | None
    maxiter: int | None
    relative_to: str
    atol: float
    callback: SolverCallback | None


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
    callback: SolverCallback | None = None,
    maxiter: int | None = None,
    relative_to: str = "start",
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
    monitor = Monitor("cg", rtol, either_limit(max_iter, maxiter), callback, atol)
    X, info = solve_square(A, B, M, x0, monitor, relative_to)
    return (X, info) if return_info else X
