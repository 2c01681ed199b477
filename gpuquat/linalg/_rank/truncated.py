"""Factorizations of one matrix W from which the singular values below a cutoff are gone."""

from dataclasses import dataclass
from typing import Protocol

from ..._backend import Backend, H, IndexArray, RealArray, Stack, Sum
from ..._core.stacks import identity
from .._factor.householder import QR, Reflectors, multiply, multiply_diagonal


class Truncated(Protocol):
    @property
    def rank(self) -> int: ...

    def solve(self, B: Stack, *, adjoint: bool = False) -> Stack:
        """``W†·B``, or the same for ``Wᴴ``."""

    def pseudoinverse(self) -> Sum:
        """``W†``, which may be stored as its adjoint."""

    def null_space(self, *, adjoint: bool = False) -> Stack:
        """An orthonormal basis of the null space of W, or of ``Wᴴ``."""


@dataclass(frozen=True)
class TruncatedSVD:
    """``W ≈ U·diag(S)·Vᴴ``."""

    backend: Backend
    U: Stack
    S: RealArray
    V: Stack

    @property
    def rank(self) -> int:
        return int(self.S.shape[1])

    def solve(self, B: Stack, *, adjoint: bool = False) -> Stack:
        first, second = (self.V, self.U) if adjoint else (self.U, self.V)
        return self.backend.mul(second, self.backend.mul(H(first), B) / self.S[:, :, None])

    def pseudoinverse(self) -> Sum:
        return H(self.backend.mul(self.U, H(self.V / self.S[:, None])))

    def null_space(self, *, adjoint: bool = False) -> Stack:
        kept = self.U if adjoint else self.V
        return QR(self.backend, kept).Q(kept.shape[2])[..., self.rank :]


@dataclass(frozen=True)
class Basis:
    """The first columns of a product of reflectors.

    Row i of that product is row ``order[i]`` of the basis, if an order is given. With
    `is_reversed`, the columns are taken from last to first.
    """

    backend: Backend
    blocks: list[Reflectors]
    rows: int
    columns: int
    order: IndexArray | None = None
    is_reversed: bool = False

    def explicit(self) -> Stack:
        Q = identity(self.backend, 1, self.rows, self.columns, self.blocks[0].V.dtype)
        multiply_diagonal(self.backend, self.blocks, Q)
        return self._in_order(Q[..., ::-1].copy() if self.is_reversed else Q)

    def combination(self, Y: Stack | Sum) -> Stack:
        """The basis times `Y`."""
        Y = Sum.of(Y)
        if Y.shape[1] >= 1.5 * self.columns:  # forming the basis then takes fewer operations
            return self.backend.mul(self.explicit(), Y)
        return self._times(self._padded(self.backend.copy(Y) if Y.adjoint else Y.matrix, 0))

    def with_complement(self, Y: Stack) -> Stack:
        """The basis times `Y`, followed by the columns that are orthogonal to the basis."""
        others = self.rows - self.columns
        B = self._padded(Y, others)
        B[0, 0, self.columns :, Y.shape[3] :] = self.backend.xp.eye(others, dtype=Y.dtype)
        return self._times(B)

    def coordinates(self, B: Stack) -> Stack:
        """The adjoint of the basis times `B`."""
        B = self.backend.copy(B if self.order is None else B[:, :, self.order])
        multiply(self.backend, self.blocks, B, adjoint=True)
        top = B[:, :, : self.columns]
        return top[:, :, ::-1].copy() if self.is_reversed else top

    def outside(self, B: Stack) -> Stack:
        """`B` less its projection on the basis."""
        return B - self.combination(self.coordinates(B))

    def _padded(self, Y: Stack, more_columns: int) -> Stack:
        B = self.backend.zeros((4, 1, self.rows, Y.shape[3] + more_columns), Y.dtype)
        B[:, :, : self.columns, : Y.shape[3]] = Y[:, :, ::-1] if self.is_reversed else Y
        return B

    def _times(self, B: Stack) -> Stack:
        multiply(self.backend, self.blocks, B, adjoint=False)
        return self._in_order(B)

    def _in_order(self, B: Stack) -> Stack:
        if self.order is None:
            return B
        ordered = self.backend.xp.empty(B.shape, dtype=B.dtype)
        ordered[:, :, self.order] = B
        return ordered


@dataclass(frozen=True)
class CompleteOrthogonal:
    """``W ≈ Q·T·Zᴴ``, where `core` is a triangle T from which a few more values may be gone."""

    Q: Basis
    core: Truncated
    Z: Basis

    @property
    def rank(self) -> int:
        return self.core.rank

    def solve(self, B: Stack, *, adjoint: bool = False) -> Stack:
        first, second = (self.Z, self.Q) if adjoint else (self.Q, self.Z)
        return second.combination(self.core.solve(first.coordinates(B), adjoint=adjoint))

    def pseudoinverse(self) -> Sum:
        inverse = self.core.pseudoinverse()
        if self.Z.blocks or self.Z.order is not None:
            inverse = Sum.of(self.Z.combination(inverse))
        return H(self.Q.combination(inverse.H))

    def null_space(self, *, adjoint: bool = False) -> Stack:
        basis = self.Q if adjoint else self.Z
        return basis.with_complement(self.core.null_space(adjoint=adjoint))
