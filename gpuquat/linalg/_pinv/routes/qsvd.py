"""The pseudoinverse from the SVD of the complex representation."""

import numpy as np

from ...._backend import Backend, Stack
from ...._backend.complex_form import embed, nearest_quaternion
from ..._spectral.representation import halved
from ..outcome import Outcome, Run


def by_qsvd(backend: Backend, A: Stack, run: Run) -> Outcome:
    # The product of the factors does not depend on the basis that LAPACK picks for a repeated
    # value, so the vectors need no pairing. The two copies of a value are kept or dropped together.
    u, doubled, vh = backend.svd(embed(backend, A))
    values = backend.to_host(halved(doubled))
    kept = values > max(run.rtol, np.finfo(A.dtype).tiny ** 0.9) * values[:, :1]
    u *= backend.xp.asarray((kept / np.where(kept, values, 1)).repeat(2, axis=1))[:, None]
    X = backend.adjoint(nearest_quaternion(backend, u @ vh))
    return Outcome(X, kept.sum(axis=1), np.ones(len(kept), bool))
