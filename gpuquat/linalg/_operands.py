"""Validate a matrix argument and bring each member of its batch to a safe scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backend import Array, backend_of, common_backend
from .._core.array import QArray, wrap
from .._core.checks import check_real
from .._core.creation import as_operand
from .._core.stacks import as_stack, balancing_factors, every, peaks, times

_HARMLESS_SCALE = 64.0  # rescaling by less is not worth a copy


@dataclass(frozen=True)
class Balanced:
    """A finite batch of matrices, each multiplied by a power of two so that its entries are near 1.

    `stack` may be the caller's memory: never write to it.
    """

    stack: Array
    factors: Array
    is_zero: Array
    batch_shape: tuple[int, ...]

    def result(self, stack: Array, power: float = 0) -> QArray:
        """A QArray from a result that scales as the matrix to this `power`."""
        if power:
            stack = rescaled(stack, self.factors**-power)
        return wrap(stack.reshape(4, *self.batch_shape, *stack.shape[2:]))

    def real_result(self, values: Array) -> Array:
        """Values ``(batch, count)`` on the device that scale as the matrix does."""
        scaled = rescaled(values[None, :, None], 1 / self.factors)
        return scaled.reshape(*self.batch_shape, values.shape[1])

    def per_matrix(self, values: Array) -> Any:
        """Host values in the batch's shape; a Python number for a single matrix."""
        return values.reshape(self.batch_shape) if self.batch_shape else values.item()

    def locate(self, failed: Array, name: str = "A") -> str:
        """The first failed member, as users would index it."""
        index = np.unravel_index(failed.argmax(), self.batch_shape)
        return f"{name}[{', '.join(map(str, index))}]" if self.batch_shape else name


def rescaled(stack: Array, factors: Array) -> Array:
    if every(factors == 1):
        return stack
    with np.errstate(over="ignore", invalid="ignore"):
        result = times(stack, factors)
    if factors.max() > 2.0**60 and not np.isfinite(peaks(result)).all():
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


def finite_peaks(stack: Array, name: str) -> Array:
    peak = peaks(stack)
    if not every(np.isfinite(peak)):
        raise ValueError(f"{name} contains NaN or infinity")
    return peak


def balanced(A: Any, name: str = "A", *, square: bool = False) -> Balanced:
    array = matrix_operand(A, name, square=square)
    stack = as_stack(array.components, array.shape[:-2])
    peak = finite_peaks(stack, name)
    factors = balancing_factors(peak, stack.dtype)
    if every((factors <= _HARMLESS_SCALE) & (factors >= 1 / _HARMLESS_SCALE)):
        factors = np.ones(len(factors))
    else:
        stack = times(stack, factors)
    return Balanced(stack, factors, peak == 0, array.shape[:-2])


def balanced_hermitian(A: Any) -> Balanced:
    """Like `balanced`, for a matrix that is Hermitian to rounding. The result is exactly so."""
    given = balanced(A, square=True)
    mirror = backend_of(given.stack).adjoint(given.stack)
    tolerance = np.sqrt(np.finfo(mirror.dtype).eps)
    lopsided = peaks(mirror - given.stack) > tolerance * peaks(given.stack)
    if lopsided.any():
        raise ValueError(f"{given.locate(lopsided)} is not Hermitian; (A + A.H) / 2 is")
    mirror += given.stack
    mirror *= 0.5
    return Balanced(mirror, given.factors, given.is_zero, given.batch_shape)


def matched(*arrays: QArray) -> list[QArray]:
    """Matrices on one device, brought to one dtype."""
    common_backend(*(array.components for array in arrays))
    dtype = np.result_type(*(array.dtype for array in arrays))
    return [array if array.dtype == dtype else array.astype(dtype) for array in arrays]


def broadcast_batch(array: QArray, batch_shape: tuple[int, ...]) -> QArray:
    if array.shape[:-2] == batch_shape:
        return array
    tensor = array.components[(slice(None), *[None] * (len(batch_shape) + 2 - array.ndim))]
    return wrap(backend_of(tensor).xp.broadcast_to(tensor, (4, *batch_shape, *array.shape[-2:])))


def relative_cutoff(rtol: float | None, shape: tuple[int, ...], dtype: Any) -> float:
    if rtol is None:
        return min(0.5, max(shape[-2:]) * float(np.finfo(dtype).eps))
    return check_real(rtol, "rtol", below=1)
