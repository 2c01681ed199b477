"""The small problem that FOM and GMRES share, reduced by quaternion rotations as it grows.

Rotation ``j`` is ``[[c̄, s], [−s, c]]`` with a quaternion ``c`` and a real ``s``. The next one
depends only on the last row of their product, so a step costs one dot product and no loop.
"""

import math

import numpy as np

from .._backend import HostArray, cpu
from .._backend.hamilton import TABLE
from ..linalg._factor.triangular import Triangle


class Hessenberg:
    """Minimise (GMRES) or project away (FOM) the residual ``e₁ − H·y``, on the host."""

    def __init__(self, minimise: bool, eps: float) -> None:
        self._minimise, self._eps = minimise, eps
        self._columns: list[HostArray] = []
        self._rotations: list[tuple[HostArray, float]] = []
        self._pivots: list[float] = []
        self._last_row = np.array([[1.0], [0], [0], [0]])
        self._least_residual = 1.0
        self._usable = 0  # columns of the latest iterate that exists
        self.residual = 1.0

    def append(self, column: HostArray, below: float) -> bool:
        """Add a column and its real subdiagonal entry. Tell whether the space can grow further."""
        scale = max(abs(column).max(), below)
        diagonal = np.einsum("cpq,pq->c", TABLE, self._last_row @ column.T)
        pivot = math.hypot(*diagonal, below)
        if pivot <= 8 * self._eps * scale:  # A is singular on this space: the column adds nothing
            return False
        c, s = diagonal / pivot, below / pivot
        self._columns.append(column)
        self._rotations.append((c, s))
        self._pivots.append(pivot)
        self._last_row = np.column_stack([-s * self._last_row, c])
        self._least_residual *= s
        # Where c vanishes, FOM's matrix is singular and it has no iterate: the last one stands.
        cosine = 1.0 if self._minimise else math.hypot(*c)
        if cosine > 8 * self._eps:
            self._usable, self.residual = len(self._columns), self._least_residual / cosine
        return bool(below > 8 * self._eps * scale)

    def solution(self) -> HostArray:
        size = self._usable
        R = np.zeros(
            (size, 4, size + 1), float
        )  # row, component, column; the right-hand side comes last
        if not size:
            return np.zeros((4, 0), float)
        for j, column in enumerate(self._columns[:size]):
            R[: j + 1, :, j] = column.T
        R[0, 0, size] = 1
        carry = R[0].copy()
        for i, (c, s) in enumerate(self._rotations[:size]):
            times_c = np.einsum("cpq,p->cq", TABLE, c)
            following = R[i + 1] if i + 1 < size else np.zeros_like(carry)
            R[i], carry = times_c.T @ carry + s * following, times_c @ following - s * carry
            R[i, :, i] = self._pivots[i], 0, 0, 0
        if not self._minimise:
            R[-1, :, size] /= c @ c  # undoes the last rotation
        stack = R.swapaxes(0, 1)[:, None]
        y = stack[..., size:].copy()
        Triangle(cpu(), stack[..., :size], lower=False).solve_in_place(y)
        return y[:, 0, :, 0]
