"""Residuals with the rows of a matrix brought to one scale, so that no large row hides the rest."""

from collections.abc import Callable

import numpy as np

from .._backend import HostArray, to_host
from .._core.array import QArray
from .._core.functions.entrywise import sign
from ..linalg import norm
from ._vectors import random_like

MARGIN = 100  # by which such a residual may exceed the tolerance, for rows that differ mildly


def row_moduli(X: QArray) -> HostArray:
    """The norm of each row of a matrix, or the modulus of each entry of a vector."""
    return to_host(abs(X) if X.ndim == 1 else norm(X, axis=1)).astype(float)


def row_norms(apply: Callable[[QArray], QArray], like: QArray) -> HostArray:
    """Estimates for an operator, from its image of a random array of that shape."""
    return row_moduli(apply(random_like(like)))


def term_sizes(apply: Callable[[QArray], QArray], X: QArray) -> QArray:
    """As large as the terms of ``apply(X)``, since random directions do not cancel."""
    return apply(X * sign(random_like(X)))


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
