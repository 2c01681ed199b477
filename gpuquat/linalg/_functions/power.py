"""Whole powers of a matrix."""

import numbers

import numpy as np

from ..._backend import on_operand_device
from ..._core.array import QArray, wrap
from ..._core.operands import matrix_operand
from ..._core.scaling import finite_max_abs, require_finite
from ..._core.stacks import as_stack, identity
from ..._core.types import QArrayLike
from .._systems.solve import inv


@on_operand_device
def matrix_power(A: QArrayLike, n: int) -> QArray:
    """The product of `n` copies of `A`, or of its inverse if `n` is negative.

    Examples
    --------
    >>> gq.linalg.matrix_power([[[0, 0, 2, 0]]], -2)
    QArray([[-0.25+0i+0j+0k]])
    """
    if isinstance(n, bool) or not isinstance(n, numbers.Integral):
        raise TypeError(f"n must be an integer, not {n!r}")
    array = matrix_operand(A, square=True)
    backend, shape = array._backend, array.shape
    base = as_stack(backend, (inv(array) if n < 0 else array).components, shape[:-2])
    finite_max_abs(backend, base, "A")
    result = backend.copy(base) if n else identity(backend, *base.shape[1:], base.dtype)
    with np.errstate(all="ignore"):
        for bit in f"{abs(n):b}"[1:]:
            result = backend.mul(result, result)
            result = backend.mul(result, base) if bit == "1" else result
    return wrap(require_finite(backend, result).reshape(4, *shape), backend)
