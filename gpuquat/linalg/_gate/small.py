"""Hand small matrices whole to the backend, ahead of the general routes."""

from typing import Any

from ..._backend import Task
from ..._core.array import QArray, wrap
from ..._core.stacks import as_stack
from .._systems.guided import trusted_condition


def all_at_once(task: Task, A: QArray, cutoff: float = 0.0) -> list[Any] | None:
    """The task's results in the batch's shape, if the backend has settled every member."""
    backend, tensor = A._backend, A._components
    is_flat = tensor.ndim <= 4
    operand = tensor if is_flat else as_stack(backend, tensor, tensor.shape[1:-2])
    found = backend.whole(task, operand, None, cutoff)
    if found is None or not found[2]:
        return None
    results: list[Any] = []
    for result in found[0]:
        is_real = result.ndim < operand.ndim
        if not is_flat:
            result = result.reshape(*tensor.shape[is_real:-2], *result.shape[2 - is_real :])
        results.append(result if is_real else wrap(result, backend))
    return results


def one_system(A: Any, B: Any) -> QArray | None:
    """``solve(A, B)`` for one small matrix, if the operands fit each other as they are."""
    if not (isinstance(A, QArray) and isinstance(B, QArray) and A._backend is B._backend):
        return None
    a, b = A._components, B._components
    if a.ndim != 3 or b.ndim > 3 or a.shape != b.shape[:2] + b.shape[1:2] or a.dtype != b.dtype:
        return None
    sides = b if b.ndim == 3 else b[..., None]
    found = A._backend.whole("solve", a, sides, 1 / trusted_condition(a)) if b.size else None
    if found is None or not found[2]:
        return None
    return wrap(found[0][0] if b.ndim == 3 else found[0][0][..., 0], A._backend)
