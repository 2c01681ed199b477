"""Try preconditioners in the order of their cost, until one solves the system."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.array import QArray
from ..._core.result import Callback, ConvergenceError, Info, is_out_of_range
from ...linalg import lu_factor, lu_solve
from ...sparse import SparseQMatrix
from ...sparse._analysis import Analysis
from ...sparse._factorization import regular_factors
from .._operators import OperatorLike
from .ilu import ilu_preconditioner
from .qsai import qsai_preconditioner

# Solves with this preconditioner and callback.
Solver = Callable[[OperatorLike | None, Callback], tuple[QArray, Info]]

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


class _TooSlow(Exception):
    pass


def attempt(
    name: str, A: OperatorLike, solve: Solver, callback: Callback, **options: object
) -> Attempt:
    start = time.perf_counter()
    M = BUILDERS[name](A, **options)
    seconds = time.perf_counter() - start
    try:
        return Attempt(name, seconds, *solve(M, callback), None)
    except ConvergenceError as error:
        if is_out_of_range(error):
            raise
        return Attempt(name, seconds, error.best, error.info, error)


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

    # On a flat mesh with few columns, ILU is done before the ordering would be.
    is_worth_asking = width >= 4 or (analysis.may_be_definite and entries > 6 * n)
    budget = (_INCOMPLETE_FACTORS + 4 * width * _PRECONDITIONED_STEP) * entries
    if not (is_worth_asking and analysis.work() < budget):
        yield "ilu", is_dearer_than_exact, {}
    yield "lu", lambda _: False, {"analysis": analysis, "progress": progress}


def quickest(
    A: QArray | SparseQMatrix,
    width: int,
    rtol: float,
    solve: Solver,
    callback: Callback,
    progress: Callback,
) -> Attempt:
    """No preconditioner, unless its first steps show that a factorization would be quicker.

    QSAI comes last, since it costs most but copes with a singular matrix.
    """
    for name, is_too_many, options in _candidates(A, width, progress):
        with suppress(_TooSlow, np.linalg.LinAlgError, MemoryError):
            found = attempt(name, A, solve, _impatient(callback, rtol, is_too_many), **options)
            if found.failure is None:
                return found
    return attempt("qsai", A, solve, callback)
