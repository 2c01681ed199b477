"""Whether each value that was found is right by its own size.

A residual that is small beside ‖A‖ proves little: one huge entry makes every vector pass. So a
value must be accurate beside itself, or else beside the ordinary rows of the matrix, whose rounding
decides what can be told from zero.
"""

from typing import NamedTuple

import numpy as np

from ..._backend import HostArray, to_host
from ..._core.array import QArray
from ...linalg import norm


def column_norms(X: QArray) -> HostArray:
    return to_host(norm(X, axis=0)).astype(float)


class Scales(NamedTuple):
    norm: float  # at most ‖A‖
    rows: HostArray  # about the norm of each row, but none above `ordinary`, and none zero

    @classmethod
    def of(cls, size: float, image: QArray, columns: int) -> "Scales":
        """From A, which has so many columns, times a few random vectors of length 1."""
        rows = column_norms(image.T) * (columns / image.shape[1]) ** 0.5
        nonzero = np.sort(rows[rows > 0])
        ordinary = nonzero[len(nonzero) // 10] if len(nonzero) else 0.0
        return cls(size, np.where(rows > 0, np.minimum(rows, ordinary), ordinary))

    @property
    def ordinary(self) -> float:
        """The norm of a row that does not stand out. Nine in ten may do so."""
        return float(self.rows.max(initial=0))

    def where(self, V: QArray) -> HostArray:
        """For each unit column, the same over the rows in which it lies."""
        scales: HostArray = self.rows @ to_host(abs(V)).astype(float) ** 2
        return scales


def value_errors(image: QArray, V: QArray, coupling: QArray, values: HostArray) -> HostArray:
    """Bounds, from ``image ≈ V * values`` and ``coupling = Vᴴ·image``.

    The part of a residual along another vector of `V` counts only by its square over their gap.
    """
    inside = to_host(abs(coupling)).astype(float)
    np.fill_diagonal(inside, 0)
    gaps = np.maximum(abs(values[:, None] - values), inside)
    shifts = inside * (inside / np.where(gaps > 0, gaps, 1))
    errors: HostArray = column_norms(image - V @ coupling) + shifts.sum(axis=0)
    return errors


def is_accurate(
    values: HostArray, errors: HostArray, sizes: HostArray | float, eps: float, rtol: float
) -> HostArray:
    """Beside rows of these `sizes`. The `errors` are bounds, far above the true ones."""
    rounding = eps**0.88 * sizes
    is_zero = (abs(values) <= rounding) & (errors <= rtol * sizes)
    accurate: HostArray = is_zero | (errors <= np.maximum(rtol**0.4 * abs(values), rounding))
    return accurate
