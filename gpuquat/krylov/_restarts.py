"""Restarts and the true-residual test, for every solver of square systems."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from .._backend import Stack
from .._core.array import QArray, wrap
from ._monitor import Monitor
from ._operators import Counted
from ._progress import Progress

_STRETCH = 0.5**0.5  # a factor that makes every operation round differently


@dataclass
class Restarts(ABC):
    """Solves ``left(A(right(u))) = left(B − AX)`` for a correction ``right(u)``, repeatedly.

    `B` is one system, or one for each column. All take their steps and restarts together.
    """

    A: Counted
    B: QArray
    count: int
    left: Counted | None
    right: Counted | None
    minimise: bool
    atol: float
    restart: int
    monitor: Monitor
    improves_start: bool
    is_real_linear: bool

    def run(self, X: QArray) -> tuple[QArray, str | None]:
        """The best iterate, and why it is not good enough, if it is not."""
        sizes = self._norms(self.B)
        X = self._chosen([size > 0 for size in sizes], X, self.B)
        residual = self.B - self.A.preserving(X)
        firsts, patience = self._norms(residual), 2 if self.minimise else 20  # FOM's may rise
        self._systems = systems = [
            Progress(
                first,
                size,
                self.monitor.rtol,
                self.atol,
                patience,
                improves_start=self.improves_start,
            )
            for first, size in zip(firsts, sizes, strict=True)
        ]
        whole = math.hypot(*firsts) or 1.0
        self._shares = [first / whole for first in firsts]
        self._best, self._best_residual = X, residual
        self.monitor.history.append(float(any(firsts)))
        while (start := self._next_start(residual)) is not None:
            X, residual = self._cycle(X, *start)
        if all(system.seems_solved for system in systems if system.problem):
            self._check_again()
        if (loosest := self.monitor.loosest(X.dtype)) > self.monitor.rtol:
            self._accept_rounding([loosest * size for size in sizes])
        failed = [system for system in systems if system.problem]
        return self._best, min(failed, key=lambda s: s.seems_solved).problem if failed else None

    def _stack(self, block: QArray) -> Stack:
        return block.components.reshape(4, -1, self.count, 1).swapaxes(1, 2)

    def _block(self, stack: Stack) -> QArray:
        return wrap(stack.swapaxes(1, 2).reshape(4, *self.B.shape), self.B._backend)

    def _norms(self, block: QArray) -> list[float]:
        if not block.size:
            return [0.0] * self.count
        norms = block._backend.euclidean_norm(self._stack(block), (0, 2, 3))
        values: list[float] = block._backend.to_host(norms).ravel().tolist()
        return values

    def _chosen(self, mask: Sequence[bool], first: QArray, second: QArray) -> QArray:
        if all(mask) or not any(mask):
            return first if mask[0] else second
        xp = first._backend.xp
        return wrap(xp.where(xp.asarray(mask), first.components, second.components))

    def _second_residual(self) -> QArray:
        """With other rounding errors than those that the iteration may have fitted itself to."""
        return self.B - self.A(self._best * _STRETCH) / _STRETCH

    def _next_start(self, residual: QArray) -> tuple[QArray, list[float]] | None:
        systems = self._systems
        if any(system.is_active and system.seems_solved for system in systems):
            roundings = self._norms(self._second_residual() - self._best_residual)
            for system, rounding in zip(systems, roundings, strict=True):
                if system.is_active and system.seems_solved:
                    system.allow_for(rounding)
        if not any(system.is_active for system in systems):
            return None
        start = self.left.preserving(residual) if self.left else residual
        sizes = self._norms(start)
        remedy = " or use a better M" if self.left or self.right else " or use a preconditioner M"
        out_of_steps = self.monitor.out_of_steps(remedy) if self.monitor.steps_left <= 0 else None
        if self.monitor.method != "cg":
            remedy = " or restart" + remedy
        for system, size in zip(systems, sizes, strict=True):
            if system.is_active:
                system.restart(size, out_of_steps, remedy)
        return (start, sizes) if any(system.is_active for system in systems) else None

    def _check_again(self) -> None:
        """Let a second residual, in float64 if possible, decide on iterates that cannot improve."""
        if any(system.problem for system in self._systems):
            image = self.A.in_double_precision(self._best)
            residual = self._second_residual() if image is None else self.B - image
            for system, size in zip(self._systems, self._norms(residual), strict=True):
                if size / system.unit <= system.required:
                    system.problem = None

    def _accept_rounding(self, limits: list[float]) -> None:
        """Let a system pass whose residual is as small as the arithmetic allows."""
        if any(system.problem for system in self._systems):
            roundings = self._norms(self._second_residual() - self._best_residual)
            for system, rounding, limit in zip(self._systems, roundings, limits, strict=True):
                if system.best * system.unit <= min(4 * rounding, limit):
                    system.problem = None

    @abstractmethod
    def _cycle(self, X: QArray, start: QArray, sizes: list[float]) -> tuple[QArray, QArray]:
        """The next iterate and its true residual, from a `start` of these norms."""

    def _consider(self, candidate: QArray, active: Collection[int]) -> QArray:
        """Keep what is better than the best so far, and return the residual."""
        residual = self.B - self.A.preserving(candidate)
        is_better = [False] * self.count
        for j, size in enumerate(self._norms(residual)):
            if j in active:
                system = self._systems[j]
                system.latest = size / system.unit
                if system.latest < system.best:
                    system.best, is_better[j] = system.latest, True
        self._best = self._chosen(is_better, candidate, self._best)
        self._best_residual = self._chosen(is_better, residual, self._best_residual)
        return residual

    def _record(self, estimates: dict[int, float], iterate: Callable[[], QArray]) -> None:
        """The residual of all systems together: their estimates, or else their true ones."""
        errors = (estimates.get(j, system.latest) for j, system in enumerate(self._systems))
        total = math.hypot(*(e * s for e, s in zip(errors, self._shares, strict=True)))
        self.monitor.record(total, iterate)
