"""The operands of ``A @ X = B``, matched and balanced."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backend import Backend, PerMember, Stack
from .._core.array import QArray, wrap
from .._core.creation import as_operand
from ._operands import (
    Balanced,
    balanced,
    broadcast_batch,
    matched,
    matrix_operand,
    rescaled,
)
from ._pinv.check import probes


@dataclass(frozen=True)
class System:
    """Balanced ``A`` and ``B`` of equal batch size."""

    matrix: Balanced
    B: Stack
    factors: PerMember
    shape: tuple[int, ...]
    folded: bool

    def solution(self, X: Stack) -> QArray:
        if self.folded:
            X = X.reshape(4, X.shape[2], len(self.factors), -1).swapaxes(1, 2)
        return wrap(rescaled(self.matrix.backend, X, self.factors).reshape(4, *self.shape))


def linear_system(A: Any, B: Any, *, square: bool) -> System:
    a, b = matched(matrix_operand(A, square=square), as_operand(B, "B"))
    columns = b.shape[-1:] if b.ndim > 1 else ()
    if b.ndim == 0 or b.shape[-1 - len(columns)] != a.shape[-2]:
        raise ValueError(f"B must have {a.shape[-2]} rows to match A, but has shape {b.shape}")
    backend = a._backend
    b = b if columns else b[:, None]
    try:
        batch_shape = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    except ValueError:
        raise ValueError(f"the batches of A {a.shape} and B {b.shape} do not broadcast") from None
    right = balanced(broadcast_batch(backend, b, batch_shape), "B")
    # One matrix with a batch of right-hand sides is factorized once.
    folded = a.ndim == 2 and b.ndim > 2 and a.size > 0 and b.size > 0
    matrix = balanced(a if folded else broadcast_batch(backend, a, batch_shape))
    stack = right.stack.swapaxes(1, 2).reshape(4, 1, a.shape[0], -1) if folded else right.stack
    with np.errstate(over="ignore"):
        factors = matrix.factors / right.factors
    return System(matrix, stack, factors, (*batch_shape, a.shape[-1], *columns), folded)


def with_probes(backend: Backend, B: Stack) -> Stack:
    """`B` with further columns, whose solutions tell the norm of the inverse."""
    xp, z = backend.xp, probes(backend, B.shape[2], B)
    return xp.concatenate([B, xp.broadcast_to(z, (*B.shape[:3], z.shape[3]))], axis=3)
