"""The exponential, by Taylor's series and squaring. Products do not depend on the units."""

import math
from dataclasses import replace

import numpy as np

from ..._backend import Backend, FloatDType, PerMember, RealArray, Result, Stack, Status, Sum, Task
from ..._core.array import QArray
from ..._core.batch import Batch, finite
from ..._core.operands import matrix_operand
from ..._core.scaling import LEAST_UNFLUSHED, ldexp, require_finite
from ..._core.stacks import members
from ..._core.types import QArrayLike
from .._driver import Driver
from .._eigen.similarity import Similarity
from .error_estimate import NO_DIGITS, distance, norms, perturbed

_REACH = 0.68  # the norm up to which 15 terms give e^A − I in full
_HARMLESS_NORM = 64


def exponential(backend: Backend, A: Stack, least_halvings: int = 0) -> Stack:
    # The norms of the powers may be far below the power of the norm.
    halvings = np.frexp(backend.member_max_abs(A))[1][:, None, None] + A.shape[2].bit_length()
    powers = [ldexp(backend, A, -halvings)]
    for _ in range(3):
        powers.append(backend.mul(powers[-1], powers[0]))
    size = np.maximum(backend.norms(powers[2]) ** (1 / 3), backend.norms(powers[3]) ** (1 / 4))
    needed = halvings + np.frexp(size / _REACH + 2.0**-60)[1][:, None, None]
    needed = np.maximum(needed, least_halvings)
    *low, fourth = (ldexp(backend, P, k * (halvings - needed)) for k, P in enumerate(powers, 1))

    def terms(first: int) -> Sum:
        weights = (1 / math.factorial(first + k) for k in (1, 2, 3))
        return Sum(
            tuple(zip(weights, low, strict=True)), 1 / math.factorial(first) if first else 0.0
        )

    E = backend.mul(fourth, terms(12), terms(8))
    E = backend.mul(fourth, backend.mul(fourth, E, terms(4)), terms(0))
    # The result is diag(ones) + E. A one stays apart while adding it would round E's entry away.
    xp, ones = backend.xp, backend.xp.ones(A.shape[1:3], float)
    for step in range(needed.max()):
        diagonal = _real_diagonal(E)
        joins = ones * (diagonal < -0.5)
        diagonal += joins
        ones -= joins
        squared = backend.mul(E, E, E * (ones[:, :, None] + ones[:, None]))
        E = squared if step < needed.min() else xp.where(xp.asarray(step < needed), squared, E)
    diagonal = _real_diagonal(E)
    diagonal += ones
    return E


def _real_diagonal(E: Stack) -> RealArray:
    """A view that can be written to, of a contiguous stack."""
    batch, n = E.shape[1:3]
    diagonal: RealArray = E[0].reshape(batch, n * n)[:, :: n + 1]
    return diagonal


def expm(A: QArrayLike) -> QArray:
    """The matrix exponential.

    Raises
    ------
    ConvergenceError
        If rounding leaves it no digits, as after a turn by 1e17 radians.

    Examples
    --------
    >>> gq.allclose(gq.linalg.expm([[[0, 0, np.pi, 0]]]), -1)
    True
    """
    array = matrix_operand(A, square=True)
    X: QArray = (_EXPM if array.dtype == np.float32 else _EXPM_IN_DOUBLE)(array).arrays[0]
    return X


def _expm(given: Batch) -> Result:
    backend, dtype = given.backend, given.stack.dtype
    if not given.stack.size:
        return given.result(given.stack.copy())
    stack = given.stack.astype(float, copy=False)  # squaring doubles the error each time
    # The driver offers the kernel only float64 operands, so try it on those that were widened.
    is_untried = given.positions is None
    if is_untried and (small := backend.small_matrix(Task.EXPONENTIAL, stack)) and small.all_ok:
        X, is_right = small.X, np.ones(given.size, bool)
    else:
        X, is_right = _checked_exponential(backend, stack, float(given.maxima.max()))
    if is_right.all():
        X = _rounded(backend, X, dtype)
    return given.result(X, status=Status.NO_EXPONENTIAL.unless(is_right), routes=["schur"])


def _checked_exponential(backend: Backend, stack: Stack, max_abs: float) -> tuple[Stack, PerMember]:
    spread, halvings = None, 0
    if max_abs > 2.0**200:  # so many halvings would make the small entries underflow
        form = Similarity.of(backend.to_host(stack))
        spread, halvings = form.in_order(form.spread[None], 2, 3)[0], 200
        stack = ldexp(backend, stack, -spread)
    with np.errstate(all="ignore"):
        X = exponential(backend, stack, halvings)
        is_right = norms(stack) < _HARMLESS_NORM * stack.shape[2] ** 0.5
        if (doubtful := ~is_right).any():
            again = exponential(backend, perturbed(members(backend, stack, doubtful)), halvings)
            error = distance(members(backend, X, doubtful), again)
            is_right[doubtful] = ~(error > NO_DIGITS)  # an overflow has an error of its own
    return X if spread is None else ldexp(backend, X, spread), is_right


def _rounded(backend: Backend, X: Stack, dtype: FloatDType) -> Stack:
    with np.errstate(over="ignore"):
        if backend.flushes_subnormals and dtype.itemsize == 4:
            is_tiny = backend.member_max_abs(X) < LEAST_UNFLUSHED
            if is_tiny.any():  # only the CPU rounds to subnormal numbers
                return require_finite(backend, backend.xp.asarray(backend.to_host(X).astype(dtype)))
        return require_finite(backend, X.astype(dtype, copy=False))


_EXPM = Driver(_expm, scale=finite, square=True)
_EXPM_IN_DOUBLE = replace(_EXPM, task=Task.EXPONENTIAL)
