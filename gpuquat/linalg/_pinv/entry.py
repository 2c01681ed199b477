"""The entry point of the pseudoinverse: validation, scaling, dispatch and failure."""

from typing import Any, Literal, overload

import numpy as np

from ..._backend import Backend, PerMember, Stack, common_backend, on_operand_device
from ..._core.array import QArray, wrap
from ..._core.checks import check_callback, check_choice, check_integer
from ..._core.result import Callback, ConvergenceError, Info
from ..._core.stacks import as_stack, every, members, times, with_members
from .._gate.operands import (
    Balanced,
    balanced,
    broadcast_batch,
    finite_peaks,
    matrix_operand,
    per_matrix,
    relative_cutoff,
)
from .iterations.accelerated import accelerated
from .iterations.method import Method
from .iterations.newton_schulz import NewtonSchulz
from .iterations.qhpi19 import QHPI19
from .iterations.qrapid import QRAPID
from .iterations.qsai import QSAI
from .iterations.stopping import cold_start, warm_start
from .outcome import Outcome, Run
from .routes.auto import Route, auto
from .routes.qsvd import by_qsvd

ITERATIONS: dict[str, Method] = {m.name: m for m in (QSAI(), QHPI19(), QRAPID(), NewtonSchulz())}
_ROUTES: dict[str, Route] = {"auto": auto, "accelerated": accelerated, "qsvd": by_qsvd}
METHOD_NAMES = (*_ROUTES, *ITERATIONS)


