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

Map = Callable[[QArray], QArray]


@dataclass
class Cycles:
    """Solves ``left(A(right(u))) = left(B − AX)`` for a correction ``right(u)``, repeatedly."""

    A: Map
    B: QArray
    left: Map | None
    right: Map | None
    minimise: bool
    rtol: float
    restart: int
    max_iter: int
    callback: Callback | None
    history: list[float] = field(default_factory=list)

    def run(self, X: QArray) -> tuple[QArray, str | None]:
        """The best iterate, and why it is not good enough, if it is not."""
        residual = self.B - self.A(X)
        self._reference = float(norm(residual))
        if self._reference == 0:
            self.history.append(0.0)
            return X, None
        self.history.append(1.0)
        self._best, self._best_error = X, 1.0
        least, idle = math.inf, 0
        patience = 2 if self.minimise else 20  # FOM's residual may rise for a while
        while not self._best_error <= self.rtol:
            start = self.left(residual) if self.left else residual
            size = float(norm(start))
            least, idle = (size, 0) if 0 < size < (1 - 1e-6) * least else (least, idle + 1)
            if not math.isfinite(size):
                return self._best, "met NaN or infinity; check the operators and their scale"
            if len(self.history) > self.max_iter:
                return (
                    self._best,
                    f"used up max_iter={self.max_iter}; raise it or use a preconditioner M",
                )
            if idle >= patience or size == 0:
                return (
                    self._best,
                    "stagnated; raise restart or rtol or use a preconditioner M, "
                    "unless A is singular",
                )
            X, residual = self._cycle(X, start, size, float(norm(residual)) / self._reference)
        return self._best, None

    def _cycle(self, X: QArray, start: QArray, size: float, error: float) -> tuple[QArray, QArray]:
        eps = float(np.finfo(X.dtype).eps)
        basis = Basis(start._backend, (start.components / size).reshape(4, 1, -1, 1), self.restart)
        small = Hessenberg(self.minimise, eps)
        target, step = self.rtol, 0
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
                    self._best, self._best_error = candidate, true_error
                # A left preconditioner changes the norm, so aim lower and keep the basis.
                # Otherwise a gap between the two residuals is rounding, which a restart cures.
                aim_lower = self.left and can_grow and small.residual > 100 * eps
                if true_error <= self.rtol or not aim_lower:
                    self._record(true_error)
                    return candidate, residual
                target = estimate * self.rtol / true_error / 2
            self._record(estimate)
            basis.accept_newest()

    def _record(self, residual: float) -> None:
        self.history.append(residual)
        if self.callback is not None:
            self.callback(len(self.history) - 1, residual)
