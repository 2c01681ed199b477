"""Try preconditioners in the order of their cost, until one solves the system."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ..._core.array import QArray
from ..._core.result import Callback, ConvergenceError, Info, is_out_of_range
from ...linalg import lu_factor, lu_solve
from ...linalg import solve as dense_solve
from ...sparse import SparseQMatrix
from ...sparse._analysis import Analysis
from ...sparse._factorization import regular_factors
from .._forward_error import Solve, refined, relative_error
from .._operators import OperatorLike
from .ilu import ilu_preconditioner
from .qsai import qsai_preconditioner

# Solves for this right-hand side, with this preconditioner and callback.
Solver = Callable[[QArray, OperatorLike | None, Callback], tuple[QArray, Info]]

_WATCHED = 4  # steps from which the rate of convergence is taken
# Measured on grids, in multiply-adds of exact factors for each entry of a sparse matrix:
_INCOMPLETE_FACTORS, _PRECONDITIONED_STEP = 12_000, 300


def _exact(
    A: QArray | SparseQMatrix, analysis: Analysis | None = None, progress: Callback | None = None
) -> Callable[[QArray], QArray]:
    if isinstance(A, QArray):
        return partial(lu_solve, lu_factor(A))
    return regular_factors(analysis or Analysis(A.to("cpu")), progress)


BUILDERS: dict[str, Callable[..., OperatorLike | None]] = {
    "none": lambda A: None,
    "ilu": ilu_preconditioner,
    "lu": _exact,
    "qsai": qsai_preconditioner,
}


class Attempt(NamedTuple):
    preconditioner: str
    building_seconds: float
    X: QArray
    info: Info
    failure: ConvergenceError | None
    error: float | None = None  # an estimate of the relative one in X, if there is any


class _TooSlow(Exception):
    pass


def attempt(
    name: str,
    A: QArray | SparseQMatrix,
    B: QArray,
    solve: Solver,
    callback: Callback,
    *,
    refine: bool = False,
    watch: Callback | None = None,
    **options: object,
) -> Attempt:
    """With `refine`, it succeeds only if it is as accurate as the direct solver.

    `watch` stands in for `callback` in the first solve, and may give it up.
    """
    start = time.perf_counter()
    M = BUILDERS[name](A, **options)
    seconds, failure = time.perf_counter() - start, None
    try:
        X, info = solve(B, M, watch or callback)
    except ConvergenceError as error:
        if is_out_of_range(error):
            raise
        X, info, failure = error.best, error.info, error
    direct = cast(Solve, M) if name == "lu" else None
    if failure and not (refine and direct):
        return Attempt(name, seconds, X, info, failure)

    def limited(step: int, residual: float) -> None:
        callback(step, residual)
        if step > 3 * info.iterations + 20:
            raise _TooSlow

    def correction(R: QArray) -> QArray:
        return direct(R) if direct else solve(R, M, limited)[0]

    if refine and direct:
        X = direct(B) if isinstance(A, SparseQMatrix) else dense_solve(A, B)
    elif refine:
        X = refined(A, B, X, correction)
    estimate = None
    with suppress(_TooSlow, ConvergenceError):
        estimate = relative_error(A, B, X, correction)
    return Attempt(name, seconds, X, info, None, estimate)


def _impatient(callback: Callback, rtol: float, is_too_many: Callable[[float], bool]) -> Callback:
    """Stops a run as soon as its rate promises too many further steps."""
    logarithms = [0.0]

    def watch(step: int, residual: float) -> None:
        callback(step, residual)
        logarithms.append(math.log(max(residual, rtol)))
        if step >= _WATCHED and residual > rtol:
            rate = (logarithms[-1 - _WATCHED] - logarithms[-1]) / _WATCHED
            if is_too_many(math.log(residual / rtol) / rate if rate > 0 else 10.0 * step):
                raise _TooSlow

    return watch


def _candidates(
    A: QArray | SparseQMatrix, width: int, progress: Callback
) -> Iterator[tuple[str, Callable[[float], bool], dict[str, object]]]:
    """Each with the number of steps that would cost more than the next one, and its options."""
    n = A.shape[0]
    cost = n / 40 if isinstance(A, QArray) else 3 * math.log2(n + 1)  # of a factorization, in steps
    yield "none", lambda steps: steps > 4 + cost / width, {}
    if isinstance(A, QArray):
        yield "lu", lambda _: False, {}
        return
    analysis, entries = Analysis(A.to("cpu")), max(1, len(A._rows.values))

    def is_dearer_than_exact(steps: float) -> bool:
        return (
            steps * width > 30 and steps * width * _PRECONDITIONED_STEP * entries > analysis.work()
        )

    if analysis.work() > (_INCOMPLETE_FACTORS + 4 * width * _PRECONDITIONED_STEP) * entries:
        yield "ilu", is_dearer_than_exact, {}
    yield "lu", lambda _: False, {"analysis": analysis, "progress": progress}


def quickest(
    A: QArray | SparseQMatrix,
    B: QArray,
    rtol: float,
    solve: Solver,
    callback: Callback,
    progress: Callback,
    *,
    refine: bool,
) -> Attempt:
    """No preconditioner, unless its first steps show that a factorization would be quicker.

    QSAI comes last, since it costs most but copes with a singular matrix.
    Where it has to stand in for a refined result, nothing is known of its error.
    """
    width = max(1, B.size // max(1, len(B)))
    for name, is_too_many, options in _candidates(A, width, progress):
        watch = _impatient(callback, rtol, is_too_many)
        with suppress(_TooSlow, np.linalg.LinAlgError, MemoryError):
            found = attempt(name, A, B, solve, callback, refine=refine, watch=watch, **options)
            if found.failure is None and not (refine and found.error is None and name != "lu"):
                return found
    found = attempt("qsai", A, B, solve, callback)
    return found._replace(error=None) if refine else found
