"""Blocked Householder QR. Its Q is unitary to rounding whatever the rank."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

from ..._backend import ZERO, Backend, H, RealArray, Stack, Sum
from ..._core.stacks import identity, padded
from .halving import split
from .look_ahead import look_ahead, looks_ahead
from .triangular import Triangle

_Factored = TypeVar("_Factored")


def block_width(columns: int) -> int:
    """How many reflectors to apply together. More make faster products, but a costlier T."""
    return 64 if columns < 600 else 128


class Reflectors(NamedTuple):
    """``I − V·T·Vᴴ``, acting on as many rows as V has, from row `start`."""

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

    @staticmethod
    def eliminating(backend: Backend, start: int, panel: Stack) -> "Reflectors":
        """Those of the panel's QR factorization. R takes the place of its upper triangle."""
        width = panel.shape[3]
        T = backend.zeros((*panel.shape[:2], width, width), panel.dtype)
        block = Reflectors(start, backend.zeros(panel.shape, panel.dtype), T)
        _factor(backend, panel, block.V, T)
        return block

    def first(self, count: int) -> "Reflectors":
        return Reflectors(self.start, self.V[..., :count], self.T[..., :count, :count])

    def apply(self, backend: Backend, B: Stack, *, adjoint: bool) -> None:
        if B.size and self.V.size:
            backend.subtract_product(*self._update(backend, B, adjoint))

    def apply_ahead(
        self, backend: Backend, B: Stack, width: int, factor: Callable[[], _Factored]
    ) -> _Factored:
        """Apply the adjoint to `B`, and call `factor` once the first `width` columns are done."""
        return look_ahead(backend, *self._update(backend, B, True), width, factor)

    def _update(self, backend: Backend, B: Stack, adjoint: bool) -> tuple[Stack, Sum, Stack]:
        """The rows of `B` that change, and the two factors of what they lose."""
        height = self.V.shape[2]
        rows = B if height == B.shape[2] else B[:, :, self.start : self.start + height]
        V, T = Sum(((1.0, self.V),), lower=True), Sum(((1.0, self.T),), 0.0, adjoint, False)
        return rows, V, backend.mul(T, backend.mul(V.H, rows))


def in_blocks(backend: Backend, V: Stack, taus: Stack, offset: int = 0) -> list[Reflectors]:
    """Single reflectors, of which number j has ``V[:, j]`` and acts from row ``j + offset``."""
    count = V.shape[3] - offset
    width, blocks = block_width(count), []
    for start in range(0, count, width):
        top, some = start + offset, slice(start, min(start + width, count))
        blocks.append(Reflectors.from_taus(backend, top, V[:, :, top:, some], taus[..., some]))
    return blocks


def multiply(backend: Backend, blocks: list[Reflectors], B: Stack, *, adjoint: bool) -> None:
    """Overwrite `B` with ``Q·B`` or ``QᴴB``, where Q is the product of the blocks."""
    for block in blocks if adjoint else reversed(blocks):
        block.apply(backend, B, adjoint=adjoint)


def multiply_diagonal(backend: Backend, blocks: list[Reflectors], D: Stack) -> None:
    """Overwrite a diagonal `D` with ``Q·D``. Its zeros are skipped."""
    for block in reversed(blocks):
        block.apply(backend, D[..., block.start :], adjoint=False)


def triangularize(
    backend: Backend, A: Stack, *, steps: int | None = None, bandwidth: int | None = None
) -> list[Reflectors]:
    """Overwrite the upper triangle of `A` with R, and return Q. What lies below is undefined.

    With `steps`, only that many columns are eliminated. A `bandwidth` promises that only so many
    diagonals below the main one are not zero.
    """
    size = min(A.shape[2:]) if steps is None else steps
    # A wide block would fill a narrow band with work on zeros.
    width = block_width(size) if bandwidth is None or bandwidth > 128 else 32

    def eliminate(start: int) -> Reflectors:
        stop = min(start + width, size)
        bottom = None if bandwidth is None else stop + bandwidth
        return Reflectors.eliminating(backend, start, A[:, :, start:bottom, start:stop])

    if not size:
        return []
    blocks = [eliminate(0)]
    for start in range(width, size, width):
        if looks_ahead(backend, A):
            count, factor = min(width, size - start), partial(eliminate, start)
            blocks.append(blocks[-1].apply_ahead(backend, A[..., start:], count, factor))
        else:
            blocks[-1].apply(backend, A[..., start:], adjoint=True)
            blocks.append(eliminate(start))
    blocks[-1].apply(backend, A[..., size:], adjoint=True)
    return blocks


class QR:
    """``A = Q·R``, where `R` has ``min(m, n)`` rows and a real diagonal that is not negative."""

    def __init__(self, backend: Backend, A: Stack | Sum) -> None:
        """`A` is a stack, or ``H(stack)``."""
        xp, work = backend.xp, backend.copy(A)
        self._backend, self._rows, size = backend, work.shape[2], min(work.shape[2:])
        self._blocks = self._triangularize(work)
        top = work[:, :, :size]
        is_negative = top[0].diagonal(0, 1, 2)[..., None] < 0
        one = work.dtype.type(1)
        self._signs: RealArray = xp.where(is_negative, -one, one)
        self.R: Stack = xp.multiply(top, self._signs, out=top if size == self._rows else None)
        backend.copy_triangle(self.R, self.R, lower=False)

    def _triangularize(self, work: Stack) -> list[Reflectors]:
        return triangularize(self._backend, work) if work.size else []

    def Q(self, columns: int) -> Stack:
        """The first columns of Q."""
        Q = identity(self._backend, self.R.shape[1], self._rows, columns, self.R.dtype)
        Q[0, :, : self.R.shape[2]] *= self._signs
        multiply_diagonal(self._backend, self._blocks, Q)
        return Q

    def coordinates(self, B: Stack) -> Stack:
        """``QᴴB`` for the thin Q."""
        B = self._backend.copy(B)
        multiply(self._backend, self._blocks, B, adjoint=True)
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
        multiply(self._backend, self._blocks, B, adjoint=False)
        return B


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
