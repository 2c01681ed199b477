"""Operations on stacks, the real tensors ``(4, batch, rows, columns)`` that algorithms work on."""

import math

import numpy as np

from .._backend import FloatDType, PerMember, Products, Result, Stack, Tensor


def identity(backend: Products, batch: int, rows: int, columns: int, dtype: FloatDType) -> Stack:
    stack = backend.zeros((4, batch, rows, columns), dtype)
    stack[0].reshape(batch, rows * columns)[:, : min(rows, columns) * columns : columns + 1] = 1
    return stack


def padded(backend: Products, corner: Stack, rows: int, columns: int) -> Stack:
    """The identity with its top left corner replaced, which may have a real component alone."""
    stack = identity(backend, corner.shape[1], rows, columns, corner.dtype)
    stack[0, :, :, : corner.shape[3]] = 0
    stack[: len(corner), :, : corner.shape[2], : corner.shape[3]] = corner
    return stack


def as_stack(backend: Products, tensor: Tensor, batch_shape: tuple[int, ...]) -> Stack:
    """Flatten the batch axes after broadcasting them. A single matrix stays single."""
    own, (rows, columns) = tensor.shape[1:-2], tensor.shape[-2:]
    if math.prod(own) == 1:
        return tensor.reshape(4, 1, rows, columns)
    if own != batch_shape:
        padded = tensor.reshape(4, *[1] * (len(batch_shape) - len(own)), *own, rows, columns)
        tensor = backend.xp.broadcast_to(padded, (4, *batch_shape, rows, columns))
    return tensor.reshape(4, math.prod(batch_shape), rows, columns)


def times(backend: Products, stack: Stack, factors: PerMember) -> Stack:
    """Each member times its own real factor."""
    return stack * backend.xp.asarray(np.asarray(factors, dtype=stack.dtype).reshape(-1, 1, 1))


def every(mask: PerMember) -> bool:
    """``mask.all()`` at a fifth of the overhead, which small matrices notice."""
    return bool(np.count_nonzero(mask) == len(mask))


def members(backend: Products, stack: Stack, chosen: PerMember) -> Stack:
    """The members that a mask selects; the stack itself if that is all of them."""
    if every(chosen):
        return stack
    return backend.xp.take(stack, backend.xp.asarray(chosen.nonzero()[0]), axis=1)


def with_members(backend: Products, stack: Stack | None, chosen: PerMember, values: Stack) -> Stack:
    """`stack` with the chosen members replaced. It may be overwritten, and is None at first."""
    if every(chosen):
        return values
    if stack is None:
        stack = backend.xp.zeros((4, len(chosen), *values.shape[2:]), dtype=values.dtype)
    stack[:, backend.xp.asarray(chosen.nonzero()[0])] = values
    return stack


def tuning_shape(A: Stack) -> tuple[int, int, int, int]:
    """For `Backend.prefers`, where the work is that of a factorization of `A`."""
    batch, m, n = A.shape[1:]
    return batch, m, n, min(m, n)


def merge_result(backend: Products, total: Result, chosen: PerMember, part: Result) -> None:
    """Write `part`, the result for the chosen members, into `total`. Each has at most one stack."""
    total.rank[chosen], total.status[chosen] = part.rank, part.status
    if part.arrays:
        earlier = total.X if total.arrays else None
        total.arrays = [with_members(backend, earlier, chosen, part.X)]
