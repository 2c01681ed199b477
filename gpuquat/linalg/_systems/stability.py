"""Whether a solution is stable, and its matrix regular."""

from typing import NamedTuple

import numpy as np

from ..._backend import Backend, PerMember, Stack
from ..._core.array import QArray
from ..._core.result import ConvergenceError, Info
from .._gate.operands import SINGULAR
from .._pinv.check import probes, spectral_norm

_BACKWARD_EPS = 16  # the residual that a stable solver leaves, relative to ‖A‖·‖x‖


class Solution(NamedTuple):
    """With each member's rank, and the names of the routes that were taken."""

    X: Stack
    rank: PerMember
    routes: list[str]
    condition: PerMember | float = 1.0  # in the Frobenius norm, where a route tells it


def with_probes(backend: Backend, B: Stack) -> Stack:
    """`B` with further columns, whose solutions tell the norm of the inverse."""
    xp, z = backend.xp, probes(backend, B.shape[2], B)
    return xp.concatenate([B, xp.broadcast_to(z, (*B.shape[:3], z.shape[3]))], axis=3)


def singular_error(where: str, method: str, best: QArray | None = None) -> ConvergenceError:
    message = f"{where} is singular to working precision; use lstsq or pinv"
    return ConvergenceError(message, best, Info(method=method, converged=False))


def is_unstable(backend: Backend, size: PerMember, X: Stack, residual: Stack) -> PerMember:
    """Which members have a column whose residual is more than rounding. `size` is ``‖A‖_F``."""
    left, length = (
        backend.to_host(backend.euclidean_norm(s, (0, 2)))[0, :, 0] for s in (residual, X)
    )
    allowed = _BACKWARD_EPS * np.finfo(X.dtype).eps * size[:, None] * length
    return np.atleast_1d(~((left <= allowed) & (allowed < np.inf)).all(axis=1))


def is_singular(backend: Backend, A: Stack, size: PerMember, probed: Stack) -> PerMember:
    """From the solutions for the probes."""
    reach = SINGULAR[A.dtype] * backend.norms(probed)
    singular: PerMember = ~(reach * size < 1)
    return ~(reach * spectral_norm(backend, A) < 1) if singular.any() else singular
