"""QRAPID: a cubic predictor, then secant corrections whose order grows as Fibonacci's numbers."""

from dataclasses import dataclass, field
from typing import Any

from ...._backend import I, Sum
from ...._core.checks import check_integer
from .method import Algebra, Method

_DEEPEST = 1000  # the order, about 1.6 to this power, must fit in a float


@dataclass(frozen=True)
class QRAPID(Method):
    """The quaternion RAPID iteration, in ``8 + 2·depth`` products a step.

    Parameters
    ----------
    depth : int
        The paper's N, from 0 to 1000. Depths 0 to 5 give the orders 5, 8, 12, 19, 30 and 48.

    Examples
    --------
    >>> gq.QRAPID(depth=5).order
    48
    """

    depth: int = 1
    order: int = field(init=False, repr=False)
    _cubic_power: int = field(init=False, repr=False)

    name = "qrapid"

    def __post_init__(self) -> None:
        if check_integer(self.depth, "depth", 0) > _DEEPEST:
            raise ValueError(f"depth must be at most {_DEEPEST}, not {self.depth}")
        # A residual r^ν·((3 + r)/4)^a is the pair (ν, a), and a correction multiplies two of them.
        older, newer = (3, 1), (4, 1)
        for _ in range(self.depth):
            older, newer = newer, (older[0] + newer[0], older[1] + newer[1])
        object.__setattr__(self, "order", newer[0] + 1)
        object.__setattr__(self, "_cubic_power", newer[1])

    @property
    def products_per_step(self) -> int:
        return 8 + 2 * self.depth

    def residual_map(self, r: Any) -> Any:
        return r ** float(self.order) * ((3 + r) / 4) ** float(self._cubic_power)

    @property
    def _gain(self) -> float:
        return self.order + self._cubic_power / 4

    def _step(self, algebra: Algebra, X: Sum, R: Sum) -> Sum:
        def corrected(newer: Sum, older: Sum) -> Sum:
            return algebra.multiply(older, algebra.residual(newer), newer)

        # The listing's ¼(13I − P(15I − P(7I − P))), with P = I − R, is I + R + R² + ¼R³.
        inner = algebra.polynomial(R, I + 0.25 * R, I)
        older = algebra.multiply(X, algebra.polynomial(R, inner, I))
        del inner
        newer = corrected(older, X)
        for _ in range(self.depth):
            older, newer = newer, corrected(newer, older)
        return corrected(newer, X)
