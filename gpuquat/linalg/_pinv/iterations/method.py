"""What every iteration provides, and the three products that a step is written in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._backend import ZERO, I, PerMember, Products, Stack, Sum


@dataclass
class Algebra:
    """Products for the steps on one matrix ``A``. Sparse matrices override `_product`."""

    backend: Products
    A: Sum
    halve_hermitian: bool = False

    def multiply(self, left: Sum, right: Sum, plus: Sum = ZERO) -> Sum:
        return Sum.of(self._product(left, right, plus, hermitian=False))

    def polynomial(self, left: Sum, right: Sum, plus: Sum = ZERO) -> Sum:
        """A product of polynomials in the residual: Hermitian, but for rounding."""
        return Sum.of(self._product(left, right, plus, hermitian=self.halve_hermitian))

    def residual(self, X: Sum) -> Sum:
        return self.multiply(-self.A, X, I)

    def _product(self, left: Sum, right: Sum, plus: Sum, *, hermitian: bool) -> Stack:
        return self.backend.mul(left, right, plus, hermitian=hermitian)


class Method(ABC):
    """An iteration ``X ← X·p(I − AX)`` for the pseudoinverse.

    Examples
    --------
    >>> method = gq.QHPI19()
    >>> method.order, method.products_per_step, round(method.efficiency_index, 3)
    (19, 7, 1.523)
    """

    order: int
    """The order of convergence."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that `Info.method` reports."""

    @property
    @abstractmethod
    def products_per_step(self) -> int:
        """Matrix products in one step, the residual's included."""

    @property
    def efficiency_index(self) -> float:
        """The order gained per product: ``order ** (1 / products_per_step)``."""
        return float(self.order ** (1 / self.products_per_step))

    def residual_map(self, r: Any) -> Any:
        """What one step makes of an eigenvalue `r` of ``I − AX``."""
        return r ** float(self.order)

    @property
    def _gain(self) -> float:
        """The growth in one step of the part of ``X`` that is still far from converged."""
        return float(self.order)

    def _residual_bound(self, bound: PerMember) -> PerMember:
        """A bound on ``‖I − AX‖₂`` after a step, from one before it."""
        return np.asarray(self.residual_map(bound))

    @property
    def _linear_rate(self) -> float:
        """For order 1, the share of a small residual that a step removes."""
        return self._gain - 1

    @abstractmethod
    def _step(self, algebra: Algebra, X: Sum, R: Sum) -> Sum:
        """The next iterate, given ``R = I − AX``."""
