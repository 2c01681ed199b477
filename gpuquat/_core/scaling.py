"""Scaling by powers of two, which is exact. A scale is always held as its integer exponent."""

from collections.abc import Sequence
from typing import TypeVar, cast

import numpy as np

from .._backend import Backend, FloatDType, HostArray, PerMember, Products, Stack, Tensor
from .result import out_of_range
from .stacks import every

_Array = TypeVar("_Array", bound=Tensor)

LEAST_UNFLUSHED = 2.0**-102  # below this, flushing float32 subnormals costs more than rounding
HARMLESS_EXPONENT = 6  # scaling by less than this is not worth a copy
EACH_ROW, EACH_COLUMN = (0, 3), (0, 2)  # the axes of a stack that are reduced to get these


def ldexp(backend: Products, stack: _Array, exponents: HostArray) -> _Array:
    """``stack · 2^exponents``; the stack itself if those are all zero."""
    if not exponents.any():
        return stack
    with np.errstate(over="ignore"):
        if abs(exponents).max() < np.finfo(stack.dtype).maxexp - 2:
            scaled = stack * backend.xp.asarray(np.ldexp(1.0, exponents).astype(stack.dtype))
        else:
            scaled = backend.xp.ldexp(stack, backend.xp.asarray(exponents.astype(np.int32)))
    return cast(_Array, scaled)


def ldexp_members(backend: Products, stack: Stack, exponents: PerMember) -> Stack:
    """`ldexp` with one exponent for each member."""
    return ldexp(backend, stack, exponents[:, None, None])


def rescaled(backend: Backend, stack: Stack, exponents: PerMember) -> Stack:
    """`ldexp_members` for a result. Raises if it leaves the range of its dtype."""
    if not np.count_nonzero(exponents):
        return stack
    if backend.flushes_subnormals and stack.itemsize == 4 and exponents.min() < -50:
        maxima = np.ldexp(backend.member_max_abs(stack).astype(float), exponents)
        refuse_underflow(backend, stack, maxima, "the result")
    result = ldexp_members(backend, stack, exponents)
    return require_finite(backend, result) if exponents.max() > 0 else result


def unit_exponents(maxima: PerMember, dtype: FloatDType) -> PerMember:
    """The exponents that bring these sizes close to 1, as far as `dtype` can hold the factor."""
    limit = np.finfo(dtype).maxexp - 4
    exponents: PerMember = np.minimum(np.maximum(-np.frexp(maxima)[1], -limit), limit)
    return exponents


def worthwhile_exponents(maxima: HostArray) -> HostArray:
    """The exponents that bring these sizes close to 1, or zeros if all are close already."""
    exponents: HostArray = -np.frexp(maxima)[1]
    return exponents if abs(exponents).max() > HARMLESS_EXPONENT else 0 * exponents


def near_one(backend: Backend, tensor: Tensor, axes: Sequence[int]) -> tuple[Tensor, HostArray]:
    """``tensor / 2^exponents``, whose maxima over these axes are well within the range."""
    maxima = backend.to_host(backend.max_abs(tensor, tuple(axis % tensor.ndim for axis in axes)))
    exponents = np.frexp(np.where(np.isfinite(maxima), maxima, 1))[1]
    exponents[abs(exponents) < np.finfo(tensor.dtype).maxexp // 8] = 0  # not worth a copy
    return ldexp(backend, tensor, -exponents), exponents


def rhs_exponents(backend: Backend, B: Stack, of_rows: HostArray) -> HostArray:
    """For each column of ``2^of_rows · B``, an exponent that keeps it far from overflow.

    `of_rows` has shape ``(batch, rows, 1)``, or ``(batch, 1, 1)`` if all rows share one.
    """
    if not B.size:
        return 0 * of_rows[:, :1]
    if of_rows.shape[1] == 1:
        return worthwhile_exponents(finite_max_abs_along(backend, B, EACH_COLUMN, "B")) - of_rows
    # Scaling the rows first could overflow, so work with the exponents of the entries.
    fractions, exponents = np.frexp(finite_max_abs_along(backend, B, (0,), "B"))
    scaled, limits = exponents + of_rows, np.finfo(B.dtype)
    high = np.where(fractions > 0, scaled, scaled.min()).max(axis=1, keepdims=True)
    low = np.where(fractions > 0, scaled, high).min(axis=1, keepdims=True)
    # Centre the column in the range of floats, with room above for the solution to be larger.
    centred: HostArray = np.minimum(-(high + low) // 2, limits.maxexp - limits.nmant - 16 - high)
    return centred


def uniform_exponents(backend: Backend, A: Stack, B: Stack) -> tuple[HostArray, HostArray]:
    """For each member of `A` and each column of `B`, in one read of the device. `A` has entries."""
    of_b = (
        backend.max_abs(B, EACH_COLUMN) if B.size else backend.xp.zeros((1, 1, 1, 1), dtype=B.dtype)
    )
    of_a, of_b = backend.to_host_together(backend.max_abs(A, (0, 2, 3)), of_b)
    return worthwhile_exponents(_finite(of_a[0], "A")), worthwhile_exponents(_finite(of_b[0], "B"))


def _finite(maxima: HostArray, name: str) -> HostArray:
    if not every(np.isfinite(maxima).ravel()):
        raise ValueError(f"{name} contains NaN or infinity")
    return maxima


def finite_max_abs(backend: Products, stack: Stack, name: str) -> PerMember:
    """Each member's largest absolute component. Raises if the operand `name` is not finite."""
    return _finite(backend.member_max_abs(stack), name)


def finite_max_abs_along(
    backend: Backend, stack: Stack, axes: tuple[int, ...], name: str
) -> HostArray:
    """The same along these axes, which include that of the components."""
    return _finite(backend.to_host(backend.max_abs(stack, axes))[0], name)


def require_finite(backend: Backend, result: Stack) -> Stack:
    if not np.isfinite(backend.member_max_abs(result)).all():
        raise out_of_range(f"the result overflows {result.dtype}; rescale the input")
    return result


def refuse_underflow(backend: Backend, stack: Stack, maxima: PerMember, name: str) -> None:
    """Raise if the device would flush more than rounding loses, in members with these maxima."""
    is_flushed = backend.flushes_subnormals and stack.itemsize == 4
    if is_flushed and ((maxima > 0) & (maxima < LEAST_UNFLUSHED)).any():
        raise out_of_range(
            f"{name} is too near underflow for float32 on a GPU, which takes subnormal numbers for "
            "zeros; change the units, or use float64 or device='cpu'"
        )
