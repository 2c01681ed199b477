"""One cycle of FOM or GMRES."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._backend import HostArray
from .._core.array import QArray
from ._arnoldi import Basis
from ._hessenberg import Hessenberg
from ._progress import Progress
from ._restarts import Restarts


@dataclass
class _Space:
    """One system's part in a cycle."""

    progress: Progress
    small: Hessenberg
    first_error: float
    target: float
    can_grow: bool = True

    @property
    def estimate(self) -> float:
        return self.first_error * self.small.residual


class Cycles(Restarts):
    def _cycle(self, X: QArray, start: QArray, sizes: list[float]) -> tuple[QArray, QArray]:
        backend, eps = X._backend, float(np.finfo(X.dtype).eps)
        is_active = [system.is_active for system in self._systems]
        lengths = backend.xp.asarray(np.where(is_active, sizes, 1).astype(X.dtype)[:, None, None])
        first = self._stack(self._chosen(is_active, start, self.B * 0)) / lengths
        basis = Basis(backend, first, self.restart, is_real=self.is_real_linear)
        # Below eps times the first error, only a restart gains.
        spaces = {
            j: _Space(s, Hessenberg(self.minimise, eps), s.latest, max(s.goal, eps * s.latest))
            for j, s in enumerate(self._systems)
            if s.is_active
        }

        def iterate(steps: int) -> QArray:
            u = self._block(basis.combination(self._coefficients(spaces, steps)) * lengths)
            return self._chosen(is_active, X + (self.right(u) if self.right else u), X)

        for step in range(1, self.restart + 1):
            is_last = step == self.restart or self.monitor.steps_left <= 1
            self._step(basis, spaces, is_last, eps)
            if not any(s.can_grow and s.estimate > s.target for s in spaces.values()):
                candidate = iterate(step)
                residual = self._consider(candidate, spaces)
                # A left preconditioner changes the norm, so aim lower and keep the basis.
                # Otherwise a gap between the two residuals is rounding, which a restart cures.
                short = [
                    space
                    for space in spaces.values()
                    if space.can_grow
                    and space.small.residual > 100 * eps
                    and space.progress.latest > space.progress.goal
                ]
                if not short:
                    break
                for space in short:
                    space.target = space.estimate * space.progress.goal / space.progress.latest / 2
            self._record({j: space.estimate for j, space in spaces.items()}, partial(iterate, step))
            basis.accept_newest()
        self._record({}, lambda: candidate)
        return candidate, residual

    def _step(self, basis: Basis, spaces: dict[int, _Space], is_last: bool, eps: float) -> None:
        w = self._block(basis.newest)
        for operator in (self.right, self.A, self.left):
            w = operator(w) if operator else w
        columns, belows = basis.orthogonalise(self._stack(w))
        for j, space in spaces.items():
            if not space.can_grow:
                continue
            if not math.isfinite(belows[j]):
                space.progress.restart(belows[j], None)
            has_room = math.isfinite(belows[j]) and space.small.append(columns[j], belows[j])
            # With a left preconditioner, the target may yet be lowered.
            floor = min(space.target, eps * space.first_error) if self.left else space.target
            space.can_grow = has_room and not is_last and space.estimate > floor

    def _coefficients(self, spaces: dict[int, _Space], steps: int) -> HostArray:
        y = np.zeros((4, self.count, steps), float)
        for j, space in spaces.items():
            own = space.small.solution()
            y[:, j, : own.shape[1]] = own
        return y
