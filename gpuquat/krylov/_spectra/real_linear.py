"""Spectra of an operator that is linear only over the reals.

It is a real matrix on the 4n components. That acts on quaternion vectors of length 4n as any real
matrix does, with the same values, and each component of such an eigenvector is a real eigenvector.
"""

import numpy as np

from ..._backend import HostArray, move, to_host
from ..._core.array import QArray, wrap
from ..._core.creation import from_components
from ...operators import LinearOperator
from ...operators._linear import OWN
from .._operators import Counted


def spread(x: QArray) -> QArray:
    """A vector of length n as the real one of its 4n components."""
    return from_components(x.components.reshape(-1))


def real_matrix(A: Counted) -> LinearOperator:
    m, n = A.operator.shape

    def apply(X: QArray) -> QArray:
        columns = X.components.swapaxes(0, 1).reshape(4, n, -1)
        image = A.preserving(wrap(columns, X._backend)).components
        return wrap(image.reshape(4 * m, 4, *X.shape[1:]).swapaxes(0, 1), X._backend)

    return LinearOperator(apply, 4 * n, 4 * m)._with(OWN)


def gathered(V: QArray) -> QArray:
    """From orthonormal eigenvectors of the real matrix, such ones of the operator itself."""
    candidates, found = to_host(V.components).astype(float), np.zeros(V.shape, float)
    for j in range(V.shape[1]):
        own: HostArray = candidates[:, :, j].T
        for _ in range(2):  # A value that repeats shares its space with the earlier ones.
            own = own - found[:, :j] @ (found[:, :j].T @ own)
        lengths = np.linalg.norm(own, axis=0)
        found[:, j] = own[:, lengths.argmax()] / lengths.max()
    return wrap(move(found.astype(V.dtype).reshape(4, -1, V.shape[1]), V._backend))


def left_vectors(images: QArray) -> QArray:
    """Columns that are orthonormal over the reals, along those of these that are not zero."""
    Q, R = np.linalg.qr(to_host(images.components).reshape(-1, images.shape[1]))
    Q *= np.where(R.diagonal() < 0, -1, 1)
    return wrap(move(Q.reshape(4, *images.shape), images._backend))
