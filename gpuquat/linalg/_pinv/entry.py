"""The entry point of the pseudoinverse: validation, scaling, dispatch and failure."""

from collections import Counter
from typing import Literal, TypeVar, overload

import numpy as np

from ..._backend import (
    SMALL_MATRIX,
    Backend,
    FloatDType,
    PerMember,
    Result,
    Stack,
    Status,
    Task,
    common_backend,
)
from ..._core.array import QArray
from ..._core.batch import Batch, locate, per_matrix, scaled
from ..._core.checks import check_callback, check_choice, check_integer
from ..._core.dispatch import OperatorBase
from ..._core.hooks import Hook
from ..._core.operands import broadcast_batch, matrix_operand
from ..._core.rank import relative_cutoff
from ..._core.result import Callback, ConvergenceError, Info
from ..._core.scaling import finite_max_abs, ldexp_members, rescaled
from ..._core.stacks import as_stack, members, merge_result
from ..._core.types import QArrayLike
from .._driver import Driver
from .._failures import error_for
from .._rank.reveal import is_for_qr
from .iterations.accelerated import accelerated
from .iterations.method import Method
from .iterations.newton_schulz import NewtonSchulz
from .iterations.qhpi19 import QHPI19
from .iterations.qrapid import QRAPID
from .iterations.qsai import QSAI
from .iterations.stopping import cold_start, warm_start
from .routes.auto import Route, auto
from .routes.qsvd import by_qsvd
from .run import Run

ITERATIONS: dict[str, Method] = {m.name: m for m in (QSAI(), QHPI19(), QRAPID(), NewtonSchulz())}
_ROUTES: dict[str, Route] = {"auto": auto, "accelerated": accelerated, "qsvd": by_qsvd}
METHOD_NAMES = (*_ROUTES, *ITERATIONS)
_Operator = TypeVar("_Operator", bound=OperatorBase)


