"""Validate a matrix argument and bring each member of its batch to a safe scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backend import Backend, PerMember, Products, RealArray, Stack, common_backend
from .._core.array import QArray, wrap
from .._core.checks import check_real
from .._core.creation import as_operand
from .._core.stacks import as_stack, balancing_factors, every, times

_HARMLESS_SCALE = 64.0  # rescaling by less is not worth a copy


@dataclass(frozen=True)
class Balanced:
    """A finite batch of matrices, each multiplied by a power of two so that its entries are near 1.

    `stack` may be the caller's memory: never write to it.
    """

    backend: Backend
    stack: Stack
    factors: PerMember
    is_zero: PerMember
    batch_shape: tuple[int, ...]

    def result(self, stack: Stack, power: float = 0) -> QArray:
        """A QArray from a result that scales as the matrix to this `power`."""
        if power:
            stack = rescaled(self.backend, stack, self.factors**-power)
        return wrap(stack.reshape(4, *self.batch_shape, *stack.shape[2:]), self.backend)

    def real_result(self, values: RealArray) -> RealArray:
        """Values ``(batch, count)`` on the device that scale as the matrix does."""
        scaled = rescaled(self.backend, values[None, :, None], 1 / self.factors)
        return scaled.reshape(*self.batch_shape, values.shape[1])

    def per_matrix(self, values: PerMember) -> Any:
        """Host values in the batch's shape; a Python number for a single matrix."""
        return values.reshape(self.batch_shape) if self.batch_shape else values.item()

    def locate(self, failed: PerMember, name: str = "A") -> str:
        """The first failed member, as users would index it."""
        index = np.unravel_index(failed.argmax(), self.batch_shape)
        return f"{name}[{', '.join(map(str, index))}]" if self.batch_shape else name


def rescaled(backend: Backend, stack: Stack, factors: PerMember) -> Stack:
    if every(factors == 1):
        return stack
    with np.errstate(over="ignore", invalid="ignore"):
        result = times(backend, stack, factors)
    if factors.max() > 2.0**60 and not np.isfinite(backend.peaks(result)).all():
        raise np.linalg.LinAlgError(f"the result overflows {stack.dtype}; rescale the input")
    return result


def matrix_operand(A: Any, name: str = "A", *, square: bool = False) -> QArray:
    array = as_operand(A, name)
    if array.ndim < 2:
        raise ValueError(
            f"{name} must be a matrix or a batch of matrices, not of shape {array.shape}"
        )
    if square and array.shape[-1] != array.shape[-2]:
        raise ValueError(f"{name} must be square, not of shape {array.shape}")
    return array


def finite_peaks(backend: Products, stack: Stack, name: str) -> PerMember:
    peak = backend.peaks(stack)
    if not every(np.isfinite(peak)):
        raise ValueError(f"{name} contains NaN or infinity")
    return peak


def balanced(A: Any, name: str = "A", *, square: bool = False) -> Balanced:
    array = matrix_operand(A, name, square=square)
    backend = array._backend
    stack = as_stack(backend, array.components, array.shape[:-2])
    peak = finite_peaks(backend, stack, name)
    factors = balancing_factors(peak, stack.dtype)
    if every((factors <= _HARMLESS_SCALE) & (factors >= 1 / _HARMLESS_SCALE)):
        factors = np.ones(len(factors))
    else:
        stack = times(backend, stack, factors)
    return Balanced(backend, stack, factors, peak == 0, array.shape[:-2])


def balanced_hermitian(A: Any) -> Balanced:
    """Like `balanced`, for a matrix that is Hermitian to rounding. The result is exactly so."""
    given = balanced(A, square=True)
    backend = given.backend
    mirror = backend.adjoint(given.stack)
    tolerance = np.sqrt(np.finfo(mirror.dtype).eps)
    lopsided = backend.peaks(mirror - given.stack) > tolerance * backend.peaks(given.stack)
    if lopsided.any():
        raise ValueError(f"{given.locate(lopsided)} is not Hermitian; (A + A.H) / 2 is")
    mirror += given.stack
    mirror *= 0.5
    return Balanced(backend, mirror, given.factors, given.is_zero, given.batch_shape)


def matched(*arrays: QArray) -> list[QArray]:
    """Matrices on one device, brought to one dtype."""
    common_backend(*(array.components for array in arrays))
    dtype = np.result_type(*(array.dtype for array in arrays))
    return [array if array.dtype == dtype else array.astype(dtype) for array in arrays]


def broadcast_batch(backend: Backend, array: QArray, batch_shape: tuple[int, ...]) -> QArray:
    if array.shape[:-2] == batch_shape:
        return array
    tensor = array.components[(slice(None), *[None] * (len(batch_shape) + 2 - array.ndim))]
    return wrap(backend.xp.broadcast_to(tensor, (4, *batch_shape, *array.shape[-2:])))


def relative_cutoff(rtol: float | None, shape: tuple[int, ...], dtype: Any) -> float:
    if rtol is None:
        return min(0.5, max(shape[-2:]) * float(np.finfo(dtype).eps))
    return check_real(rtol, "rtol", below=1)
