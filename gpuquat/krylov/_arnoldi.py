"""The Arnoldi process, for one system or for a batch of them in lockstep.

Under the quaternion-valued trace inner product, a block of right-hand sides is one long vector,
and coefficients multiply on the right. The real-valued trace would stall on the paper's example.
It is for an operator that is linear only over the reals, whose coefficients must be real.
"""

import math

import numpy as np

from .._backend import ZERO, Backend, H, HostArray, Stack, Sum

_GROWTH = 4  # of the storage: the old and the new together stay within 1.25 times the limit


def capacity_for(needed: int, limit: int) -> int:
    while limit // _GROWTH >= max(needed, 8):
        limit //= _GROWTH
    return limit


class Basis:
    """Orthonormal column stacks ``(4, systems, length, 1)``. Each vector is contiguous."""

    def __init__(self, backend: Backend, first: Stack, limit: int, *, is_real: bool) -> None:
        self._is_real = is_real
        self._backend, self._limit = backend, limit + 1  # the last step needs a column to work in
        self._columns = first.copy()
        self._count = 1
        self.newest = first

    def orthogonalise(self, w: Stack) -> tuple[HostArray, list[float]]:
        """Make the rest of `w` the newest vector. Give each system's coefficients and length.

        Twice is enough to keep the basis orthogonal to rounding. The second pass also measures the
        rest, so that a step reads the device once.
        """
        backend, count, columns = self._backend, self._count, self._with_room()
        V, rest = columns[..., :count], columns[..., count : count + 1]
        dots = backend.xp.empty((4, w.shape[1], 2 * count + 1, 1), dtype=w.dtype)
        first, second = dots[:, :, :count], dots[:, :, count:-1]
        with np.errstate(all="ignore"):
            backend.product(H(V), Sum.of(w), ZERO, out=first)
            if self._is_real:
                first[1:] = 0
            backend.product(-Sum.of(V), Sum.of(first), Sum.of(w), out=rest)
            backend.product(
                H(columns[..., : count + 1]), Sum.of(rest), ZERO, out=dots[:, :, count:]
            )
            if self._is_real:
                second[1:] = 0
            found = backend.to_host(dots)[..., 0].astype(float).swapaxes(0, 1)
            squares, removed = found[0, 0, -1], np.square(found[0, :, count:-1]).sum()
        limits = np.finfo(w.dtype)
        is_in_range = float(limits.tiny) ** 0.5 < squares < float(limits.max) ** 0.5
        if len(found) == 1 and removed < squares / 4 and is_in_range:
            lengths = [math.sqrt(squares - removed)]
            weight = 1 / lengths[0]
            backend.product(-weight * Sum.of(V), Sum.of(second), weight * Sum.of(rest), out=rest)
        else:  # a product takes only one weight, and the difference of the squares may cancel
            backend.subtract_product(rest, V, second)
            measured = backend.euclidean_norm(rest, (0, 2, 3))
            lengths = backend.to_host(measured).ravel().tolist()
            rest /= measured + (measured == 0)
        self.newest = rest.copy()  # a matrix-free operator may write to what it is given
        return found[..., :count] + found[..., count:-1], lengths

    def _with_room(self) -> Stack:
        _, systems, length, capacity = self._columns.shape
        if self._count == capacity:
            shape = (4, systems, capacity_for(capacity + 1, self._limit), length)
            grown = self._backend.xp.empty(shape, dtype=self._columns.dtype).swapaxes(2, 3)
            grown[..., :capacity] = self._columns
            self._columns = grown
        return self._columns

    def accept_newest(self) -> None:
        self._count += 1

    def combination(self, y: HostArray) -> Stack:
        """``V·y`` for host coefficients ``(4, systems, count)``."""
        column = np.ascontiguousarray(y[..., None], self._columns.dtype)
        return self._backend.mul(self._columns[..., : y.shape[2]], self._backend.xp.asarray(column))
