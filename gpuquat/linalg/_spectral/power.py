"""Estimates of norms from a matrix's action on a few fixed random vectors."""

from collections.abc import Callable

import numpy as np

from ..._backend import H, PerMember, Products, Stack
from ..._backend.probes import host_probes


def probes(backend: Products, rows: int, like: Stack) -> Stack:
    """Fixed random columns ``z`` for which ``‖M·z‖_F`` estimates ``‖M‖_F``."""
    return backend.xp.asarray(host_probes(rows, like.dtype))


def normalized(backend: Products, stack: Stack) -> Stack:
    tiny = float(np.finfo(stack.dtype).tiny)
    return stack / backend.xp.sqrt(backend.squared_norms(stack) + tiny)[:, None, None]


def power_method(
    backend: Products,
    forward: Callable[[Stack], Stack],
    backward: Callable[[Stack], Stack],
    image: Stack,
    rounds: int,
) -> PerMember:
    for _ in range(rounds):
        image = forward(normalized(backend, backward(normalized(backend, image))))
    return backend.norms(image)


def spectral_norm(backend: Products, A: Stack, rounds: int = 4) -> PerMember:
    """A lower bound on each ``‖A‖₂``, usually within ten percent."""
    image = backend.mul(A, probes(backend, A.shape[-1], A))
    return power_method(
        backend, lambda v: backend.mul(A, v), lambda u: backend.mul(H(A), u), image, rounds
    )
