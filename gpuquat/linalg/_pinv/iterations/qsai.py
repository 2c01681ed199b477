"""QSAI: ``I + R + … + R⁹``, factorized with the golden ratio."""

from dataclasses import dataclass
from math import sqrt

from ...._backend import I, Sum
from .method import Algebra, Method

_BETA1, _BETA2 = (1 + sqrt(5)) / 2, (1 - sqrt(5)) / 2


@dataclass(frozen=True)
class QSAI(Method):
    """The quaternion strong approximate inverse: order 10 in 6 products a step.

    Examples
    --------
    >>> gq.allclose(gq.pinv(2 * gq.eye(3), method=gq.QSAI()), gq.eye(3) / 2)
    True
    """

    name = "qsai"
    order = 10
    products_per_step = 6

    def _step(self, algebra: Algebra, X: Sum, R: Sum) -> Sum:
        R2 = algebra.polynomial(R, R)
        R4 = algebra.polynomial(R2, R2)
        Q = algebra.polynomial(I + _BETA1 * R2 + R4, I + _BETA2 * R2 + R4)
        # The listing has (X·(I + R))·Q. In this order one more product is Hermitian.
        return algebra.multiply(X, algebra.polynomial(I + R, Q))
