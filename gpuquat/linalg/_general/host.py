"""What is sequential runs on the host and in float64, whatever the operand."""

from typing import Any

import numpy as np

from ..._backend import Stack, cpu
from ..._core.array import QArray, wrap
from ..._core.creation import asarray
from .._operands import balanced, matrix_operand, rescaled
from .._scaling import require_finite


class OnHost:
    """A square operand as a balanced stack, and the way back for results."""

    def __init__(self, A: Any) -> None:
        self.array = matrix_operand(A, square=True)
        self.backend = cpu()
        self.given = balanced(asarray(self.array.to("cpu"), dtype=float))
        self.stack = self.given.stack

    def result(self, stack: Stack, power: float = 0) -> QArray:
        """For a result that scales as the matrix to this `power`."""
        with np.errstate(over="ignore"):
            stack = rescaled(self.backend, stack, self.given.factors**-power)
            stack = require_finite(self.backend, stack.astype(self.array.dtype, copy=False))
        shaped = stack.reshape(4, *self.given.batch_shape, *stack.shape[2:])
        return wrap(shaped, self.backend).to(self.array.device)
