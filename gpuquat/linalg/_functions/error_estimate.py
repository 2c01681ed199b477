"""Estimate the forward error of a matrix function, by a second run on a perturbed matrix."""

import numpy as np

from ..._backend import PerMember, Stack, backend_of

NO_DIGITS = 1e-2


def perturbed(A: Stack) -> Stack:
    """Each entry times a factor within a few eps of 1, which keeps the zeros and the units."""
    noise = np.random.default_rng(0).integers(-3, 4, A.shape[2:])
    factors = 1 + np.finfo(A.dtype).eps * noise.astype(A.dtype)
    moved: Stack = A * backend_of(A).xp.asarray(factors)
    return moved


def norms(stack: Stack) -> PerMember:
    backend = backend_of(stack)
    return backend.to_host(backend.euclidean_norm(stack, (0, 2, 3))).ravel()


def distance(X: Stack, other: Stack) -> PerMember:
    """The distance relative to `X`. It is NaN unless both are finite."""
    relative: PerMember = norms(X - other) / (norms(X) + np.finfo(float).tiny)
    return relative