def resolve_method(method: str | Method, name: str = "method") -> str | Method:
    """An iteration's object, or the name of another route."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"{name} must be a name or an object such as QSAI(), not {method!r}")
    check_choice(method, name, METHOD_NAMES)
    return ITERATIONS.get(method, method)


@overload
def pinv(
    A: Any,
    method: str | Method = ...,
    *,
    rtol: float | None = ...,
    max_iter: int | None = ...,
    x0: Any = ...,
    callback: Callback | None = ...,
    return_info: Literal[False] = ...,
) -> QArray: ...
@overload
def pinv(
    A: Any,
    method: str | Method = ...,
    *,
    rtol: float | None = ...,
    max_iter: int | None = ...,
    x0: Any = ...,
    callback: Callback | None = ...,
    return_info: Literal[True],
) -> tuple[QArray, Info]: ...
@on_operand_device
def pinv(
    A: Any,
    method: str | Method = "auto",
    *,
    rtol: float | None = None,
    max_iter: int | None = None,
    x0: Any = None,
    callback: Callback | None = None,
    return_info: bool = False,
) -> QArray | tuple[QArray, Info]:
    """The Moore–Penrose pseudoinverse, with a relative error of at most ``100·κ·eps``.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
        Each matrix of a batch gets its own scale, rank and stopping decision.
    method : str or Method
        ``"auto"`` takes the fastest route whose result it can verify. ``"qsai"``, ``"qhpi19"``,
        ``"qrapid"``, ``"qns"``, ``"accelerated"``, ``"qsvd"`` and method objects run just that.
    rtol : float, optional
        Singular values below `rtol` times the largest count as zero. Default: ``max(m, n)·eps``,
        where in float32 the longer side counts as 4096 at most.
    max_iter : int, optional
        The most steps to take. By default, enough for any matrix.
    x0 : (..., n, m) QArray or array_like, optional
        The pseudoinverse of a nearby matrix, to start from. If it does not lead to a verified
        result, the run starts afresh; ``info.warm_start`` tells. ``"qsvd"`` has no use for it.
    callback : callable, optional
        Called as ``callback(step, residual)`` after each step.
    return_info : bool
        Also return an `Info`.

    Returns
    -------
    (..., n, m) QArray

    Raises
    ------
    ConvergenceError
        If a named iteration cannot meet the bound. It never hands over to another method.

    Examples
    --------
    >>> A = gq.random.normal((6, 2), rng=0) @ gq.random.normal((2, 5), rng=1)
    >>> X, info = gq.pinv(A, method="qhpi19", return_info=True)
    >>> info.rank, gq.allclose(A @ X @ A, A)
    (2, True)
    """
    method = resolve_method(method)
    check_callback(callback)
    if max_iter is not None:
        check_integer(max_iter, "max_iter", 1)
    array = matrix_operand(A)
    run = Run(relative_cutoff(rtol, array.shape, array.dtype), max_iter, callback)
    if method == "auto" and x0 is None and (small := _small_members_first(array, run)):
        result, rank = small
    else:
        result, rank = _general(array, method, run, x0)
    if not return_info:
        return result
    return result, summary(method, run, True, per_matrix(array.shape[:-2], rank))


def _small_members_first(A: QArray, run: Run) -> tuple[QArray, PerMember] | None:
    """One call for whole members, and the routes for those that it leaves; None if too large."""
    backend, (*batch_shape, m, n) = A._backend, A.shape
    stack = as_stack(backend, A.components, tuple(batch_shape))
    found = backend.whole("pinv", stack, None, run.rtol)
    if found is None:
        return None
    (X,), rank, is_complete = found
    if is_complete or (rank >= 0).any():
        run.routes.append("lu" if m == n else "qr")
    if not is_complete:
        rest = rank < 0
        part, rank[rest] = _hard_members(backend, members(backend, stack, rest), run)
        X = with_members(backend, X, rest, part)
    return wrap(X.reshape(4, *batch_shape, n, m), backend), rank


def _hard_members(backend: Backend, A: Stack, run: Run) -> tuple[Stack, PerMember]:
    """Those without full rank, or close to that. Where no factorization would pay, the SVD."""
    is_tiny = min(A.shape[2:]) < backend.sizes.smallest_refactored
    if is_tiny and (found := backend.whole("qsvd", A, None, run.rtol)) and found[2]:
        (X,), rank, _ = found
        run.routes += ["qsvd"] * bool(rank.any())
        return X, rank
    result, rank = _general(wrap(A, backend), "qsvd" if is_tiny else "auto", run)
    return result.components, rank


def _general(A: QArray, method: str | Method, run: Run, x0: Any = None) -> tuple[QArray, PerMember]:
    given = balanced(A)
    backend, stack = given.backend, given.stack
    start = None if x0 is None else _start(x0, given)

    batch, m, n = stack.shape[1:]
    outcome = Outcome(None, np.zeros(batch, int), given.is_zero.copy())
    live = ~given.is_zero
    if not every(given.is_zero):
        # Residuals are formed on the smaller side.
        def wide(matrix: Stack) -> Stack:
            return members(backend, backend.adjoint(matrix) if m > n else matrix, live)

        start = None if start is None else wide(start)
        outcome.fill(backend, live, solve_stack(backend, wide(stack), start, method, run))
        X = backend.adjoint(outcome.X) if m > n else outcome.X
    else:
        X = backend.xp.zeros((4, batch, n, m), dtype=stack.dtype)

    if not every(outcome.trusted):
        with np.errstate(all="ignore"):
            best = given.result(times(backend, X, given.factors))
        info = summary(method, run, False, given.per_matrix(outcome.rank))
        raise failure(given.locate(~outcome.trusted), run, best, info)
    return given.result(X, power=-1), outcome.rank


def solve_stack(
    backend: Backend, A: Stack, start: Stack | None, method: str | Method, run: Run
) -> Outcome:
    """Dispatch a balanced stack that has no zero member and no more rows than columns."""
    # Failed attempts overflow or divide by zero; the verdict catches what that spoils.
    with np.errstate(all="ignore"):
        outcome = Outcome.pending(A.shape[1])
        if start is not None and method != "qsvd":
            polisher = method if isinstance(method, Method) else NewtonSchulz()
            outcome = warm_start(backend, A, start, polisher, run)
            run.warm_start = bool(outcome.trusted.all())
            if polisher is not method and outcome.trusted.any():
                run.routes.append(polisher.name)
        pending = ~outcome.trusted
        if not every(outcome.trusted):
            part = members(backend, A, pending)
            if isinstance(method, Method):
                outcome.fill(backend, pending, cold_start(backend, part, method, run))
            else:
                if method != "auto":  # which names its own routes
                    run.routes.append(method)
                outcome.fill(backend, pending, _ROUTES[method](backend, part, run))
        return outcome


def summary(method: str | Method, run: Run, converged: bool, rank: Any) -> Info:
    name = method.name if isinstance(method, Method) else method
    return Info(
        method="+".join(dict.fromkeys(run.routes)) or ("zero" if name == "auto" else name),
        converged=converged,
        iterations=len(run.history),
        products=run.products,
        history=run.history,
        rank=rank,
        warm_start=run.warm_start,
    )


def failure(where: str, run: Run, best: Any, info: Info) -> ConvergenceError:
    if run.is_exhausted:
        cause = f"did not converge on {where} within max_iter={run.max_iter}; raise max_iter"
    else:
        cause = (
            f"cannot reach the promised accuracy on {where}, which is too ill-conditioned for it; "
            "raise rtol"
        )
    return ConvergenceError(f"{info.method} {cause} or use method='auto'", best, info)


def _start(x0: Any, given: Balanced) -> Stack:
    backend, start = given.backend, matrix_operand(x0, "x0")
    common_backend(given.stack, start.components)
    expected = (*given.batch_shape, *given.stack.shape[:1:-1])
    if start.shape not in (expected, expected[-2:]):
        raise ValueError(f"x0 must have shape {expected}, not {start.shape}")
    stack = as_stack(
        backend, broadcast_batch(start, given.batch_shape).components, given.batch_shape
    )
    finite_peaks(backend, stack, "x0")
    with np.errstate(over="ignore"):
        return times(backend, stack.astype(given.stack.dtype), 1 / given.factors)
