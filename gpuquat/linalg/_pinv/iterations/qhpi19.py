"""QHPI19: ``I + R + … + R¹⁸``, factorized twice."""

from dataclasses import dataclass
from math import sqrt

from ...._backend import I, Sum
from .method import Algebra, Method

_ROOT = sqrt(93)
_C1, _C2 = 3 / 8, 321 / 1984
_D1, _D2 = (1 + sqrt(27 - 2 * _ROOT)) / 4, (1 - sqrt(27 - 2 * _ROOT)) / 4
_D3 = (5 * _ROOT - 93) / 496
_E1, _E2 = (-93 - 5 * _ROOT) / 496, -_ROOT / 4


@dataclass(frozen=True)
class QHPI19(Method):
    """The quaternion hyperpower iteration of order 19, in 7 products a step.

    Examples
    --------
    >>> gq.allclose(gq.pinv(2 * gq.eye(3), method=gq.QHPI19()), gq.eye(3) / 2)
    True
    """

    name = "qhpi19"
    order = 19
    products_per_step = 7

    def _step(self, algebra: Algebra, X: Sum, R: Sum) -> Sum:
        # The listing also forms R⁸ and R¹⁶, and never uses them.
        R2 = algebra.polynomial(R, R)
        R4 = algebra.polynomial(R2, R2)
        U = algebra.polynomial(I + _D1 * R2 + R4, I + _D2 * R2 + R4)
        gamma = algebra.polynomial(U + _D3 * R2, U + _E1 * R2 + _E2 * R4, _C1 * R2 + _C2 * R4)
        del U, R4
        return algebra.multiply(X, algebra.polynomial(R + R2, gamma, I))