@Hook
def pinv_operator(A: OperatorBase, rtol: float | None) -> tuple[OperatorBase, Info]:
    """`pinv` for a periodic convolution."""
    raise NotImplementedError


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
    A: QArrayLike,
    method: str | Method = ...,
    *,
    rtol: float | None = ...,
    max_iter: int | None = ...,
    x0: QArrayLike | None = ...,
    callback: Callback | None = ...,
    return_info: Literal[False] = ...,
) -> QArray: ...
@overload
def pinv(
    A: QArrayLike,
    method: str | Method = ...,
    *,
    rtol: float | None = ...,
    max_iter: int | None = ...,
    x0: QArrayLike | None = ...,
    callback: Callback | None = ...,
    return_info: Literal[True],
) -> tuple[QArray, Info]: ...
@overload
def pinv(
    A: _Operator, *, rtol: float | None = ..., return_info: Literal[False] = ...
) -> _Operator: ...
@overload
def pinv(
    A: _Operator, *, rtol: float | None = ..., return_info: Literal[True]
) -> tuple[_Operator, Info]: ...
def pinv(
    A: QArrayLike | OperatorBase,
    method: str | Method = "auto",
    *,
    rtol: float | None = None,
    max_iter: int | None = None,
    x0: QArrayLike | None = None,
    callback: Callback | None = None,
    return_info: bool = False,
) -> QArray | OperatorBase | tuple[QArray | OperatorBase, Info]:
    """The Moore–Penrose pseudoinverse, with a relative error of at most ``100·κ·eps``.

    Parameters
    ----------
    A : (..., m, n) QArray or array_like
        Each matrix of a batch gets its own scale, rank and stopping decision. A circulant or
        periodic convolution from `gpuquat.operators` is inverted by FFT, and gives another.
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
    if isinstance(A, OperatorBase):
        if method != "auto" or x0 is not None:
            raise TypeError("an operator is inverted by FFT, which takes no method and no x0")
        found = pinv_operator(A, rtol)
        return found if return_info else found[0]
    run = Run(0.0, max_iter, callback)
    driver = _PINV if method == "auto" and x0 is None else _NAMED
    output = driver(A, rtol=rtol, method=method, run=run, x0=x0)
    X: QArray = output.arrays[0]
    result = output.result
    if not return_info and result.all_ok:
        return X
    if SMALL_MATRIX in result.routes:
        run.routes.insert(0, "lu" if X.shape[-1] == X.shape[-2] else "qr")
    info = summary(method, run, result.all_ok, per_matrix(output.batch_shape, result.rank), X.dtype)
    if not result.all_ok:
        raise failure(locate(output.batch_shape, ~result.ok), run, X, info)
    return X, info


def _pseudoinverses(batch: Batch, method: str | Method, run: Run, x0: QArrayLike) -> Result:
    backend, (count, m, n), run.rtol = batch.backend, batch.stack.shape[1:], batch.cutoff
    # A member that the small-matrix kernel has deferred is close to losing rank. If it is too small
    # for a second factorization to pay, go straight to the SVD.
    if batch.positions is not None and not is_for_qr(backend, (m, n)):
        small = backend.small_matrix(Task.QSVD, batch.stack, None, run.rtol)
        if small is not None and small.all_ok:
            if small.rank.any():
                run.routes.append("qsvd")
            return batch.result(small.X, rank=small.rank)
        method = "qsvd"
    given = scaled(batch)
    start, nonzero = None if x0 is None else scaled_start(x0, given), ~given.is_zero
    if not nonzero.any():
        zeros = backend.xp.zeros((4, count, n, m), dtype=given.stack.dtype)
        return given.result(zeros, rank=np.zeros(count, int))

    def wide(matrix: Stack) -> Stack:
        """Residuals are formed on the smaller side."""
        return members(backend, backend.adjoint(matrix) if m > n else matrix, nonzero)

    result = given.result(rank=np.zeros(count, int))
    start = None if start is None else wide(start)
    part = solve_stack(backend, wide(given.stack), start, method, run)
    merge_result(backend, result, nonzero, part)
    X = backend.adjoint(result.X) if m > n else result.X
    with np.errstate(all="ignore"):
        unscale = rescaled if result.all_ok else ldexp_members  # a failed iterate may overflow
        result.arrays = [unscale(backend, X, given.exponents)]
    return result


_PINV = Driver(_pseudoinverses, Task.PINV, scale=None, cutoff=relative_cutoff, raises=False)
_NAMED = Driver(_pseudoinverses, scale=None, cutoff=relative_cutoff, raises=False)


def solve_stack(
    backend: Backend, A: Stack, start: Stack | None, method: str | Method, run: Run
) -> Result:
    """Dispatch a balanced stack that has no zero member and no more rows than columns."""
    # Failed attempts overflow or divide by zero; the verification catches what that spoils.
    with np.errstate(all="ignore"):
        result = Result.pending(A.shape[1])
        if start is not None and method != "qsvd":
            polisher = method if isinstance(method, Method) else NewtonSchulz()
            result = warm_start(backend, A, start, polisher, run)
            run.warm_start = result.all_ok
            if polisher is not method and result.ok.any():
                run.routes.append(polisher.name)
        if result.all_ok:
            return result
        if method in ("accelerated", "qsvd"):  # the others name their own routes
            run.routes.append(str(method))
        # An iteration checks its result, so it may try emulated products first. `auto` sees to that
        # for each of its routes.
        quick = backend if method in ("auto", "qsvd") else backend.emulating_if_faster(A)
        pending = ~result.ok
        merge_result(backend, result, pending, _cold(quick, A, pending, method, run))
        if quick is not backend and not result.all_ok and not run.is_exhausted:
            pending = ~result.ok
            merge_result(backend, result, pending, _cold(backend, A, pending, method, run))
        return result


def _cold(backend: Backend, A: Stack, chosen: PerMember, method: str | Method, run: Run) -> Result:
    """The chosen members' pseudoinverses, without a start."""
    part = members(backend, A, chosen)
    if isinstance(method, Method):
        return cold_start(backend, part, method, run)
    return _ROUTES[method](backend, part, run)


def summary(
    method: str | Method, run: Run, converged: bool, rank: int | PerMember, dtype: FloatDType
) -> Info:
    precisions = run.cheaper + Counter({dtype.name: run.products - run.cheaper.total()})
    name = method.name if isinstance(method, Method) else method
    return Info(
        method="+".join(dict.fromkeys(run.routes)) or ("zero" if name == "auto" else name),
        converged=converged,
        iterations=len(run.history),
        products=run.products,
        precisions=dict(precisions),
        history=run.history,
        rank=rank,
        warm_start=run.warm_start,
    )


def failure(where: str, run: Run, best: object, info: Info) -> ConvergenceError:
    status = Status.MAX_ITER if run.is_exhausted else Status.INACCURATE
    return error_for(status, where, info, best, run.max_iter)


def scaled_start(x0: QArrayLike, given: Batch) -> Stack:
    backend, start = given.backend, matrix_operand(x0, "x0")
    common_backend(given.stack, start.components)
    expected = (*given.batch_shape, *given.stack.shape[:1:-1])
    if start.shape not in (expected, expected[-2:]):
        raise ValueError(f"x0 must have shape {expected}, not {start.shape}")
    stack = as_stack(
        backend, broadcast_batch(start, given.batch_shape).components, given.batch_shape
    )
    finite_max_abs(backend, stack, "x0")
    with np.errstate(over="ignore"):
        return ldexp_members(backend, stack.astype(given.stack.dtype), -given.exponents)
