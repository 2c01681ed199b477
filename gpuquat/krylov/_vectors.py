"""Arrays as long vectors with real coefficients, for the solvers with short recurrences."""

import numpy as np

from .._backend import H, Stack, Sum
from .._core.array import QArray, wrap


def _column(x: QArray) -> Stack:
    return x.components.reshape(4, 1, -1, 1)


def dot(x: QArray, y: QArray) -> float:
    """The real part of the inner product."""
    backend = x._backend
    return float(backend.to_host(backend.mul(H(_column(x)), _column(y)))[0, 0, 0, 0])


def length(x: QArray) -> float:
    backend = x._backend
    return float(backend.to_host(backend.euclidean_norm(_column(x), (0, 2, 3)))[0, 0, 0, 0])


def combined(a: float, x: QArray, b: float, y: QArray) -> QArray:
    """``a·x + b·y`` in one pass."""
    total = x._backend.copy(Sum(((a, _column(x)), (b, _column(y)))))
    return wrap(total.reshape(4, *x.shape), x._backend)


def random_like(like: QArray) -> QArray:
    """With rows whose norms are about 1."""
    probe = np.random.default_rng(0).random(like.components.shape, like.dtype.type) - 0.5
    probe *= (3 / (like.size // len(like))) ** 0.5
    return wrap(like._backend.xp.asarray(probe), like._backend)
