"""The limits, the history and the outcome of an iterative solver."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from .._backend import FloatDType
from .._core.array import QArray
from .._core.checks import check_callback, check_integer, check_real
from .._core.result import ConvergenceError, Info
from ._operators import Counted

NOT_FINITE = "met NaN or infinity; check the operators and their scale"
DEFAULT_RTOL = 1e-6
SolverCallback: TypeAlias = Callable[..., object]


class Stopped(Exception):
    """The callback has ended the run, at this iterate."""

    def __init__(self, X: QArray) -> None:
        self.X = X


def _required_arguments(callback: SolverCallback) -> int:
    """Two, unless the callback plainly asks for one or three."""
    try:
        signature = inspect.signature(callback)
    except (TypeError, ValueError):
        return 2
    for count in (2, 1, 3):
        with suppress(TypeError):
            signature.bind(*[None] * count)
            return count
    return 2


def either_limit(max_iter: int | None, maxiter: int | None) -> int | None:
    if max_iter is not None and maxiter is not None:
        raise TypeError("maxiter is another name for max_iter; pass only one")
    return maxiter if max_iter is None else max_iter


class Monitor:
    """Checks the options that all the solvers share, and keeps count of their steps."""

    def __init__(
        self,
        method: str,
        rtol: float | None,
        max_iter: int | None,
        callback: SolverCallback | None,
        atol: float = 0.0,
    ) -> None:
        self.method, self._has_default, self.atol = method, rtol is None, check_real(atol, "atol")
        self.rtol = DEFAULT_RTOL if rtol is None else check_real(rtol, "rtol", allow_zero=atol > 0)
        self.max_iter = 0 if max_iter is None else check_integer(max_iter, "max_iter", 1)
        check_callback(callback)
        self._callback, self.steps = callback, 0
        self._arguments = 2 if callback is None else _required_arguments(callback)
        self.history: list[float] = []
        # From the solver's own iterate to the user's scale and shape.
        self.present: Callable[[QArray], QArray] = QArray.copy

    def loosest(self, dtype: FloatDType) -> float:
        """What a residual may be if it is all rounding. The default can be too low for float32."""
        return 1e-2 if self._has_default and dtype == np.float32 else self.rtol

    def set_default_limit(self, steps: int) -> None:
        """For a `max_iter` of None, once the size of the problem is known."""
        self.max_iter = self.max_iter or max(1000, steps)

    @property
    def steps_left(self) -> int:
        return self.max_iter - self.steps

    def record(self, residual: float, iterate: Callable[[], QArray] | None = None) -> None:
        """After each step. The residual before the first is appended to `history` directly."""
        self.steps += 1
        self.history.append(residual)
        if self._callback is None:
            return
        if self._arguments == 2 or iterate is None:
            self._callback(self.steps, residual)
            return
        X = self.present(iterate())
        try:
            if self._arguments == 1:
                self._callback(X)
            else:
                self._callback(self.steps, residual, X)
        except StopIteration:
            raise Stopped(X) from None

    def out_of_steps(self, remedy: str) -> str:
        """The `problem` for a solver that has no steps left."""
        return f"used up max_iter={self.max_iter}; raise it{remedy}"

    def info(self, converged: bool, *operators: Counted | None) -> Info:
        return Info(
            method=self.method,
            converged=converged,
            iterations=self.steps,
            products=sum(operator.applications for operator in operators if operator is not None),
            history=self.history,
        )

    def finish(self, problem: str | None, best: object, *operators: Counted | None) -> Info:
        """Raises if there is a `problem`, which completes the sentence "it ..."."""
        info = self.info(problem is None, *operators)
        if problem is not None:
            goal = f"rtol={self.rtol:g}" if self.rtol else "atol"
            raise ConvergenceError(f"{self.method} did not reach {goal}: it {problem}", best, info)
        return info
