"""Permute and balance as LAPACK does, so that each eigenvalue gets the digits that it has."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._backend import HostArray, PerMember, Stack, cpu
from ..._core.equilibration.balancing import balancing_exponents, blocks_of, logarithms
from ..._core.scaling import ldexp
from ..._core.stacks import every
from .francis import schur_form


@dataclass(frozen=True)
class Similarity:
    """``matrix = 2^shift · D⁻¹·Pᵀ·A·P·D`` is block upper triangular, with a maximum near 1."""

    given: Stack  # Pᵀ·A·P
    order: HostArray
    blocks: HostArray
    exponents: HostArray

    @classmethod
    def of(cls, A: Stack) -> "Similarity":
        moduli = cpu().modulus(A / 2 if A.max() > 1e307 else A)
        blocks, exponents = np.zeros((2, *A.shape[1:3]), int)
        for member in (~_is_even(moduli)).nonzero()[0]:
            blocks[member] = blocks_of(moduli[member])
            exponents[member] = balancing_exponents(logarithms(moduli[member]), blocks[member])
        if not blocks.any():
            return cls(A, blocks + np.arange(A.shape[2]), blocks, exponents)
        order = blocks.argsort(axis=1, kind="stable")
        lines = (np.take_along_axis(line, order, axis=1) for line in (blocks, exponents))
        return cls(_permuted(_permuted(A, order, 2), order, 3), order, *lines)

    def of_members(self, chosen: HostArray | slice) -> "Similarity":
        lines = (line[chosen] for line in (self.order, self.blocks, self.exponents))
        return Similarity(self.given[:, chosen], *lines)

    def unbalanced(self) -> "Similarity":
        return replace(self, exponents=0 * self.exponents) if self.exponents.any() else self

    @cached_property
    def spread(self) -> HostArray:
        """The exponents that undo the balancing D, for each entry."""
        spread: HostArray = self.exponents[:, :, None] - self.exponents[:, None]
        return spread

    @cached_property
    def shift(self) -> HostArray:
        """The exponent that scales the matrix. It is even, so that a square root can undo it."""
        if self.exponents.any():
            maxima = (logarithms(abs(self.given).max(axis=0)) - self.spread).max(axis=(1, 2))
        else:
            maxima = logarithms(cpu().member_max_abs(self.given))
        halves = np.where(np.isfinite(maxima) & (abs(maxima) > 6), -maxima, 0) // 2
        shift: HostArray = 2 * halves.astype(int)[:, None, None]
        return shift

    @cached_property
    def matrix(self) -> Stack:
        exponents = self.shift - self.spread if self.exponents.any() else self.shift
        return ldexp(cpu(), self.given, exponents)

    @cached_property
    def block_norms(self) -> HostArray:
        """For each row, the norm of its block, to which the rounding there is relative."""
        if not self.blocks.any():
            return cpu().norms(self.matrix)[:, None].repeat(self.blocks.shape[1], axis=1)
        same = self.blocks[:, :, None] == self.blocks[:, None]
        rows = np.hypot.reduce(cpu().modulus(self.matrix) * same, axis=2)
        block_norms: HostArray = np.hypot.reduce(rows[:, None] * same, axis=2)
        return block_norms

    def schur_form(self, *, vectors: bool = True) -> tuple[Stack, Stack]:
        return schur_form(cpu(), self.matrix, self.block_norms, vectors=vectors)

    def permuted(self, stack: Stack, axis: int) -> Stack:
        """With P applied along this axis."""
        return _permuted(stack, self.order, axis) if self.blocks.any() else stack

    def in_order(self, stack: Stack, *axes: int) -> Stack:
        """With P undone along these axes."""
        for axis in axes if self.blocks.any() else ():
            stack = _permuted(stack, self.order.argsort(axis=1), axis)
        return stack


def _is_even(moduli: HostArray) -> PerMember:
    """Members that need no balancing: dense, with like entries or like row and column norms."""
    maxima = moduli.max(axis=(1, 2))
    least = moduli.min(axis=(1, 2))
    is_even: PerMember = least > maxima / 64
    if every(is_even):
        return is_even
    squares = (moduli / np.maximum(maxima, np.finfo(float).tiny)[:, None, None]) ** 2
    rows, columns = squares.sum(axis=2), squares.sum(axis=1)
    is_even |= (least > 0) & ((rows < 4 * columns) & (columns < 4 * rows)).all(axis=1)
    return is_even


def _permuted(stack: Stack, order: HostArray, axis: int) -> Stack:
    return np.take_along_axis(stack, np.expand_dims(order[None], 5 - axis), axis)
