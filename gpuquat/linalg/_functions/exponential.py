"""The exponential, by Taylor's series and squaring. Products are blind to a matrix's units."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._backend import Backend, Stack, Sum
from ..._core.array import QArray
from .._eigen.similarity import Similarity
from .._gate.operands import (
    Batch,
    matrix_operand,
)
from .._gate.routine import Found, host_routine
from .._gate.scaling import shifted
from .doubts import NO_DIGITS, distance, norms, nudged, refusal

_REACH = 0.68  # the norm up to which 15 terms give e^A − I in full
_HARMLESS_NORM = 64


def exponential(backend: Backend, A: Stack, least_halvings: int = 0) -> Stack:
    # The norms of the powers may be far below the power of the norm.
    halvings = np.frexp(backend.peaks(A))[1][:, None, None] + A.shape[2].bit_length()
    powers = [shifted(backend, A, -halvings)]
    for _ in range(3):
        powers.append(backend.mul(powers[-1], powers[0]))
    size = np.maximum(backend.norms(powers[2]) ** (1 / 3), backend.norms(powers[3]) ** (1 / 4))
    needed = halvings + np.frexp(size / _REACH + 2.0**-60)[1][:, None, None]
    needed = np.maximum(needed, least_halvings)
    *low, fourth = (shifted(backend, P, k * (halvings - needed)) for k, P in enumerate(powers, 1))

    def terms(first: int) -> Sum:
        weights = (1 / math.factorial(first + k) for k in (1, 2, 3))
        return Sum(tuple(zip(weights, low, strict=True)), bool(first) / math.factorial(first))

    E = backend.mul(fourth, terms(12), terms(8))
    E = backend.mul(fourth, backend.mul(fourth, E, terms(4)), terms(0))
    # The result is diag(ones) + E. A one stays apart while adding it would round E's entry away.
    ones = np.ones(A.shape[1:3])
    for step in range(needed.max()):
        diagonal = np.einsum("bii->bi", E[0])
        joins = ones * (diagonal < -0.5)
        diagonal += joins
        ones -= joins
        squared = backend.mul(E, E, E * (ones[:, :, None] + ones[:, None]))
        E = squared if step < needed.min() else np.where(step < needed, squared, E)
    np.einsum("bii->bi", E[0])[...] += ones
    return E


def expm(A: Any) -> QArray:
    """The matrix exponential. It runs on the CPU.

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
    X: QArray = (_EXPM if array.dtype == np.float32 else _EXPM_IN_DOUBLE)(array).results[0]
    return X


def _expm(given: Batch) -> Found:
    backend, stack = given.backend, given.stack
    if not stack.size:
        return Found((stack.copy(),))
    # The gate has not tried the kernel on float32, which is wide now, or on a GPU's operand.
    is_untried = given.positions is None
    if is_untried and (small := backend.whole("exponential", stack)) and small[2]:
        return Found(small[0])
    spread, halvings = None, 0
    if given.peaks.max() > 2.0**200:  # so many halvings would make the small entries underflow
        form = Similarity.of(stack)
        spread, halvings = form.in_order(form.spread[None], 2, 3)[0], 200
        stack = shifted(backend, stack, -spread)
    with np.errstate(all="ignore"):
        X = exponential(backend, stack, halvings)
        is_right = norms(stack) < _HARMLESS_NORM * stack.shape[2] ** 0.5
        if (doubtful := ~is_right).any():
            again = exponential(backend, nudged(stack[:, doubtful]), halvings)
            error = distance(X[:, doubtful], again)
            is_right[doubtful] = ~(error > NO_DIGITS)  # an overflow has an error of its own
    return Found((X if spread is None else shifted(backend, X, spread),), is_right - 1)


_EXPM = host_routine(_expm, failure=partial(refusal, "exponential"))
_EXPM_IN_DOUBLE = replace(_EXPM, task="exponential")
