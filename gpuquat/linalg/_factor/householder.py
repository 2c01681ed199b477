"""Blocked Householder QR. Its Q is unitary to rounding whatever the rank."""

from typing import NamedTuple

import numpy as np

from ..._backend import ZERO, Backend, H, IndexArray, RealArray, Stack, Sum
from ..._core.stacks import identity, padded
from .halving import split
from .triangular import Triangle


def block_width(columns: int) -> int:
    """How many reflectors to apply together. More make faster products, but a costlier T."""
    return 64 if columns < 600 else 128


class Reflectors(NamedTuple):
    """``I − V·T·Vᴴ``, acting on the rows from `start`."""

    start: int
    V: Stack
    T: Stack

    @staticmethod
    def from_taus(backend: Backend, start: int, V: Stack, taus: Stack) -> "Reflectors":
        """The product of each ``I − v·τ·vᴴ``. The inverse of T is VᴴV above a diagonal of 1/τ."""
        inverse = backend.mul(H(V), V, hermitian=True)
        on_diagonal = backend.xp.eye(V.shape[3], dtype=bool)
        inverse = backend.xp.where(on_diagonal, backend.inverse(taus), inverse)
        return Reflectors(start, V, Triangle(backend, inverse, lower=False).inverse().matrix)

    def apply(self, backend: Backend, B: Stack, *, adjoint: bool) -> None:
        rows = B[:, :, self.start :] if self.start else B
        if rows.size:
            V, T = Sum(((1.0, self.V),), lower=True), Sum(((1.0, self.T),), 0.0, adjoint, False)
            backend.subtract_product(rows, V, backend.mul(T, backend.mul(V.H, rows)))


def in_blocks(backend: Backend, V: Stack, taus: Stack, offset: int = 0) -> list[Reflectors]:
    """Single reflectors, of which number j has ``V[:, j]`` and acts from row ``j + offset``."""
    count = V.shape[3] - offset
    width, blocks = block_width(count), []
    for start in range(0, count, width):
        top, some = start + offset, slice(start, min(start + width, count))
        blocks.append(Reflectors.from_taus(backend, top, V[:, :, top:, some], taus[..., some]))
    return blocks


class QR:
    """``A = Q·R``, where `R` has ``min(m, n)`` rows and a real diagonal that is not negative."""

    def __init__(self, backend: Backend, A: Stack | Sum) -> None:
        """`A` is a stack, or ``H(stack)``."""
        xp, work = backend.xp, backend.copy(A)
        self._backend, (batch, self._rows) = backend, work.shape[1:3]
        size = min(work.shape[2:])
        self._blocks = self._reduce(work, size if batch else 0)
        top = work[:, :, :size]
        is_negative = top[0].diagonal(0, 1, 2)[..., None] < 0
        one = work.dtype.type(1)
        self._signs: RealArray = xp.where(is_negative, -one, one)
        self.R: Stack = xp.multiply(top, self._signs, out=top if size == self._rows else None)
        backend.copy_triangle(self.R, self.R, lower=False)

    def _reduce(self, work: Stack, size: int) -> list[Reflectors]:
        backend, width, blocks = self._backend, block_width(size), []
        for start in range(0, size, width):
            stop = min(start + width, size)
            columns = work[:, :, start:, start:stop]
            T = backend.zeros((*work.shape[:2], stop - start, stop - start), work.dtype)
            block = Reflectors(start, backend.zeros(columns.shape, work.dtype), T)
            _factor(backend, columns, block.V, T)
            block.apply(backend, work[..., stop:], adjoint=True)
            blocks.append(block)
        return blocks

    def Q(self, columns: int) -> Stack:
        """The first columns of Q."""
        Q = identity(self._backend, self.R.shape[1], self._rows, columns, self.R.dtype)
        Q[0, :, : self.R.shape[2]] *= self._signs
        for block in reversed(self._blocks):
            block.apply(self._backend, Q[..., block.start :], adjoint=False)
        return Q

    def coordinates(self, B: Stack) -> Stack:
        """``QᴴB`` for the thin Q."""
        B = self._backend.copy(B)
        for block in self._blocks:
            block.apply(self._backend, B, adjoint=True)
        return B[:, :, : self.R.shape[2]] * self._signs

    def combination(self, Y: Stack, *, complete: bool = False) -> Stack:
        """``Q·Y`` for the thin Q; with `complete`, then the other columns of the square Q."""
        size, columns = Y.shape[2:]
        B = padded(
            self._backend,
            Y * self._signs,
            self._rows,
            (columns + self._rows - size) if complete else columns,
        )
        for block in reversed(self._blocks):
            block.apply(self._backend, B, adjoint=False)
        return B


class PivotedQR(QR):
    """Of ``A[:, order]``. Each step takes the longest column, from lengths that are found anew."""

    order: IndexArray

    def _reduce(self, work: Stack, size: int) -> list[Reflectors]:
        backend, xp, (batch, m, n) = self._backend, self._backend.xp, work.shape[1:]
        V, taus = (backend.zeros((4, batch, rows, size), work.dtype) for rows in (m, 1))
        pivots, each = xp.zeros((batch, size), dtype=np.int64), xp.arange(batch)
        for j in range(size):
            rest, one = work[:, :, j:, j:], slice(j, j + 1)
            pivots[:, j] = pivot = backend.euclidean_norm(rest, (0, 2))[0, :, 0].argmax(axis=1) + j
            columns = work.transpose(1, 3, 0, 2)
            columns[:, j], columns[each, pivot] = columns[each, pivot], columns[:, j].copy()
            backend.householder_panel(rest[..., :1], V[:, :, j:, one], taus[..., one])
            Reflectors(0, V[:, :, j:, one], taus[..., one]).apply(
                backend, rest[..., 1:], adjoint=True
            )
        self.order = backend.pivot_order(pivots, n)
        return in_blocks(backend, V, taus)


def _factor(backend: Backend, A: Stack, V: Stack, T: Stack) -> None:
    """As `Backend.householder_panel`, by recursive halving. `V` and `T` start as zeros."""
    width = backend.sizes.householder_panel
    if A.shape[3] <= width:
        backend.householder_panel(A, V, T)
        return
    half = split(0, A.shape[3], width)
    left, right = slice(half), slice(half, None)
    first = Reflectors(0, V[..., left], T[..., left, left])
    _factor(backend, A[..., left], first.V, first.T)
    first.apply(backend, A[..., right], adjoint=True)
    V2, T2 = V[..., right, right], T[..., right, right]
    _factor(backend, A[..., right, right], V2, T2)
    overlap = backend.mul(first.T, backend.mul(H(V[..., right, left]), V2))
    backend.product(-Sum.of(overlap), Sum.of(T2), ZERO, out=T[..., left, right])
