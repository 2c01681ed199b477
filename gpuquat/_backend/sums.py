"""Unevaluated sums of matrices: the operands of the fused product."""

from __future__ import annotations

from dataclasses import dataclass

from .arrays import Stack


@dataclass(slots=True, eq=False)
class Sum:
    """``Σ coefficient·matrix + identity·I``, or the adjoint of that, with real coefficients.

    `lower`, unless None, promises that the matrices are lower or else upper triangular, with
    zeros stored in the other half. A backend may skip those.
    """

    terms: tuple[tuple[float, Stack], ...] = ()
    identity: float = 0.0
    adjoint: bool = False
    lower: bool | None = None

    @staticmethod
    def of(matrix: Stack | Sum) -> Sum:
        return matrix if isinstance(matrix, Sum) else Sum(((1.0, matrix),))

    @property
    def matrix(self) -> Stack:
        """The first matrix: all there is to the result of a product."""
        return self.terms[0][1]

    @property
    def shape(self) -> tuple[int, int]:
        shape = self.terms[0][1].shape
        return (shape[-1], shape[-2]) if self.adjoint else (shape[-2], shape[-1])

    @property
    def H(self) -> Sum:
        return Sum(self.terms, self.identity, not self.adjoint, self.lower)

    def __add__(self, other: Sum) -> Sum:
        if self.adjoint or other.adjoint:
            raise ValueError("take the adjoint of the whole sum, not of its terms")
        return Sum(self.terms + other.terms, self.identity + other.identity)

    def __rmul__(self, factor: float) -> Sum:
        terms = tuple((float(factor) * weight, matrix) for weight, matrix in self.terms)
        return Sum(terms, float(factor) * self.identity, self.adjoint, self.lower)

    def __neg__(self) -> Sum:
        terms = tuple([(-weight, matrix) for weight, matrix in self.terms])
        return Sum(terms, -self.identity, self.adjoint, self.lower)

    def __sub__(self, other: Sum) -> Sum:
        return self + -other


ZERO = Sum()
I = Sum(identity=1.0)


def H(stack: Stack | Sum) -> Sum:
    """The adjoint as an operand of a product; nothing is copied."""
    return stack.H if isinstance(stack, Sum) else Sum(((1.0, stack),), 0.0, True)


def product_shape(left: Sum, right: Sum, plus: Sum) -> tuple[int, int, int, int]:
    """Batch size and ``m, k, n`` of ``left·right + plus``."""
    batch = 1
    for _, matrix in left.terms + right.terms + plus.terms:
        if (size := matrix.shape[1]) != 1:
            batch = size
    m, k = left.shape
    return batch, m, k, right.shape[1]
