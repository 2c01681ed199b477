"""An accurate pseudoinverse may yet have projectors that are off by κ²·eps.

Its derivative would then lose a second factor of κ. That of the SVD's pseudoinverse does not.
"""

import numpy as np

from ..._backend import PerMember
from ..._core.array import QArray, wrap
from .._spectral.power import probes


def condition(A: QArray, X: QArray, ranks: PerMember) -> PerMember:
    """An estimate of κ, for a balanced `A` with one batch axis."""
    norms = A._backend.norms
    kappa: PerMember = norms(A.components) * norms(X.components) / np.sqrt(np.maximum(ranks, 1))
    return np.maximum(1, kappa)


def are_oblique(A: QArray, X: QArray, kappa: PerMember) -> bool:
    """Whether any ``AX`` or ``XA`` is further from Hermitian than 100·κ·eps."""
    errors = np.zeros(len(X), float)
    for outer, inner in ((A, X), (X, A)):
        z = wrap(probes(X._backend, outer.shape[1], X.components))
        errors += X._backend.norms((outer @ (inner @ z) - (z.H @ outer @ inner).H).components)
    return bool((errors > 100 * float(np.finfo(X.dtype).eps) * kappa).any())
