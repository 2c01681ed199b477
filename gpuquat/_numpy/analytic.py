"""Functions of each entry that come from a complex one, with the entry's own axis in place of i."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backend import ComplexArray, Namespace
from .._core.array import QArray, wrap
from .._core.functions import entrywise
from .._core.operands import operands
from .._core.types import Booleans, NumpyFunction, QArrayLike


def _lifted(A: QArray, function: NumpyFunction) -> QArray:
    backend, xp = A._backend, A._backend.xp
    vector = A.components.reshape(4, A.size).copy()
    z = vector[0].astype(np.result_type(A.dtype, np.complex64))
    vector[0] = 0
    z.imag[...] = length = backend.modulus(vector)
    result = backend.function("sign", vector)
    result[1] += length == 0  # a real number has no axis of its own
    value = function(z)
    with np.errstate(invalid="ignore"):  # an overflow along one axis leaves the others zero
        result = xp.where(result == 0, result, result * value.imag)
    result[0] = value.real
    return wrap(result.reshape(4, *A.shape), backend)


def from_complex(name: str) -> NumpyFunction:
    def function(A: QArrayLike) -> QArray:
        (array,) = operands(A)
        return _lifted(array, array._backend.array_function(name))

    return function


def _log1p(xp: Namespace, z: ComplexArray) -> ComplexArray:
    """NumPy's loses the digits of a small complex number."""
    value: ComplexArray = xp.log(1 + z)
    small = xp.where(is_small := abs(z) < 0.5, z, 0)
    precise = xp.log1p(small.real * (2 + small.real) + small.imag**2) / 2
    value.real[...] = xp.where(is_small, precise, value.real)
    return value


def log1p(A: QArrayLike) -> QArray:
    (array,) = operands(A)
    return _lifted(array, partial(_log1p, array._backend.xp))


def logarithm(base: ArrayLike, A: QArrayLike) -> QArray:
    radix = math.log(base) if isinstance(base, int | float) and base > 0 else None
    if radix is not None:
        return entrywise.log(A) / radix
    bases, values = operands(base, A)
    return entrywise.log(bases).inverse() * entrywise.log(values)  # so that base ** result is A


def float_power(A: QArrayLike, p: QArrayLike) -> QArray:
    return entrywise.power(*(v.astype(float) if isinstance(v, QArray) else v for v in (A, p)))


def is_real(A: QArray) -> Booleans:
    return ~A.components[1:].any(axis=0)


def real_if_close(A: QArray, tol: float = 100) -> Any:
    limit = tol * np.finfo(A.dtype).eps if tol > 1 else tol
    return A.w if (abs(A.components[1:]) < limit).all() else A
