"""Try preconditioners in the order of their cost, until one solves the system."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.array import QArray
from .._core.result import Callback, ConvergenceError, Info
from ..linalg import lu_factor, lu_solve
from ..sparse import SparseQMatrix
from ._ilu import ilu_preconditioner
from ._preconditioner import qsai_preconditioner

# Solves with this preconditioner and callback.
Solver = Callable[[Any, Callback], tuple[QArray, Info]]

_WATCHED = 4  # steps from which the rate of convergence is taken


def _exact(A: QArray | SparseQMatrix) -> Callable[[QArray], QArray]:
    return partial(lu_solve, lu_factor(A.to_dense() if isinstance(A, SparseQMatrix) else A))


BUILDERS: dict[str, Callable[..., Any]] = {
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


def attempt(name: str, A: Any, solve: Solver, callback: Callback, **options: Any) -> Attempt:
    start = time.perf_counter()
    M = BUILDERS[name](A, **options)
    seconds = time.perf_counter() - start
    try:
        return Attempt(name, seconds, *solve(M, callback), None)
    except ConvergenceError as error:
        return Attempt(name, seconds, error.best, error.info, error)


def _impatient(callback: Callback, rtol: float, budget: float) -> Callback:
    """Stops a run as soon as its rate promises more than `budget` further steps."""
    logarithms = [0.0]

    def watch(step: int, residual: float) -> None:
        callback(step, residual)
        logarithms.append(math.log(max(residual, rtol)))
        if step >= _WATCHED:
            rate = (logarithms[-1 - _WATCHED] - logarithms[-1]) / _WATCHED
            if residual > rtol and not math.log(residual / rtol) <= rate * budget:
                raise _TooSlow

    return watch


def quickest(
    A: QArray | SparseQMatrix, width: int, rtol: float, solve: Solver, callback: Callback
) -> Attempt:
    """No preconditioner, unless its first steps show that a factorization would be quicker.

    QSAI comes last, since it costs most but copes with a singular matrix.
    """
    n = A.shape[0]
    # What a factorization costs, in steps. A sparse one fills in more as the matrix grows.
    factorization, steps = (
        ("lu", n / 40) if isinstance(A, QArray) else ("ilu", 3 * math.log2(n + 1))
    )
    for name in ("none", factorization):
        watched = _impatient(callback, rtol, 4 + steps / width) if name == "none" else callback
        with suppress(_TooSlow, np.linalg.LinAlgError):
            if (found := attempt(name, A, solve, watched)).failure is None:
                return found
    return attempt("qsai", A, solve, callback)
