"""The unfactorized hyperpower iteration."""

from dataclasses import dataclass

from ...._backend import I, Sum
from ...._core.checks import check_integer
from .method import Algebra, Method


@dataclass(frozen=True)
class Hyperpower(Method):
    """``X ← X(I + R + … + R^(order−1))`` by Horner's rule, in `order` products a step.

    Parameters
    ----------
    order : int
        At least 2.

    Examples
    --------
    >>> gq.Hyperpower(10).products_per_step, gq.QSAI().products_per_step
    (10, 6)
    """

    order: int

    name = "hyperpower"

    def __post_init__(self) -> None:
        check_integer(self.order, "order", 2)

    @property
    def products_per_step(self) -> int:
        return self.order

    def _step(self, algebra: Algebra, X: Sum, R: Sum) -> Sum:
        series = I + R
        for _ in range(self.order - 2):
            series = algebra.polynomial(R, series, I)
        return algebra.multiply(X, series)
