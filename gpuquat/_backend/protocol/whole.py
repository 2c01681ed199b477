"""Whole small matrices."""

from typing import Literal, TypeAlias

from ..arrays import IndexArray, Tensor
from .device import Device

# "pinv" is for full rank and "qsvd" for any. "singular" has no result: its rank is 0 for a member
# that no scaling could save. "solve" leaves a member whose condition number is above 1/cutoff.
Task: TypeAlias = Literal[
    "lu",
    "cholesky",
    "qr",
    "solve",
    "lstsq",
    "pinv",
    "qsvd",
    "singular",
    "svd",
    "full svd",
    "svdvals",
    "eigh",
    "eigvalsh",
    "lu factor",
    "determinant",
    "lu solve",
    "upper",
    "lower",
    "exponential",  # in float64
]
# The results; each member's rank, or −1 where its results are not valid; and whether none has −1.
Whole: TypeAlias = tuple[list[Tensor], IndexArray, bool]


class Wholes(Device):
    def whole(
        self,
        task: Task,
        a: Tensor,
        b: Tensor | None = None,
        cutoff: float = 0.0,
        pivots: IndexArray | None = None,
    ) -> Whole | None:
        """Scale, solve and check small matrices in one call; None if there is no such kernel.

        The operands are stacks, or single matrices ``(4, rows, columns)``, and so are the results.
        A member that is not finite, or is a close call, is left to the general routes.
        """
        return None
