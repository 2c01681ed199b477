"""The small-matrix kernels."""

from ..arrays import IndexArray, Tensor
from ..result import Result
from ..tasks import Task
from .device import Device


class SmallMatrix(Device):
    def small_matrix(
        self,
        task: Task,
        a: Tensor,
        b: Tensor | None = None,
        cutoff: float = 0.0,
        pivots: IndexArray | None = None,
    ) -> Result | None:
        """Scale, solve and check small matrices in one call; None if there is no such kernel.

        The operands are stacks, or single matrices ``(4, rows, columns)``, and so are the results.
        A member that is not finite, or is near a threshold, stays `Status.PENDING`.
        """
        return None
