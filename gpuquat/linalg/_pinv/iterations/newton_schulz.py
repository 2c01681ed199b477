"""Newton–Schulz, the paper's baseline QNS."""

import math
from dataclasses import dataclass, field
from typing import Any

from ...._backend import Sum
from ...._core.checks import check_real
from .method import Algebra, Method


@dataclass(frozen=True)
class NewtonSchulz(Method):
    """``X ← X + damping·X(I − AX)``, in 2 products a step.

    Parameters
    ----------
    damping : float
        In (0, 1]. Below 1 the convergence is only linear.

    Examples
    --------
    >>> gq.NewtonSchulz().order, gq.NewtonSchulz(damping=0.5).order
    (2, 1)
    """

    damping: float = 1.0
    order: int = field(init=False, repr=False)

    name = "qns"
    products_per_step = 2

    def __post_init__(self) -> None:
        check_real(self.damping, "damping", below=math.nextafter(1, 2), allow_zero=False)
        object.__setattr__(self, "order", 2 if self.damping == 1 else 1)

    def residual_map(self, r: Any) -> Any:
        return (1 - self.damping) * r + self.damping * r * r

    @property
    def _gain(self) -> float:
        return 1 + self.damping

    def _step(self, algebra: Algebra, X: Sum, R: Sum) -> Sum:
        return algebra.multiply(self.damping * X, R, X)
