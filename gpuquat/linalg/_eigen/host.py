"""What is sequential runs on the host and in float64, whatever the operand."""

from typing import Any

import numpy as np

from ..._backend import HostArray, PerMember, Stack, cpu
from ..._core.array import QArray, wrap
from ..._core.creation import asarray
from ..._core.result import ConvergenceError, Info
from ..._core.stacks import as_stack
from .._gate.operands import finite_peaks, locate, matrix_operand
from .._gate.scaling import require_finite, shifted


class OnHost:
    """A finite square operand as a stack, and the way back for results."""

    def __init__(self, A: Any) -> None:
        self.array, self.backend = matrix_operand(A, square=True), cpu()
        tensor = asarray(self.array.to("cpu"), dtype=float).components
        self.stack = as_stack(self.backend, tensor, self.array.shape[:-2])
        self.peaks = finite_peaks(self.backend, self.stack, "A")

    def result(self, stack: Stack, exponents: HostArray | None = None) -> QArray:
        """Times these powers of two."""
        with np.errstate(over="ignore"):
            stack = stack if exponents is None else shifted(self.backend, stack, exponents)
            stack = require_finite(self.backend, stack.astype(self.array.dtype, copy=False))
        shaped = stack.reshape(4, *self.array.shape[:-2], *stack.shape[2:])
        return wrap(shaped, self.backend).to(self.array.device)

    def require(self, holds: PerMember, name: str) -> None:
        if not holds.all():
            where = locate(self.array.shape[:-2], ~holds)
            message = f"{where} has no {name}, or none that can be computed accurately"
            raise ConvergenceError(message, None, Info(method="schur", converged=False))
