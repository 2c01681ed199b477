"""The limits, the history and the outcome of an iterative solver."""

import numpy as np

from .._backend import FloatDType
from .._core.checks import check_callback, check_integer, check_real
from .._core.result import Callback, ConvergenceError, Info
from ._operators import Operator

NOT_FINITE = "met NaN or infinity; check the operators and their scale"
DEFAULT_RTOL = 1e-6


class Monitor:
    """Checks the options that all the solvers share, and keeps count of their steps."""

    def __init__(
        self, method: str, rtol: float | None, max_iter: int | None, callback: Callback | None
    ) -> None:
        self.method, self._has_default = method, rtol is None
        self.rtol = DEFAULT_RTOL if rtol is None else check_real(rtol, "rtol", allow_zero=False)
        self.max_iter = 0 if max_iter is None else check_integer(max_iter, "max_iter", 1)
        check_callback(callback)
        self._callback, self.steps = callback, 0
        self.history: list[float] = []

    def loosest(self, dtype: FloatDType) -> float:
        """What a residual may be if it is all rounding. The default can be too low for float32."""
        return 1e-2 if self._has_default and dtype == np.float32 else self.rtol

    def set_default_limit(self, steps: int) -> None:
        """For a `max_iter` of None, once the size of the problem is known."""
        self.max_iter = self.max_iter or max(1000, steps)

    @property
    def steps_left(self) -> int:
        return self.max_iter - self.steps

    def record(self, residual: float) -> None:
        """After each step. The residual before the first is appended to `history` directly."""
        self.steps += 1
        self.history.append(residual)
        if self._callback is not None:
            self._callback(self.steps, residual)

    def out_of_steps(self, remedy: str) -> str:
        """The `problem` for a solver that has no steps left."""
        return f"used up max_iter={self.max_iter}; raise it{remedy}"

    def finish(self, problem: str | None, best: object, *operators: Operator | None) -> Info:
        """Raises if there is a `problem`, which completes the sentence "it ..."."""
        info = Info(
            method=self.method,
            converged=problem is None,
            iterations=self.steps,
            products=sum(operator.applications for operator in operators if operator is not None),
            history=self.history,
        )
        if problem is not None:
            message = f"{self.method} did not reach rtol={self.rtol:g}: it {problem}"
            raise ConvergenceError(message, best, info)
        return info
