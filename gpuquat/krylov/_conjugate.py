"""One cycle of conjugate gradients."""

import math
from functools import partial

import numpy as np

from .._core.array import QArray
from ._monitor import NOT_FINITE
from ._restarts import Restarts
from ._vectors import combined, dot, length


class ConjugateGradients(Restarts):
    """For one system. A cycle goes on until its own residual is small enough."""

    def _cycle(self, X: QArray, start: QArray, sizes: list[float]) -> tuple[QArray, QArray]:
        (system,), eps = self._systems, float(np.finfo(X.dtype).eps)
        r, u = start / sizes[0], start * 0
        z = self.right.preserving(r) if self.right else r
        p, weight, problem = z, dot(r, z), None
        first: tuple[QArray, QArray, float] | None = None
        while True:
            q = self.A.preserving(p)
            curvature = dot(p, q)
            if (
                first is not None
                and self.monitor.steps == 1
                and not _are_symmetric(*first[:2], p, q)
            ):
                problem = "found that A is not Hermitian; use gmres"
            first = first or (p, q, curvature)
            if not math.isfinite(curvature + weight):
                problem = NOT_FINITE
            elif not curvature * math.copysign(1, first[2]) > 0 or not weight:
                problem = problem or "found that A or M is not definite; use gmres"
            if problem:
                break
            u, r = combined(1, u, weight / curvature, p), combined(1, r, -weight / curvature, q)
            left = length(r)
            if self.monitor.steps_left <= 1 or left <= max(system.goal / system.latest, eps):
                break
            self._record({0: left * system.latest}, partial(combined, 1, X, sizes[0], u))
            z = self.right.preserving(r) if self.right else r
            previous, weight = weight, dot(r, z) if self.right else left * left
            p = combined(1, z, weight / previous, p)
        candidate = combined(1, X, sizes[0], u)
        residual = self._consider(candidate, [0])
        self._record({}, lambda: candidate)
        if problem:
            system.problem, system.is_active = problem, False
        return candidate, residual


def _are_symmetric(x: QArray, Ax: QArray, y: QArray, Ay: QArray) -> bool:
    scale = length(x) * length(Ay) + length(Ax) * length(y)
    return abs(dot(x, Ay) - dot(Ax, y)) <= math.cbrt(np.finfo(x.dtype).eps) * scale
