"""The pseudoinverse from the SVD."""

import numpy as np

from ...._backend import Backend, H, HostArray, RealArray, Result, Stack
from ...._backend.complex_form import embed, nearest_quaternion
from ..._spectral.choice import is_for_lapack, singular_triplets
from ..._spectral.representation import halved
from ..run import Run, candidate


def _reciprocals(backend: Backend, singular: RealArray, rtol: float) -> HostArray:
    """Zero for the values that are cut off."""
    values = backend.to_host(singular)
    kept = values > max(rtol, np.finfo(values.dtype).tiny ** 0.9) * values[:, :1]
    reciprocals: HostArray = kept / np.where(kept, values, 1)
    return reciprocals


def by_qsvd(backend: Backend, A: Stack, run: Run) -> Result:
    if is_for_lapack(backend, A, "svd"):
        # The product of the factors does not depend on the basis that LAPACK picks for a repeated
        # value, so the vectors need no pairing. Both copies of a value are kept or dropped.
        u, doubled, vh = backend.svd(embed(backend, A))
        weights = _reciprocals(backend, halved(doubled), run.rtol)
        u *= backend.xp.asarray(weights.repeat(2, axis=1))[:, None]
        X = backend.adjoint(nearest_quaternion(backend, u @ vh))
    else:
        U, S, Vh = singular_triplets(backend, A)
        weights = _reciprocals(backend, S, run.rtol)
        U *= backend.xp.asarray(weights)[:, None]
        kept = np.count_nonzero(weights.any(axis=0))
        X = backend.mul(H(Vh[:, :, :kept]), H(U[..., :kept]))
    return candidate(X, np.count_nonzero(weights, axis=1), np.ones(len(weights), bool))
