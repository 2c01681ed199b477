"""Triangular systems by recursive halving."""

from dataclasses import dataclass, field

from ..._backend import Backend, H, Stack, Sum
from ..._core.representation import embed, from_columns
from ..._core.stacks import identity
from .panels import split

LEAF = 32
_LARGEST_INVERTED = 128  # the error of a solve grows with the blocks that it inverts


def lapack_solve(backend: Backend, A: Stack, B: Stack | None = None) -> Stack:
    """``A⁻¹B``, or ``A⁻¹``, on the complex representation. A singular member gives NaN."""
    batch, n = A.shape[1:3]
    matrix = embed(backend, A)
    if B is None:
        columns = backend.xp.eye(2 * n, n, dtype=matrix.dtype)[None]
        if batch != 1:
            columns = backend.xp.broadcast_to(columns, (batch, 2 * n, n))
    else:
        columns = embed(backend, B, half=True)
    return from_columns(backend, backend.solve(matrix, columns))


@dataclass
class Triangle:
    """One triangle of a square stack, or with `turned` of its adjoint; the other is never read.

    With `fast`, diagonal blocks are inverted once and then multiplied. That is accurate but not
    backward stable, so it is for callers that check their result.
    """

    backend: Backend
    stack: Stack
    lower: bool
    unit: bool = False
    fast: bool = False
    turned: bool = False
    _inverse: Stack | None = None
    _inverted: set[tuple[int, int]] = field(default_factory=set)

    def solve_in_place(self, B: Stack, start: int = 0) -> None:
        """Overwrite `B` with the solution for the diagonal block that begins at `start`."""
        size = B.shape[2]
        stop = start + size
        if not B.size:
            return
        # Each level of halving passes over all of B, so for a wide B the inverse pays.
        if self.fast and size <= max(LEAF, min(2 * B.shape[3], _LARGEST_INVERTED)):
            B[...] = self.backend.mul(self._block_inverse(start, stop), B)
            return
        if size <= LEAF:
            B[...] = lapack_solve(self.backend, self._leaf(start, stop), B)
            return
        middle = split(start, stop, LEAF)
        halves = [
            (start, middle, B[:, :, : middle - start]),
            (middle, stop, B[:, :, middle - start :]),
        ]
        (left, right, known), (top, bottom, rest) = halves if self.lower else halves[::-1]
        self.solve_in_place(known, left)
        self.backend.subtract_product(
            rest, self._block(slice(top, bottom), slice(left, right)), known
        )
        self.solve_in_place(rest, top)

    def inverse(self) -> Sum:
        """The inverse, as an operand that is known to be triangular."""
        return self._block_inverse(0, self.stack.shape[2])

    def _block_inverse(self, start: int, stop: int) -> Sum:
        if self._inverse is None:
            self._inverse = self.backend.xp.zeros(self.stack.shape, self.stack.dtype)
        block = self._inverse[:, :, start:stop, start:stop]
        if (start, stop) not in self._inverted:
            if stop - start <= LEAF:
                block[...] = self._half(lapack_solve(self.backend, self._leaf(start, stop)))
            else:
                middle = split(start, stop, LEAF)
                halves = slice(start, middle), slice(middle, stop)
                columns, rows = halves if self.lower else halves[::-1]
                self._block_inverse(rows.start, rows.stop)
                known = self._block_inverse(columns.start, columns.stop)
                corner = self._inverse[:, :, rows, columns]
                corner[...] = self.backend.mul(-self._block(rows, columns), known)
                self.solve_in_place(corner, rows.start)
            self._inverted.add((start, stop))
        return Sum(((1.0, block),), lower=self.lower)

    def _block(self, rows: slice, columns: slice) -> Sum:
        if self.turned:
            return H(self.stack[:, :, columns, rows])
        return Sum.of(self.stack[:, :, rows, columns])

    def _half(self, block: Stack, skip: int = 0) -> Stack:
        xp = self.backend.xp
        return xp.tril(block, -skip) if self.lower else xp.triu(block, skip)

    def _leaf(self, start: int, stop: int) -> Stack:
        block = self.stack[:, :, start:stop, start:stop]
        leaf = self._half(self.backend.adjoint(block) if self.turned else block, int(self.unit))
        if self.unit:
            leaf += identity(self.backend, 1, stop - start, stop - start, leaf.dtype)
        return leaf
