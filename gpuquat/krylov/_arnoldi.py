"""The global Arnoldi process.

Under the quaternion-valued trace inner product, a block of right-hand sides is one long vector,
and coefficients multiply on the right. The real-valued trace would stall on the paper's example.
"""

import math

import numpy as np

from .._backend import ZERO, Backend, H, HostArray, Stack, Sum
from .._core.array import wrap
from ..linalg import norm

_GROWTH = 4  # of the storage: the old and the new together stay within 1.25 times the limit


def capacity_for(needed: int, limit: int) -> int:
    while limit // _GROWTH >= max(needed, 8):
        limit //= _GROWTH
    return limit


class Basis:
    """Orthonormal column stacks ``(4, 1, length, 1)``, each of which is stored contiguously."""

    def __init__(self, backend: Backend, first: Stack, limit: int) -> None:
        self._backend, self._limit = backend, limit + 1  # the last step needs a column to work in
        self._columns = first.copy()
        self._count = 1
        self.newest = first

    def orthogonalise(self, w: Stack) -> tuple[HostArray, float]:
        """Make the rest of `w` the newest vector. Give its coefficients and that rest's length.

        Twice is enough to keep the basis orthogonal to rounding. The second pass also measures the
        rest, so that a step reads the device once.
        """
        backend, count, columns = self._backend, self._count, self._with_room()
        V, rest = columns[..., :count], columns[..., count : count + 1]
        dots = backend.xp.empty((4, 1, 2 * count + 1, 1), dtype=w.dtype)
        first, second = dots[:, :, :count], dots[:, :, count:-1]
        with np.errstate(all="ignore"):
            backend.product(H(V), Sum.of(w), ZERO, out=first)
            backend.product(-Sum.of(V), Sum.of(first), Sum.of(w), out=rest)
            backend.product(
                H(columns[..., : count + 1]), Sum.of(rest), ZERO, out=dots[:, :, count:]
            )
            found = backend.to_host(dots)[:, 0, :, 0].astype(float)
            squares, removed = found[0, -1], np.square(found[:, count:-1]).sum()
        limits = np.finfo(w.dtype)
        if removed < squares / 4 and float(limits.tiny) ** 0.5 < squares < float(limits.max) ** 0.5:
            length = math.sqrt(squares - removed)
            weight = 1 / length
            backend.product(-weight * Sum.of(V), Sum.of(second), weight * Sum.of(rest), out=rest)
        else:  # the squares are out of range, or their difference would cancel
            backend.subtract_product(rest, V, second)
            length = float(norm(wrap(rest)))
            rest /= length or 1
        self.newest = rest.copy()  # a matrix-free operator may write to what it is given
        return found[:, :count] + found[:, count:-1], length

    def _with_room(self) -> Stack:
        _, _, length, capacity = self._columns.shape
        if self._count == capacity:
            shape = (4, 1, capacity_for(capacity + 1, self._limit), length)
            grown = self._backend.xp.empty(shape, dtype=self._columns.dtype).swapaxes(2, 3)
            grown[..., :capacity] = self._columns
            self._columns = grown
        return self._columns

    def accept_newest(self) -> None:
        self._count += 1

    def combination(self, y: HostArray) -> Stack:
        """``V·y`` for host coefficients ``(4, count)``."""
        column = np.ascontiguousarray(y[:, None, :, None], self._columns.dtype)
        return self._backend.mul(self._columns[..., : y.shape[1]], self._backend.xp.asarray(column))
