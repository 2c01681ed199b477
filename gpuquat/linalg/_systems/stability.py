"""Whether a solution is stable, and its matrix regular."""

import numpy as np

from ..._backend import Backend, PerMember, Stack
from ..._core.rank import SINGULAR
from .._spectral.power import probes, spectral_norm

_BACKWARD_EPS = 16  # the residual that a stable solver leaves, relative to ‖A‖·‖x‖


def with_probes(backend: Backend, B: Stack) -> Stack:
    """`B` with probe columns, whose solutions estimate the norm of the inverse."""
    xp, z = backend.xp, probes(backend, B.shape[2], B)
    return xp.concatenate([B, xp.broadcast_to(z, (*B.shape[:3], z.shape[3]))], axis=3)


def is_unstable(backend: Backend, size: PerMember, X: Stack, residual: Stack) -> PerMember:
    """Which members have a column whose residual is more than rounding. `size` is ``‖A‖_F``."""
    left, length = (
        backend.to_host(backend.euclidean_norm(s, (0, 2)))[0, :, 0] for s in (residual, X)
    )
    allowed = _BACKWARD_EPS * np.finfo(X.dtype).eps * size[:, None] * length
    return np.atleast_1d(~((left <= allowed) & (allowed < np.inf)).all(axis=1))


def is_singular(backend: Backend, A: Stack, size: PerMember, probed: Stack) -> PerMember:
    """Which members are singular, from the solutions for the probes."""
    reach = SINGULAR[A.dtype] * backend.norms(probed)
    singular: PerMember = ~(reach * size < 1)
    return ~(reach * spectral_norm(backend, A) < 1) if singular.any() else singular
