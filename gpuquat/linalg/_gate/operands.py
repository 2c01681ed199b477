"""Validate a matrix argument and bring each member of its batch to a safe scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._backend import Backend, HostArray, PerMember, Products, RealArray, Stack, common_backend
from ..._core.array import QArray, wrap
from ..._core.checks import check_real
from ..._core.creation import as_operand, asarray
from ..._core.operators import padded_to
from ..._core.stacks import as_stack, balancing_factors, every, times
from .scaling import require_finite

_LONGEST_COUNTED = 4096
# Rounding moves a zero singular value by a few eps of the largest, so any below this share is zero.
SINGULAR = {np.dtype(t): 16 * float(np.finfo(t).eps) for t in "fd"}
HARMLESS_SCALE = 64.0  # rescaling by less is not worth a copy


@dataclass(frozen=True)
class Balanced:
    """A finite batch of matrices, each multiplied by a power of two so that its entries are near 1.

    `stack` may be the caller's memory: never write to it.
    """

    backend: Backend
    stack: Stack
    factors: PerMember
    peaks: PerMember  # of `stack`
    batch_shape: tuple[int, ...]

    @property
    def is_zero(self) -> PerMember:
        mask: PerMember = self.peaks == 0
        return mask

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
        return per_matrix(self.batch_shape, values)

    def locate(self, failed: PerMember) -> str:
        return locate(self.batch_shape, failed)


def per_matrix(batch_shape: tuple[int, ...], values: PerMember) -> Any:
    """Host values in the batch's shape; a Python number for a single matrix."""
    return values.reshape(batch_shape) if batch_shape else values.item()


def locate(batch_shape: tuple[int, ...], failed: PerMember, name: str = "A") -> str:
    """The first failed member, as users would index it."""
    index = np.unravel_index(failed.argmax(), batch_shape)
    return f"{name}[{', '.join(map(str, index))}]" if batch_shape else name


def rescaled(backend: Backend, stack: Stack, factors: PerMember) -> Stack:
    if every(factors == 1):
        return stack
    with np.errstate(over="ignore", invalid="ignore"):
        result = times(backend, stack, factors)
    return require_finite(backend, result) if factors.max() > 1 else result


def matrix_operand(A: Any, name: str = "A", *, square: bool = False) -> QArray:
    array = A if isinstance(A, QArray) else as_operand(A, name)
    shape = array._components.shape
    if len(shape) < 3:
        raise ValueError(
            f"{name} must be a matrix or a batch of matrices, not of shape {shape[1:]}"
        )
    if square and shape[-1] != shape[-2]:
        raise ValueError(f"{name} must be square, not of shape {shape[1:]}")
    return array


def finite_peaks(backend: Products, stack: Stack, name: str) -> PerMember:
    peak = backend.peaks(stack)
    if not every(np.isfinite(peak)):
        raise ValueError(f"{name} contains NaN or infinity")
    return peak


def balanced(A: Any, name: str = "A", *, square: bool = False, loosely: bool = False) -> Balanced:
    """With `loosely`, only near the ends of the range, which spares tiny columns an underflow."""
    array = matrix_operand(A, name, square=square)
    backend = array._backend
    stack = as_stack(backend, array.components, array.shape[:-2])
    peak = finite_peaks(backend, stack, name)
    factors = balancing_factors(peak, stack.dtype)
    harmless = 2.0 ** (np.finfo(stack.dtype).maxexp - 30) if loosely else HARMLESS_SCALE
    is_harmless = (factors <= harmless) & (factors >= 1 / harmless)
    if every(is_harmless):
        factors = np.ones(len(factors))
    else:
        factors[is_harmless & loosely] = 1
        stack = times(backend, stack, factors)
    return Balanced(backend, stack, factors, peak * factors, array.shape[:-2])


def matched(first: QArray, second: QArray) -> tuple[QArray, QArray]:
    """Two arrays on one device, brought to one dtype."""
    if first._backend is not second._backend:
        common_backend(first.components, second.components)
    if first._components.dtype == second._components.dtype:
        return first, second
    return asarray(first, dtype=float), asarray(second, dtype=float)


def broadcast_batch(array: QArray, batch_shape: tuple[int, ...]) -> QArray:
    if array.shape[:-2] == batch_shape:
        return array
    tensor = padded_to(len(batch_shape) + 2, array.components)
    return wrap(array._backend.xp.broadcast_to(tensor, (4, *batch_shape, *array.shape[-2:])))


def relative_cutoff(rtol: float | None, shape: tuple[int, ...], dtype: Any) -> float:
    if rtol is not None:
        return check_real(rtol, "rtol", below=1)
    m, n = shape[-2:]
    if dtype == np.float64:
        return max(m, n) * 2.0**-52
    # Long sums are pairwise or blocked, so their rounding does not keep growing with the length.
    return min(0.5, max(min(m, n), min(max(m, n), _LONGEST_COUNTED)) * 2.0**-23)


def ranks_at(values: HostArray, cutoff: float) -> PerMember:
    """From each member's singular values, descending."""
    ranks: PerMember = (values > cutoff * values[:, :1]).sum(axis=1)
    return ranks
