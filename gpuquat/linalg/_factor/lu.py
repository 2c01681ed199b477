"""LU with partial pivoting by modulus: recursive, or by blocks with look-ahead."""

from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from ..._backend import ZERO, Backend, H, HostArray, IndexArray, Stack
from .halving import split
from .look_ahead import column_blocks, look_ahead, looks_ahead
from .triangular import Triangle

_WATCH_EVERY = 64  # Check the pivots after this many columns. Each check waits for the device.


class SmallPivot(Exception):
    """A factorization has given up, at pivots that have these moduli for each member."""

    def __init__(self, moduli: HostArray) -> None:
        self.moduli = moduli


class LU:
    """``A[order] = L·U``, with both factors in `packed` and the unit diagonal of ``L`` implied."""

    _takes_largest = False
    _tolerated = 0.0
    _looks_ahead = False

    def __init__(
        self, backend: Backend, packed: Stack, pivots: IndexArray, *, fast: bool = False
    ) -> None:
        self._backend, self.packed, self.pivots = backend, packed, pivots
        size = min(packed.shape[2:])
        self._lower = Triangle(backend, packed[:, :, :size, :size], True, unit=True, fast=fast)
        self._upper = Triangle(backend, packed[:, :, :size, :size], False, fast=fast)

    @classmethod
    def of(
        cls,
        backend: Backend,
        A: Stack,
        *,
        fast: bool = False,
        least_pivot: float = 0,
        tolerated: float = 0,
        largest_pivots: bool = False,
        overwrite: bool = False,
    ) -> "LU":
        """Raises `SmallPivot` once each member has a pivot below `least_pivot` of its largest.

        Up to the share `tolerated` of the pivots so far may be that small.

        Without `largest_pivots`, a backend may take others that are quicker to find.
        With `overwrite`, the factors take the place of `A`, which must be contiguous.
        """
        size = min(A.shape[2:])
        pivots = backend.xp.zeros((A.shape[1], size), dtype=np.int64)
        factors = cls(backend, A if overwrite else backend.copy(A), pivots, fast=fast)
        factors._takes_largest, factors._tolerated = largest_pivots, tolerated
        factors._looks_ahead = looks_ahead(backend, A)
        if A.size:
            factors._factor(0, size, least_pivot)
            factors._lower.solve_in_place(factors.packed[:, :, :size, size:])
        return factors

    @classmethod
    def with_pivots(cls, backend: Backend, A: Stack, pivots: IndexArray) -> "LU":
        """Factor one square matrix with these pivots. A zero one raises `ZeroDivisionError`."""
        order = backend.pivot_order(pivots, A.shape[2])[0]
        factors = cls(backend, backend.copy(A[:, :, order]), pivots)
        factors._factor(0, A.shape[2], None)
        return factors

    @cached_property
    def order(self) -> IndexArray:
        return self._backend.pivot_order(self.pivots, self.packed.shape[2])

    def solve(self, B: Stack) -> Stack:
        xp = self._backend.xp
        X = xp.ascontiguousarray(B[:, xp.arange(B.shape[1])[:, None], self.order])
        self._lower.solve_in_place(X)
        self._upper.solve_in_place(X)
        return X

    def solve_adjoint(self, B: Stack) -> Stack:
        """``A⁻ᴴB``."""
        X = self._backend.copy(B)
        Triangle(self._backend, self.packed, lower=True, adjoint=True).solve_in_place(X)
        Triangle(self._backend, self.packed, lower=False, unit=True, adjoint=True).solve_in_place(X)
        self._backend.permute_columns(X.swapaxes(2, 3), self.order)
        return X

    def into_inverse(self) -> Stack:
        """The inverse, which takes the place of the factors."""
        # U is inverted by rows and L by columns: then the errors of both pass through A⁻¹, and
        # AXA − A is several times smaller than when both go by columns.
        backend = self._backend
        upper_adjoint = Triangle(
            backend, self.packed, lower=True, fast=self._lower.fast, adjoint=True
        )
        X = backend.product(upper_adjoint.inverse().H, self._lower.inverse(), ZERO, out=self.packed)
        backend.permute_columns(X, self.order)
        return X

    def projected_inverse(self, vectors: Stack) -> Stack:
        """``A⁻¹·(I − vectors·vectorsᴴ)``. The projection comes before any division by a pivot."""
        backend, X = self._backend, self._lower.inverse().matrix
        backend.permute_columns(X, self.order)
        backend.subtract_product(X, backend.mul(X, vectors), H(vectors))
        self._upper.solve_in_place(X)
        return X

    def _factor(self, start: int, stop: int, least_pivot: float | None) -> None:
        """With no `least_pivot`, the rows are in their order already."""
        backend, A = self._backend, self.packed
        if least_pivot is None and stop - start == 1:
            column = A[:, :, start:, start]
            column[..., 1:] = backend.hamilton(column[..., 1:], backend.inverse(column[..., :1]))
            return
        is_tall = self._takes_largest and A.shape[2] - start > backend.sizes.tallest_panel
        width = 1 if is_tall or least_pivot is None else backend.sizes.lu_panel
        if stop - start <= width:
            panel = backend.lu_panel if self._takes_largest else backend.quick_lu_panel
            panel(A, start, stop, self.pivots)
            self._watch(start, stop, least_pivot)
            return
        # The large update after the first split is lost if a small pivot follows. So put it off.
        is_put_off = least_pivot and stop - start == A.shape[3] >= 8 * width
        if self._looks_ahead and not is_put_off:
            self._factor_by_blocks(start, stop, least_pivot)
            return
        middle = split(start, stop * 5 // 4 if is_put_off else stop, width)
        self._factor(start, middle, least_pivot)
        U12 = A[:, :, start:middle, middle:stop]
        self._lower.solve_in_place(U12, start)
        L21 = A[:, :, middle:, start:middle]
        backend.subtract_product(A[:, :, middle:, middle:stop], L21, U12)
        self._factor(middle, stop, least_pivot)

    def _factor_by_blocks(self, first: int, end: int, least_pivot: float | None) -> None:
        backend, A = self._backend, self.packed
        blocks = column_blocks(first, end, backend.sizes.lu_panel)
        self._factor_alone(blocks[0])
        for block, following in pairwise(blocks):
            self._swap_others(block)
            self._watch(block.start, block.stop, least_pivot)
            U12, below = A[:, :, block, block.stop : end], A[:, :, block.stop :]
            self._lower.solve_in_place(U12, block.start)
            width, factor = following.stop - following.start, partial(self._factor_alone, following)
            look_ahead(backend, below[..., block.stop : end], below[..., block], U12, width, factor)
        self._swap_others(blocks[-1])
        self._watch(blocks[-1].start, end, least_pivot)

    def _factor_alone(self, block: slice) -> None:
        """Touch no other columns. The pivots count from the block's first row."""
        part = LU(self._backend, self.packed[:, :, block.start :, block], self.pivots[:, block])
        part._takes_largest = self._takes_largest
        part._factor(0, block.stop - block.start, 0)

    def _swap_others(self, block: slice) -> None:
        """Make up for what `_factor_alone` has left out."""
        rows, pivots = self.packed[:, :, block.start :], self.pivots[0, block]
        self._backend.swap_rows(rows[..., : block.start], pivots)
        self._backend.swap_rows(rows[..., block.stop :], pivots)
        pivots += block.start

    def _watch(self, start: int, stop: int, least_pivot: float | None) -> None:
        """Raise `SmallPivot` if it is time to look at the pivots, and too many are small."""
        is_at_an_end = start == 0 or stop == self.pivots.shape[1]
        if least_pivot and (is_at_an_end or start // _WATCH_EVERY < stop // _WATCH_EVERY):
            diagonal = self.packed.diagonal(0, 2, 3)[..., :stop]
            moduli = self._backend.to_host(self._backend.modulus(diagonal))
            is_small = moduli <= least_pivot * moduli.max(axis=1, keepdims=True)
            if (is_small.sum(axis=1) > self._tolerated * stop).all():
                raise SmallPivot(moduli)
