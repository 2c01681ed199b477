"""The global Arnoldi process.

Under the quaternion-valued trace inner product, a block of right-hand sides is one long vector,
and coefficients multiply on the right. The real-valued trace would stall on the paper's example.
"""

import numpy as np

from .._backend import Backend, H, HostArray, Stack
from .._core.array import wrap
from ..linalg import norm

_GROWTH = 4  # of the storage: the old and the new together stay within 1.25 times the limit


def capacity_for(needed: int, limit: int) -> int:
    while limit // _GROWTH >= max(needed, 8):
        limit //= _GROWTH
    return limit


class Basis:
    """Orthonormal column stacks ``(4, 1, length, 1)``, kept as the contiguous rows of ``Vᴴ``."""

    def __init__(self, backend: Backend, first: Stack, limit: int) -> None:
        self._backend, self._limit = backend, limit
        self._rows = backend.adjoint(first)
        self._count = 1
        self.newest = first

    def orthogonalise(self, w: Stack) -> tuple[HostArray, float]:
        """Make the rest of `w` the newest vector. Give its coefficients and that rest's length."""
        backend, rows = self._backend, self._rows[:, :, : self._count]
        first = backend.mul(rows, w)
        w = backend.minus_product(w, H(rows), first)
        second = backend.mul(rows, w)  # twice is enough to keep the basis orthogonal to rounding
        w = backend.minus_product(w, H(rows), second)
        length = norm(wrap(w))
        found = backend.to_host(
            backend.xp.concatenate([(first + second).reshape(-1), length.reshape(1)])
        )
        self.newest = w / length
        return found[:-1].reshape(4, -1).astype(float), float(found[-1])

    def accept_newest(self) -> None:
        if self._count == self._rows.shape[2]:
            shape = (4, 1, capacity_for(self._count + 1, self._limit), self._rows.shape[3])
            grown = self._backend.xp.empty(shape, dtype=self._rows.dtype)
            grown[:, :, : self._count] = self._rows
            self._rows = grown
        self._rows[:, :, self._count : self._count + 1] = self._backend.adjoint(self.newest)
        self._count += 1

    def combination(self, y: HostArray) -> Stack:
        """``V·y`` for host coefficients ``(4, count)``."""
        column = self._backend.xp.asarray(
            np.ascontiguousarray(y[:, None, :, None], self._rows.dtype)
        )
        return self._backend.mul(H(self._rows[:, :, : y.shape[1]]), column)
