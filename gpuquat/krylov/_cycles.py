"""Restarts, preconditioning and the true-residual test, for FOM and GMRES alike."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._core.array import QArray, wrap
from .._core.result import Callback
from ..linalg import norm
from ._arnoldi import Basis
from ._hessenberg import Hessenberg
from ._operators import Operator

Map = Callable[[QArray], QArray]

_STRETCH = 0.5**0.5  # a factor that makes every operation round differently


@dataclass
class Cycles:
    """Solves ``left(A(right(u))) = left(B − AX)`` for a correction ``right(u)``, repeatedly."""

    A: Operator
    B: QArray
    left: Map | None
    right: Map | None
    minimise: bool
    rtol: float
    atol: float
    restart: int
    max_iter: int
    callback: Callback | None
    history: list[float] = field(default_factory=list)

    def run(self, X: QArray) -> tuple[QArray, str | None]:
        """The best iterate, and why it is not good enough, if it is not.

        Residuals count in units of the first. One within `_required` is a success; the iteration
        aims for `_goal`, which is stricter if the start was good.
        """
        residual = self.B - self.A(X)
        first, size = float(norm(residual)), float(norm(self.B))
        self._reference = first or size or 1.0
        self._required = max(self.rtol * size, self.atol) / self._reference
        self._goal = min(self._required, max(self.rtol, self.atol / self._reference))
        self._best, self._best_residual = X, residual
        self._best_error = first / self._reference
        self.history.append(self._best_error)
        problem = self._iterate(X, residual) if size else None
        return self._best, None if problem is None or self._barely_succeeds() else problem

    def _iterate(self, X: QArray, residual: QArray) -> str | None:
        least, idle = math.inf, 0
        patience = 2 if self.minimise else 20  # FOM's residual may rise for a while
        while True:
            if self._best_error <= self._required:
                rounding = (
                    float(norm(self._second_residual() - self._best_residual)) / self._reference
                )
                is_sure = self._best_error + rounding <= self._required
                if is_sure and (self._best_error <= self._goal or self._goal < rounding):
                    return None
                self._goal = min(self._goal, max(self._required - rounding, self._required / 4))
            start = self.left(residual) if self.left else residual
            size = float(norm(start))
            least, idle = (size, 0) if 0 < size < (1 - 1e-6) * least else (least, idle + 1)
            if not math.isfinite(size):
                return "met NaN or infinity; check the operators and their scale"
            if len(self.history) > self.max_iter:
                return f"used up max_iter={self.max_iter}; raise it or use a preconditioner M"
            if idle >= patience or size == 0:
                if self._best_error <= self._required:
                    return (
                        "cannot tell its residual from rounding; raise rtol, unless A is singular"
                    )
                return (
                    "stagnated; raise restart or rtol or use a preconditioner M, "
                    "unless A is singular"
                )
            X, residual = self._cycle(X, start, size, float(norm(residual)) / self._reference)

    def _second_residual(self) -> QArray:
        """With other rounding errors than those that the iteration may have fitted itself to."""
        return self.B - self.A(self._best * _STRETCH) / _STRETCH

    def _barely_succeeds(self) -> bool:
        """For an iterate that can get no better: the verdict of a second, or an exact, residual."""
        if not self._best_error <= self._required:
            return False
        image = self.A.in_double_precision(self._best)
        residual = self._second_residual() if image is None else self.B - image
        return float(norm(residual)) / self._reference <= self._required

    def _cycle(self, X: QArray, start: QArray, size: float, error: float) -> tuple[QArray, QArray]:
        eps = float(np.finfo(X.dtype).eps)
        basis = Basis(start._backend, (start.components / size).reshape(4, 1, -1, 1), self.restart)
        small = Hessenberg(self.minimise, eps)
        target, step = max(self._goal, eps * error), 0  # beyond that, only a restart gains
        while True:
            step += 1
            w = wrap(basis.newest.reshape(4, *X.shape))
            for operator in (self.right, self.A, self.left):
                w = operator(w) if operator else w
            column, below = basis.orthogonalise(w.components.reshape(4, 1, -1, 1))
            if not math.isfinite(below):
                return X, w * math.nan
            can_grow = (
                small.append(column, below)
                and step < self.restart
                and len(self.history) < self.max_iter
            )
            estimate = error * small.residual
            if estimate <= target or not can_grow:
                u = wrap(basis.combination(small.solution()).reshape(4, *X.shape)) * size
                candidate = X + (self.right(u) if self.right else u)
                residual = self.B - self.A(candidate)
                true_error = float(norm(residual)) / self._reference
                if true_error < self._best_error:
                    self._best, self._best_residual = candidate, residual
                    self._best_error = true_error
                # A left preconditioner changes the norm, so aim lower and keep the basis.
                # Otherwise a gap between the two residuals is rounding, which a restart cures.
                aim_lower = self.left and can_grow and small.residual > 100 * eps
                if true_error <= self._goal or not aim_lower:
                    self._record(true_error)
                    return candidate, residual
                target = estimate * self._goal / true_error / 2
            self._record(estimate)
            basis.accept_newest()

    def _record(self, residual: float) -> None:
        self.history.append(residual)
        if self.callback is not None:
            self.callback(len(self.history) - 1, residual)
