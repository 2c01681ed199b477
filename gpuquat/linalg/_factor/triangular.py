"""Triangular systems by recursive halving."""

from dataclasses import dataclass, field

from ..._backend import Array, backend_of
from ..._representation import embed, from_columns
from ..._stacks import identity, mul, subtract_product
from .panels import split

LEAF = 32


def lapack_solve(A: Array, B: Array | None = None) -> Array:
    """``A⁻¹B``, or ``A⁻¹``, on the complex representation. A singular member gives NaN."""
    backend, (batch, n) = backend_of(A), A.shape[1:3]
    matrix = embed(A)
    if B is None:
        columns = backend.xp.eye(2 * n, n, dtype=matrix.dtype)[None]
        if batch != 1:
            columns = backend.xp.broadcast_to(columns, (batch, 2 * n, n))
    else:
        columns = embed(B, half=True)
    return from_columns(backend.solve(matrix, columns))


@dataclass
class Triangle:
    """One triangle of a square stack; the other is never read.

    With `fast`, the leaves are inverted once and then multiplied. That is accurate but not
    backward stable, so it is for callers that check their result.
    """

    stack: Array
    lower: bool
    unit: bool = False
    fast: bool = False
    _inverses: dict[tuple[int, int], Array] = field(default_factory=dict)

    def solve_in_place(self, B: Array, start: int = 0) -> None:
        """Overwrite `B` with the solution for the diagonal block that begins at `start`."""
        stop = start + B.shape[2]
        if not B.size:
            return
        if stop - start <= LEAF:
            if self.fast:
                B[...] = mul(self._leaf_inverse(start, stop), B)
            else:
                B[...] = lapack_solve(self._leaf(start, stop), B)
            return
        middle = split(start, stop, LEAF)
        halves = [
            (start, middle, B[:, :, : middle - start]),
            (middle, stop, B[:, :, middle - start :]),
        ]
        (left, right, known), (top, bottom, rest) = halves if self.lower else halves[::-1]
        self.solve_in_place(known, left)
        subtract_product(rest, self.stack[:, :, top:bottom, left:right], known)
        self.solve_in_place(rest, top)

    def inverse(self) -> Array:
        result = backend_of(self.stack).xp.zeros(self.stack.shape, dtype=self.stack.dtype)
        self._invert(result, 0, self.stack.shape[2])
        return result

    def _invert(self, result: Array, start: int, stop: int) -> None:
        if stop - start <= LEAF:
            result[:, :, start:stop, start:stop] = self._leaf_inverse(start, stop)
            return
        middle = split(start, stop, LEAF)
        self._invert(result, start, middle)
        self._invert(result, middle, stop)
        halves = slice(start, middle), slice(middle, stop)
        columns, rows = halves if self.lower else halves[::-1]
        corner = result[:, :, rows, columns]
        subtract_product(corner, self.stack[:, :, rows, columns], result[:, :, columns, columns])
        self.solve_in_place(corner, rows.start)

    def _leaf(self, start: int, stop: int) -> Array:
        backend, block = backend_of(self.stack), self.stack[:, :, start:stop, start:stop]
        skip = int(self.unit)
        leaf = backend.xp.tril(block, -skip) if self.lower else backend.xp.triu(block, skip)
        if self.unit:
            leaf += identity(backend, 1, stop - start, stop - start, leaf.dtype)
        return leaf

    def _leaf_inverse(self, start: int, stop: int) -> Array:
        if (start, stop) not in self._inverses:
            self._inverses[start, stop] = lapack_solve(self._leaf(start, stop))
        return self._inverses[start, stop]
