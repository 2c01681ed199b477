"""Residuals with the rows of a matrix brought to one scale, so that no large row hides the rest."""

from collections.abc import Callable

import numpy as np

from .._backend import HostArray, to_host
from .._core.array import QArray, wrap
from ..linalg import norm

MARGIN = 300  # by which such a residual may exceed the tolerance, for rows that differ mildly


def row_moduli(X: QArray) -> HostArray:
    """The norm of each row of a matrix, or the modulus of each entry of a vector."""
    return to_host(abs(X) if X.ndim == 1 else norm(X, axis=1)).astype(float)


def row_norms(apply: Callable[[QArray], QArray], like: QArray) -> HostArray:
    """Estimates for an operator, from its image of a random array of that shape."""
    probe = np.random.default_rng(0).random(like.components.shape, like.dtype.type) - 0.5
    scale = (3 / (like.size // len(like))) ** 0.5
    image = apply(wrap(like._backend.xp.asarray(probe), like._backend))
    return np.asarray(row_moduli(image) * scale)


def balanced_residual(R: QArray, B: QArray, rows: HostArray) -> float:
    """``‖R‖/‖B‖``, once each row of both is divided by its norm in the matrix."""
    counts = rows > 0
    with np.errstate(all="ignore"):
        left, right = (row_moduli(Y)[counts] / rows[counts] for Y in (R, B))
        largest = right.max(initial=0)
        return (
            float(np.linalg.norm(left / largest) / np.linalg.norm(right / largest))
            if largest
            else 0
        )
