"""Triangular systems by recursive halving."""

from dataclasses import dataclass, field

from ..._backend import ZERO, Backend, H, Stack, Sum
from ..._core.stacks import identity
from .halving import split


@dataclass
class Triangle:
    """One triangle of a square stack, or with `adjoint` of its adjoint; the other is never read.

    With `fast`, diagonal blocks are inverted once and then multiplied, on a backend where that
    pays. It is accurate but not backward stable, so it is for callers that check their result.
    """

    backend: Backend
    stack: Stack
    lower: bool
    unit: bool = False
    fast: bool = False
    adjoint: bool = False
    _inverted: dict[tuple[int, int], Sum] = field(default_factory=dict)

    def solve_in_place(self, B: Stack, start: int = 0) -> None:
        """Overwrite `B` with the solution for the diagonal block that begins at `start`."""
        backend, size = self.backend, B.shape[2]
        panel, largest_inverted = backend.sizes.triangular_panel, backend.sizes.largest_inverted
        stop = start + size
        if not B.size:
            return
        # Each level of halving passes over all of B, so for a wide B the inverse pays.
        if self.fast and size <= min(max(panel, 2 * B.shape[3]), largest_inverted):
            if (start, stop) not in self._inverted:
                self._inverted[start, stop] = self._new_inverse(start, stop)
            B[...] = backend.mul(self._inverted[start, stop], B)
        elif size <= panel:
            self._solve_panel(B, start, stop)
        else:
            known, rest = self._halves(start, stop)
            first, second = (
                B[:, :, half.start - start : half.stop - start] for half in (known, rest)
            )
            self.solve_in_place(first, known.start)
            backend.subtract_product(second, self._block(rest, known), first)
            self.solve_in_place(second, rest.start)

    def inverse(self) -> Sum:
        """The inverse, as an operand that is known to be triangular."""
        return self._new_inverse(0, self.stack.shape[2])

    def _new_inverse(self, start: int, stop: int) -> Sum:
        size = stop - start
        inverse = identity(self.backend, self.stack.shape[1], size, size, self.stack.dtype)
        self._invert(inverse, start, stop)
        return Sum(((1.0, inverse),), lower=self.lower)

    def _invert(self, out: Stack, start: int, stop: int) -> None:
        """Turn `out` from the identity into the inverse of a diagonal block."""
        if (start, stop) in self._inverted:
            out[...] = self._inverted[start, stop].matrix
        elif stop - start <= self.backend.sizes.triangular_panel:
            self._solve_panel(out, start, stop)
        else:
            known, rest = self._halves(start, stop)
            first, second = (slice(half.start - start, half.stop - start) for half in (known, rest))
            self._invert(out[:, :, first, first], known.start, known.stop)
            self._invert(out[:, :, second, second], rest.start, rest.stop)
            corner, done = out[:, :, second, first], out[:, :, first, first]
            triangular = Sum(((1.0, done),), lower=self.lower)
            self.backend.product(-self._block(rest, known), triangular, ZERO, out=corner)
            self.solve_in_place(corner, rest.start)
        if self.fast and stop - start <= self.backend.sizes.largest_inverted:
            self._inverted[start, stop] = Sum(((1.0, out),), lower=self.lower)

    def _halves(self, start: int, stop: int) -> tuple[slice, slice]:
        """The half that is solved for first, and the other."""
        middle = split(start, stop, self.backend.sizes.triangular_panel)
        upper, lower = slice(start, middle), slice(middle, stop)
        return (upper, lower) if self.lower else (lower, upper)

    def _block(self, rows: slice, columns: slice) -> Sum:
        if self.adjoint:
            return H(self.stack[:, :, columns, rows])
        return Sum.of(self.stack[:, :, rows, columns])

    def _solve_panel(self, B: Stack, start: int, stop: int) -> None:
        block = self._block(slice(start, stop), slice(start, stop))
        self.backend.triangular_panel(block, B, lower=self.lower, unit=self.unit, adjoint_rhs=False)
