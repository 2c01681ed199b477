"""Validate a matrix argument and bring each member of its batch to a safe scale."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._backend import Backend, HostArray, PerMember, Products, Stack, common_backend
from ..._core.array import QArray, wrap
from ..._core.checks import check_real
from ..._core.creation import as_operand, asarray
from ..._core.operators import padded_to
from ..._core.result import out_of_range
from ..._core.stacks import as_stack, balancing_factors, every, times
from .scaling import require_finite

_LONGEST_COUNTED = 4096
LEAST_UNFLUSHED = 2.0**-102
# Rounding moves a zero singular value by a few eps of the largest, so any below this share is zero.
SINGULAR = {np.dtype(t): 16 * float(np.finfo(t).eps) for t in "fd"}
HARMLESS_SCALE = 64.0  # rescaling by less is not worth a copy

_ABSENT: Any = None


class Batch(NamedTuple):
    """What crosses the gate: stacks of one plain dtype, which may be the caller's memory.

    Once it is `scaled`, each member is finite, and has been multiplied by a power of two.
    """

    backend: Backend
    stack: Stack
    batch_shape: tuple[int, ...]
    name: str = "A"
    sides: Stack = _ABSENT  # the right-hand sides of a system
    cutoff: float = 0.0
    positions: PerMember | None = None  # in the batch, if a whole kernel has left just these
    factors: PerMember = _ABSENT
    peaks: PerMember = _ABSENT  # of `stack`

    @property
    def size(self) -> int:
        return int(self.stack.shape[1])

    @property
    def is_zero(self) -> PerMember:
        mask: PerMember = self.peaks == 0
        return mask

    def result(self, stack: Stack, power: float = 0) -> QArray:
        """A QArray from a result that scales as the matrix to this `power`."""
        if power:
            stack = rescaled(self.backend, stack, self.factors**-power)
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


def refuse_underflow(backend: Backend, stack: Stack, peaks: PerMember, name: str) -> None:
    """Raise if the device would flush more than rounding loses, in members with these peaks."""
    is_flushed = backend.flushes_subnormals and stack.itemsize == 4
    if is_flushed and ((peaks > 0) & (peaks < LEAST_UNFLUSHED)).any():
        raise out_of_range(
            f"{name} is too near underflow for float32 on a GPU, which takes subnormal numbers for "
            "zeros; change the units, or use float64 or device='cpu'"
        )


def rescaled(backend: Backend, stack: Stack, factors: PerMember) -> Stack:
    if every(factors == 1):
        return stack
    if backend.flushes_subnormals and stack.itemsize == 4 and factors.min() < 2.0**-50:
        refuse_underflow(backend, stack, backend.peaks(stack) * factors, "the result")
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


def batch_of(A: Any, name: str = "A", *, square: bool = False) -> Batch:
    array = matrix_operand(A, name, square=square)
    backend, batch_shape = array._backend, array.shape[:-2]
    return Batch(backend, as_stack(backend, array.components, batch_shape), batch_shape, name)


def finite(batch: Batch) -> Batch:
    """For an algorithm that finds scales of its own."""
    peaks = finite_peaks(batch.backend, batch.stack, batch.name)
    return batch._replace(factors=np.ones(len(peaks), float), peaks=peaks)


def scaled(batch: Batch, *, loosely: bool = False) -> Batch:
    """With `loosely`, only near the ends of the range, which spares tiny columns an underflow."""
    stack, peak = batch.stack, finite_peaks(batch.backend, batch.stack, batch.name)
    refuse_underflow(batch.backend, stack, peak, batch.name)
    factors = balancing_factors(peak, stack.dtype)
    harmless = 2.0 ** (np.finfo(stack.dtype).maxexp - 30) if loosely else HARMLESS_SCALE
    is_harmless = (factors <= harmless) & (factors >= 1 / harmless)
    if every(is_harmless):
        factors = np.ones(len(factors), float)
    else:
        factors[is_harmless & loosely] = 1
        stack = times(batch.backend, stack, factors)
    return batch._replace(stack=stack, factors=factors, peaks=peak * factors)


loosely_scaled = partial(scaled, loosely=True)


def balanced(A: Any, name: str = "A", *, square: bool = False) -> Batch:
    """The gate's reading and scaling alone, for a function that is made of other functions."""
    return scaled(batch_of(A, name, square=square))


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
