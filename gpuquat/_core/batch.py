"""A matrix argument as a stack, with each member at a safe scale."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._backend import Backend, DeviceArray, PerMember, Result, Stack
from .array import QArray, wrap
from .operands import matrix_operand
from .scaling import (
    HARMLESS_EXPONENT,
    finite_max_abs,
    ldexp_members,
    refuse_underflow,
    rescaled,
    unit_exponents,
)
from .stacks import as_stack, every
from .types import QArrayLike

_ABSENT: Any = None


class Batch(NamedTuple):
    """The input of an algorithm: stacks of one plain dtype, which may be the caller's memory.

    After `scaled`, `stack` is finite and holds each matrix times ``2^exponents``.
    """

    backend: Backend
    stack: Stack
    batch_shape: tuple[int, ...]
    name: str = "A"
    rhs: Stack = _ABSENT  # the right-hand sides of a system
    cutoff: float = 0.0
    positions: PerMember | None = None  # in the batch, if a small-matrix kernel has solved the rest
    exponents: PerMember = _ABSENT
    maxima: PerMember = _ABSENT  # the largest absolute component of each member of `stack`

    @property
    def size(self) -> int:
        return int(self.stack.shape[1])

    @property
    def is_zero(self) -> PerMember:
        mask: PerMember = self.maxima == 0
        return mask

    def result(
        self,
        *arrays: DeviceArray,
        status: PerMember | None = None,
        rank: PerMember | None = None,
        routes: Sequence[str] = (),
    ) -> Result:
        """By default, every member has succeeded and has full rank."""
        status = np.zeros(self.size, int) if status is None else status
        rank = np.full(self.size, min(self.stack.shape[2:])) if rank is None else rank
        return Result(list(arrays), status, rank, routes)

    def to_qarray(self, stack: Stack, power: int = 0) -> QArray:
        """Undo the scaling of a result that is multiplied by ``c**power`` if the matrix is by c."""
        if power:
            stack = rescaled(self.backend, stack, -power * self.exponents)
        return wrap(stack.reshape(4, *self.batch_shape, *stack.shape[2:]), self.backend)

    def per_matrix(self, values: PerMember) -> Any:
        return per_matrix(self.batch_shape, values)

    def locate(self, failed: PerMember) -> str:
        if self.positions is not None:
            failed = np.arange(math.prod(self.batch_shape)) == self.positions[failed.argmax()]
        return locate(self.batch_shape, failed, self.name)


def per_matrix(batch_shape: tuple[int, ...], values: PerMember) -> Any:
    """Host values in the batch's shape; a Python number for a single matrix."""
    return values.reshape(batch_shape) if batch_shape else values.item()


def locate(batch_shape: tuple[int, ...], failed: PerMember, name: str = "A") -> str:
    """The first failed member, as users would index it."""
    index = np.unravel_index(failed.argmax(), batch_shape)
    return f"{name}[{', '.join(map(str, index))}]" if batch_shape else name


def batch_of(A: QArrayLike, name: str = "A", *, square: bool = False) -> Batch:
    array = matrix_operand(A, name, square=square)
    backend, batch_shape = array._backend, array.shape[:-2]
    return Batch(backend, as_stack(backend, array.components, batch_shape), batch_shape, name)


def finite(batch: Batch) -> Batch:
    """Only check the entries, for an algorithm that does its own scaling."""
    maxima = finite_max_abs(batch.backend, batch.stack, batch.name)
    return batch._replace(exponents=np.zeros(len(maxima), int), maxima=maxima)


def scaled(batch: Batch, *, loosely: bool = False) -> Batch:
    """Bring the largest entry of each member close to 1.

    With `loosely`, scale only members near the ends of the range, so that the others' tiny columns
    do not underflow. Those exponents are even, for the sake of Cholesky's square root.
    """
    backend, stack = batch.backend, batch.stack
    maxima = finite_max_abs(backend, stack, batch.name)
    refuse_underflow(backend, stack, maxima, batch.name)
    exponents = unit_exponents(maxima, stack.dtype)
    if loosely:
        is_extreme = abs(exponents) > np.finfo(stack.dtype).maxexp - 30
        exponents = np.where(is_extreme, exponents - exponents % 2, 0)
    elif every(abs(exponents) <= HARMLESS_EXPONENT):
        exponents = 0 * exponents
    stack = ldexp_members(backend, stack, exponents)
    return batch._replace(stack=stack, exponents=exponents, maxima=np.ldexp(maxima, exponents))


loosely_scaled = partial(scaled, loosely=True)


def scaled_batch(A: QArrayLike, name: str = "A", *, square: bool = False) -> Batch:
    """Convert and scale an operand, for a function that has no driver of its own."""
    return scaled(batch_of(A, name, square=square))
